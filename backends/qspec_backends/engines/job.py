"""All that a process needs to do any task of a run."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import uuid4

from qspec_backends.engines.protocol import Engine, Numbers, Sampling, Task, Work
from qspec_backends.registry import load_backend
from qspec_ir.program import Program


@dataclass(frozen=True)
class Member:
    """One program of a run, which has several if it averages over an ensemble."""

    program: Program
    engine: str
    sampling: Sampling | None
    identity: str = field(default_factory=lambda: uuid4().hex)

    def plan(self, threads: int) -> Work:
        engine: Engine = load_backend("engine", self.engine)
        return engine(self.program, self.sampling, threads)


class Assignment(NamedTuple):
    member: int
    task: Task


_latest = threading.local()


def run_remotely(member: Member, task: Task, threads: int) -> Numbers:
    """A worker keeps its latest plan, whose backward pass serves all of that member's tasks."""
    if getattr(_latest, "identity", None) != member.identity:
        _latest.identity = _latest.work = None
        _latest.work, _latest.identity = member.plan(threads), member.identity
    work: Work = _latest.work
    return work.run(task, lambda share: None)
