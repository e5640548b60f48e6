"""The paper's layers: Pauli rotations at first order, and collision angles √(rate · dt)."""

from __future__ import annotations

from collections.abc import Sequence

from qspec_compiler.lowering.synthesis.registers import Register, Transition, pauli_rotations
from qspec_ir.coefficients import sqrt
from qspec_ir.errors import IRError
from qspec_ir.program import Op

RAISE, LOWER, OCCUPIED = (1, 0), (0, 1), (1, 1)


def paper_layer(op: Op, registers: Sequence[Register], ancilla: int) -> list[Op]:
    """Returns a layer as the paper's Pauli rotations.

    `registers` has the qubits of each of the operation's targets.
    """
    angle, first, last = op.args[0], registers[0], registers[-1]
    site, other = first.wires[0], last.wires[0]
    match op.name:
        case "energy":
            return pauli_rotations(first.number(), angle)
        case "hop":
            return [Op("pauli", (site, other), (angle,), word) for word in ("XX", "YY")]
        case "couple":
            terms = [(size, {**step, site: OCCUPIED}) for size, step in last.lowering()]
            rotations = pauli_rotations(terms, angle, adjoint=True)
            return rotations[::-1] if op.label == "reversed" else rotations
        case "dephase":
            return [Op("pauli", (site, ancilla), (sqrt(angle),), "ZX"), Op("reset", (ancilla,))]
        case "trap":
            jump: list[tuple[float, Transition]] = [(1.0, {site: LOWER, other: RAISE})]
        case "damp" | "relax":
            jump = first.lowering()
        case _:
            raise IRError(f"the paper's recipe has no gates for {op.name.upper()}")
    # exp(-i √(rate dt) (L σ⁺ + h.c.)), with σ⁺ on the ancilla.
    exchange = [(size, {**step, ancilla: RAISE}) for size, step in jump]
    return [*pauli_rotations(exchange, sqrt(angle), adjoint=True), Op("reset", (ancilla,))]
