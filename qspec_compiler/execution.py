"""Runs a build on an engine, with a checkpoint if the run has a folder."""

from __future__ import annotations

import hashlib
import json
import math
import secrets
import warnings
from dataclasses import dataclass
from pathlib import Path

from qspec_backends.engines.checkpoint import Checkpoint
from qspec_backends.engines.memory import check_memory
from qspec_backends.engines.protocol import Advance
from qspec_backends.engines.run import run_ensemble
from qspec_backends.errors import BackendError
from qspec_backends.estimates import Estimates
from qspec_backends.files import staged_folder
from qspec_backends.registry import load_backend
from qspec_compiler.accuracy.time_step import TimeStep
from qspec_compiler.build import Build
from qspec_compiler.errors import QspecWarning
from qspec_compiler.excitations import sectors_before
from qspec_compiler.problem import Problem
from qspec_compiler.results.archive import ARCHIVE
from qspec_compiler.results.result import Result, build_result

_LIMITS = {"shots": (1, 10**12), "seed": (0, 2**128), "jobs": (1, 1024)}


@dataclass(frozen=True)
class Execution:
    """How to run. Without a seed, each sampled run draws its own."""

    engine: str = "builtin"
    shots: int | None = None
    seed: int | None = None
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        for name, (least, most) in _LIMITS.items():
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and least <= value <= most):
                raise BackendError(
                    f"{name} must be a whole number from {least} to {most:.3g}, not {value!r}"
                )
        if self.jobs and self.scheduler:
            raise BackendError("give jobs (local processes) or a scheduler (a cluster), not both")
        load_backend("engine", self.engine)

    def estimates(
        self, build: Build, advance: Advance, checkpoint: Checkpoint | None = None
    ) -> Estimates:
        # Hopeless runs end here, before a time step is sought.
        check_memory(_least_memory(build.problem), self.engine, self.shots)
        seed = secrets.randbits(63) if self.seed is None else int(self.seed)
        if checkpoint:
            chosen = {"seed": seed, "dt": build.step.dt, "jumps": build.step.jumps}
            checkpoint.settings = chosen | checkpoint.settings
            seed = checkpoint.settings["seed"]
        return run_ensemble(
            build.programs(),
            engine=self.engine,
            shots=self.shots,
            seed=seed,
            jobs=self.jobs,
            scheduler=self.scheduler,
            checkpoint=checkpoint,
            advance=advance,
        )

    def result(self, build: Build, folder: Path | None, resume: bool, advance: Advance) -> Result:
        if resume and not folder:
            raise BackendError("resuming needs the folder of the run that was interrupted")
        checkpoint = self._checkpoint(build, folder, resume) if folder else None
        if checkpoint and (chosen := checkpoint.settings):
            build = Build(build.problem, TimeStep(chosen["dt"], chosen["jumps"]))
        estimates = self.estimates(build, advance, checkpoint)
        result = build_result(
            build.problem, estimates, dt=build.step.dt, engine=self.engine, shots=self.shots
        )
        if folder and checkpoint:
            result.save(folder)
            checkpoint.remove()
        return result

    def _checkpoint(self, build: Build, folder: Path, resume: bool) -> Checkpoint:
        # A folder that cannot be written must fail now, and not after the run.
        with staged_folder(folder):
            pass
        asked = json.dumps(
            [build.problem.spec, self.engine, self.shots, self.seed], sort_keys=True, default=int
        )
        checkpoint = Checkpoint(folder, hashlib.sha256(asked.encode()).hexdigest())
        if checkpoint.path.exists():
            checkpoint.load(resume=resume)
        elif resume:
            if (folder / ARCHIVE).exists() and Result.load(folder).spec != build.problem.spec:
                raise BackendError(
                    f"{folder}: the spec changed since the run that finished here; leave out "
                    "--resume to replace its result"
                )
            message = f"{folder} holds no checkpoint, so the run starts from the beginning"
            warnings.warn(message, QspecWarning, stacklevel=4)
        return checkpoint


def _least_memory(problem: Problem) -> int:
    """One state with its modes, and one matrix on the most excitons that a diagram reaches."""
    model, words = problem.model, [diagram.word for diagram in problem.experiment.diagrams]
    histories = (sectors_before(word, model.sites, lossy=False) for word in words)
    numbers = (n for history in histories for found in history for sector in found for n in sector)
    states = math.comb(model.sites, max(numbers, default=1))
    return 16 * states * (states + math.prod(mode.levels for mode in model.modes))
