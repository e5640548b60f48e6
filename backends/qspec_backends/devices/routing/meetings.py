"""What the router sees of a block: which wires meet, and in what order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qspec_backends.devices.groups import Group, grouped
from qspec_ir.operations import RELEASES
from qspec_ir.program import SCRATCH_ROLES, Op, Program


class Task(NamedTuple):
    """A group without its gates. It takes the ancillas `born`, and gives back those that `die`."""

    wires: tuple[int, ...]
    born: tuple[int, ...]
    die: tuple[int, ...]

    @property
    def is_collision(self) -> bool:
        """One wire meets an ancilla that nothing else needs."""
        return len(self.born) == 1 and self.born == self.die


Tasks = tuple[Task, ...]


def with_numbered_ancillas(program: Program, block: str, free: int) -> tuple[list[Op], int]:
    """The gates, with a wire from `free` on for each use of an ancilla; and the next free wire."""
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


def tasks_of(program: Program, block: str) -> tuple[list[Group], Tasks]:
    """Ancillas are numbered beyond the program's wires, and any free qubit can serve them."""
    declared = len(program.wires)
    ops, count = with_numbered_ancillas(program, block, declared)
    groups = grouped(ops, range(declared, count))
    tasks = [
        Task(
            group.wires,
            tuple(wire for wire in group.wires if wire >= declared and wire in group.clean),
            tuple(wire for wire in group.released if wire >= declared),
        )
        for group in groups
    ]
    # A collision that nothing waits for comes last, since a free qubit may pass by before then.
    final = {wire: index for index, task in enumerate(tasks) for wire in task.wires}
    can_wait = [
        task.is_collision and all(final[wire] == index for wire in task.wires)
        for index, task in enumerate(tasks)
    ]
    order = sorted(range(len(tasks)), key=can_wait.__getitem__)
    return [groups[index] for index in order], tuple(tasks[index] for index in order)


def most_ancillas(tasks: Sequence[Task]) -> int:
    """At one time."""
    most = alive = 0
    for task in tasks:
        most = max(most, alive + len(task.born))
        alive += len(task.born) - len(task.die)
    return most
