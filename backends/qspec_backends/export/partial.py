"""Narrows a manifest to the part of its experiment for which all programs have counts."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from qspec_backends.errors import BackendError
from qspec_backends.export.manifest import Axis, Entry, Manifest, value_shape


def complete_part(manifest: Manifest, measured: Collection[str]) -> tuple[Manifest, list[str]]:
    """Returns the manifest of a complete part, and a note of what it leaves out.

    A sum that lacks a term is wrong, not just noisy, so whole members and times are dropped:
    each time, the one that has the largest share of gaps.
    """
    members, _, *grid, _ = value_shape(manifest)
    gaps = np.zeros((members, *grid), dtype=bool)
    for entry in manifest["programs"]:
        gaps[entry["member"], *entry["point"]] |= entry["path"] not in measured
    if not gaps.any():
        return manifest, []
    if gaps.all():
        raise BackendError("no grid point has the counts of all its programs; run more of them")
    kept = [list(range(size)) for size in gaps.shape]
    while (left := gaps[np.ix_(*kept)]).any():
        _, index, axis = max(
            (float(share), index, axis)
            for axis, size in enumerate(left.shape)
            for index, share in enumerate(np.moveaxis(left, axis, 0).reshape(size, -1).mean(axis=1))
            if size > 1
        )
        del kept[axis][index]
    return _narrowed(manifest, kept), [_note(manifest, kept)]


def _narrowed(manifest: Manifest, kept: list[list[int]]) -> Manifest:
    numbers = [{old: new for new, old in enumerate(indices)} for indices in kept]
    scale, entries = manifest["members"] / len(kept[0]), list[Entry]()
    for entry in manifest["programs"]:
        old = entry["member"], *entry["point"]
        member, *point = (new.get(index, -1) for new, index in zip(numbers, old, strict=True))
        if -1 not in (member, *point):
            weight = scale * entry["weight"][0], scale * entry["weight"][1]
            entries.append({**entry, "member": member, "point": point, "weight": weight})
    axes = [
        Axis(name=axis["name"], times=[axis["times"][index] for index in indices])
        for axis, indices in zip(manifest["axes"], kept[1:], strict=True)
    ]
    sizes = len(kept[0]), len(entries)
    return {**manifest, "axes": axes, "programs": entries, "members": sizes[0], "files": sizes[1]}


def _note(manifest: Manifest, kept: list[list[int]]) -> str:
    wholes = [("members", manifest["members"])]
    wholes += [(f"times of {axis['name']}", len(axis["times"])) for axis in manifest["axes"]]
    parts = (
        f"{len(indices):,} of {size:,} {name}"
        for (name, size), indices in zip(wholes, kept, strict=True)
        if len(indices) < size
    )
    return f"Some programs have no counts, so the result holds only {' and '.join(parts)}."
