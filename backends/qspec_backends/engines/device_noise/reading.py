"""Defines what a simulator of device noise gives: the outcomes of each circuit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

# From a path's index to its shots, and a seed for them.
Shots = Callable[[int], tuple[int, int]]


class Reading(NamedTuple):
    """The chances of one circuit's outcomes, as (outcome, draw). Bit k of an outcome is c[k]."""

    path: int
    point: tuple[int, ...]
    chances: NDArray[Any]


class Simulator(Protocol):
    """Runs a program's circuits under a device's noise."""

    @property
    def samples(self) -> bool:
        """Whether it takes the shots itself, and gives their frequencies in place of chances."""

    @property
    def bytes_a_draw(self) -> int: ...

    def readings(self, first: int, count: int, shots: Shots) -> Iterator[Reading]:
        """Yields a reading of every circuit, in `count` draws from `first` on."""
