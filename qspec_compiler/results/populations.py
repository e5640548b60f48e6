"""Populations as they are shown: a labelled curve a site, against the user's unit of time."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qspec_compiler.errors import QspecWarning
from qspec_compiler.results.data import ResultData
from qspec_ir.arrays import Reals

# The names of the table's other columns.
_TAKEN = re.compile(r"trap|time(_[a-z]+)?|stderr_.*")


class Curve(NamedTuple):
    """The population of one site, or of the trap, at each time. `place` is like "site 2"."""

    label: str
    place: str
    values: Reals
    stderr: Reals | None


@dataclass(frozen=True)
class PopulationTraces:
    """All population curves of a result. The `unit` of the times is empty for natural units."""

    times: Reals
    unit: str
    sites: tuple[Curve, ...]
    trap: Curve

    @property
    def curves(self) -> tuple[Curve, ...]:
        return (*self.sites, self.trap)


def trace_populations(result: ResultData) -> PopulationTraces:
    """Labels a result's populations, and converts their times to the user's unit."""
    assert result.populations is not None and result.trap is not None
    presentation, stderr = result._record.presentation, result.stderr
    units = presentation.units
    sites = (
        Curve(
            label,
            f"site {site + 1}",
            result.populations[:, site],
            None if stderr is None else stderr[:, site],
        )
        for site, label in enumerate(_distinct(presentation.labels))
    )
    return PopulationTraces(
        result.axes["times"] / units.time_scale,
        units.names[1],
        tuple(sites),
        Curve("trap", "trap", result.trap, result._part_stderr.get("trap")),
    )


def _distinct(labels: Sequence[str]) -> list[str]:
    """A name for each site that no other site or column has."""
    # A bare number would read as data in a header row.
    names = [f"site {label}" if label.isdigit() else label for label in labels]
    repeated = [
        name for name, count in Counter(names).items() if count > 1 or _TAKEN.fullmatch(name)
    ]
    if not repeated:
        return names
    warnings.warn(
        f"system.labels: {', '.join(map(repr, repeated))} would name more than one column, so "
        "the site's number is added",
        QspecWarning,
        stacklevel=2,
    )
    numbered = [f"{name} (site {site})" for site, name in enumerate(names, start=1)]
    mended = [new if old in repeated else old for old, new in zip(names, numbered, strict=True)]
    return mended if len(set(mended)) == len(mended) else numbered
