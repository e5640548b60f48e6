"""The default engine."""

from __future__ import annotations

from qspec_backends.engines.blocks.simulator import BlockSimulator
from qspec_backends.engines.grid_work import GridWork
from qspec_backends.engines.protocol import Engine, Sampling, Work
from qspec_ir.program import Program


def _plan(program: Program, sampling: Sampling | None, threads: int) -> Work:
    return GridWork(program, BlockSimulator(program, threads), sampling)


ENGINE: Engine = _plan
