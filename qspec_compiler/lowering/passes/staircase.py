"""Lowers Pauli rotations to CNOT staircases, and every two-qubit gate to CX."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

from qspec_compiler.lowering.synthesis.rotations import inverted
from qspec_ir.program import Op, Program

_TO_Z = {"X": ("h",), "Y": ("sdg", "h"), "Z": ()}
_AROUND_CX = {"cz": ("h", "h"), "cy": ("sdg", "s")}


def synthesize_staircases(program: Program) -> Program:
    """Replaces each Pauli rotation by changes of basis, a staircase of CX, and one RZ."""
    return program.map_leaves(_staircases)


def lower_to_cx(program: Program) -> Program:
    """Rewrites CY, CZ and RZZ with CX and one-qubit gates."""
    return program.map_leaves(_only_cx)


def _staircases(ops: Sequence[Op]) -> Iterator[Op]:
    for op in ops:
        if op.name != "pauli":
            yield op
        elif len(op.targets) == 1:
            yield Op(f"r{op.label.lower()}", op.targets, op.args)
        else:
            changes = [_basis_change(w, p) for w, p in zip(op.targets, op.label, strict=True)]
            stairs = [Op("cx", pair) for pair in pairwise(op.targets)]
            yield from (gate for into, _ in changes for gate in into)
            yield from (*stairs, Op("rz", op.targets[-1:], op.args), *reversed(stairs))
            yield from (gate for _, back in changes for gate in back)


@lru_cache(maxsize=4096)
def _basis_change(wire: int, letter: str) -> tuple[tuple[Op, ...], tuple[Op, ...]]:
    into = tuple(Op(name, (wire,)) for name in _TO_Z[letter])
    return into, tuple(inverted(into))


def _only_cx(ops: Sequence[Op]) -> Iterator[Op]:
    for op in ops:
        if op.name in _AROUND_CX:
            before, after = _AROUND_CX[op.name]
            yield from (Op(before, op.targets[1:]), Op("cx", op.targets), Op(after, op.targets[1:]))
        elif op.name == "rzz":
            stair = Op("cx", op.targets)
            yield from (stair, Op("rz", op.targets[1:], op.args), stair)
        else:
            yield op
