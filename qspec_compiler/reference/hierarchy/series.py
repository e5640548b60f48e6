"""e^(Lt) for a hierarchy, as a Chebyshev series."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ive

from qspec_compiler.reference.hierarchy.kernel import next_term
from qspec_compiler.reference.hierarchy.workload import SHARED_BATCH, SHARED_STATE, Bounds
from qspec_compiler.reference.propagation import series_walk
from qspec_compiler.reference.superoperators import States
from qspec_compiler.reference.workload import series_reach
from qspec_ir.arrays import Complexes, Reals

_NEGLIGIBLE = 1e-8
_LARGEST_NORM = 1e30
_ORDERS_AT_ONCE = 32


class DivergenceError(ArithmeticError):
    """A truncated hierarchy has grown without bound."""


class Generator(NamedTuple):
    """A hierarchy's generator L, as the arrays that the compiled kernel takes.

    It has a diagonal as (element, ADO), a CSR matrix between the elements of each ADO, and for
    each (element, term) what an ADO takes from the ones above and below it along the links.
    """

    diagonal: Complexes
    row_starts: NDArray[np.int64]
    sources: NDArray[np.int64]
    entries: Complexes
    from_above: Complexes
    from_below: Complexes
    link_starts: NDArray[np.int64]
    lower: NDArray[np.uint32]
    upper: NDArray[np.uint32]
    roots: Reals


class Series:
    """Moves states through `times`. Poor `bounds` cost terms, but no accuracy."""

    def __init__(
        self,
        generator: Generator,
        bounds: Bounds,
        carrier: float,
        times: Sequence[float],
        pool: Executor,
    ) -> None:
        self._carrier, self._times, self._pool = carrier, times, pool
        self._centre, self._focus = -bounds.damping, bounds.focus
        self._reach = series_reach(*bounds)
        self._generator = generator._replace(diagonal=generator.diagonal - self._centre)

    def walk(self, states: States) -> Iterator[States]:
        """The states at each time, in the lab frame."""
        rows = states.T.reshape(-1, self._generator.diagonal.shape[1])
        moved = series_walk(self._series, rows, self._times, self._reach)
        for time, rotating in zip(self._times, moved, strict=True):
            lab = rotating * np.exp(-1j * self._carrier * time) if self._carrier else rotating
            yield lab.reshape(states.shape[::-1]).T

    def _series(self, states: States, delays: list[float]) -> list[States]:
        """The states after each delay. Two threads take half the batch each, or half the rows."""
        elements = len(self._generator.diagonal)
        half = len(states) // elements // 2 * elements
        if not half or states.size < SHARED_BATCH:
            return list(self._sums(states, delays, shared=states.size >= SHARED_STATE))
        other = self._pool.submit(self._sums, states[:half], delays, shared=False)
        own = self._sums(states[half:], delays, shared=False)
        return list(np.concatenate([other.result(), own], axis=1))

    def _sums(self, states: States, delays: list[float], *, shared: bool) -> States:
        """e^(Lt) = e^(ct) Σ (2 − δ_k0) I_k(ft) T_k((L − c)/f), for several t at once."""
        scale = float(np.linalg.norm(states))
        if not scale < _LARGEST_NORM:
            raise DivergenceError
        if scale == 0 or delays[-1] == 0:
            return np.array([states] * len(delays))
        weights = self._weights(np.array(delays))
        current = np.array(states, order="C")
        previous = np.zeros_like(current)
        sums: States = np.multiply.outer(next(weights)[0] / 2, current)
        sizes = np.empty(len(current))
        last_size = math.inf
        for order, (weight, largest) in enumerate(weights, start=1):
            factor = (2 if order > 1 else 1) / self._focus
            arguments: list[Any] = [current, previous, factor, sums, weight, sizes]
            arguments += self._generator
            if shared:
                half = len(current) // 2
                other = self._pool.submit(next_term, 0, half, *arguments)
                next_term(half, len(current), *arguments)
                other.result()
            else:
                next_term(0, len(current), *arguments)
            previous, current = current, previous
            # The weights of an imaginary focus pass through zeros before they start to fall.
            if order > self._focus.imag * delays[-1]:
                size = largest * math.sqrt(sizes.sum())
                if not size < _LARGEST_NORM * scale:
                    raise DivergenceError
                if max(size, last_size) < _NEGLIGIBLE * scale:
                    break
                last_size = size
        return sums

    def _weights(self, delays: Reals) -> Iterator[tuple[Complexes, float]]:
        """2 e^(ct) I_k(ft), and its largest size, for k = 0, 1, …"""
        shifts = 2 * np.exp((self._centre + self._focus.real) * delays)
        orders = np.arange(_ORDERS_AT_ONCE)[:, None]
        while True:
            weights = shifts * ive(orders, self._focus * delays)
            yield from zip(weights, abs(weights).max(axis=1).tolist(), strict=True)
            orders += _ORDERS_AT_ONCE
