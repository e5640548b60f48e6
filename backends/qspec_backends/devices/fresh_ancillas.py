"""Gives each use of an ancilla a wire of its own, for a coupling map without reset.

No two steps are then alike, so each gets a block. There are few, or they would not fit.
"""

from __future__ import annotations

from dataclasses import replace

from qspec_backends.devices.routing.meetings import with_numbered_ancillas
from qspec_ir.operations import RELEASES
from qspec_ir.program import Block, Choice, Pathways, Program, Repeat, Stage, Wire


def with_wire_per_ancilla(program: Program) -> Program:
    """Returns the same circuits with a new wire in place of every reset or discard."""
    return _Spending(program).spent()


class _Spending:
    """Copies a program's blocks onto ever new ancilla wires."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._blocks: dict[str, Block] = {"nothing": Block()}
        self._copies: dict[tuple[str, int], tuple[str, int]] = {}

    def spent(self) -> Program:
        program, delays = self._program, []
        free = declared = len(program.wires)
        # All diagrams share the remainders, so these take their wires first.
        for delay in program.delays:
            copies = {name: self._copy(name, free) for name in delay.remainders if name}
            remainders = tuple(name and copies[name][0] for name in delay.remainders)
            delays.append(replace(delay, remainders=remainders))
            free = max((end for _, end in copies.values()), default=free)
        pathways = tuple(self._family(family, free) for family in program.pathways)
        width = max((end for _, end in self._copies.values()), default=declared)
        fresh = (Wire(f"fresh{k}", "physical") for k in range(width - declared))
        return replace(
            program,
            wires=(*program.wires, *fresh),
            blocks=self._blocks,
            delays=tuple(delays),
            pathways=pathways,
        )

    def _family(self, family: Pathways, free: int) -> Pathways:
        stages: list[Stage] = []
        for stage in family.stages:
            if isinstance(stage, Repeat):
                repeat, free = self._repeat(stage, free)
                stages.append(repeat)
            else:
                names, ends = zip(*(self._copy(name, free) for name in stage.blocks), strict=True)
                options = zip(stage.options, names, strict=True)
                stages.append(Choice(tuple(o._replace(block=name) for o, name in options)))
                free = max(ends)
        return replace(family, stages=tuple(stages))

    def _repeat(self, repeat: Repeat, free: int) -> tuple[Repeat, int]:
        """Unrolls a repeat into a cycle one step longer than its longest delay."""
        counts, period = self._program.delay(repeat.delay).steps, len(repeat.cycle)
        cycle, last, end = [], ["nothing"], free
        for taken in range(max(counts)):
            turn = taken - bool(repeat.first)
            step = repeat.first if repeat.first and not taken else repeat.cycle[turn % period]
            name, free = self._copy(step, free)
            cycle.append(name)
            closing = "nothing", free
            if repeat.last and taken + 1 in counts:
                closing = self._copy(repeat.last[(turn + 1) % period], free)
            last.append(closing[0])
            end = max(end, closing[1])
        return Repeat(repeat.delay, (*cycle, "nothing"), None, tuple(last)), end

    def _copy(self, name: str, free: int) -> tuple[str, int]:
        """Copies a block with ancillas from wire `free` on. Also returns the next free wire."""
        if (name, free) not in self._copies:
            ops, end = with_numbered_ancillas(self._program, name, free)
            new = f"{name[:90]}_{free}"
            self._blocks[new] = Block(tuple(op for op in ops if op.name not in RELEASES))
            self._copies[name, free] = new, end
        return self._copies[name, free]
