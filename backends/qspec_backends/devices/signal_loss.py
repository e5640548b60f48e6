"""Prices each operation on a device by the signal that it loses, as −ln of the fraction left."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

from qspec_backends.devices.figures import kind_of
from qspec_backends.devices.profile import Device
from qspec_ir.counts import Tally, stage_runs
from qspec_ir.depth import CriticalPath
from qspec_ir.program import Program, Run

Uses = Counter[tuple[str, tuple[int, ...]]]

# On d levels, an infidelity r is a chance r (d + 1) / d of a Pauli error. A misread bit does not
# just lose a sign, but flips it.
_LOST_PER_ERROR = {"two_qubit": 1.25, "one_qubit": 1.5, "reset": 1.0, "measure": 2.0, None: 0.0}
_DEAD_FROM = 0.5


def gate_loss(device: Device, gate: str, qubits: tuple[int, ...]) -> float:
    """Returns the loss in one gate, "reset" or "measure"."""
    lost = _LOST_PER_ERROR[kind_of(gate)] * device.error(gate, qubits)
    return -math.log1p(-lost) if lost < 1 else math.inf


def total_loss(device: Device, uses: Uses) -> float:
    """Returns the loss in all these operations."""
    return sum(count * gate_loss(device, *use) for use, count in uses.items())


def decay_rate(device: Device, qubit: int) -> float:
    """Returns the loss a second of a qubit in use, by the shorter of its coherence times."""
    return 1 / min(device.coherence(qubit) or [math.inf])


def live_couplers(device: Device, pairs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Leaves out the dead couplers, and those of dead qubits: an error of 0.5 or more is death."""

    def is_live(pair: tuple[int, int]) -> bool:
        errors = (device.error(gate, (q,)) for q in pair for gate in ("x", "reset", "measure"))
        return max(device.error("cz", pair), *errors) < _DEAD_FROM

    return list(filter(is_live, pairs))


def uses_in(program: Program, runs: Iterable[Run]) -> Uses:
    """Counts how often these runs apply each gate to each set of qubits."""
    uses: Uses = Counter()
    for run in runs:
        for op in program.ops(run.blocks):
            uses[op.name, op.targets] += run.times
    return uses


def deepest_uses(program: Program) -> Uses:
    """Counts the operations of the circuit with the most two-qubit gates."""
    tally = Tally(program)

    def size(runs: list[Run]) -> tuple[int, int]:
        return tally.runs(runs).size

    circuits = (
        [run for stage in family.stages for run in max(stage_runs(program, stage), key=size)]
        for family in program.pathways
    )
    return uses_in(program, max(circuits, key=size, default=[]))


def timed_path(program: Program, device: Device) -> CriticalPath:
    """Returns the program's critical path in the device's seconds."""
    return CriticalPath(program, lambda op: device.duration(op.name, op.targets))


def touched_qubits(program: Program) -> set[int]:
    """Returns the qubits that any circuit acts on or measures."""
    touched = {wire for block in program.blocks.values() for op in block.ops for wire in op.targets}
    return touched.union(program.measurement.wires)
