"""Puts circuits together from blocks that are each converted once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar

from qspec_backends.errors import BackendError
from qspec_ir.circuits import unroll, uses_fresh_qubits
from qspec_ir.program import Op, Program, Run
from qspec_ir.verify import is_lowered

Piece = TypeVar("Piece")


@dataclass(frozen=True)
class Assembly(Generic[Piece]):
    """One circuit in a target's form: lists of pieces, each with how many times it runs."""

    parts: list[tuple[list[Piece], int]]
    measured: tuple[int, ...]
    width: int


class Assembler(Generic[Piece]):
    """Builds a program's circuits from pieces, which `convert` makes from its leaf blocks."""

    def __init__(self, program: Program, convert: Callable[[Sequence[Op]], Piece]) -> None:
        if not is_lowered(program):
            raise BackendError(
                "the program still holds layers or Pauli rotations; compile it first"
            )
        if program.noise:
            raise BackendError("the program's noise is not drawn yet; print one of its draws")
        self._program = program
        self._convert = convert
        self._leaf = cache(lambda name: convert(program.blocks[name].ops))
        # With fresh ancillas no two steps act on the same qubits.
        self.can_loop = not uses_fresh_qubits(program)

    def assemble(self, runs: Sequence[Run]) -> Assembly[Piece]:
        program = self._program
        if not self.can_loop:
            ops, measured, width = unroll(program, runs)
            return Assembly([([self._convert(ops)], 1)], measured, width)
        parts = []
        for run in runs:
            leaves = [name for name in program.leaves(run.blocks) if program.blocks[name].ops]
            if leaves and run.times:
                parts.append(([self._leaf(name) for name in leaves], run.times))
        return Assembly(parts, program.measurement.wires, len(program.wires))
