"""The factor that one pseudomode puts on a lone site's coherence, whole and truncated."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from qspec_compiler.physics.line_shape import mode_line_shape
from qspec_compiler.physics.model import Mode
from qspec_ir.arrays import Complexes, Reals

_OCTAVES = 10
_TIMES_AN_OCTAVE = 32
_TAYLOR_TERMS = 12


def sample_times(horizon: float) -> Reals:
    """Returns the times up to `horizon` at which a coherence is compared.

    Steps that double now and then, so that squaring one propagator reaches them all.
    """
    first = np.arange(_TIMES_AN_OCTAVE)
    later = np.outer(2 ** np.arange(_OCTAVES), _TIMES_AN_OCTAVE + first).ravel()
    return np.asarray(np.append(first, later) * (horizon / later[-1]), dtype=float)


@lru_cache(maxsize=1024)
def coherences(mode: Mode, horizon: float) -> tuple[Complexes, Complexes]:
    """Returns the factor that a mode puts on its site's coherence, with all levels and its own.

    ⟨0| exp(−[(Ω + iω₀) a†a + ig (a + a†)] t) |0⟩ at the sample times: whole, then truncated.
    """
    times = sample_times(horizon)
    rate = mode.width + 1j * mode.frequency
    whole = np.exp(-(mode.coupling**2) * mode_line_shape([rate], times)[:, 0])
    ladder = np.diag(np.sqrt(np.arange(1, mode.levels)), 1)
    generator = -rate * np.diag(np.arange(mode.levels)) - 1j * mode.coupling * (ladder + ladder.T)
    step = _exponential(generator * times[1])
    states = np.eye(mode.levels, 1, dtype=complex)
    while states.shape[1] < _TIMES_AN_OCTAVE:
        states, step = np.hstack([states, step @ states]), step @ step
    overlaps = [states[0]]
    for _ in range(_OCTAVES):
        later = step @ states
        overlaps.append(later[0])
        states, step = np.hstack([states, later])[:, ::2], step @ step
    return whole, np.concatenate(overlaps)


def overflow(mode: Mode, duration: float) -> float:
    """The most weight above its levels that a whole mode takes on while its site is excited."""
    rate, times = mode.width + 1j * mode.frequency, sample_times(duration)
    displacement = abs(np.expm1(-rate * times) / rate).max() if rate else duration
    quanta = float(mode.coupling * displacement) ** 2
    if quanta == 0:
        return 0.0
    poisson = (n * math.log(quanta) - quanta - math.lgamma(n + 1) for n in range(mode.levels))
    return max(0.0, 1 - sum(map(math.exp, poisson)))


def _exponential(matrix: Complexes) -> Complexes:
    """By scaling and squaring, as importing SciPy would take longer than the whole estimate."""
    squarings = max(0, math.frexp(4 * np.linalg.norm(matrix, 1))[1])
    total = identity = np.eye(len(matrix), dtype=complex)
    for order in range(_TAYLOR_TERMS, 0, -1):
        total = identity + matrix @ total / (order * 2.0**squarings)
    return np.linalg.matrix_power(total, 2**squarings)
