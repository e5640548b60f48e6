"""Angles that remove the leading error of a second-order step without adding a gate."""

from __future__ import annotations

import math

from qspec_ir.coefficients import Coefficient, asin, atan, cos, is_symbolic, sin, sqrt

# Keeps 0/0 out of the formulas when a symbol is later bound to zero.
_TINY = 1e-60


def exact_pair(hop: Coefficient, detuning: Coefficient) -> tuple[Coefficient, Coefficient]:
    """Returns a hop's angle, and the shift of its first site's phase (the second's is opposite).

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


def polaron_shift(coupling: Coefficient, turn: Coefficient) -> Coefficient:
    """The change of a site's phase, given a mode's g dt and ω₀ dt.

    A coupling that acts in kicks lowers the site's energy by g² ω₀ dt² / 12 too little. Left
    alone, that error in the phase builds up over a delay.
    """
    return -(coupling**2) * turn / 12
