"""The `aer` engine runs on Qiskit Aer, exactly on a doubled register or with shots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qspec_backends.engines.doubled_register import DoubledSimulator, Gate
from qspec_backends.engines.grid_work import GridWork
from qspec_backends.engines.protocol import Engine, Sampling, Work
from qspec_backends.engines.shot_by_shot import ShotByShotWork
from qspec_backends.errors import import_extra
from qspec_ir.arrays import Complexes
from qspec_ir.program import Program, Run


def _prepare(gates: Sequence[Gate], qubits: int, threads: int) -> Callable[[Complexes], Complexes]:
    from qiskit import QuantumCircuit
    from qiskit.circuit.library import UnitaryGate
    from qiskit_aer import AerSimulator

    body = QuantumCircuit(qubits)
    for gate in gates:
        body.append(UnitaryGate(gate.matrix, check_input=False), gate.targets[::-1], copy=False)
    body.save_statevector()
    simulator = AerSimulator(method="statevector", max_parallel_threads=threads)

    def apply(vector: Complexes) -> Complexes:
        circuit = QuantumCircuit(qubits)
        circuit.set_statevector(vector)
        circuit.compose(body, inplace=True, copy=False)
        result = simulator.run(circuit, shots=1).result()
        return np.asarray(result.get_statevector(), dtype=np.complex128)

    return apply


def _sample(
    program: Program, runs: tuple[Run, ...], shots: int, seed: int, threads: int
) -> NDArray[np.int64]:
    from qiskit_aer import AerSimulator

    from qspec_backends.targets.qiskit_target import to_qiskit

    # One density matrix costs as much as 2^n trajectories.
    method = "density_matrix" if 2 ** len(program.wires) < min(shots, 2**12) else "statevector"
    simulator = AerSimulator(method=method, max_parallel_threads=threads, seed_simulator=seed)
    counts = simulator.run(to_qiskit(program, runs), shots=shots).result().get_counts()
    bits = np.array([[int(bit) for bit in reversed(key)] for key in counts])
    return np.asarray(np.array(list(counts.values())) @ bits, dtype=np.int64)


def _plan(program: Program, sampling: Sampling | None, threads: int) -> Work:
    import_extra("qiskit_aer", "qiskit")
    if sampling:
        return ShotByShotWork(program, sampling, partial(_sample, threads=threads))
    return GridWork(program, DoubledSimulator(program, partial(_prepare, threads=threads)), None)


ENGINE: Engine = _plan
