"""Recognises the parts of a Hadamard test, on which the passes and the engine take short cuts."""

from __future__ import annotations

import numpy as np

from qspec_ir.coefficients import is_symbolic
from qspec_ir.operations import OPERATIONS, PAULI, gate_matrix
from qspec_ir.program import Measurement, Op, Program

_ROUNDING = 1e-12


def keeps_value(op: Op, wire: int) -> bool:
    """Tells whether an operation is known to commute with Z on a wire."""
    if wire not in op.targets:
        return True
    axes = op.label if op.name == "pauli" else OPERATIONS[op.name].axes
    return axes[op.targets.index(wire) :].startswith("Z")


def keeps_branches_apart(op: Op, wire: int) -> bool:
    """Tells whether an operation never mixes a wire's two values. It may exchange them."""
    if keeps_value(op, wire):
        return True
    if not _is_numeric_turn(op, wire):
        return False
    return bool(np.abs(gate_matrix(op.name, op.args)).min() < _ROUNDING)


def reads_coherence(program: Program, block: str, control: int) -> bool:
    """Tells whether this block and the measurement read only the control's coherence."""
    if program.measurement != Measurement("sign", (control,)):
        return False
    observable = PAULI["Z"]
    for op in reversed(program.ops([block])):
        if not _is_numeric_turn(op, control):
            return False
        gate = gate_matrix(op.name, op.args)
        observable = gate.conj().T @ observable @ gate
    return bool(abs(observable[0, 0]) < _ROUNDING)


def _is_numeric_turn(op: Op, wire: int) -> bool:
    is_unitary = OPERATIONS[op.name].matrix is not None
    return is_unitary and op.targets == (wire,) and not any(map(is_symbolic, op.args))
