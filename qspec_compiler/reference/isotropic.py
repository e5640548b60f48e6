"""The average over a sample's orientations, by a quadrature that is exact at any order."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qspec_ir.arrays import Reals


def orientation_weights(polarization: Sequence[float]) -> Reals:
    """⟨e₁ ⊗ e₂ ⊗ …⟩ in the molecule's frame, flattened, for fields polarised in one plane.

    For n fields this is a polynomial of degree n in the rotation, so n + 1 even steps in two
    Euler angles and Gauss points in the cosine of the third leave no error.
    """
    rank = len(polarization)
    turns = 2 * np.pi * np.arange(rank + 1) / (rank + 1)
    cosines, weights = np.polynomial.legendre.leggauss(rank // 2 + 1)
    total = np.zeros(3**rank)
    for cosine, weight in zip(cosines, weights, strict=True):
        for azimuth in turns:
            south = [cosine * np.cos(azimuth), cosine * np.sin(azimuth), -np.sqrt(1 - cosine**2)]
            east = [-np.sin(azimuth), np.cos(azimuth), 0.0]
            product = np.ones((len(turns), 1))
            for angle in polarization:
                field = np.outer(np.cos(turns + angle), south) + np.outer(
                    np.sin(turns + angle), east
                )
                product = (product[:, :, None] * field[:, None, :]).reshape(len(turns), -1)
            total += weight * product.sum(axis=0)
    return total / (2 * len(turns) ** 2)
