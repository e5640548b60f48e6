"""Counts gates and circuits exactly, by multiplying through repeats and choices, not unrolling."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache

from qspec_ir.operations import OPERATIONS, RELEASES
from qspec_ir.program import SCRATCH_ROLES, Choice, Program, Repeat, Run, Stage


@dataclass(frozen=True)
class Counts:
    """The number of operations of each name. Counts can be added, and scaled by an integer."""

    by_name: Mapping[str, int] = field(default_factory=dict)

    def __add__(self, other: Counts) -> Counts:
        return Counts.total((self, other))

    def __mul__(self, factor: int) -> Counts:
        return Counts({name: n * factor for name, n in self.by_name.items() if factor})

    def __getitem__(self, name: str) -> int:
        return self.by_name.get(name, 0)

    @staticmethod
    def total(parts: Iterable[Counts]) -> Counts:
        by_name: dict[str, int] = {}
        for part in parts:
            for name, n in part.by_name.items():
                by_name[name] = by_name.get(name, 0) + n
        return Counts(by_name)

    def gates_on(self, qubits: int) -> int:
        """Counts the unitary gates that act on this many qubits."""
        records = ((OPERATIONS[name], n) for name, n in self.by_name.items())
        return sum(n for record, n in records if record.matrix and record.targets == qubits)

    @property
    def size(self) -> tuple[int, int]:
        """A key that orders counts by their two-qubit gates, then by all their operations."""
        return self.gates_on(2), sum(self.by_name.values())

    @property
    def releases(self) -> int:
        """The number of resets and discards."""
        return sum(self[name] for name in RELEASES)


class Tally:
    """Counts the operations in one program's blocks, circuits and whole experiment."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._block = cache(lambda name: Counts(Counter(op.name for op in program.ops([name]))))
        self.alternatives = cache(self._count_alternatives)

    def blocks(self, names: tuple[str, ...]) -> Counts:
        return Counts.total(map(self._block, names))

    def runs(self, runs: Iterable[Run]) -> Counts:
        return Counts.total(self.blocks(run.blocks) * run.times for run in runs)

    def _count_alternatives(self, stage: Stage) -> list[Counts]:
        """Counts each option of a choice, or each grid point of a repeat."""
        return [self.runs(runs) for runs in stage_runs(self.program, stage)]

    def step_block(self) -> str | None:
        """Names the costliest block that a delay repeats, if there is one."""
        names = dict.fromkeys(name for repeat in self.program.repeats for name in repeat.cycle)
        return max(names, key=lambda name: self.blocks((name,)).size, default=None)

    def step(self) -> Counts:
        """Counts the costliest block that a delay repeats."""
        name = self.step_block()
        return self.blocks((name,)) if name else Counts()

    def largest_circuit(self) -> Counts:
        """Counts the circuit with the most two-qubit gates."""
        circuits = (
            Counts.total(max(self.alternatives(s), key=lambda c: c.size) for s in family.stages)
            for family in self.program.pathways
        )
        return max(circuits, key=lambda counts: counts.size, default=Counts())

    def experiment(self) -> Counts:
        """Counts all circuits at all grid points, each run once."""
        points = math.prod(self.program.shape)
        uses: Counter[Stage] = Counter()
        for family in self.program.pathways:
            circuits = family.size * points
            for stage in family.stages:
                uses[stage] += circuits // len(self.alternatives(stage))
        return Counts.total(Counts.total(self.alternatives(s)) * n for s, n in uses.items())

    def qubits(self) -> dict[str, int]:
        """Counts the qubits of the widest circuit, by role."""
        roles: Counter[str] = Counter(wire.role for wire in self.program.wires)
        widths = (
            sum(max(counts["discard"] for counts in self.alternatives(s)) for s in family.stages)
            for family in self.program.pathways
        )
        if fresh := max(widths, default=0):
            return {r: n for r, n in roles.items() if r not in SCRATCH_ROLES} | {"fresh": fresh}
        return dict(roles)


def stage_runs(program: Program, stage: Choice | Repeat) -> list[list[Run]]:
    """Lists what a stage runs for each of its options or grid points."""
    if isinstance(stage, Choice):
        return [[Run((name,))] for name in stage.blocks]
    delay = program.delay(stage.delay)
    return [stage.runs(delay, point) for point in range(len(delay.times))]


def circuits_per_point(program: Program) -> dict[str, int]:
    """Counts the circuits that each diagram needs at one grid point."""
    circuits = dict.fromkeys(program.diagrams, 0)
    for family in program.pathways:
        circuits[family.diagram] += family.size
    return circuits


def circuit_total(program: Program) -> int:
    """Counts the circuits of all diagrams at all grid points, for one draw."""
    return sum(circuits_per_point(program).values()) * math.prod(program.shape)
