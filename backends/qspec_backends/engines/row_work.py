"""Runs one draw of noise that changes in time on an engine that knows nothing of noise."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from qspec_backends.engines.protocol import Advance, Engine, Sampling, Task, Work
from qspec_backends.estimates import Estimates
from qspec_ir.arrays import Complexes
from qspec_ir.draws.binding import Binding
from qspec_ir.program import Program

_WORTH_PROCESSES = 8


class RowWork:
    """The `Work` of one draw. A task is a row of the grid: a point of each delay but the last.

    A delay's angles depend on when it starts, so each row is a program of its own.
    """

    def __init__(
        self,
        program: Program,
        draw: Binding,
        engine: Engine,
        sampling: Sampling | None,
        threads: int,
    ) -> None:
        self._program, self._draw = program, draw
        self._engine, self._sampling, self._threads = engine, sampling, threads
        self.wants_processes = program.draws * len(self.tasks()) >= _WORTH_PROCESSES

    @cached_property
    def memory(self) -> int:
        return self._plan(self.tasks()[-1]).memory

    def tasks(self) -> list[Task]:
        return list(itertools.product(*map(range, self._program.shape[:-1])))

    def run(self, task: Task, advance: Advance) -> Complexes:
        work = self._plan(task)
        found = work.combine((own, work.run(own, lambda share: None)) for own in work.tasks())
        return np.ravel([found.values, *([] if found.variance is None else [found.variance])])

    def combine(self, results: Iterable[tuple[Task, Complexes]]) -> Estimates:
        program = self._program
        shape = (2 if self._sampling else 1, len(program.diagrams), *program.shape)
        whole = np.zeros((*shape, len(program.measurement.wires)), dtype=np.complex128)
        for row, numbers in results:
            place: tuple[slice | int, ...] = (slice(None), slice(None), *row)
            whole[place] = numbers.reshape(whole[place].shape)
        return Estimates(whole[0], whole[1].real if self._sampling else None)

    def _plan(self, row: Task) -> Work:
        sampling = self._sampling and replace(self._sampling, seed=(*self._sampling.seed, *row))
        return self._engine(self._draw.row(row), sampling, self._threads)
