"""Dense superoperators of IR blocks, written plainly and apart from the engines."""

import numpy as np
from scipy.linalg import expm

from qspec_ir.operations import RELEASES, gate_matrix, pauli_matrix
from qspec_ir.program import SCRATCH_ROLES


def channel(program, blocks):
    """On the wires that are not scratch, as a tensor (ket out, bra out, ket in, bra in)."""
    kept = [k for k, wire in enumerate(program.wires) if wire.role not in SCRATCH_ROLES]
    sizes = [program.wires[k].levels for k in kept]
    size = int(np.prod(sizes))
    rho = np.eye(size * size, dtype=complex).reshape(*sizes, *sizes, size * size)
    for leaf in program.leaves(blocks):
        rho = _through_leaf(program, program.blocks[leaf].ops, rho, kept)
    return rho.reshape(size, size, size, size)


def _through_leaf(program, ops, rho, kept):
    wires = list(dict.fromkeys([*kept, *(wire for op in ops for wire in op.targets)]))
    n, extra = len(wires), len(wires) - len(kept)
    vacuum = ((slice(None),) * len(kept) + (0,) * extra) * 2
    wide = np.zeros([program.wires[w].levels for w in wires] * 2 + [rho.shape[-1]], dtype=complex)
    wide[vacuum] = rho
    for op in ops:
        sizes = [program.wires[w].levels for w in op.targets] * 2
        axes = [wires.index(w) + side * n for side in (0, 1) for w in op.targets]
        matrix = _superoperator(op, sizes[: len(op.targets)]).reshape(sizes * 2)
        inner = range(len(axes), 2 * len(axes))
        wide = np.moveaxis(np.tensordot(matrix, wide, (inner, axes)), range(len(axes)), axes)
    return wide[vacuum]


def _superoperator(op, sizes):
    if op.name in RELEASES:
        return np.outer([1, 0, 0, 0], [1, 0, 0, 1])
    lower = [np.diag(np.sqrt(np.arange(1, size)), 1) for size in sizes]
    first, last = lower[0], lower[-1]
    number = first.T @ first
    jumps = {"damp": first, "relax": first, "dephase": number, "trap": np.kron(first, last.T)}
    if op.name in jumps:
        jump = jumps[op.name]
        loss, one = jump.T @ jump, np.eye(len(jump))
        generator = np.kron(jump, jump) - (np.kron(loss, one) + np.kron(one, loss)) / 2
        return expm(op.args[0] * generator)
    energies = {
        "energy": number,
        "hop": np.kron(first, last.T) + np.kron(first.T, last),
        "couple": np.kron(number, last + last.T),
    }
    if op.name == "pauli":
        unitary = expm(-0.5j * op.args[0] * pauli_matrix(op.label))
    elif op.name in energies:
        unitary = expm(-1j * op.args[0] * energies[op.name])
    else:
        unitary = gate_matrix(op.name, op.args)
    return np.kron(unitary, unitary.conj())
