"""What a fit aims at: a bath's line shape and power spectrum, sampled where they matter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qspec_compiler.physics.baths import Bath
from qspec_compiler.physics.line_shape import Histogram, histogram
from qspec_ir.arrays import Complexes, Reals

_TIMES = 300
_LATE_TIMES = 30
_FREQUENCIES = 80
_DECAYED = 8.0


@dataclass(frozen=True, eq=False)
class SampledBath:
    """A bath's line shape and power spectrum, at the points where a fit is compared with them.

    `line_shape` is g at `times`, and `spectrum` is C at `frequencies`.

    The frequencies are spread evenly over the bath's weight, as the line shape feels it.
    `lifetime` is how long a coherence lasts, or the horizon if that is shorter.
    """

    times: Reals
    line_shape: Complexes
    frequencies: Reals
    spectrum: Reals
    lifetime: float

    @property
    def band(self) -> float:
        """The highest frequency that matters."""
        return max(float(abs(self.frequencies).max()), 1 / self.lifetime)


@lru_cache(maxsize=64)
def sample_bath(bath: Bath, horizon: float) -> SampledBath:
    """Samples a bath for an experiment that lasts until `horizon`."""
    probes = np.geomspace(1e-5, 1, 80) * horizon
    decay = histogram(bath, horizon).line_shape(probes).real
    window = _last_below(probes, decay, _DECAYED)
    lifetime = _last_below(probes, decay, 1.0)
    bins = histogram(bath, window)
    # Uneven steps cannot alias a fast vibration.
    times = window * np.linspace(0, 1, _TIMES) ** 1.5
    if window < horizon:
        times = np.append(times, np.geomspace(window, horizon, _LATE_TIMES)[1:])
    frequencies = _quantiles(bins, lifetime)
    return SampledBath(
        times, bins.line_shape(times), frequencies, bath.power_spectrum(frequencies), lifetime
    )


def _last_below(times: Reals, decay: Reals, level: float) -> float:
    """The time after which the decay stays above `level`, or else the last time."""
    last = np.flatnonzero(decay < level).max(initial=0)
    return float(times[min(last + 1, len(times) - 1)])


def _quantiles(bins: Histogram, lifetime: float) -> Reals:
    """Returns frequencies that divide the bath's weight into equal shares."""
    middles = (bins.edges[1:] + bins.edges[:-1]) / 2
    kernel = np.diff(bins.edges) / (1 + (middles * lifetime) ** 2)
    weights = abs(np.concatenate([(bins.uphill * kernel)[::-1], bins.downhill * kernel]))
    shares = (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES
    signed = np.concatenate([-middles[::-1], middles])
    return np.asarray(np.interp(shares * weights.sum(), np.cumsum(weights), signed))
