"""e^(Lt) on a grid of times: a dense exponential when that is cheaper, else a Chebyshev series."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.linalg import expm
from scipy.linalg.blas import zaxpy
from scipy.special import iv

from qspec_compiler.reference.superoperators import Liouvillian, States
from qspec_compiler.reference.workload import (
    BATCH_ELEMENTS,
    MOST_TIMES_A_SERIES,
    dense_seconds,
    intervals,
    series_reach,
    series_seconds,
)

_NEGLIGIBLE = 1e-12


class Propagator:
    """Moves states through `times`. `columns` is how many will be moved in all."""

    def __init__(self, liouvillian: Liouvillian, times: Sequence[float], columns: int) -> None:
        self._liouvillian = liouvillian
        self._times = times
        size = liouvillian.size
        lowest, highest = liouvillian.frequencies
        damping, spread = liouvillian.decay / 2, (highest - lowest) / 2
        self._centre = -damping + 1j * (lowest + spread)
        self._reach = series_reach(damping, spread)
        # The series is that of the longer axis of the rectangle that holds the eigenvalues.
        self._focus = 1j * spread if spread > damping else complex(damping)
        self._steps: dict[float, States] = {}
        series = series_seconds(size, columns, times, damping, spread)
        if dense_seconds(size, columns, times) < series:
            matrix = liouvillian(np.eye(size, dtype=complex))
            self._steps = {step: expm(matrix * step) for step in set(intervals(times))}

    def walk(self, states: States) -> Iterator[States]:
        """The states at each time, in the lab frame."""
        if self._steps:
            moved = self._dense_walk(states)
        else:
            moved = series_walk(self._series, states, self._times, self._reach)
        for time, rotating in zip(self._times, moved, strict=True):
            yield rotating * np.exp(-1j * self._liouvillian.carrier * time)

    def _dense_walk(self, states: States) -> Iterator[States]:
        for step in intervals(self._times):
            states = self._steps[step] @ states
            yield states

    def _series(self, states: States, delays: list[float]) -> list[States]:
        """e^(Lt) = e^(ct) Σ (2 − δ_k0) I_k(ft) T_k((L − c)/f), for several t at once."""
        times = np.array(delays)
        shifts = np.exp(self._centre * times)
        scale = np.linalg.norm(states)
        if scale == 0 or self._focus == 0 or delays[-1] == 0:
            return [shift * states for shift in shifts]
        sums = [weight * states.ravel() for weight in shifts * iv(0, self._focus * times)]
        previous, current = np.zeros_like(states), states
        order, last_size = 0, math.inf
        while True:
            order += 1
            factor = (2 if order > 1 else 1) / self._focus
            following = zaxpy(current.ravel(), self._liouvillian(current).ravel(), a=-self._centre)
            following *= factor
            following -= previous.ravel()
            previous, current = current, following.reshape(states.shape)
            weights = 2 * shifts * iv(order, self._focus * times)
            sums = [zaxpy(following, total, a=a) for total, a in zip(sums, weights, strict=True)]
            if order > abs(self._focus) * delays[-1]:
                size = np.abs(weights).max() * math.sqrt(np.vdot(following, following).real)
                if not max(size, last_size) > _NEGLIGIBLE * scale:
                    return [total.reshape(states.shape) for total in sums]
                last_size = size


def series_walk(
    series: Callable[[States, list[float]], Sequence[States]],
    states: States,
    times: Sequence[float],
    reach: float,
) -> Iterator[States]:
    """The states at each time, from a `series` that serves several delays of at most `reach`."""
    most = MOST_TIMES_A_SERIES * max(1, BATCH_ELEMENTS // (MOST_TIMES_A_SERIES * states.size))
    now, done = 0.0, 0
    while done < len(times):
        ahead = [time - now for time in times[done : done + most]]
        near = [delay for delay in ahead if delay <= reach]
        if near:
            results = series(states, near)
            yield from results
            states = results[-1]
            done += len(near)
            now = times[done - 1]
        else:
            step = ahead[0] / math.ceil(ahead[0] / reach)
            (states,) = series(states, [step])
            now += step
