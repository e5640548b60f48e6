"""Runs programs on an engine: here, on local processes, or on a cluster."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import nullcontext

from qspec_backends.engines.checkpoint import Checkpoint
from qspec_backends.engines.cores import usable_cores
from qspec_backends.engines.job import Assignment, Member
from qspec_backends.engines.memory import check_memory, usable_memory
from qspec_backends.engines.protocol import Advance, Sampling, Work
from qspec_backends.engines.workers import Results, on_cluster, on_processes
from qspec_backends.errors import BackendError
from qspec_backends.estimates import Estimates, ensemble_mean
from qspec_ir.program import Program
from qspec_ir.verify import is_lowered


def run_program(
    program: Program, *, engine: str = "builtin", shots: int | None = None, seed: int = 0
) -> Estimates:
    return run_ensemble([program], engine=engine, shots=shots, seed=seed)


def run_ensemble(
    programs: Sequence[Program],
    *,
    engine: str = "builtin",
    shots: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: Checkpoint | None = None,
    advance: Advance = lambda share: None,
) -> Estimates:
    """The mean over programs that differ only in their angles."""
    if not is_lowered(programs[0]) or programs[0].symbols():
        raise BackendError("an engine runs only gates, with a number for every parameter")
    members = [
        Member(program, engine, Sampling(shots, (seed, k)) if shots else None)
        for k, program in enumerate(programs)
    ]
    first = members[0].plan(usable_cores())
    if jobs is None:
        jobs = usable_cores() if first.wants_processes else 1
        jobs = max(min(jobs, int(usable_memory() // first.memory)), 1) if jobs > 1 else 1
    # Each member's values and variance are held as tasks' results, combined, and stacked.
    values = len(programs[0].diagrams) * math.prod(programs[0].shape)
    kept = 64 * len(programs) * values * len(programs[0].measurement.wires)
    check_memory(kept + (0 if scheduler else first.memory * jobs), engine, shots, jobs)
    tasks = first.tasks()
    done = checkpoint.results if checkpoint else {}
    everything = [Assignment(k, task) for k in range(len(members)) for task in tasks]
    pending = [assignment for assignment in everything if assignment not in done]
    share = 1 / max(len(everything), 1)
    advance(1 - share * len(pending))

    is_here = not pending or (not scheduler and min(jobs, len(pending)) == 1)
    if is_here:
        results = _here(members, first, pending, lambda part: advance(part * share))
    elif scheduler:
        results = on_cluster(members, pending, scheduler)
    else:
        results = on_processes(members, pending, min(jobs, len(pending)))
    with checkpoint.kept() if checkpoint else nullcontext():
        for assignment, numbers in results:
            done[assignment] = numbers
            if checkpoint:
                checkpoint.add(assignment, numbers)
            advance(0 if is_here else share)
    return ensemble_mean(
        [first.combine((t, done[Assignment(k, t)]) for t in tasks) for k in range(len(members))]
    )


def _here(
    members: Sequence[Member], work: Work, pending: Sequence[Assignment], advance: Advance
) -> Results:
    planned, told = 0, 0.0

    def tell(part: float) -> None:
        nonlocal told
        told += part
        advance(part)

    for assignment in pending:
        if assignment.member != planned:
            planned, work = assignment.member, members[assignment.member].plan(usable_cores())
        told = 0.0
        yield assignment, work.run(assignment.task, tell)
        advance(1 - told)
