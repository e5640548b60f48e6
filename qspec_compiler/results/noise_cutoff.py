"""Finds where a sampled signal sinks into its noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qspec_ir.arrays import Complexes, Reals


def above_noise(samples: Complexes, variance: Reals, delays: Sequence[int]) -> NDArray[np.bool_]:
    """Marks the samples to keep: the first few of each of `delays`, alike along the other axes.

    A kept sample adds its variance σ² to the spectrum's squared error; a dropped one adds its
    signal, which |sample|² − σ² estimates. The cut minimises the total. So it falls where the
    signal sinks below the noise for good, and neither a beat's node nor a stray sample moves it.
    """
    others = tuple(axis for axis in range(samples.ndim) if axis not in delays)
    gain = (abs(samples) ** 2 - 2 * variance).sum(axis=others, keepdims=True)
    for delay in delays:
        gain = gain.cumsum(axis=delay)
    if gain.max() <= 0:
        # It is all noise, and the spectrum should show that.
        return np.ones(samples.shape, dtype=bool)
    last = np.unravel_index(gain.argmax(), gain.shape)
    kept = np.zeros(gain.shape, dtype=bool)
    kept[tuple(slice(index + 1) for index in last)] = True
    return np.broadcast_to(kept, samples.shape)
