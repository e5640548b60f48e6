"""Names the wires of a program that is routed for a grid of qubits, and reads those names back."""

from __future__ import annotations

import re

from qspec_ir.program import Program


def grid_name(row: int, column: int) -> str:
    return f"q{row}_{column}"


def grid_cells(program: Program) -> list[tuple[int, int]] | None:
    """Returns each wire's row and column, or None unless all wires have one."""
    names = (wire.name for wire in program.wires if wire.role == "physical")
    cells = [(int(m[1]), int(m[2])) for name in names if (m := re.fullmatch(r"q(\d+)_(\d+)", name))]
    return cells if len(cells) == len(program.wires) else None
