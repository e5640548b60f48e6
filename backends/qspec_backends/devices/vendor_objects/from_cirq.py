"""Describes a Cirq device, with the figures of its noise properties."""

from __future__ import annotations

from typing import Any

from qspec_backends.devices.vendor_objects.calibration import Calibration, Table
from qspec_backends.devices.vendors import ENTANGLERS
from qspec_backends.errors import BackendError
from qspec_ir.operations import OPERATIONS

_ANY_ANGLES = (0.3, 0.5, 0.7)


def cirq_table(device: Any, noise: Any) -> Table:
    import cirq

    if device.metadata is None:
        raise BackendError("this Cirq device has no metadata, so its qubits are unknown")
    qubits = sorted(device.metadata.qubit_set)
    table: Table = {"name": "cirq-device", "loops": False}
    if all(isinstance(qubit, cirq.GridQubit) for qubit in qubits):
        numbers = {qubit: number for number, qubit in enumerate(qubits)}
        table["grid"] = [[qubit.row, qubit.col] for qubit in qubits]
    elif all(isinstance(qubit, cirq.LineQubit) for qubit in qubits):
        numbers = {qubit: qubit.x for qubit in qubits}
    else:
        raise BackendError("a Cirq device's qubits must be GridQubits or LineQubits")
    if "cirq_google" in type(device).__module__:
        table |= {"name": "google", "vendor": "google"}
    edges = [(a, b) for a, b in device.metadata.nx_graph.edges if a != b]
    table["coupling"] = [sorted((numbers[a], numbers[b])) for a, b in edges]
    table["gates"] = _cirq_gates(device, edges[0]) if edges else []
    return {**table, "calibration": _cirq_calibration(noise, numbers) if noise else []}


def _cirq_gates(device: Any, pair: tuple[Any, Any]) -> list[str]:
    """Lists those of our gates that the device itself accepts."""
    from qspec_backends.targets.cirq_target import cirq_gate

    def accepts(name: str) -> bool:
        record = OPERATIONS[name]
        gate = cirq_gate(name, _ANY_ANGLES[: record.arguments])
        try:
            device.validate_operation(gate.on(*pair[: record.targets]))
        except ValueError:
            return False
        return True

    # Noise properties describe PhasedXZGate, our u3, and would leave the others without error.
    turns = ("u3",) if accepts("u3") else ("prx", "rx", "ry")
    return list(filter(accepts, (*ENTANGLERS, *turns, "rz", "reset")))


def _cirq_calibration(noise: Any, numbers: dict[Any, int]) -> list[Table]:
    import cirq

    kinds = {
        cirq.CZPowGate: "two_qubit",
        cirq.PhasedXZGate: "one_qubit",
        cirq.ResetChannel: "reset",
        cirq.MeasurementGate: "measure",
    }
    calibration = Calibration()
    for operation, pauli_error in noise.gate_pauli_errors.items():
        kind = kinds.get(operation.gate_type)
        if kind and numbers.keys() >= set(operation.qubits):
            qubits = [numbers[qubit] for qubit in operation.qubits]
            levels = 2 ** len(qubits)
            if kind != "measure":
                calibration.add(qubits, "errors", kind, pauli_error * levels / (levels + 1))
            calibration.add(qubits, "times", kind, noise.gate_times_ns[operation.gate_type] / 1e9)
    for qubit, number in numbers.items():
        for state, error in enumerate(noise.readout_errors.get(qubit, ())):
            calibration.add([number], "errors", f"misread_{state}", error)
        if t1 := noise.t1_ns.get(qubit):
            t2 = 1 / (0.5 / t1 + 1 / noise.tphi_ns.get(qubit, float("inf")))
            calibration.add_coherence(number, t1 / 1e9, t2 / 1e9)
    return calibration.entries()
