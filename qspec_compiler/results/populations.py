"""Populations as they are shown: a labelled curve a site, against the user's unit of time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from qspec_compiler.results.data import ResultData
from qspec_ir.arrays import Reals


class Curve(NamedTuple):
    """The population of one site, or of the trap, at each time."""

    label: str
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
            # A bare number would read as data in a header row.
            f"site {label}" if label.isdigit() else label,
            result.populations[:, site],
            None if stderr is None else stderr[:, site],
        )
        for site, label in enumerate(presentation.labels)
    )
    return PopulationTraces(
        result.axes["times"] / units.time_scale,
        units.names[1],
        tuple(sites),
        Curve("trap", result.trap, result._part_stderr.get("trap")),
    )
