"""Defines an engine, which cuts a run into tasks whose results do not depend on who runs them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qspec_backends.estimates import Estimates
from qspec_ir.arrays import Complexes
from qspec_ir.program import Program

Task = tuple[int, ...]

# Called with each share of a task, or of a whole run, that gets done.
Advance = Callable[[float], None]


@dataclass(frozen=True)
class Sampling:
    """A request for shots. `shots` is the mean over the circuits of a grid point."""

    shots: int
    seed: tuple[int, ...]

    def generator(self, *key: int) -> np.random.Generator:
        """Returns the random generator of this key, independent of every other key's."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


@dataclass(frozen=True)
class Trajectories:
    """A request for trajectories: how many to follow in all, and the seed of their outcomes."""

    count: int
    seed: int = 0


class Work(Protocol):
    """An engine's plan for running one program, as tasks that can be done in any order."""

    @property
    def memory(self) -> int:
        """The most bytes that a process needs for a task."""

    @property
    def wants_processes(self) -> bool:
        """Whether a task uses one core only, and the run is long enough to start more."""

    def tasks(self) -> Sequence[Task]:
        """Lists the tasks, which are the same on every machine."""

    def run(self, task: Task, advance: Advance) -> Complexes:
        """Does one task, and returns its result as a flat array."""

    def combine(self, results: Iterable[tuple[Task, Complexes]]) -> Estimates:
        """Puts the results of all tasks together."""


class Engine(Protocol):
    """A function that plans a program's `Work`. It allocates nothing large until a task runs."""

    def __call__(self, program: Program, sampling: Sampling | None, threads: int) -> Work: ...
