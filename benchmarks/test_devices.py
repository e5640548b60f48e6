"""How far FMO in its Drude bath, and the paper's dimer, are from running on each device."""

import re
from functools import cache

import pytest
from cirq_google.engine import virtual_engine_factory
from qiskit_ibm_runtime.fake_provider import FakeFez

from qspec_backends.devices.feasibility import assess
from qspec_backends.devices.lowering import lower_to_device
from qspec_backends.devices.profile import load_device
from qspec_backends.devices.vendors import BUILT_IN
from qspec_backends.errors import BackendError
from qspec_compiler.driver.build import Build
from qspec_compiler.spec.load import load_problem
from qspec_ir.counts import Tally
from workloads import bundled

CALIBRATED = {
    "FakeFez": FakeFez,
    "willow_pink": lambda: (
        virtual_engine_factory.create_device_from_processor_id("willow_pink"),
        virtual_engine_factory.load_device_noise_properties("willow_pink"),
    ),
}


@cache
def program_of(name):
    return Build(load_problem(bundled(name))).program


@pytest.mark.parametrize("device", [*BUILT_IN, *CALIBRATED])
@pytest.mark.parametrize("name", ["fmo_transport_300k", "fmo_rephasing_300k", "dimer_whole_bath"])
def test_the_deepest_circuit(benchmark, record, name, device):
    """`error_needed` is the two-qubit infidelity that alone would leave 1/e of the signal."""
    program, device = program_of(name), load_device(CALIBRATED.get(device, lambda: device)())

    def lowered():
        try:
            return lower_to_device(program, device)
        except BackendError as refusal:
            return str(refusal)

    routed = benchmark.pedantic(lowered, rounds=1)
    if isinstance(routed, str):
        needed = re.search(r"needs? ([\d,]+) (connected )?qubits", routed)
        assert needed, routed
        record(qubits_needed=needed[1], qubits=device.qubits)
        return
    counts, found = Tally(routed).largest_circuit(), assess(routed, device)
    assert found.qubits_used <= device.qubits
    record(
        qubits_needed=found.qubits_used,
        qubits=device.qubits,
        two_qubit_gates=counts.gates_on(2),
        resets=counts["reset"],
        error_needed=1 / (1.25 * counts.gates_on(2)),
        two_qubit_success=found.two_qubit_success,
        signal_left=found.signal_left,
    )
