"""A problem on its way to gates. Each step is done once, when first needed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qspec_compiler.errors import SpecError
from qspec_compiler.lowering.lift import lift
from qspec_compiler.lowering.pipeline import Pipeline
from qspec_compiler.physics.disorder import members
from qspec_compiler.planning.plan import Plan, built_model
from qspec_compiler.planning.step_error import SECONDS_TO_SOLVE, StepError
from qspec_compiler.planning.step_search import choose_time_step
from qspec_compiler.problem import Problem
from qspec_ir.program import Program
from qspec_ir.progress import activity


class Build:
    """The plan and the program of one problem. With a `plan` given, none is sought."""

    def __init__(self, problem: Problem, plan: Plan | None = None) -> None:
        self.problem, self._given_plan = problem, plan

    @cached_property
    def step_error(self) -> StepError:
        return StepError(self.problem.model, self.problem.experiment, SECONDS_TO_SOLVE)

    @cached_property
    def plan(self) -> Plan:
        try:
            return self._given_plan or self._find_plan()
        except SpecError as error:
            raise SpecError(f"{self.problem.source}: {error}") from None

    @property
    def draws(self) -> int:
        """Of the noise and the disorder. A `total_error` may need more than the spec's members."""
        problem = self.problem
        members = problem.disorder.members if problem.disorder else 1
        if not (problem.is_planned and (self.plan.has_noise or problem.disorder)):
            return members
        return problem.options.draws or max(members, self.plan.samples)

    @cached_property
    def program(self) -> Program:
        """The gates, with every parameter at its nominal value."""
        return self.pipeline.lower(self.lifted(symbolic=False))

    def lowered(self, *, symbolic: bool = False) -> Program:
        if symbolic and self.problem.symbolic_model:
            return self.pipeline.lower(self.lifted(symbolic=True))
        return self.program

    def stages(self, *, symbolic: bool = False) -> Iterator[tuple[str, Program]]:
        return self.pipeline.stages(self.lifted(symbolic))

    def with_options(self, plan: Plan | None = None, **changes: Any) -> Build:
        options = replace(self.problem.options, **changes)
        return Build(replace(self.problem, options=options), plan or self.plan)

    @activity("planning")
    def _find_plan(self) -> Plan:
        problem, options = self.problem, self.problem.options
        if problem.is_planned:
            from qspec_compiler.planning.cache import cached_plan

            return cached_plan(problem)
        if options.dt is not None:
            return Plan(options.dt)
        step_errors = [self.step_error]
        if problem.disorder:
            # The step's error grows with the gaps between the sites.
            models = members(problem.model, problem.disorder)
            widest = max(models, key=lambda model: float(np.ptp(model.energies)))
            step_errors.append(StepError(widest, problem.experiment, SECONDS_TO_SOLVE))
        return min(
            (choose_time_step(step_error, options) for step_error in step_errors),
            key=lambda p: p.dt,
        )

    @property
    def pipeline(self) -> Pipeline:
        return Pipeline(self.problem.model, self.problem.options, self.plan.jumps)

    def lifted(self, symbolic: bool) -> Program:
        problem = self.problem
        model = built_model(
            (problem.symbolic_model if symbolic else None) or problem.model,
            problem.experiment,
            self.plan,
            draws=self.draws,
            seed=problem.options.seed,
            disorder=problem.disorder,
        )
        return lift(model, problem.experiment, self.plan.dt)
