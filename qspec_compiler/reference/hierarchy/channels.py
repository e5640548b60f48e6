"""Finds the operators of the aggregate that the baths couple to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qspec_compiler.physics.baths import Bath, Environment
from qspec_compiler.physics.model import Experiment
from qspec_ir.arrays import Reals

# Beyond this, operators that span many sites cost more than one operator fewer saves.
_MOST_SITES_TO_MIX = 4


class Channel(NamedTuple):
    """A set of baths, and the operators of the sites that they couple to.

    The sum of `baths`, with an independent copy on Σ_i u_i n_i for each row u of `vectors`.

    The correlation between the sites is `vectors.T @ vectors`.
    """

    baths: tuple[Bath, ...]
    vectors: Reals


def find_channels(
    sites: int, environments: Sequence[Environment], experiment: Experiment
) -> list[Channel]:
    """A channel for each set of sites that have the same baths."""
    baths: dict[int, list[Bath]] = {}
    for environment in environments:
        for site in environment.sites:
            baths.setdefault(site, []).append(environment.bath)
    alike: dict[tuple[Bath, ...], list[int]] = {}
    for site, own in sorted(baths.items()):
        alike.setdefault(tuple(own), []).append(site)
    channels = []
    for shared, members in alike.items():
        vectors = np.equal.outer(members, np.arange(sites)).astype(float)
        if not experiment.is_response and len(members) == sites <= _MOST_SITES_TO_MIX:
            # Populations do not feel what shakes all sites alike.
            vectors = _differences(sites)
        if len(vectors):
            channels.append(Channel(shared, vectors))
    return channels


def _differences(sites: int) -> Reals:
    """An orthonormal basis of the vectors whose entries add up to zero."""
    rows = np.tri(sites - 1, sites) - np.diag(np.arange(1.0, sites), 1)[:-1]
    basis: Reals = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return basis
