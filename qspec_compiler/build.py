"""A problem on its way to gates. Each step is done once, when first needed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from qspec_compiler.accuracy.gauge import SECONDS_TO_SOLVE, Gauge
from qspec_compiler.accuracy.time_step import TimeStep, choose_time_step
from qspec_compiler.ensemble import members
from qspec_compiler.errors import SpecError
from qspec_compiler.lift import lift
from qspec_compiler.model import Model
from qspec_compiler.pipeline import Pipeline
from qspec_compiler.problem import Problem
from qspec_ir.program import Program


class Build:
    def __init__(self, problem: Problem, step: TimeStep | None = None) -> None:
        self.problem, self._given_step = problem, step

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge(self.problem.model, self.problem.experiment, SECONDS_TO_SOLVE)

    @cached_property
    def step(self) -> TimeStep:
        problem, options = self.problem, self.problem.options
        if self._given_step:
            return self._given_step
        if options.dt is not None:
            return TimeStep(options.dt)
        gauges = [self.gauge]
        if problem.disorder:
            # The step's error grows with the gaps between the sites.
            models = members(problem.model, problem.disorder)
            widest = max(models, key=lambda model: float(np.ptp(model.energies)))
            gauges.append(Gauge(widest, problem.experiment, SECONDS_TO_SOLVE))
        try:
            return min((choose_time_step(g, options) for g in gauges), key=lambda step: step.dt)
        except SpecError as error:
            raise SpecError(f"{problem.source}: {error}") from None

    @cached_property
    def program(self) -> Program:
        """Without disorder, and with every parameter at its nominal value."""
        return self._lower(self.problem.model)

    def stages(self, *, symbolic: bool = False) -> Iterator[tuple[str, Program]]:
        return self._pipeline.stages(self._lift(self._model(symbolic)))

    def programs(self, *, symbolic: bool = False) -> list[Program]:
        """One for each member of the ensemble, or just one."""
        models = members(self._model(symbolic), self.problem.disorder)
        return [self.program if m is self.problem.model else self._lower(m) for m in models]

    def with_options(self, step: TimeStep | None = None, **changes: object) -> Build:
        options = replace(self.problem.options, **changes)  # type: ignore[arg-type]
        return Build(replace(self.problem, options=options), step or self.step)

    @property
    def _pipeline(self) -> Pipeline:
        return Pipeline(self.problem.model, self.problem.options, self.step.jumps)

    def _model(self, symbolic: bool) -> Model:
        return (self.problem.symbolic_model if symbolic else None) or self.problem.model

    def _lift(self, model: Model) -> Program:
        return lift(model, self.problem.experiment, self.step.dt)

    def _lower(self, model: Model) -> Program:
        return self._pipeline.lower(self._lift(model))
