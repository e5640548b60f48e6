"""The kinds of bath and of loss, and their keys."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import AfterValidator

from qspec_compiler.physics.baths import Drude, Tabulated, Underdamped
from qspec_compiler.physics.model import MOST_LEVELS
from qspec_compiler.spec import limits
from qspec_compiler.spec.fields import (
    NOT_NEGATIVE,
    POSITIVE,
    Energy,
    Site,
    Sites,
    Table,
    Temperature,
    Tunable,
    by_kind,
    whole,
)
from qspec_compiler.spec.mistakes import Mistake, check_limit

AUTO = "auto"

_Levels = Annotated[Any, whole(2, MOST_LEVELS, AUTO)]
_Rate = Annotated[Tunable, NOT_NEGATIVE]


def _density_points(points: list[list[float]]) -> list[list[float]]:
    check_limit(len(points), limits.MOST_DENSITY_POINTS, "points", "thin the table out")
    if len(points) < 2 or any(len(point) != 2 for point in points):
        raise Mistake("give two or more rows, each of a frequency and the spectral density there")
    seen: set[float] = set()
    for row, (frequency, density) in enumerate(points, start=1):
        if min(frequency, density) < 0:
            what = "frequency" if frequency < 0 else "spectral density"
            raise Mistake(f"point {row} has a negative {what}; give J(ω) ≥ 0 for ω ≥ 0 only")
        if frequency in seen:
            raise Mistake(f"point {row} repeats a frequency; give each frequency once")
        seen.add(frequency)
    if points not in (sorted(points), sorted(points, reverse=True)):
        raise Mistake("the frequencies are out of order; sort them, and put them in column one")
    return sorted(points)


def _spectrum_points(points: list[list[float]]) -> list[list[float]]:
    if any(len(point) == 2 and point[1] < 0 for point in points):
        raise Mistake("a power spectrum cannot be negative; check the second column")
    lowest = min((point[0] for point in points if point), default=0.0)
    _density_points([[point[0] - lowest, *point[1:]] if point else point for point in points])
    return sorted(points)


class _Kind(Table):
    """A table whose `kind` decides which keys it has."""

    kind: str


class _OnSites(_Kind):
    """A table that applies to some sites, or by default to all."""

    sites: Sites | None = None


class DrudeTerm(_Kind):
    """The keys of a Drude spectral density."""

    reorganization: Annotated[Energy, NOT_NEGATIVE]
    cutoff: Annotated[Energy, POSITIVE]

    def density(self) -> Drude:
        return Drude(self.reorganization, self.cutoff)


class UnderdampedTerm(_Kind):
    """The keys of a damped vibration's spectral density."""

    reorganization: Annotated[Energy, NOT_NEGATIVE]
    frequency: Annotated[Energy, POSITIVE]
    damping: Annotated[Energy, POSITIVE]

    def density(self) -> Underdamped:
        return Underdamped(self.reorganization, self.frequency, self.damping)


class TabulatedTerm(_Kind):
    """The key of a spectral density that is given as a table."""

    file: Annotated[list[list[Energy]], AfterValidator(_density_points)]

    def density(self) -> Tabulated:
        frequencies, values = zip(*self.file, strict=True)
        return Tabulated(frequencies, values)


TERMS = {"drude": DrudeTerm, "underdamped": UnderdampedTerm, "tabulated": TabulatedTerm}


class SiteRate(_OnSites):
    """The keys of a memoryless bath, or of relaxation."""

    rate: _Rate


class Trap(_Kind):
    """The keys of a trap, which moves an exciton from one site to the reaction centre."""

    rate: _Rate
    site: Site


class LorentzianTable(_OnSites):
    """The keys of a Lorentzian bath, which is written as its pseudomodes."""

    amplitude: _Rate
    width: Annotated[Tunable, POSITIVE]
    center: Tunable = 0.0
    levels: _Levels = 2
    copies: Annotated[int, whole(1, limits.MOST_COPIES)] = 1


class FittedBath(_OnSites):
    """The keys that all baths share whose modes are found by a fit."""

    modes: Annotated[int, whole(0, limits.MOST_FITTED_MODES)] = 2
    levels: _Levels = AUTO


class EnvironmentBath(FittedBath):
    """A bath that is given as a QuTiP environment."""

    environment: Any


class SpectrumBath(FittedBath):
    """A bath that is given as a table of its power spectrum."""

    file: Annotated[list[list[Energy]], AfterValidator(_spectrum_points)]


class WarmBath(FittedBath):
    """A bath that is given as a spectral density and a temperature."""

    temperature: Temperature


class DrudeBath(WarmBath, DrudeTerm):
    """A bath with one Drude spectral density."""


class UnderdampedBath(WarmBath, UnderdampedTerm):
    """A bath with one damped vibration."""


class TabulatedBath(WarmBath, TabulatedTerm):
    """A bath with a tabulated spectral density."""


class SumBath(WarmBath):
    """A bath whose spectral density is a sum of terms."""

    terms: list[Annotated[Any, by_kind(TERMS)]]


BATHS: dict[str, type[Table]] = {
    "lorentzian": LorentzianTable,
    "memoryless": SiteRate,
    "drude": DrudeBath,
    "underdamped": UnderdampedBath,
    "tabulated": TabulatedBath,
    "sum": SumBath,
    "power-spectrum": SpectrumBath,
    "qutip": EnvironmentBath,
}
LOSSES: dict[str, type[Table]] = {"relaxation": SiteRate, "trap": Trap}
