"""Estimates a circuit's duration and remaining signal from a device's times and error rates."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qspec_backends.devices.figures import Costs
from qspec_backends.devices.profile import Device
from qspec_ir.counts import Counts, Tally
from qspec_ir.depth import CriticalPath
from qspec_ir.program import Choice, Program, Run

ASSUMPTIONS = (
    "Errors are independent, and any one of them destroys the signal. rz is free. Gates on"
    " different qubits run at once. With a coherence time, every qubit in use decays for the whole"
    " circuit. The longest delay, summed over the delays, leaves 1/e of the signal."
)


@dataclass(frozen=True)
class Feasibility:
    """How the deepest circuit would fare on a device.

    A figure is None if the device file lacks what it needs.

    `longest_delay` is in the program's unit of time. It is also None if steps lose no signal.
    """

    qubits_used: int
    duration_seconds: float | None
    signal_left: float | None
    longest_delay: float | None


def assess(routed: Program, device: Device) -> Feasibility:
    """Estimates how a program would fare, once `lower_to_device` has fitted it to this device."""
    tally = Tally(routed)
    qubits = _qubits_used(routed, tally)
    duration = step_duration = None
    cycles = list(dict.fromkeys(repeat.cycle for repeat in routed.repeats))
    if times := device.times:
        path = CriticalPath(routed, lambda op: times.of(op.name))
        duration = path.longest(times.measure)
        step_duration = max((_step_duration(path, cycle) for cycle in cycles), default=0.0)
    if device.errors is None and device.coherence_time is None:
        return Feasibility(qubits, duration, None, None)

    errors = device.errors or Costs()
    decay_rate = qubits / device.coherence_time if device.coherence_time else 0.0
    readout = -math.log1p(-errors.measure)
    loss = _loss(tally.largest_circuit(), errors) + readout + decay_rate * (duration or 0.0)
    step_loss = decay_rate * (step_duration or 0.0) + max(
        (_loss(tally.blocks(cycle), errors) / len(cycle) for cycle in cycles), default=0.0
    )
    longest = None
    if step_loss:
        fixed_loss = readout + _loss_at_zero_delay(routed, tally, errors)
        longest = math.floor(max(1 - fixed_loss, 0.0) / step_loss) * routed.dt
    return Feasibility(qubits, duration, math.exp(-loss), longest)


def _qubits_used(program: Program, tally: Tally) -> int:
    if not program.wires_of("physical"):
        return sum(tally.qubits().values())
    touched = {wire for block in program.blocks.values() for op in block.ops for wire in op.targets}
    return len(touched.union(program.measurement.wires))


def _step_duration(path: CriticalPath, cycle: tuple[str, ...]) -> float:
    """Returns the time that one more step adds in mid-delay, where steps overlap."""
    cycles = 8
    short, long = (path.of_runs([Run(cycle, times)]) for times in (cycles, 2 * cycles))
    return (long - short) / (cycles * len(cycle))


def _loss(counts: Counts, errors: Costs) -> float:
    """Returns -ln of the chance that none of these operations fails."""
    return -sum(n * math.log1p(-errors.of(name)) for name, n in counts.by_name.items())


def _loss_at_zero_delay(program: Program, tally: Tally, errors: Costs) -> float:
    def worst(choice: Choice) -> float:
        return max(_loss(counts, errors) for counts in tally.alternatives(choice))

    return max((sum(map(worst, family.choices)) for family in program.pathways), default=0.0)
