"""Turns a noise spectrum into a few sinusoids that have the same correlation up to a given time."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache

import numpy as np

from qspec_ir.arrays import Reals
from qspec_ir.noise import Source

# n Gauss nodes integrate cos ωt over a band to 1e-4, as long as (its width) · t is below 3n.
_MOST_NODES = 24
_REACH = 72.0
_SAMPLES_A_BAND = 256


@lru_cache(maxsize=64)
def sinusoids(source: Source, span: float) -> tuple[Reals, Reals]:
    """Returns the frequencies and variances of sinusoids that stand for a source up to `span`.

    They are a Gauss quadrature with the spectrum as its weight.

    A peak of any sharpness is thereby kept, however few nodes lie on it.
    """
    parts = [np.reshape(source.lines, (-1, 2)).T]
    if source.spectrum:
        points, heights = np.transpose(source.spectrum)
        bands = max(math.ceil((points[-1] - points[0]) * span / _REACH), 1)
        edges = np.linspace(points[0], points[-1], bands + 1)
        nodes = min(math.ceil((edges[1] - edges[0]) * span / 4) + 6, _MOST_NODES)
        for low, high in itertools.pairwise(edges):
            inside = points[(points > low) & (points < high)]
            grid = np.union1d(np.linspace(low, high, _SAMPLES_A_BAND), inside)
            middles = (grid[1:] + grid[:-1]) / 2
            masses = np.interp(middles, points, heights) * np.diff(grid) / math.pi
            if masses.any():
                places, weights = _gauss_rule((middles - low) / (high - low), masses, nodes)
                parts.append(np.array([low + (high - low) * places, weights]))
    frequencies, variances = np.hstack(parts)
    return frequencies, variances


def _gauss_rule(places: Reals, masses: Reals, nodes: int) -> tuple[Reals, Reals]:
    """Finds Gauss nodes and weights for masses between 0 and 1, by the Lanczos iteration."""
    basis = np.sqrt(masses / masses.sum())[None]
    while len(basis) < nodes:
        vector = places * basis[-1]
        for _ in range(2):
            vector -= basis @ vector @ basis
        if (norm := np.linalg.norm(vector)) < 1e-9:
            break
        basis = np.vstack([basis, vector / norm])
    found, vectors = np.linalg.eigh(basis * places @ basis.T)
    return found, masses.sum() * vectors[0] ** 2
