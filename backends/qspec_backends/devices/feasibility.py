"""Estimates a circuit's duration and remaining signal from a device's times and error rates."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

from qspec_backends.devices.profile import Device
from qspec_backends.devices.signal_loss import (
    decay_rate,
    deepest_uses,
    gate_loss,
    timed_path,
    total_loss,
    touched_qubits,
    uses_in,
)
from qspec_ir.counts import Tally
from qspec_ir.depth import CriticalPath
from qspec_ir.program import Choice, Program, Run

ASSUMPTIONS = (
    "Errors are independent, and any one of them destroys the signal. An infidelity r is a chance"
    " of 1.25 r on two qubits and 1.5 r on one, and a readout error p leaves 1 − 2p. rz is free."
    " Gates on different qubits run at once. With a coherence time, every qubit in use decays for"
    " the whole circuit. The longest delay, summed over the delays, leaves 1/e of the signal."
)


@dataclass(frozen=True)
class Feasibility:
    """How the deepest circuit would fare on a device.

    A figure is None if the device file lacks what it needs.

    `longest_delay` is in the program's unit of time. It is also None if steps lose no signal.
    `two_qubit_success` is the chance that no two-qubit gate fails.
    """

    qubits_used: int
    duration_seconds: float | None
    signal_left: float | None
    longest_delay: float | None
    two_qubit_success: float | None = None


def assess(routed: Program, device: Device) -> Feasibility:
    """Estimates how a program would fare, once `lower_to_device` has fitted it to this device."""
    qubits, measured = _qubits_used(routed), [(wire,) for wire in routed.measurement.wires]
    duration = step_duration = None
    cycles = list(dict.fromkeys(repeat.cycle for repeat in routed.repeats))
    if device.has_times:
        path = timed_path(routed, device)
        duration = path.longest(max(device.duration("measure", qubit) for qubit in measured))
        step_duration = max((_step_duration(path, cycle) for cycle in cycles), default=0.0)
    if not device.has_errors:
        return Feasibility(len(qubits), duration, None, None)

    decay = sum(decay_rate(device, qubit) for qubit in qubits)
    readout = max(gate_loss(device, "measure", qubit) for qubit in measured)
    deepest = deepest_uses(routed)
    loss = total_loss(device, deepest) + readout + decay * (duration or 0.0)
    step_loss = decay * (step_duration or 0.0) + max(
        (_loss(routed, device, cycle) / len(cycle) for cycle in cycles), default=0.0
    )
    longest = None
    if step_loss:
        fixed_loss = readout + _loss_at_zero_delay(routed, device)
        longest = math.floor(max(1 - fixed_loss, 0.0) / step_loss) * routed.dt
    on_pairs = Counter({use: count for use, count in deepest.items() if len(use[1]) == 2})
    success = math.exp(-total_loss(device, on_pairs))
    return Feasibility(len(qubits), duration, math.exp(-loss), longest, success)


def gates_over_limit(routed: Program, device: Device) -> str | None:
    """Says so, if the deepest circuit has more gates than the device takes."""
    counts, most = Tally(routed).largest_circuit(), device.limits.gates_per_circuit
    if most is None or (gates := counts.gates_on(1) + counts.gates_on(2)) <= most:
        return None
    return (
        f"{device.name}: the deepest circuit has {gates:,} gates, and limits.gates_per_circuit is"
        f" {most:,}. Shorten the delays, or allow a larger error"
    )


def _qubits_used(program: Program) -> set[int]:
    if program.wires_of("physical"):
        return touched_qubits(program)
    return set(range(sum(Tally(program).qubits().values())))


def _step_duration(path: CriticalPath, cycle: tuple[str, ...]) -> float:
    """Returns the time that one more step adds in mid-delay, where steps overlap."""
    cycles = 8
    short, long = (path.of_runs([Run(cycle, times)]) for times in (cycles, 2 * cycles))
    return (long - short) / (cycles * len(cycle))


def _loss(program: Program, device: Device, blocks: tuple[str, ...]) -> float:
    return total_loss(device, uses_in(program, [Run(blocks)]))


def _loss_at_zero_delay(program: Program, device: Device) -> float:
    def worst(choice: Choice) -> float:
        return max(_loss(program, device, (name,)) for name in choice.blocks)

    losses = {c: worst(c) for c in {c for family in program.pathways for c in family.choices}}
    return max((sum(losses[c] for c in p.choices) for p in program.pathways), default=0.0)
