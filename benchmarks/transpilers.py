"""Qiskit at level 3, and TKET's full peephole optimisation, down to CX and one-qubit gates."""

from pytket import OpType
from pytket.passes import FullPeepholeOptimise
from pytket.qasm import circuit_from_qasm_str
from qiskit import qasm2, transpile


def through_qiskit(circuit):
    """The CX and the depth."""
    basis = ["cx", "u", "reset"]
    done = transpile(circuit, basis_gates=basis, optimization_level=3, seed_transpiler=1)
    return done.count_ops().get("cx", 0), done.depth()


def through_tket(circuit):
    done = optimised_by_tket(circuit)
    return done.n_gates_of_type(OpType.CX), done.depth()


def optimised_by_tket(circuit):
    done = circuit_from_qasm_str(qasm2.dumps(circuit))
    # A step must leave each qubit where it was, or it could not be repeated.
    FullPeepholeOptimise(allow_swaps=False).apply(done)
    return done


TRANSPILERS = {"Qiskit level 3": through_qiskit, "TKET": through_tket}
