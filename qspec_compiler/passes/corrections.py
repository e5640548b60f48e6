"""Angles that remove the leading error of a second-order step without adding a gate."""

from __future__ import annotations

import math

from qspec_ir.coefficients import Coefficient, asin, atan, cos, exp, is_symbolic, sin, sqrt

# Keeps 0/0 out of the formulas when a symbol is later bound to zero.
_TINY = 1e-60


def exact_pair(hop: Coefficient, detuning: Coefficient) -> tuple[Coefficient, Coefficient]:
    """The hopping angle, and the shift of the first site's phase (the second's is its negative).

    With these, half energies · hopping · half energies is the exact propagator of two sites.
    Both arguments are energies times dt.
    """
    half = detuning / 2
    rabi = sqrt(half**2 + hop**2 + _TINY)
    sinc = sin(rabi) / rabi
    real = cos(rabi) * cos(half) + half * sinc * sin(half)
    imaginary = half * sinc * cos(half) - cos(rabi) * sin(half)
    if is_symbolic(real):
        return asin(hop * sinc), 2 * atan(imaginary / (sqrt(real**2 + imaginary**2) + real))
    return math.atan2(hop * sinc, math.hypot(real, imaginary)), math.atan2(imaginary, real)


def coupling_scale(decay: Coefficient, turn: Coefficient) -> Coefficient:
    """The factor on a mode's coupling, given its Ω dt and ω₀ dt.

    A step samples the bath's correlation function once, and the sum of the samples exceeds the
    integral by x coth x, with 2x = (Ω + iω₀) dt. Left alone, that error in the dephasing rate
    builds up over a delay.
    """
    kept = exp(-decay)
    if not is_symbolic(decay + turn) and math.hypot(decay, turn) < 1e-7:
        return 1.0
    gap = (1 - kept) ** 2
    tanh_squared = (gap + 4 * kept * sin(turn / 2) ** 2) / (
        gap + 4 * kept * cos(turn / 2) ** 2 + _TINY
    )
    return sqrt(sqrt((4 * tanh_squared + _TINY) / (decay**2 + turn**2 + _TINY)))
