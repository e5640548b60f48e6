"""Reads a vendor's own description of a device into the table of a device file.

The objects are known by their attributes, so that no vendor's package is loaded for another's.
"""

from __future__ import annotations

from typing import Any

from qspec_backends.devices.vendor_objects.calibration import Table
from qspec_backends.devices.vendor_objects.from_braket import braket_table
from qspec_backends.devices.vendor_objects.from_cirq import cirq_table
from qspec_backends.devices.vendor_objects.from_qiskit import qiskit_table
from qspec_backends.errors import BackendError


def table_of(source: Any) -> Table:
    """Describes a Qiskit backend or `Target`, a Cirq device and its noise, or a Braket device."""
    if hasattr(getattr(source, "target", source), "operation_names"):
        return qiskit_table(source)
    if hasattr(capabilities := getattr(source, "properties", source), "paradigm"):
        return braket_table(getattr(source, "name", "braket-device"), capabilities)
    parts = source if isinstance(source, (tuple, list)) else [source]
    devices = [part for part in parts if hasattr(part, "validate_circuit")]
    noise = [part for part in parts if hasattr(part, "gate_pauli_errors")]
    if len(devices) == 1 and len(parts) == 1 + len(noise[:1]):
        return cirq_table(devices[0], noise[0] if noise else None)
    raise BackendError(
        "a device is a name, a file, a Qiskit backend or Target, a Cirq device, a pair (Cirq"
        f" device, its noise properties) or a Braket device, not a {type(source).__name__}"
    )
