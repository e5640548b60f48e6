"""Turns an export's counts into estimates of its signal."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from qspec_backends.errors import BackendError
from qspec_backends.estimates import Estimates, ensemble_mean
from qspec_backends.export.counts import Outcomes, read_outcomes
from qspec_backends.export.json_file import read_json
from qspec_backends.export.manifest import Manifest, read_manifest, value_shape
from qspec_backends.shots import bit_statistics
from qspec_ir.program import Measurement


@dataclass(frozen=True)
class Collected:
    estimates: Estimates
    diagrams: tuple[str, ...]
    axes: dict[str, tuple[float, ...]]
    dt: float
    context: dict[str, Any]


def collect(
    folder: Path,
    counts: Path | Mapping[str, Any],
    *,
    bit_order: Literal["little", "big"] = "little",
) -> Collected:
    """In "little" order c[0] is the rightmost bit, as Qiskit prints it."""
    if bit_order not in ("little", "big"):
        raise BackendError(f"the bit order must be little or big, not {bit_order!r}")
    manifest = read_manifest(folder)
    if manifest["whole_experiment"]:
        raise BackendError(
            f"{folder}: the {manifest['target']} target writes no circuits to measure; "
            "compile with another, such as qasm3"
        )
    outcomes = read_outcomes(
        read_json(counts) if isinstance(counts, Path) else counts,
        [entry["path"] for entry in manifest["programs"]],
        manifest["measurement"]["bits"],
        little_endian=bit_order == "little",
        source=str(counts) if isinstance(counts, Path) else "counts",
    )
    return Collected(
        ensemble_mean(_members(manifest, outcomes)),
        tuple(manifest["diagrams"]),
        {axis["name"]: tuple(axis["times"]) for axis in manifest["axes"]},
        manifest["dt"],
        manifest["context"],
    )


def _members(manifest: Manifest, outcomes: Mapping[str, Outcomes]) -> list[Estimates]:
    shape, readout = value_shape(manifest), manifest["measurement"]
    values, variance = np.zeros(shape, dtype=np.complex128), np.zeros(shape)
    measurement = Measurement(readout["kind"], tuple(range(readout["bits"])))
    # Among fractions {"0": 1} is a probability. Among whole numbers it is one shot.
    has_fractions = any(outcome.fractional for outcome in outcomes.values())
    sampled = False
    for entry in manifest["programs"]:
        outcome = outcomes[entry["path"]]
        mean, spread = bit_statistics(measurement, np.array(outcome.ones), np.array(outcome.total))
        weight = complex(*entry["weight"]) * manifest["members"]
        place = entry["member"], manifest["diagrams"].index(entry["diagram"]), *entry["point"]
        values[place] += weight * mean
        if not (has_fractions and outcome.sums_to_one):
            variance[place] += np.abs(weight) ** 2 * spread
            sampled = True
    return [Estimates(v, s if sampled else None) for v, s in zip(values, variance, strict=True)]
