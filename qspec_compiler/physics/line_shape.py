"""The line-shape function g(t), which is the double time integral of a bath's C(t).

A lone site responds as e^(−iεt − g(t)).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qspec_compiler.errors import SpecError
from qspec_compiler.physics.baths import Bath
from qspec_ir.arrays import Complexes, Reals

_SAMPLES = 60_000
_BINS = 2_000
_DECADES_OF_MARGIN = 5


def mode_line_shape(rates: ArrayLike, times: Reals) -> Complexes:
    """g(t) for C(t) = e^(−rate · t), as (time, rate). A pseudomode's rate is Ω + iω₀."""
    x = np.multiply.outer(times, np.asarray(rates, dtype=complex))
    small = abs(x) < 1e-4
    safe = np.where(small, 1, x)
    shape = np.where(small, 1 / 2 - x / 6, (np.expm1(-safe) + safe) / safe**2)
    return np.asarray(shape * times[:, None] ** 2, dtype=complex)


def line_shape(modes: Reals, times: Reals) -> Complexes:
    """g(t) for pseudomodes, given as the rows g², Ω and ω₀."""
    variances, widths, centers = modes
    return np.asarray(mode_line_shape(widths + 1j * centers, times) @ variances)


class Histogram(NamedTuple):
    """A power spectrum in bins: the means of C(ω) and of C(−ω) between positive `edges`."""

    edges: Reals
    downhill: Reals
    uphill: Reals

    @property
    def reorganization(self) -> float:
        """λ = (1/π) ∫₀^∞ J(ω)/ω dω, where 2 J(ω) = C(ω) − C(−ω)."""
        return float((self.downhill - self.uphill) @ np.diff(np.log(self.edges)) / (2 * np.pi))

    def line_shape(self, times: Reals) -> Complexes:
        """g(t) = (1/2π) ∫ C(ω) (1 − iωt − e^(−iωt)) / ω² dω.

        The kernel is integrated exactly over each bin, however fast it oscillates there.
        """
        from scipy.special import sici

        even, odd = self.downhill + self.uphill, self.downhill - self.uphill
        values = np.zeros(len(times), dtype=complex)
        for index in np.flatnonzero(times):
            x = self.edges * times[index]
            sine, cosine = sici(x)
            real = np.diff(sine - 2 * np.sin(x / 2) ** 2 / x) @ even
            imaginary = np.diff(cosine - np.log(x) - np.sin(x) / x) @ odd
            values[index] = times[index] * complex(real, imaginary) / (2 * np.pi)
        return values


def histogram(bath: Bath, horizon: float) -> Histogram:
    """Bins for times up to about `horizon`, narrowest where C(ω) changes fastest."""
    landmarks = bath.landmarks()
    scales = np.append(landmarks, 1 / horizon)
    margin = 10.0**_DECADES_OF_MARGIN
    omega = np.union1d(np.geomspace(scales.min() / margin, scales.max() * margin, _SAMPLES), scales)
    middles, steps = (omega[1:] + omega[:-1]) / 2, np.diff(omega)
    spectrum = bath.power_spectrum(np.concatenate([-middles[::-1], middles]))
    if not np.isfinite(spectrum).all():
        raise SpecError(
            "the bath's power spectrum is not finite at every frequency; check its parameters"
        )
    uphill, downhill = spectrum[: len(middles)][::-1], spectrum[len(middles) :]

    change = abs(np.gradient(downhill)) + abs(np.gradient(uphill))
    needs = (steps / middles, np.sqrt(change * steps / (middles + 1 / horizon)))
    progress = np.cumsum([need / (need.sum() or 1) for need in needs], axis=1).sum(axis=0)
    starts = np.unique(np.searchsorted(progress, np.linspace(0, 1, _BINS, False) * progress[-1]))
    edges = np.append(omega[starts], omega[-1])
    means = (np.add.reduceat(side * steps, starts) / np.diff(edges) for side in (downhill, uphill))
    return Histogram(edges, *means)
