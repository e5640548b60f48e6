"""Defines a target: an output format, which an entry point of `qspec.targets` names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from qspec_ir.program import Program, Run


@dataclass(frozen=True)
class Style:
    """How to print circuits: with loops or unrolled, and in which vendor's dialect."""

    unroll: bool = False
    vendor: str | None = None


class Printer(Protocol):
    """Prints the circuits of one program. `notes` tell the user what the files cannot do."""

    keeps_loops: bool

    @property
    def notes(self) -> tuple[str, ...]: ...

    def render(self, runs: Sequence[Run]) -> bytes:
        """Returns the contents of one circuit's file."""


@dataclass(frozen=True)
class Target:
    """An output format: the suffix of its files, and how to make its printer.

    A `whole_experiment` target writes one file a program, and its printer is given no runs.

    A target that `takes_templates` prints a `Drawn` angle as a parameter of that name. Any other
    is given each draw with its angles bound.
    """

    suffix: str
    printer: Callable[[Program, Style], Printer]
    whole_experiment: bool = False
    takes_templates: bool = False
