"""Estimates the time and memory of the master equation, from dimensions and rates alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from qspec_compiler.physics.model import Experiment, Model, Word
from qspec_compiler.reference.isotropic import with_magnetic_dipoles
from qspec_compiler.reference.sectors import (
    Sector,
    counted_size,
    population_sector,
    response_sectors,
)

BATCH_ELEMENTS = 2**16
MOST_TIMES_A_SERIES = 8

_LARGEST_DENSE = 1500
COMPLEX_BYTES = 16
_WORKING_COPIES = 10 + MOST_TIMES_A_SERIES

# Seconds on one core of an ordinary machine.
_SECTOR_SECONDS = 3e-3
_CALL_SECONDS = 4e-5
_ELEMENT_SECONDS = 2.5e-8
_ENTRY_SECONDS = 1e-9
_DENSE_PRODUCT_SECONDS = 3e-10


class Cost(NamedTuple):
    """The estimated time and memory of a solver, good to a factor of a few."""

    seconds: float
    bytes: float


def cost(model: Model, experiment: Experiment) -> Cost:
    """What `solve` would take. It is instant at any size, and the same on every machine."""
    if not experiment.is_response:
        return _delay_cost(model, population_sector(model), experiment.axes[0].times, 1)
    model = with_magnetic_dipoles(model, experiment)
    components = len(model.dipoles[0])
    sectors = response_sectors(model, experiment)
    last = experiment.axes[-1].times
    costs = []
    for prefix, sector in sectors.items():
        columns = columns_after(model, experiment, prefix)
        if len(prefix) < len(experiment.axes):
            costs.append(
                _delay_cost(model, sector, experiment.axes[len(prefix) - 1].times, columns)
            )
        else:
            each = 4 * _ELEMENT_SECONDS + components * counted_size(model, sector) * _ENTRY_SECONDS
            costs.append(Cost(columns * len(last) * each, 0))
    for sector in {sector for word, sector in sectors.items() if len(word) == len(experiment.axes)}:
        seconds, working = _delay_cost(model, sector, last, components)
        kept = COMPLEX_BYTES * components * len(last) * counted_size(model, sector)
        costs.append(Cost(seconds, working + kept))
    output = COMPLEX_BYTES * len(experiment.diagrams) * math.prod(experiment.shape)
    return Cost(sum(part.seconds for part in costs), output + sum(part.bytes for part in costs))


def columns_after(model: Model, experiment: Experiment, prefix: Word) -> int:
    """How many states enter the delay that follows a prefix."""
    orientations: int = len(model.dipoles[0]) ** len(prefix)
    return orientations * math.prod(experiment.shape[: len(prefix) - 1])


def intervals(times: Sequence[float]) -> list[float]:
    """The steps from zero through `times`, rounded so that an even grid has a single one."""
    return [float(f"{later - earlier:.13g}") for earlier, later in pairwise((0.0, *times))]


def series_reach(damping: float, spread: float) -> float:
    """The longest time for one series, given the half widths of the spectrum of L.

    Its terms grow like exp(t √(damping · spread)) before they cancel, which costs digits.
    """
    widest = max(damping, spread)
    return 1 / max(math.sqrt(damping * widest) / 10, widest / 80) if widest else math.inf


def series_seconds(
    size: float,
    columns: int,
    times: Sequence[float],
    damping: float,
    spread: float,
    entries: float = 10,
) -> float:
    """Estimates the seconds that the Chebyshev series takes over `times`.

    `entries` is the mean number in a row of L.
    """
    if times[-1] == 0:
        return 0.0
    series = max(times[-1] / series_reach(damping, spread), len(times) / MOST_TIMES_A_SERIES, 1)
    terms = 1.3 * (spread + damping) * times[-1] + 15 * series
    calls = min(columns, 1 + size * columns / BATCH_ELEMENTS)
    element = _ELEMENT_SECONDS + entries * _ENTRY_SECONDS
    return terms * (calls * _CALL_SECONDS + size * columns * element)


def dense_seconds(size: float, columns: int, times: Sequence[float]) -> float:
    """Estimates the seconds of dense exponentials over `times`: infinity if they are too large."""
    if size > _LARGEST_DENSE:
        return math.inf
    steps = len(set(intervals(times)) - {0.0})
    if steps * size**2 > 4 * _LARGEST_DENSE**2:
        return math.inf
    products = 14 * steps * size**3 + len(times) * columns * size**2
    return products * _DENSE_PRODUCT_SECONDS + (3 * steps + len(times) / 4) * _CALL_SECONDS


def _delay_cost(model: Model, sector: Sector, times: Sequence[float], columns: int) -> Cost:
    size = counted_size(model, sector)
    top = max(sector.blocks)
    excitations = top.ket + top.bra
    sides = sector.ket_touched + sector.bra_touched

    reach = [0.0] * model.sites
    for first, second, strength in model.couplings:
        reach[first] += abs(strength)
        reach[second] += abs(strength)
    for mode in model.modes:
        reach[mode.site] += abs(mode.coupling) * sum(
            map(math.sqrt, (mode.levels - 1, mode.levels - 2))
        )
    band = (max(model.energies) - min(model.energies)) / 2 + max(reach)
    ladder = sum(abs(mode.frequency) * (mode.levels - 1) for mode in model.modes)
    spread = excitations * band + sides * ladder / 2
    rates = max(model.dephasing) + max(model.relaxation) + max(model.trapping)
    widths = sum(mode.width * (mode.levels - 1) for mode in model.modes)
    damping = excitations * rates / 4 + sides * widths / 2

    jumps = sum((1 - 1 / mode.levels) ** 2 for mode in model.modes) * (sides == 2)
    neighbours = 2 * (len(model.couplings) + len(model.modes)) / model.sites
    entries = 1 + jumps + excitations * neighbours
    series = series_seconds(size, columns, times, damping, spread, entries)
    dense = dense_seconds(size, columns, times)
    building = _SECTOR_SECONDS + size * (3 + jumps) * 4 * _ELEMENT_SECONDS
    elements = _WORKING_COPIES * max(size, BATCH_ELEMENTS) + 2 * size * (1 + jumps)
    if dense < series:
        elements += (8 + len(set(intervals(times)))) * size**2
    return Cost(float(building + min(series, dense)), float(COMPLEX_BYTES * elements))
