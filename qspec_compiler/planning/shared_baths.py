"""Splits a bath that sites share into a part that each has alone, and the few shared motions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qspec_compiler.physics.baths import Environment, Scaled
from qspec_compiler.physics.model import SiteWeights

# A part of the correlation matrix below this is left out.
_NEGLIGIBLE = 1e-4


def split_correlation(
    environment: Environment, sites: int, *, is_response: bool
) -> tuple[Environment | None, Environment | None, tuple[SiteWeights, ...]]:
    """The own part, the shared part, and the weights with which each copy of that meets the sites.

    The own part is as large as the correlations allow, since its modes are far cheaper.
    """
    basis = np.eye(len(environment.sites))
    if not is_response and len(basis) == sites:
        # One exciton does not feel what shakes all sites alike.
        basis = np.linalg.svd(np.ones((1, sites)))[2][1:]
    values, vectors = np.linalg.eigh(basis @ np.array(environment.correlation) @ basis.T)
    own = float(values.min(initial=np.inf).clip(0)) if len(values) else 0.0
    kept = values - own > _NEGLIGIBLE
    rows = (vectors[:, kept] * np.sqrt(values[kept] - own)).T @ basis
    strength = float(np.square(rows).sum(axis=0).max())

    def part(share: float) -> Environment | None:
        scaled = replace(environment, bath=Scaled(environment.bath, share), correlation=())
        return scaled if share > _NEGLIGIBLE else None

    weights = tuple(
        tuple((site, u) for site, u in zip(environment.sites, row, strict=True) if abs(u) > 1e-9)
        for row in (rows / np.sqrt(strength or 1)).tolist()
    )
    return part(own), part(strength), weights
