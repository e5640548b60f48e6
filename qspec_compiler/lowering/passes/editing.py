"""Small edits that several passes make."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from qspec_ir.errors import IRError
from qspec_ir.operations import OPERATIONS
from qspec_ir.program import Block, Op, Program, Wire


class BlockTable:
    """A program's blocks while a pass adds to them. Equal blocks are defined once."""

    def __init__(self, blocks: Mapping[str, Block]) -> None:
        self.blocks = dict(blocks)
        self._names: dict[Block, str] = {}

    def leaf(self, name: str, ops: Iterable[Op]) -> str:
        """Defines a block of operations, and returns the name that it got."""
        return self._define(name, Block(tuple(ops)))

    def sequence(self, name: str, calls: Iterable[str]) -> str:
        """Defines a block that calls others, and returns the name that it got."""
        return self._define(name, Block(calls=tuple(calls)))

    def _define(self, wanted: str, block: Block) -> str:
        name = self._names.get(block)
        if name is None:
            name, copy = wanted, 1
            while name in self.blocks:
                copy += 1
                name = f"{wanted}_{copy}"
            self._names[block], self.blocks[name] = name, block
        return name


def check_roles(op: Op, program: Program) -> None:
    """Refuses a layer on wires for which it has no meaning, such as a hop between two modes."""
    roles = " ".join(program.wires[wire].role for wire in op.targets)
    if (meant := OPERATIONS[op.name].roles) and not re.fullmatch(meant, roles):
        raise IRError(
            f"{op.name.upper()} cannot be lowered on wires with the roles {roles}; it needs {meant}"
        )


def with_wire(program: Program, wire: Wire) -> tuple[Program, int]:
    """The program with this wire, which it may already have, and the wire's index."""
    if wire not in program.wires:
        program = replace(program, wires=(*program.wires, wire))
    return program, program.wires.index(wire)


def with_ancilla(program: Program) -> tuple[Program, int]:
    """Returns the program with a collision ancilla, and that wire's index.

    Passes lower onto one collision ancilla; `allocate_ancillas` then shares the work out.
    """
    return with_wire(program, Wire("c1", "collision"))


def moved(op: Op, new: Mapping[int, int]) -> Op:
    """Returns the operation with its wires renumbered by `new`."""
    return Op(op.name, tuple([new.get(wire, wire) for wire in op.targets]), op.args, op.label)
