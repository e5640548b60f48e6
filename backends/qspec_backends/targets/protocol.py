"""What a target is. An entry point of the group `qspec.targets` names one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from qspec_ir.program import Program, Run


@dataclass(frozen=True)
class Style:
    unroll: bool = False
    vendor: str | None = None


class Printer(Protocol):
    """Prints the circuits of one program. `notes` tell the user what the files cannot do."""

    keeps_loops: bool

    @property
    def notes(self) -> tuple[str, ...]: ...

    def render(self, runs: Sequence[Run]) -> bytes: ...


@dataclass(frozen=True)
class Target:
    """A `whole_experiment` target writes one file a program, and its printer is given no runs.

    A target that `takes_templates` prints a `Drawn` angle as a parameter of that name. Any other
    is given each draw with its angles bound.
    """

    suffix: str
    printer: Callable[[Program, Style], Printer]
    whole_experiment: bool = False
    takes_templates: bool = False
