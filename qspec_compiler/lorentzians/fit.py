"""Lorentzians with positive amplitudes that stand in for a physical bath."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qspec_compiler.errors import QspecWarning
from qspec_compiler.lorentzians.sampled_bath import sample_bath
from qspec_compiler.physics.baths import Bath, Density, Lorentzian, ThermalBath
from qspec_compiler.physics.line_shape import line_shape
from qspec_ir.arrays import Complexes, Reals

_POOR_ERROR = 0.05
_COLD_BALANCE = 1 / math.e


@dataclass(frozen=True)
class BathFit:
    """The Lorentzians that were fitted to a bath.

    `error` is the largest error of a lone site's e^(−g(t)), which starts at 1, to `horizon`.
    """

    lorentzians: tuple[Lorentzian, ...]
    error: float
    bath: Bath
    horizon: float

    def power_spectrum(self, frequencies: ArrayLike) -> Reals:
        nothing = np.zeros(np.shape(frequencies))
        return sum((each.power_spectrum(frequencies) for each in self.lorentzians), nothing)

    def coherence(self, times: Reals) -> Complexes:
        """A lone site's e^(−g(t))."""
        return np.exp(-line_shape(_as_modes(self.lorentzians), times))


def fit_bath(bath: Bath, modes: int, horizon: float, name: str = "bath") -> BathFit:
    """Fits the line shape, and warns if the fit is poor. A bath of no strength gets no modes."""
    fit = best_fit(bath, modes, horizon or 1.0)
    if fault := describe_fault(fit):
        warnings.warn(f"{name}: {fault}", QspecWarning, stacklevel=2)
    return fit


def best_fit(bath: Bath, modes: int, horizon: float) -> BathFit:
    """As `fit_bath`, without the warning."""
    # Many fits are nearly as good, and the last digits of a change of units must not pick one.
    fit = _search(_rounded(bath), modes, _rounded(horizon))
    return replace(fit, bath=bath, horizon=horizon)


def _rounded(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.6g}")
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    if isinstance(value, Density | ThermalBath):
        return type(value)(*map(_rounded, vars(value).values()))
    return value


@lru_cache(maxsize=256)
def _search(bath: Bath, modes: int, horizon: float) -> BathFit:
    """Fits so many modes, by adding one to the best fit with one fewer."""
    from qspec_compiler.lorentzians.fit_search import add_mode, misfit

    sampled = sample_bath(bath, horizon)
    found = np.empty((3, 0))
    if modes and sampled.line_shape.any():
        fewer = _search(bath, modes - 1, horizon).lorentzians
        found = add_mode(sampled, _as_modes(fewer))
    lorentzians = tuple(
        Lorentzian(2 * variance / width, width, center)
        for variance, width, center in sorted(found.T.tolist(), key=lambda mode: mode[2])
    )
    return BathFit(lorentzians, float(misfit(sampled, found).max()), bath, horizon)


def describe_fault(fit: BathFit) -> str | None:
    """Why a fit is poor and what helps, or None for a fair one."""
    if fit.error <= _POOR_ERROR:
        return None
    count = len(fit.lorentzians)
    miss = (
        f"the bath is fitted poorly: with {count} {'mode' if count == 1 else 'modes'}, a lone"
        f" site's line shape is off by {fit.error:.0%}."
    )
    typical = float(np.median(abs(sample_bath(fit.bath, fit.horizon).frequencies)))
    uphill, downhill = fit.bath.power_spectrum([-typical, typical])
    if uphill < _COLD_BALANCE * downhill:
        return (
            f"{miss} The bath is cold for its frequencies, so its spectrum falls steeply below zero"
            " frequency, and the tails of positive Lorentzians cannot follow: lines come out too"
            " broad and uphill transfer too fast. Raise `modes`; shorter delays or a higher"
            " temperature help too"
        )
    return f"{miss} Raise `modes`: a warm vibration needs two, and a broad background one or two"


def _as_modes(lorentzians: tuple[Lorentzian, ...]) -> Reals:
    rows = [(each.coupling**2, each.width, each.center) for each in lorentzians]
    return np.reshape(rows, (-1, 3)).T
