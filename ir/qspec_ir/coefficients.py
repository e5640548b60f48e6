"""Coefficients are floats or SymPy expressions. SymPy loads only when an expression appears."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import sympy

Coefficient: TypeAlias = "float | sympy.Expr"


def is_symbolic(value: Coefficient) -> bool:
    return not isinstance(value, (float, int))


def is_zero(value: Coefficient) -> bool:
    return not is_symbolic(value) and value == 0


def symbol(name: str) -> Coefficient:
    import sympy

    return sympy.Symbol(name)


def symbol_names(value: Coefficient) -> set[str]:
    if isinstance(value, (float, int)):
        return set()
    return {str(free) for free in value.free_symbols}


def settle(value: Coefficient) -> Coefficient:
    """A plain float, unless a symbol is left in the value."""
    return value if symbol_names(value) else float(value)


def substitute(value: Coefficient, values: Mapping[str, float]) -> Coefficient:
    if isinstance(value, (float, int)):
        return value
    known = {free: values[str(free)] for free in value.free_symbols if str(free) in values}
    return settle(value.xreplace(known))


def _either_kind(name: str) -> Callable[[Coefficient], Coefficient]:
    numeric = getattr(math, name)

    def function(value: Coefficient) -> Coefficient:
        if not is_symbolic(value):
            return numeric(value)
        import sympy

        return getattr(sympy, name)(value)

    return function


# The functions that OpenQASM 3, Cirq and Qiskit can all evaluate.
FUNCTIONS = {name: _either_kind(name) for name in ("sqrt", "exp", "sin", "cos", "asin", "atan")}
sqrt, exp, sin, cos, asin, atan = FUNCTIONS.values()
