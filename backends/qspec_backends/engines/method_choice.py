"""Chooses between the builtin engine's two methods: density matrices and trajectories."""

from __future__ import annotations

import math

from qspec_backends.engines.protocol import Trajectories
from qspec_backends.errors import BackendError
from qspec_ir.program import Program

# Density matrices have no sampling error of their own, which is worth some time.
_WORTH_WAITING = 8.0
_WORTH_RATIO = 3.0
# Their speed on one core: reading a draw's blocks off its gates, and moving elements of ρ.
_SECONDS_A_PROGRAM = 0.02
_SECONDS_A_BLOCK = 5e-4
_ELEMENTS_A_SECOND = 4e7


def prefers_trajectories(program: Program, trajectories: Trajectories) -> bool:
    """Tells whether trajectories would be so much faster as to be worth their sampling error.

    Judged from sizes and never by the clock, so that every machine gives the same numbers.
    """
    from qspec_backends.engines.trajectories.work import TrajectoryWork

    try:
        work = TrajectoryWork(program, trajectories, None, 1)
    except BackendError:
        return False
    reading = _SECONDS_A_PROGRAM
    if program.noise and not program.noise.is_static:
        blocks = sum(max(delay.steps) for delay in program.delays) * len(program.noise.windows) / 3
        reading = math.prod(program.shape[:-1]) * (reading + blocks * _SECONDS_A_BLOCK)
    seconds = program.draws * (reading + work.recording.density_work / _ELEMENTS_A_SECOND)
    return seconds > max(_WORTH_WAITING, _WORTH_RATIO * work.units * work.seconds_each)
