"""Lorentzians with positive amplitudes that stand in for a physical bath."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from qspec_compiler.baths.densities import Bath, Reals, ThermalBath
from qspec_compiler.baths.fit_target import sample_bath
from qspec_compiler.errors import QspecWarning

POOR_ERROR = 0.05


@dataclass(frozen=True)
class Lorentzian:
    """C(ω) = Γ Ω² / ((ω − ω₀)² + Ω²), which is one pseudomode."""

    amplitude: float
    width: float
    center: float

    @property
    def coupling(self) -> float:
        return math.sqrt(self.amplitude * self.width / 2)

    def power_spectrum(self, frequencies: ArrayLike) -> Reals:
        detunings = np.asarray(frequencies, dtype=float) - self.center
        return self.amplitude * self.width**2 / (detunings**2 + self.width**2)


@dataclass(frozen=True)
class BathFit:
    """`error` is the largest error of a lone site's e^(−g(t)), which starts at 1, to `horizon`."""

    lorentzians: tuple[Lorentzian, ...]
    error: float
    bath: Bath
    horizon: float


def fit_bath(bath: Bath, modes: int, horizon: float) -> BathFit:
    """Fits the line shape, and warns if the fit is poor. A bath of no strength gets no modes."""
    fit = best_fit(bath, modes, horizon or 1.0)
    for fault in faults(fit):
        warnings.warn(fault, QspecWarning, stacklevel=2)
    return fit


@lru_cache(maxsize=256)
def best_fit(bath: Bath, modes: int, horizon: float) -> BathFit:
    from qspec_compiler.baths.fit_search import add_mode, misfit

    target = sample_bath(bath, horizon)
    found = np.empty((3, 0))
    if modes and target.line_shape.any():
        fewer = best_fit(bath, modes - 1, horizon).lorentzians
        rows = [(each.coupling**2, each.width, each.center) for each in fewer]
        found = add_mode(target, np.reshape(rows, (-1, 3)).T)
    lorentzians = tuple(
        Lorentzian(2 * variance / width, width, center)
        for variance, width, center in sorted(found.T.tolist(), key=lambda mode: mode[2])
    )
    return BathFit(lorentzians, float(misfit(target, found).max()), bath, horizon)


def faults(fit: BathFit) -> list[str]:
    if fit.error <= POOR_ERROR:
        return []
    return [f"the bath's fit misses the line shape by {fit.error:.2g}; raise `modes`"]
