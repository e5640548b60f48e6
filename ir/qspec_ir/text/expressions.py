"""Prints and reads coefficients. The reader knows only arithmetic, and never evaluates code."""

from __future__ import annotations

import ast
import math
import re
from typing import TYPE_CHECKING

from qspec_ir.coefficients import FUNCTIONS, Coefficient, Drawn, settle
from qspec_ir.errors import IRError

if TYPE_CHECKING:
    import sympy

MAX_LENGTH = 20_000
MAX_DEPTH = 40
MAX_EXPONENT = 16
_MAX_INTEGER = 2**63

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_DRAWN = re.compile(
    rf"(?:({NUMBER.pattern})\s*\*\s*)?\$(\w+)(?:\s*([-+])\s*({NUMBER.pattern}))?", re.ASCII
)
_CHARACTERS = re.compile(r"[A-Za-z0-9_ \t.+\-*/()]+")
_NAME_START = re.compile(r"(?<![\w.])(?=[A-Za-z_])")
_ALLOWED = f"numbers, symbols, + - * / ** and {', '.join(FUNCTIONS)}"


def format_coefficient(value: Coefficient) -> str:
    """Prints a coefficient with all its digits, so that it reads back as the same value."""
    if isinstance(value, Drawn):
        scale = "" if value.scale == 1 else f"{value.scale!r}*"
        offset = f" {'-' if value.offset < 0 else '+'} {abs(value.offset)!r}"
        return f"{scale}${value.name}{offset if value.offset else ''}"
    if isinstance(value, (float, int)) or value.is_Float or value.is_NumberSymbol:
        return repr(float(value))
    if value.is_Add:
        return " + ".join(map(format_coefficient, value.args)).replace("+ -", "- ")
    if value.is_Mul:
        return "*".join(_bracketed(factor, factor.is_Add) for factor in value.args)
    if value.is_Pow:
        if str(value.exp) == "1/2":
            return f"sqrt({format_coefficient(value.base)})"
        base = _bracketed(value.base, not value.base.is_Symbol)
        return f"{base}**{_bracketed(value.exp, not value.exp.is_Integer)}"
    if value.is_Function:
        return f"{value.func.__name__}({format_coefficient(value.args[0])})"
    return str(value)


def _bracketed(value: sympy.Expr, needed: bool) -> str:
    return f"({format_coefficient(value)})" if needed else format_coefficient(value)


def parse_coefficient(text: str) -> Coefficient:
    """Reads a number, an expression in symbols, or a drawn angle such as `2*$name`."""
    text = text.strip()
    if NUMBER.fullmatch(text):
        return float(text)
    if "$" in text:
        return _drawn(text)
    if len(text) > MAX_LENGTH:
        raise IRError(f"an expression is over the limit of {MAX_LENGTH:,} characters")
    try:
        if not _CHARACTERS.fullmatch(text):
            raise SyntaxError
        # The prefix lets a symbol be named as a Python keyword is, such as lambda.
        tree = ast.parse(_NAME_START.sub("_", text), mode="eval")
        return settle(_build(tree.body, MAX_DEPTH))
    except (SyntaxError, RecursionError, MemoryError):
        raise IRError(f"cannot read {text[:60]!r}; an expression holds {_ALLOWED}") from None
    except (ArithmeticError, TypeError):
        raise IRError(f"{text[:60]!r} holds a number that is too large or not real") from None


def _drawn(text: str) -> Drawn:
    if found := _DRAWN.fullmatch(text[:MAX_LENGTH]):
        scale, name, sign, offset = found.groups()
        numbers = float(scale or 1), (-1 if sign == "-" else 1) * float(offset or 0)
        if all(map(math.isfinite, numbers)):
            return Drawn(name, *numbers)
    raise IRError(f"cannot read {text[:60]!r}; write a drawn angle as in -0.5*$name + 2")


def _build(node: ast.expr, depth: int) -> sympy.Expr:
    """Turns a syntax tree into a SymPy expression.

    Checks each step, so that no tower of operations can grow a number.
    """
    import sympy

    if depth == 0:
        raise IRError(f"an expression is nested over the limit of {MAX_DEPTH} deep")
    value = _combine(node, depth - 1)
    if value.has(sympy.I, sympy.zoo, sympy.nan):
        raise ArithmeticError
    constants = value.atoms(sympy.Number) if value.free_symbols else {value}
    for number in constants:
        if number.is_Rational and max(abs(number.p), number.q) > _MAX_INTEGER:
            raise OverflowError
        if not math.isfinite(float(number)):
            raise OverflowError
    return value


def _combine(node: ast.expr, depth: int) -> sympy.Expr:
    import sympy

    match node:
        case ast.Constant(int(number)):
            return sympy.Integer(number)
        case ast.Constant(float(number)):
            return sympy.Float(number)
        case ast.Name(name):
            return sympy.Symbol(name[1:])
        case ast.UnaryOp(ast.USub(), operand):
            return -_build(operand, depth)
        case ast.BinOp(_, ast.Add() | ast.Sub()):
            terms = _chain(node, ast.Add, ast.Sub, depth)
            return sympy.Add(*(-term if inverse else term for term, inverse in terms))
        case ast.BinOp(_, ast.Mult() | ast.Div()):
            factors = _chain(node, ast.Mult, ast.Div, depth)
            return sympy.Mul(*(1 / factor if inverse else factor for factor, inverse in factors))
        case ast.BinOp(base, ast.Pow(), power):
            exponent = _build(power, depth)
            if not exponent.is_Number or max(abs(exponent), exponent.as_numer_denom()[1]) > (
                MAX_EXPONENT
            ):
                raise IRError(f"an exponent must be a simple number up to {MAX_EXPONENT} in size")
            return _build(base, depth) ** exponent
        case ast.Call(ast.Name(name), [argument], []) if name[1:] in FUNCTIONS:
            return FUNCTIONS[name[1:]](_build(argument, depth))
    raise SyntaxError


def _chain(
    node: ast.expr, forward: type[ast.operator], inverse: type[ast.operator], depth: int
) -> list[tuple[sympy.Expr, bool]]:
    """Collects all operands of a sum or product, which SymPy would regroup if given in pairs."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, (forward, inverse)):
        operands.append((_build(node.right, depth), isinstance(node.op, inverse)))
        node = node.left
    return [(_build(node, depth), False), *reversed(operands)]
