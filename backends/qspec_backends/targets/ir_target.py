"""The `ir` target writes the whole experiment as one file of IR text."""

from __future__ import annotations

from collections.abc import Sequence

from qspec_backends.targets.protocol import Style, Target
from qspec_ir.program import Program, Run
from qspec_ir.text import to_text


class _IRPrinter:
    """Prints the whole program, whichever circuit is asked for."""

    keeps_loops = True

    def __init__(self, program: Program, style: Style) -> None:
        self._program = program
        self.notes = ("The IR always keeps its loops.",) if style.unroll else ()

    def render(self, runs: Sequence[Run]) -> bytes:
        return to_text(self._program).encode()


TARGET = Target(".ir", _IRPrinter, whole_experiment=True)
