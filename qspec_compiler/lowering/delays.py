"""Finds the time steps that suit an experiment's delays."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise

from qspec_compiler.physics.model import Experiment

# Times that differ by less than this share of the longest are equal: they were typed in decimals.
_ROUNDING = 1e-11
# A common divisor that is this much finer than the grid is an accident of the digits.
_FINEST_DIVISOR = 1 / 32


def divide(time: float, dt: float) -> tuple[int, float]:
    """Returns how many whole steps fit in a time, and the time that is left over."""
    steps = round(time / dt)
    if abs(time - steps * dt) <= _ROUNDING * time:
        return steps, 0.0
    steps = math.floor(time / dt)
    return steps, time - steps * dt


def longest_step(experiment: Experiment) -> float:
    """The largest dt that divides every delay.

    Where the delays have no useful common divisor (a logarithmic scan, say), it is the spacing
    that most of them share, and the others end in a remainder step.
    """
    gaps = [b - a for axis in experiment.axes for a, b in pairwise((0.0, *axis.times)) if b > a]
    if not gaps:
        return 1.0
    times = {time for axis in experiment.axes for time in axis.times if time > 0}
    spacings = sorted({float(f"{gap:.12g}") for gap in gaps})
    typical = sorted(gaps)[len(gaps) // 2]
    finest = _FINEST_DIVISOR * typical
    for parts in range(1, int(spacings[0] / finest) + 1):
        if _divided(times, spacings[0] / parts) == len(times):
            return spacings[0] / parts
    candidates = [s for s in spacings if finest <= s <= typical * (1 + 1e-9)][-64:]
    return max(candidates, key=lambda spacing: (_divided(times, spacing), spacing))


def _divided(times: Iterable[float], dt: float) -> int:
    return sum(divide(time, dt)[1] == 0 for time in times)
