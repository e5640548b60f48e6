"""Reads a mitigated export as an experiment and its twin, whose bits are the scheme's flags."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cache

import numpy as np

from qspec_backends.export.manifest import Entry, Manifest, Readout
from qspec_backends.export.partial import complete_part


def flag_reader(manifest: Manifest) -> Callable[[str, str], str]:
    """Returns a function from a program's path and its measured bits to the bits to tally."""
    if not (scheme := manifest.get("mitigation")):
        return lambda path, word: word
    diagrams = {entry["path"]: entry["diagram"] for entry in manifest["programs"]}

    @cache
    def flags(diagram: str, word: str) -> str:
        found = scheme.flags(diagram, np.array([int(digit) for digit in word]))
        return "".join("01"[flag] for flag in found.tolist())

    return lambda path, word: flags(diagrams[path], word)


def complete_experiments(
    manifest: Manifest, measured: Collection[str]
) -> tuple[list[Manifest], list[str]]:
    """Returns the measured part of the experiment, then of its twin if any, and a note of gaps."""
    if scheme := manifest.get("mitigation"):
        readout = Readout(kind=manifest["measurement"]["kind"], bits=scheme.width)
        manifest = {**manifest, "measurement": readout}
    twins = [entry for entry in manifest["programs"] if entry.get("twin")]
    own = [entry for entry in manifest["programs"] if not entry.get("twin")]
    gaps = {tuple(entry["point"]) for entry in twins if entry["path"] not in measured}
    usable = {e["path"] for e in own if e["path"] in measured and tuple(e["point"]) not in gaps}
    part, notes = complete_part({**manifest, "programs": own}, usable)
    if not twins:
        return [part], notes
    places = [
        {whole["times"].index(time): place for place, time in enumerate(axis["times"])}
        for whole, axis in zip(manifest["axes"], part["axes"], strict=True)
    ]
    kept: list[Entry] = []
    for entry in twins:
        point = [place.get(old, -1) for place, old in zip(places, entry["point"], strict=True)]
        if -1 not in point:
            kept.append({**entry, "point": point})
    twin: Manifest = {**part, "programs": kept, "members": 1}
    return [part, twin], notes
