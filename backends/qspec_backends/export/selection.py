"""Narrows a program to some of its diagrams and grid points."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from qspec_backends.errors import BackendError
from qspec_ir.program import Delay, Program


def select(
    program: Program,
    diagrams: Sequence[str] = (),
    points: Mapping[str, Sequence[float]] | None = None,
) -> Program:
    """Returns the program with only these diagrams (all, if none is named) and grid points.

    `points` has the times to keep of each delay that it names. The program's order stays.
    """
    points = points or {}
    _check_known("diagram", diagrams, program.diagrams)
    _check_known("delay", list(points), [delay.name for delay in program.delays])
    kept = tuple(name for name in program.diagrams if not diagrams or name in diagrams)
    return replace(
        program,
        diagrams=kept,
        pathways=tuple(family for family in program.pathways if family.diagram in kept),
        delays=tuple(_at(d, points[d.name]) if d.name in points else d for d in program.delays),
    ).without_unused_blocks()


def _check_known(kind: str, names: Sequence[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise BackendError(f"there is no {kind} {name!r}; use {', '.join(known)}")


def _at(delay: Delay, times: Sequence[float]) -> Delay:
    indices = sorted({_index(delay, time) for time in times})
    if not indices:
        raise BackendError(f"no time is given for {delay.name}; give at least one")
    return Delay(
        delay.name,
        tuple(delay.times[k] for k in indices),
        tuple(delay.steps[k] for k in indices),
        tuple(delay.remainders[k] for k in indices),
    )


def _index(delay: Delay, time: float) -> int:
    index, nearest = min(enumerate(delay.times), key=lambda point: abs(point[1] - time))
    if not math.isclose(nearest, time, rel_tol=1e-8, abs_tol=1e-12):
        raise BackendError(
            f"{delay.name} = {time:.10g} is not on the grid; the nearest point is {nearest:.10g}"
        )
    return index
