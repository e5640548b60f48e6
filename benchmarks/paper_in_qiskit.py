"""The paper's deepest dimer circuit, written plainly in Qiskit with nothing of ours."""

import math

from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator

DT = 0.1 / 0.6582119569
ENERGIES, HOPPING, AMPLITUDE, WIDTH = (1.55, 1.46), -0.01, 0.05908, 0.1
SITES, MODES, CONTROL, ANCILLA = (0, 1), (2, 3), 4, 5


def add_step(circuit):
    coupling, collision = math.sqrt(AMPLITUDE * WIDTH / 2) * DT, math.sqrt(2 * WIDTH * DT)
    for site, energy in zip(SITES, ENERGIES, strict=True):
        circuit.rz(-energy * DT, site)
    circuit.rxx(HOPPING * DT, *SITES)
    circuit.ryy(HOPPING * DT, *SITES)
    for site, mode in zip(SITES, MODES, strict=True):
        circuit.rx(coupling, mode)
        circuit.rzx(-coupling, site, mode)
    for mode in MODES:
        circuit.rxx(collision, mode, ANCILLA)
        circuit.ryy(collision, mode, ANCILLA)
        circuit.reset(ANCILLA)


def deepest_circuit(*, measure):
    """One site pathway of excited-state absorption at 110, 200 and 110 fs."""
    circuit = QuantumCircuit(6, 1)
    circuit.h(CONTROL)
    for site, branch, steps in [(0, 0, 1100), (0, 1, 2000), (1, 1, 1100), (1, 1, 0)]:
        circuit.cx(CONTROL, site, ctrl_state=branch)
        for _ in range(steps):
            add_step(circuit)
    circuit.h(CONTROL)
    if measure:
        circuit.measure(CONTROL, 0)
    else:
        circuit = transpile(circuit, AerSimulator(method="density_matrix"), optimization_level=0)
        circuit.save_expectation_value(Pauli("Z"), [CONTROL])
    return circuit


def aer_expectation(circuit):
    result = AerSimulator(method="density_matrix").run(circuit, shots=1).result()
    return result.data()["expectation_value"]


def deepest_qasm():
    basis = ["cx", "rz", "rx", "h", "x", "s", "sdg", "reset"]
    circuit = deepest_circuit(measure=True)
    return qasm3.dumps(transpile(circuit, basis_gates=basis, optimization_level=0))
