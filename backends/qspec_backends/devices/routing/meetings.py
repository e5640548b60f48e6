"""Reduces a block to what the router needs: which wires meet, and in what order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qspec_backends.devices.gate_groups import Group, grouped
from qspec_ir.operations import RELEASES
from qspec_ir.program import SCRATCH_ROLES, Op, Program


class Meeting(NamedTuple):
    """The wires of a group of gates, which must be neighbours when it runs.

    It takes the ancillas `born` from the free qubits, and gives back those that `die`.
    """

    wires: tuple[int, ...]
    born: tuple[int, ...]
    die: tuple[int, ...]

    @property
    def is_collision(self) -> bool:
        """Whether one wire meets an ancilla that nothing else needs."""
        return len(self.born) == 1 and self.born == self.die


Meetings = tuple[Meeting, ...]


def with_numbered_ancillas(program: Program, block: str, free: int) -> tuple[list[Op], int]:
    """Gives each use of an ancilla its own wire, from `free` on.

    Returns the block's gates on these wires, and the next free wire.
    """
    scratch = set(program.wires_of(*SCRATCH_ROLES))
    current: dict[int, int] = {}
    ops: list[Op] = []
    for op in program.ops([block]):
        for wire in op.targets:
            if wire in scratch and wire not in current:
                current[wire], free = free, free + 1
        ops.append(op._replace(targets=tuple([current.get(wire, wire) for wire in op.targets])))
        if op.name in RELEASES:
            current.pop(op.targets[0], None)
    return ops, free


def meetings_of(program: Program, block: str) -> tuple[list[Group], Meetings]:
    """Splits a block into groups of gates, and returns them with the meeting of each.

    Ancillas are numbered beyond the program's wires, and any free qubit can serve them.
    """
    declared = len(program.wires)
    ops, count = with_numbered_ancillas(program, block, declared)
    groups = grouped(ops, range(declared, count))
    meetings = [
        Meeting(
            group.wires,
            tuple(wire for wire in group.wires if wire >= declared and wire in group.clean),
            tuple(wire for wire in group.released if wire >= declared),
        )
        for group in groups
    ]
    # A collision that nothing waits for comes last, since a free qubit may pass by before then.
    final = {wire: index for index, meeting in enumerate(meetings) for wire in meeting.wires}
    can_wait = [
        meeting.is_collision and all(final[wire] == index for wire in meeting.wires)
        for index, meeting in enumerate(meetings)
    ]
    order = sorted(range(len(meetings)), key=can_wait.__getitem__)
    return [groups[index] for index in order], tuple(meetings[index] for index in order)


def most_ancillas(meetings: Sequence[Meeting]) -> int:
    """Counts the most ancillas that are in use at one time."""
    most = alive = 0
    for meeting in meetings:
        most = max(most, alive + len(meeting.born))
        alive += len(meeting.born) - len(meeting.die)
    return most
