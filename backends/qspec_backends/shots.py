"""Spreads shots over circuits, and turns the bits that they measured into estimates."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from qspec_ir.arrays import Complexes, Reals
from qspec_ir.circuits import path_weights
from qspec_ir.program import Measurement, Pathways, Program

_MOST_WEIGHTS_TO_LIST = 5_000_000


def allocate_shots(weights: Complexes, mean_shots: int) -> NDArray[np.int64]:
    """Shares out the shots among the circuits of a grid point, `mean_shots` each on average.

    Shots in proportion to |weight| minimise the variance of the weighted sum. Every circuit
    keeps two, so that none is left out and each has a variance.
    """
    sizes = np.abs(weights)
    if not sizes.any():
        return np.full(len(weights), mean_shots, dtype=np.int64)
    least, budget = min(2, mean_shots), mean_shots * len(weights)
    held = np.zeros(len(weights), dtype=bool)
    while True:
        share = np.full(len(weights), float(least))
        if not held.all():
            share[~held] = (budget - least * held.sum()) * sizes[~held] / sizes[~held].sum()
        if not (share < least).any():
            break
        held |= share < least
    shots: NDArray[np.int64] = np.floor(share).astype(np.int64)
    shots[np.argsort(shots - share, kind="stable")[: budget - shots.sum()]] += 1
    return shots


def shots_where_needed(spreads: Reals, signals: Reals, squared_error: float, bias: float) -> Reals:
    """Returns the fewest shots for terms whose squared errors may add up to `squared_error`.

    A term with n shots is off by spread / √n. One with none counts as zero, and is off by its
    signal. So the weakest are left out, and the others get shots in proportion to their spread.
    What is left out may add up in phase, so its plain sum stays within `bias`.
    """
    shots, live = np.zeros(len(spreads)), np.flatnonzero(spreads)
    if not len(live):
        return shots
    order = live[np.argsort(-(signals[live] ** 2) / spreads[live], kind="stable")]
    tail = signals[order][:0:-1]
    left_out, squares = (np.append(np.cumsum(tail**power)[::-1], 0.0) for power in (1, 2))
    spread, room = np.cumsum(spreads[order]), squared_error - squares
    last = int(np.argmax((left_out <= bias) * room / spread**2))
    kept = order[: last + 1]
    shots[kept] = spreads[kept] * spread[last] / room[last]
    return shots


def bit_statistics(measurement: Measurement, ones: Reals, shots: Reals) -> tuple[Reals, Reals]:
    """Estimates an observable's mean and that mean's variance from how often its bit read 1.

    Half a count is added to each outcome in the variance: a few shots that happen to agree
    must not claim an error of zero.
    """
    # Quasi-probabilities may stray outside 0 to 1.
    smoothed = (np.clip(ones, 0, shots) + 0.5) / (shots + 1)
    variance = smoothed * (1 - smoothed) * (shots + 1) / shots**2
    if measurement.kind == "sign":
        return 1 - 2 * ones / shots, 4 * variance
    return ones / shots, variance


def total_weight(program: Program) -> float:
    """Returns Σ |weight| over the circuits of one grid point."""
    return sum(_family_weight(family) for family in program.pathways)


def shots_for_error(program: Program, standard_error: float) -> int:
    """Returns the shots a grid point needs for this standard error in the diagrams' sum."""
    spread = 1.0 if program.measurement.kind == "sign" else 0.5
    return math.ceil(round((spread * total_weight(program) / standard_error) ** 2, 6))


def _family_weight(family: Pathways) -> float:
    if len(family.weights) > 1 and family.size <= _MOST_WEIGHTS_TO_LIST:
        return float(np.abs(path_weights(family)).sum())
    # Exact for one term, and an upper bound for several.
    return sum(
        abs(weight) * math.prod(sum(abs(o.factors[r]) for o in c.options) for c in family.choices)
        for r, weight in enumerate(family.weights)
    )
