"""Reads the unitary of a block with drawn angles off its gates, as a sum of waves in the angles.

A rotation is P₊ e^(−iθ/2) + P₋ e^(iθ/2), so a product of gates is Σ_k C_k exp(i k · angles).
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

import numpy as np

from qspec_backends.errors import BackendError
from qspec_ir.arrays import Complexes
from qspec_ir.coefficients import Drawn
from qspec_ir.operations import OPERATIONS, gate_matrix, pauli_matrix
from qspec_ir.program import Op

Waves = dict[tuple[float, ...], Complexes]

_ROUNDING = 1e-12
_MOST_WAVES = 4096


@lru_cache(maxsize=1024)
def unitary_waves(ops: tuple[Op, ...], qubits: int, angles: int) -> Waves:
    """Each wave's matrix, in which wire k is bit k. The angles are named "0", "1", ….

    The global phase is taken out where that leaves |0…0⟩ alone.
    """
    waves: Waves = {(0.0,) * angles: np.eye(2**qubits, dtype=np.complex128)}
    for op in ops:
        moved: defaultdict[tuple[float, ...], Complexes] = defaultdict(lambda: np.zeros(1, complex))
        for shift, gate in _gate_waves(op, angles).items():
            whole = _embedded(gate, op.targets, qubits)
            for wave, matrix in waves.items():
                key = tuple(round(k + s, 12) for k, s in zip(wave, shift, strict=True))
                moved[key] = moved[key] + whole @ matrix
        waves = {wave: matrix for wave, matrix in moved.items() if abs(matrix).max() > _ROUNDING}
        if len(waves) > _MOST_WAVES:
            raise BackendError("a block has too many drawn angles for trajectories; split it up")
    corners = [(wave, m[0, 0]) for wave, m in waves.items() if abs(m[0, 0]) > _ROUNDING]
    origin, phase = corners[0] if len(corners) == 1 else ((0.0,) * angles, 1)
    return {
        tuple(k - o for k, o in zip(wave, origin, strict=True)): np.where(
            abs(matrix) > _ROUNDING, matrix * (abs(phase) / phase), 0
        )
        for wave, matrix in waves.items()
    }


def _gate_waves(op: Op, angles: int) -> Waves:
    record = OPERATIONS[op.name]
    if not any(isinstance(value, Drawn) for value in op.args):
        return {(0.0,) * angles: gate_matrix(op.name, op.args)}
    if not isinstance(angle := op.args[0], Drawn) or record.arguments != 1:
        raise BackendError(f"trajectories take drawn angles in plain rotations, not in {op.name}")
    pauli, fixed = pauli_matrix(record.axes), gate_matrix(op.name, [angle.offset])
    waves: Waves = {}
    for sign in (1, -1):
        wave = tuple(-sign * angle.scale / 2 * (str(k) == angle.name) for k in range(angles))
        waves[wave] = waves.get(wave, 0) + fixed @ (np.eye(len(pauli)) + sign * pauli) / 2
    return waves


def _embedded(gate: Complexes, targets: tuple[int, ...], qubits: int) -> Complexes:
    """The gate on all wires. Its own first target is its most significant bit."""
    states = np.arange(2**qubits)
    own = np.sum([(states >> wire & 1) << k for k, wire in enumerate(reversed(targets))], axis=0)
    others = states & ~sum(1 << wire for wire in targets)
    return np.where(np.equal.outer(others, others), gate[np.ix_(own, own)], 0)
