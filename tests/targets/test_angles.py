"""Symbolic angles keep their value when they are printed as OpenQASM."""

import pytest
import sympy

from qspec_backends.targets.angles import qasm_angle


@pytest.mark.parametrize("exponent", ["2", "-1", "-3", "1/2", "3/2", "-5/2", "1/3"])
def test_a_power_is_printed_without_the_operator_and_keeps_its_value(exponent):
    angle = 0.5 * (sympy.Symbol("x") + 1) ** sympy.Rational(exponent)
    text = qasm_angle(angle)
    assert "**" not in text
    assert float(sympy.sympify(text).subs("x", 0.7)) == pytest.approx(float(angle.subs("x", 0.7)))
