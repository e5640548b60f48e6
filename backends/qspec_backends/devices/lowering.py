"""Lowers a gate-level program to a device: its gates, its qubits and its coupling map."""

from __future__ import annotations

from dataclasses import replace

from qspec_backends.devices.native import to_native
from qspec_backends.devices.profile import Device
from qspec_backends.errors import BackendError
from qspec_ir.circuits import uses_fresh_qubits
from qspec_ir.counts import Tally
from qspec_ir.program import SCRATCH_ROLES, Block, Program
from qspec_ir.verify import is_lowered, verify


def lower_to_device(program: Program, device: Device) -> Program:
    """A program with the same results that uses only the device's gates.

    On a coupling map wire k is the device's qubit k, and any free qubit may serve as an ancilla.
    """
    if not is_lowered(program):
        raise BackendError(f"{device.name}: only a program of gates can be lowered to a device")
    program = _flattened(program)
    if _needs_routing(device):
        # networkx loads only here.
        from qspec_backends.devices.routing import route

        _check_ancillas_can_return(program, device)
        lowered = route(program, device)
    else:
        fresh = uses_fresh_qubits(program) or not device.has_reset
        scratch, release = program.wires_of(*SCRATCH_ROLES), "discard" if fresh else "reset"
        lowered = program.map_leaves(lambda ops: to_native(ops, scratch, device, release))
        _check_width(lowered, device)
    verify(lowered)
    return lowered


def _flattened(program: Program) -> Program:
    """Each step as one leaf, so that gates merge across its factors."""
    program = program.without_unused_blocks()
    blocks = {name: Block(tuple(program.ops([name]))) for name in program.blocks}
    return replace(program, blocks=blocks).without_unused_blocks()


def _needs_routing(device: Device) -> bool:
    if device.coupling is None:
        return False
    pairs = {*device.coupling, *(pair[::-1] for pair in device.coupling if not device.directed)}
    qubits = device.qubits or max(map(max, pairs)) + 1
    return len(pairs) < qubits * (qubits - 1)


def _check_ancillas_can_return(program: Program, device: Device) -> None:
    releases = Tally(program).largest_circuit().releases
    if releases and not device.has_reset:
        raise BackendError(
            f"{device.name}: the device has no reset, so the deepest circuit needs {releases:,}"
            f" fresh ancillas, and the device has {device.qubits} qubits in all. On a coupling map"
            " a step cannot repeat with fresh ancillas. Add reset to the device's gates, or leave"
            " out its coupling and let the vendor's compiler place the qubits"
        )


def _check_width(program: Program, device: Device) -> None:
    by_role = Tally(program).qubits()
    needed, fresh = sum(by_role.values()), by_role.get("fresh")
    if device.qubits is None or needed <= device.qubits:
        return
    message = f"{device.name}: the widest circuit needs {needed:,} qubits"
    mend = "Use fewer sites, modes, levels or ancillas, or a larger device"
    if fresh:
        reason = "" if device.has_reset else ", since the device has no reset"
        message += f" ({fresh:,} of them fresh ancillas{reason})"
        reuse = 'set compile.ancillas = "shared"' if device.has_reset else "use a device with reset"
        mend = f"Shorten the delays, take a larger dt, or {reuse}"
    raise BackendError(f"{message}, and the device has {device.qubits}. {mend}")
