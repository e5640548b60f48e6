"""Reads a vendor's own description of a device into the table of a device file.

The objects are known by their attributes, so that no vendor's package is loaded for another's.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from qspec_backends.devices.vendors import BUILT_IN, ENTANGLERS, GATE_ALIASES, GATES
from qspec_backends.errors import BackendError

Table = dict[str, Any]

# The one-qubit gate whose figures stand for all, by preference.
_ONE_QUBIT = ("sx", "prx", "u3", "rx", "ry", "x", "h")


def table_of(source: Any) -> Table:
    """Describes a Qiskit backend or `Target`, or a Cirq device with its noise properties."""
    if hasattr(getattr(source, "target", source), "operation_names"):
        return _of_qiskit(source)
    match source:
        case (device, noise) | (noise, device) if _is_cirq(device) and _is_cirq_noise(noise):
            return _of_cirq(device, noise)
    if hasattr(source, "metadata") and hasattr(source, "validate_circuit"):
        return _of_cirq(source, None)
    raise BackendError(
        "a device is a name, a file, a Qiskit backend or Target, a Cirq device, a pair (Cirq"
        f" device, its noise properties) or a Braket device, not a {type(source).__name__}"
    )


class _Calibration:
    """Gathers figures by qubit and coupler. Of two for one coupler, the worse is kept."""

    def __init__(self) -> None:
        self._parts: defaultdict[tuple[int, ...], Table] = defaultdict(dict)

    def add(self, qubits: Iterable[int], group: str, key: str, value: float | None) -> None:
        if value is not None and 0 <= value < float("inf"):
            figures = self._parts[tuple(sorted(qubits))].setdefault(group, {})
            figures[key] = max(float(value), figures.get(key, 0.0))

    def add_coherence(self, qubit: int, t1: float | None, t2: float | None) -> None:
        for key, seconds in (("t1", t1), ("t2", t2)):
            self.add([qubit], "times", key, seconds or None)

    def entries(self) -> list[Table]:
        for part in self._parts.values():
            if "times" in part:
                part["times"] = {key: f"{time!r} s" for key, time in part["times"].items()}
        return [{"qubits": list(qubits), **part} for qubits, part in self._parts.items()]


def _of_qiskit(source: Any) -> Table:
    target = getattr(source, "target", source)
    theirs = {GATE_ALIASES.get(name, name): name for name in sorted(target.operation_names)}
    theirs = {name: own for name, own in theirs.items() if name in GATES or name == "measure"}
    entangler = next((name for name in ("cz", *ENTANGLERS) if name in theirs), None)
    one_qubit = next((name for name in _ONE_QUBIT if name in theirs), None)
    kinds = {entangler: "two_qubit", one_qubit: "one_qubit", "reset": "reset", "measure": "measure"}
    calibration = _Calibration()
    for name in theirs.keys() & kinds.keys():
        for qubits, figures in target[theirs[name]].items():
            if qubits and figures:
                calibration.add(qubits, "errors", kinds[name], figures.error)
                calibration.add(qubits, "times", kinds[name], figures.duration)
    for qubit, figures in enumerate(target.qubit_properties or ()):
        if figures:
            calibration.add_coherence(qubit, figures.t1, figures.t2)

    table: Table = {"name": getattr(source, "name", "qiskit-target"), "loops": False}
    if "ibm" in type(source).__module__:
        table |= {key: BUILT_IN["ibm-heron"][key] for key in ("vendor", "limits")}
    if target.num_qubits:
        table["qubits"] = target.num_qubits
    if entangler and (pairs := target.qargs_for_operation_name(theirs[entangler])):
        table["coupling"] = [list(pair) for pair in pairs]
        table["directed"] = any(pair[::-1] not in pairs for pair in pairs)
        for name in theirs.keys() & ENTANGLERS:
            if not pairs <= (target.qargs_for_operation_name(theirs[name]) or pairs):
                del theirs[name]
    return {**table, "gates": list(theirs), "calibration": calibration.entries()}


def _is_cirq(device: Any) -> bool:
    return hasattr(device, "validate_circuit")


def _is_cirq_noise(noise: Any) -> bool:
    return hasattr(noise, "gate_pauli_errors")


def _of_cirq(device: Any, noise: Any) -> Table:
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
    from qspec_ir.operations import OPERATIONS

    accepted = []
    for name in ("cz", "cx", "rzz", "u3", "prx", "rx", "ry", "rz", "reset"):
        angles = (0.3, 0.5, 0.7)[: {"u3": 3, "prx": 2}.get(name, name in ("rzz", "rx", "ry", "rz"))]
        try:
            device.validate_operation(cirq_gate(name, angles).on(*pair[: OPERATIONS[name].targets]))
        except ValueError:
            continue
        accepted.append(name)
    return accepted


def _cirq_calibration(noise: Any, numbers: dict[Any, int]) -> list[Table]:
    import cirq

    kinds = {
        cirq.CZPowGate: "two_qubit",
        cirq.PhasedXZGate: "one_qubit",
        cirq.ResetChannel: "reset",
        cirq.MeasurementGate: "measure",
    }
    calibration = _Calibration()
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
