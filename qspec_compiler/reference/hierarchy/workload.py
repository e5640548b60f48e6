"""Estimates the time and memory of a hierarchy, from dimensions and rates alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qspec_compiler.physics.model import Experiment, Model
from qspec_compiler.reference.hierarchy.auxiliary_operators import Quanta, Terms
from qspec_compiler.reference.sectors import (
    Sector,
    counted_size,
    population_sector,
    response_sectors,
)
from qspec_compiler.reference.workload import (
    BATCH_ELEMENTS,
    COMPLEX_BYTES,
    MOST_TIMES_A_SERIES,
    Cost,
    columns_after,
    series_reach,
)

MOST_BYTES = 2.0**31
# How many elements are worth a second thread: in a batch, and in a single state, whose threads
# must meet after every product.
SHARED_BATCH = 20_000
SHARED_STATE = 100_000

# The least that a bath takes: its transform and its first exponential.
BATH_SECONDS = 0.04

_LARGEST_DIAGONALISED = 200

# Seconds on an ordinary machine with two cores.
_SECTOR_SECONDS = 3e-3
_CALL_SECONDS = 1e-5
_ROW_SECONDS = 6e-8
_PASS_SECONDS = 6e-10
_LINK_SECONDS = 3e-9
_SETUP_SECONDS = 4e-8
_PRODUCT_SECONDS = 3e-10
_THREAD_GAIN = 1.2
# A product is this much slower once its arrays are far larger than the cache.
_CACHE_ELEMENTS = 4e6
_UNCACHED_SLOWDOWN = 2.5


class Bounds(NamedTuple):
    """The half widths of a rectangle that touches zero and holds about all eigenvalues of L."""

    damping: float
    spread: float

    @property
    def focus(self) -> complex:
        """Half the longer axis. L = 0 has none, and any will do."""
        return 1j * self.spread if self.spread > self.damping else complex(self.damping or 1e-12)


class Extent(NamedTuple):
    """How large and how fast a hierarchy is.

    `links` is their number an ADO, and `touched` the share of them that one excitation feels.
    `band`, `losses` and `hop` are what one excitation adds to the eigenvalues of L.
    """

    ados: int
    terms: int
    links: float
    touched: float
    decay: float
    frequency: float
    band: float
    losses: float
    hop: float

    def of(self, sector: Sector) -> Bounds:
        """Returns the bounds on the eigenvalues of L in a sector."""
        top = max(sector.blocks)
        excitations = top.ket + top.bra
        coupling = self.hop * math.sqrt(excitations)
        return Bounds(
            (self.decay + excitations * self.losses + coupling / 2) / 2,
            self.frequency + math.hypot(excitations * self.band, coupling),
        )


def exciton_spread(model: Model) -> float:
    """The width of the band of single excitons, or a bound on it in a large aggregate."""
    energies = np.array(model.energies, dtype=float)
    first, second, strengths = np.array(model.couplings, dtype=float).reshape(-1, 3).T
    if model.sites > _LARGEST_DIAGONALISED:
        reach = np.bincount(np.append(first, second).astype(int), np.tile(abs(strengths), 2), 1)
        return float(np.ptp(energies) + 2 * reach.max())
    hamiltonian = np.diag(energies)
    hamiltonian[second.astype(int), first.astype(int)] = strengths
    return float(np.ptp(np.linalg.eigvalsh(hamiltonian)))


def extent(model: Model, terms: Terms, quanta: Quanta, spread: float) -> Extent:
    """Measures how large and how fast a hierarchy is.

    `spread` is the width of the band of excitons.
    """
    losses = max(model.dephasing) + max(model.relaxation) + max(model.trapping)
    per_ado = np.einsum("at,kt->ka", quanta, [terms.rates.real, terms.rates.imag, terms.strengths])
    decay, frequency, strength = abs(per_ado).max(axis=1).tolist()
    return Extent(
        ados=len(quanta),
        terms=len(terms.rates),
        links=np.count_nonzero(quanta) / len(quanta),
        touched=np.count_nonzero(terms.vectors) / max(1, terms.vectors.size),
        decay=decay,
        frequency=frequency,
        band=spread / 2,
        losses=float(losses / 2 + abs(terms.white).max(initial=0.0)),
        hop=1.5 * math.sqrt(strength),
    )


def cost(model: Model, experiment: Experiment, size: Extent) -> Cost:
    """What one hierarchy takes. It is instant at any size, and the same on every machine."""
    seconds = size.ados * (size.terms + 10) * _SETUP_SECONDS
    memory = size.ados * (5 * size.terms + 4 * size.links)
    for sector, times, columns in _delays(model, experiment):
        part = _delay_cost(model, size, sector, times, columns)
        seconds += part.seconds
        memory += part.bytes / COMPLEX_BYTES
    if experiment.is_response:
        readings = len(model.dipoles[0]) * experiment.shape[-1]
        last = _last_sectors(model, experiment)
        for sector, columns in last:
            each = readings * _PRODUCT_SECONDS + _SETUP_SECONDS / 4
            seconds += columns * (counted_size(model, sector) * size.ados * each + readings * 1e-7)
        memory += readings * size.ados * sum(counted_size(model, sector) for sector in dict(last))
        memory += 4 * len(experiment.diagrams) * math.prod(experiment.shape)
    return Cost(float(seconds), float(COMPLEX_BYTES * memory))


def most_ados(model: Model, experiment: Experiment, terms: int, seconds: float) -> float:
    """A number of ADOs that no hierarchy can pass within the time and the memory."""
    many = 10**9
    least = cost(model, experiment, Extent(many, terms, 0, 0, 0, 0, 0, 0, 0))
    return many * min(seconds / least.seconds, MOST_BYTES / least.bytes)


def _last_sectors(model: Model, experiment: Experiment) -> list[tuple[Sector, int]]:
    """The sector of each word's last delay, with how many states enter it."""
    return [
        (sector, columns_after(model, experiment, word))
        for word, sector in response_sectors(model, experiment).items()
        if len(word) == len(experiment.axes)
    ]


def _delays(model: Model, experiment: Experiment) -> Iterator[tuple[Sector, Sequence[float], int]]:
    """Each propagation, with its times and its number of states."""
    if not experiment.is_response:
        yield population_sector(model), experiment.axes[0].times, 1
        return
    for prefix, sector in response_sectors(model, experiment).items():
        if len(prefix) < len(experiment.axes):
            times = experiment.axes[len(prefix) - 1].times
            yield sector, times, columns_after(model, experiment, prefix)
    for sector in dict(_last_sectors(model, experiment)):
        yield sector, experiment.axes[-1].times, len(model.dipoles[0])


def _delay_cost(
    model: Model, size: Extent, sector: Sector, times: Sequence[float], columns: int
) -> Cost:
    rows = counted_size(model, sector)
    elements = rows * size.ados
    top = max(sector.blocks)
    neighbours = (top.ket + top.bra) * 2 * len(model.couplings) / model.sites
    links = size.links * min(1.0, (top.ket + top.bra) * size.touched)

    bounds = size.of(sector)
    series = max(times[-1] / series_reach(*bounds), len(times) / MOST_TIMES_A_SERIES, 1)
    products = (1.5 * bounds.spread + 0.75 * bounds.damping) * times[-1] + 15 * series
    products *= times[-1] > 0
    sums = max(1.0, len(times) / series)
    row = size.ados * ((3 + neighbours + sums) * _PASS_SECONDS + links * _LINK_SECONDS)
    row *= 1 + (_UNCACHED_SLOWDOWN - 1) / (1 + _CACHE_ELEMENTS / (elements * (3 + sums)))
    row += _ROW_SECONDS * (1 + (neighbours + size.terms) / 10)
    batch = min(columns, BATCH_ELEMENTS // elements)
    if elements >= SHARED_STATE or (batch > 1 and batch * elements >= SHARED_BATCH):
        row /= _THREAD_GAIN
    calls = min(columns, 1 + elements * columns / BATCH_ELEMENTS)
    seconds = products * (calls * _CALL_SECONDS + rows * columns * row)
    building = _SECTOR_SECONDS + (elements + rows * (5 * neighbours + size.terms)) * _SETUP_SECONDS
    # The results of one series are still held while the next is summed.
    copies = 8 + 2 * min(len(times), MOST_TIMES_A_SERIES)
    held = copies * max(elements, BATCH_ELEMENTS) + rows * (5 * neighbours + 6 * size.terms)
    return Cost(seconds + building, COMPLEX_BYTES * (held + rows * model.sites))
