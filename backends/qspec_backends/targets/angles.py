"""Prints numeric and symbolic angles as OpenQASM spells them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from qspec_ir.coefficients import Coefficient, Drawn, is_symbolic, symbol_names
from qspec_ir.program import Program

if TYPE_CHECKING:
    import sympy

LINEAR_ANGLES = (
    'compile.pair_propagator = "split" keeps the angles linear in energies and couplings'
)

_QASM_FUNCTIONS = {"asin": "arcsin", "atan": "arctan"}


def symbolic_angles(program: Program) -> Iterator[sympy.Expr]:
    """Yields the angles that are expressions in the spec's parameters."""
    values = (value for block in program.blocks.values() for op in block.ops for value in op.args)
    return (value for value in values if is_symbolic(value) and not isinstance(value, Drawn))


def qasm_angle(value: Coefficient) -> str:
    """Prints an angle as an OpenQASM expression.

    Every number has all its digits and a point: QASM 2 needs it, and 1/2 is 0 in QASM 3.
    """
    if isinstance(value, Drawn):
        text = value.name if value.scale == 1 else f"{qasm_angle(value.scale)}*{value.name}"
        return f"{text} + {qasm_angle(value.offset)}".replace("+ -", "- ") if value.offset else text
    if isinstance(value, (float, int)) or not symbol_names(value):
        text = repr(float(value))
        return text if "." in text else text.replace("e", ".0e")
    if value.is_Add:
        return "(" + " + ".join(map(qasm_angle, value.args)).replace("+ -", "- ") + ")"
    if value.is_Mul:
        return "*".join(map(qasm_angle, value.args))
    if value.is_Pow:
        return _power(qasm_angle(value.base), float(value.exp))
    if value.is_Function:
        name = value.func.__name__
        return f"{_QASM_FUNCTIONS.get(name, name)}({qasm_angle(value.args[0])})"
    return str(value)


def _power(base: str, exponent: float) -> str:
    """Prints a power as products where they will do, since Qiskit's importer has no `**`."""
    if exponent < 0:
        return f"(1.0/{_power(base, -exponent)})"
    if exponent.is_integer():
        return "(" + "*".join([base] * int(exponent)) + ")"
    if (2 * exponent).is_integer():
        return _power(f"sqrt({base})", 2 * exponent)
    return f"exp({qasm_angle(exponent)}*log({base}))"
