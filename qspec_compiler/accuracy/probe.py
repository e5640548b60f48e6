"""Measures a time step's error on a model that is small enough to solve."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from qspec_backends.engines.run import run_program
from qspec_compiler.accuracy.measure import Values, relative_error
from qspec_compiler.excitations import sectors_before
from qspec_compiler.model import Experiment, Model, Options
from qspec_compiler.pipeline import build_program
from qspec_compiler.reference.workload import cost

_MOST_BYTES = 2**30
# Below this size the engine takes powers of a step's matrix, so more steps cost next to nothing.
_SMALL_STATE = 600


def is_affordable(model: Model, experiment: Experiment, seconds: float) -> bool:
    """Judged from dimensions and never by the clock, so that every machine picks the same dt."""
    needs = cost(model, experiment)
    return needs.seconds <= seconds and needs.bytes <= _MOST_BYTES


@dataclass(frozen=True)
class Probe:
    model: Model
    experiment: Experiment

    @cached_property
    def exact(self) -> Values:
        # SciPy loads only here.
        from qspec_compiler.reference.solve import solve

        return solve(self.model, self.experiment)

    def values(self, options: Options, dt: float, jumps: int) -> Values:
        """From the compiled gates. Dipoles are exact in either form, so the quicker is taken."""
        options = replace(options, dipoles="site", ancillas="shared")
        return run_program(build_program(self.model, self.experiment, options, dt, jumps)).values

    def error(self, options: Options, dt: float, jumps: int) -> float:
        values = self.values(replace(options, prune_distance=None), dt, jumps)
        return relative_error(self.model, self.experiment, values, self.exact)

    def work(self, dt: float) -> float:
        """Roughly, the elements of ρ times the steps that `error` takes."""
        model, axes = self.model, self.experiment.axes
        levels = math.prod(mode.levels for mode in model.modes)
        words = [diagram.word for diagram in self.experiment.diagrams] or [("Ku", "Bu")]
        work = 0.0
        for word in words:
            history = sectors_before(word, model.sites, lossy=False)[-len(axes) :]
            rows = 1
            for k, (axis, sectors) in enumerate(zip(axes, history, strict=True)):
                sizes = [math.comb(model.sites, n) * levels ** (n > 0) for s in sectors for n in s]
                if (size := math.prod(sizes)) > _SMALL_STATE:
                    work += (1 if k == len(axes) - 1 else rows) * size * axis.times[-1] / dt
                rows *= len(axis.times)
        return work
