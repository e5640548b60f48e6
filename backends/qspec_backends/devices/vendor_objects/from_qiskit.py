"""Describes a Qiskit backend or `Target`."""

from __future__ import annotations

from typing import Any

from qspec_backends.devices.vendor_objects.calibration import Calibration, Table
from qspec_backends.devices.vendors import BUILT_IN, ENTANGLERS, GATE_ALIASES, GATES

# The one-qubit gate whose figures stand for all, by preference.
_ONE_QUBIT = ("sx", "prx", "u3", "rx", "ry", "x", "h")


def qiskit_table(source: Any) -> Table:
    target = getattr(source, "target", source)
    theirs = {GATE_ALIASES.get(name, name): name for name in sorted(target.operation_names)}
    theirs = {name: own for name, own in theirs.items() if name in GATES or name == "measure"}
    entangler = next((name for name in ("cz", *ENTANGLERS) if name in theirs), None)
    one_qubit = next((name for name in _ONE_QUBIT if name in theirs), None)
    kinds = {entangler: "two_qubit", one_qubit: "one_qubit", "reset": "reset", "measure": "measure"}
    calibration = Calibration()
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
