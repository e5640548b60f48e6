"""Selects the site pathways whose excitons are removed near where they were made."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from qspec_compiler.errors import SpecError
from qspec_compiler.physics.model import Model

Mask = NDArray[np.bool_]

_MOST_PATHWAYS = 200_000_000


def sites_within(model: Model, bonds: int, weakest: float) -> Mask:
    """Which pairs of sites are at most `bonds` couplings of at least `weakest` apart."""
    import networkx

    graph = networkx.empty_graph(model.sites)
    graph.add_edges_from((a, b) for a, b, strength in model.couplings if abs(strength) >= weakest)
    near = np.zeros((model.sites, model.sites), dtype=bool)
    for site, reached in networkx.all_pairs_shortest_path_length(graph, cutoff=bonds):
        near[site, list(reached)] = True
    return near


def nearby_pathways(
    word: Sequence[str], sites: Sequence[Sequence[int]], near: Mask
) -> Iterator[list[list[int]]]:
    """Yields the pathways to keep, as disjoint boxes with a list of sites for each interaction.

    A pathway is kept if its absorptions (Ku, Bd) and emissions (Kd, Bu) pair up on near sites.
    That is exact, for each diagram, when sites that are not near are not coupled at all.
    """
    shape = [len(candidates) for candidates in sites]
    if math.prod(shape) > _MOST_PATHWAYS:
        raise SpecError(
            f"compile.prune_distance: {math.prod(shape):,} site pathways are too many to sift "
            f'(the limit is {_MOST_PATHWAYS:,}); remove it and use dipoles = "collective"'
        )
    grids = np.ix_(*(np.array(candidates, dtype=int) for candidates in sites))
    absorbed = [grid for grid, kind in zip(grids, word, strict=True) if kind in ("Ku", "Bd")]
    emitted = [grid for grid, kind in zip(grids, word, strict=True) if kind in ("Kd", "Bu")]
    keep = np.zeros(shape, dtype=bool)
    for partners in itertools.permutations(emitted):
        paired = np.array(True)
        for made, removed in zip(absorbed, partners, strict=True):
            paired = paired & near[made, removed]
        keep |= paired
    return _boxes(keep, sites)


def _boxes(keep: Mask, sites: Sequence[Sequence[int]]) -> Iterator[list[list[int]]]:
    """Covers the true entries of `keep` with disjoint boxes, by joining equal rows."""
    if keep.ndim == 1:
        yield [[sites[0][row] for row in np.flatnonzero(keep).tolist()]]
        return
    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(keep.reshape(len(keep), -1).any(axis=1)).tolist():
        alike.setdefault(np.packbits(keep[row]).tobytes(), []).append(row)
    for rows in alike.values():
        for box in _boxes(keep[rows[0]], sites[1:]):
            yield [[sites[0][row] for row in rows], *box]
