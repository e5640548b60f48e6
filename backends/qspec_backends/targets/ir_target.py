"""The IR's own text: the whole experiment in one file."""

from __future__ import annotations

from collections.abc import Sequence

from qspec_backends.targets.protocol import Style, Target
from qspec_ir.program import Program, Run
from qspec_ir.text import to_text


class _IRPrinter:
    keeps_loops = True

    def __init__(self, program: Program, style: Style) -> None:
        self._program = program
        self.notes = ("The IR always keeps its loops.",) if style.unroll else ()

    def render(self, runs: Sequence[Run]) -> bytes:
        return to_text(self._program).encode()


TARGET = Target(".ir", _IRPrinter, whole_experiment=True)
