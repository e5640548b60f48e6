"""Runs noisy circuits one by one: on Aer as density matrices, and on qsim shot by shot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qspec_backends.engines.device_noise.model import Calibration, Channel, NoiseModel
from qspec_backends.engines.device_noise.reading import Reading, Shots
from qspec_backends.errors import import_extra
from qspec_ir.arrays import Reals
from qspec_ir.circuits import grid_points, paths
from qspec_ir.draws.sequence import Draws
from qspec_ir.operations import gate_matrix
from qspec_ir.program import Op, Program

_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], dtype=complex)


class CircuitByCircuit:
    """Gives each circuit of each draw, with its errors written out, to "aer" or to "qsim"."""

    def __init__(self, program: Program, device: Calibration, engine: str) -> None:
        self._program, self._device, self.samples = program, device, engine == "qsim"
        self._draws = Draws(program) if program.noise else None
        touched = {wire for op in program.ops(program.blocks) for wire in op.targets}
        # The measured qubits come first, in the order of their bits.
        measured = program.measurement.wires
        self._place = {q: k for k, q in enumerate([*measured, *sorted(touched - set(measured))])}
        self.bytes_a_draw = 48 * (2 if self.samples else 4) ** len(self._place)

    def readings(self, first: int, count: int, shots: Shots) -> Iterator[Reading]:
        program = self._program
        draws = [self._draws[k] for k in range(first, first + count)] if self._draws else []
        models = [NoiseModel(p, self._device) for p in [d.program for d in draws] or [program]]
        wires = program.measurement.wires[::-1]
        misreading: Any = np.ones((1, 1))
        for wire in wires:
            misreading = np.kron(misreading, models[0].misreading(wire))
        for number, path in enumerate(paths(program)):
            for point in grid_points(program):
                circuits = [draw.runs(path, point) for draw in draws] or [path.runs(program, point)]
                found = []
                for model, runs in zip(models, circuits, strict=True):
                    blocks = (block for run in runs for block in run.blocks * run.times)
                    channels = [self._placed(event) for event in model.circuit(blocks)]
                    if self.samples:
                        found.append(self._on_qsim(channels, misreading, *shots(number)))
                    else:
                        found.append(misreading @ self._on_aer(channels))
                yield Reading(number, point, np.array(found).T)

    def _placed(self, event: Op | Channel) -> Channel:
        targets = tuple(self._place[qubit] for qubit in event.targets)
        if isinstance(event, Channel):
            return Channel(targets, event.kraus)
        is_reset = event.name == "reset"
        return Channel(targets, _RESET if is_reset else gate_matrix(event.name, event.args)[None])

    def _on_aer(self, channels: Sequence[Channel]) -> Reals:
        aer = import_extra("qiskit_aer", "qiskit")
        from qiskit import QuantumCircuit
        from qiskit.circuit import Instruction

        circuit = QuantumCircuit(len(self._place))
        for targets, kraus in channels:
            circuit.append(Instruction("kraus", len(targets), 0, list(kraus)), targets[::-1])
        circuit.save_probabilities(range(len(self._program.measurement.wires)))
        simulator = aer.AerSimulator(method="density_matrix", max_parallel_threads=1)
        return np.asarray(simulator.run(circuit, shots=1).result().data()["probabilities"])

    def _on_qsim(
        self, channels: Sequence[Channel], misreading: Reals, shots: int, seed: int
    ) -> Reals:
        import cirq
        import qsimcirq

        line, bits = cirq.LineQubit.range(len(self._place)), len(self._program.measurement.wires)
        ops = []
        for targets, kraus in channels:
            gate = cirq.KrausChannel(list(kraus)) if len(kraus) > 1 else cirq.MatrixGate(kraus[0])
            ops.append(gate.on(*(line[k] for k in targets)))
        circuit = cirq.Circuit(ops, cirq.Moment(cirq.measure(*line[:bits], key="c")))
        read = qsimcirq.QSimSimulator(seed=seed).run(circuit, repetitions=shots).measurements["c"]
        counts = np.bincount(read.astype(int) @ 2 ** np.arange(bits), minlength=2**bits)
        misread = np.random.default_rng(seed).multinomial(counts, misreading.T)
        return np.asarray(misread.sum(axis=0) / shots)
