"""Tells a candidate plan's error in the best way that the model's size allows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from qspec_compiler.planning.clusters import cut_out, find_clusters, strained_clusters, thinned
from qspec_compiler.planning.physical_solution import physical_solution
from qspec_compiler.planning.plan import Plan
from qspec_compiler.planning.site_baths import SiteBath
from qspec_compiler.planning.trial import Trial, Verdict, fits_in_memory, from_bias, typical_spread
from qspec_compiler.problem import Problem

_SECONDS_TO_SOLVE = 20.0
_SECONDS_A_CLUSTER = 4.0
# How long a candidate may run. Slow ones are tried only if no quick one meets the target.
PATIENCE = (12.0, 80.0)
_SECONDS_IN_ALL = 150.0
# The reference is solved to this share of the target, and is of no use beyond the second share.
_REFERENCE_SHARE, _MOST_DOUBT = 0.05, 0.3
_POINTS_OF_ONE_DELAY, _POINTS_OF_SEVERAL = 101, 17
_CLUSTER_SITES = 3
# Clusters miss what larger groups of sites do together, and have fewer values to err in.
_CLUSTER_MARGIN = 1.15
_DRAWS_MARGIN = 1.3


class Judge:
    """Measures on the whole model if it can, else on clusters, and else trusts the fit."""

    def __init__(self, problem: Problem, baths: Sequence[SiteBath], pace: float) -> None:
        assert problem.options.total_error
        self._problem, self._baths, self._pace = problem, baths, pace
        self._target = problem.options.total_error
        self._trials: list[Trial] = []
        self.ordering_error = cache(self._find_ordering_error)

    @property
    def is_exhausted(self) -> bool:
        """Whether the trials have taken so long that the search should settle for what it has."""
        return sum(trial.spent for trial in self._trials) > _SECONDS_IN_ALL

    def measured(self, plan: Plan, most_seconds: float) -> Plan | None:
        """The plan with its error, if that can be resolved on the whole model in this time."""
        return self._on_whole(plan, most_seconds, must_resolve=True)

    def step_error(self, plan: Plan) -> float:
        """An estimate: from the order of the hops, and from the modes' acting between them."""
        has_modes = any(bath.modes for bath in plan.baths) and self._problem.model.couplings
        splitting = (self._pace * plan.dt) ** 2 / 100 if has_modes else 0.0
        return math.hypot(splitting, self.ordering_error(plan.dt))

    def checked(self, plan: Plan) -> Plan:
        """The plan with its error, from whatever can be afforded."""
        found = self._on_clusters(plan) or self._on_whole(plan, PATIENCE[-1], must_resolve=False)
        return found or self.estimated(plan)

    def estimated(self, plan: Plan) -> Plan:
        """The plan with the error that its fit suggests. No circuit is run."""
        bias = math.hypot(plan.estimated_error, self.step_error(plan))
        is_random = plan.has_noise or self._problem.disorder or any(b.modes for b in plan.baths)
        verdict = from_bias(bias, typical_spread(self._problem) * bool(is_random), self._target)
        return _judged(plan, verdict, 0.0, "estimated from the bath's fit, without a reference")

    def _on_whole(self, plan: Plan, seconds: float, *, must_resolve: bool) -> Plan | None:
        # The reference is not worth solving for circuits that could not be run.
        trial = self._whole if fits_in_memory(plan, self._problem.model.sites) else None
        verdict = trial and trial.verdict(
            plan, self._target - trial.doubt, seconds, must_resolve=must_resolve
        )
        if not (trial and verdict):
            return None
        points, whole = (math.prod(p.experiment.shape) for p in (trial.problem, self._problem))
        where = "the whole grid" if points == whole else f"{points:,} of the {whole:,} points"
        method = f"measured against HEOM on {where}"
        if not verdict.is_measured:
            method = f"estimated from the bath's fit, and from some draws against HEOM on {where}"
        return _judged(plan, verdict, trial.doubt, method)

    def _on_clusters(self, plan: Plan) -> Plan | None:
        if not self._clusters:
            return None
        ordering, verdicts = self.ordering_error(plan.dt), []
        budget = (
            math.sqrt(max(self._target**2 - ordering**2, self._target**2 / 4)) / _CLUSTER_MARGIN
        )
        for trial in self._clusters:
            if not (
                verdict := trial.verdict(
                    plan, budget - trial.doubt, PATIENCE[0], must_resolve=False
                )
            ):
                return None
            verdicts.append(verdict._replace(error=verdict.error + trial.doubt))
            if not verdict.passed:
                break
        error = math.hypot(_CLUSTER_MARGIN * max(v.error for v in verdicts), ordering)
        samples = max(v.samples for v in verdicts)
        spread = max(v.standard_error * math.sqrt(v.samples) for v in verdicts)
        samples = 16 * math.ceil(samples * _DRAWS_MARGIN / 16) if samples > 1 else 1
        passed = all(v.passed for v in verdicts) and error <= self._target * (1 + 1e-9)
        sites = max(len(trial.sites) for trial in self._clusters)
        method = f"estimated from clusters of {sites} sites, each measured against HEOM"
        verdict = Verdict(passed, error, samples, spread / math.sqrt(samples), False)
        return _judged(plan, verdict, 0.0, method)

    @cached_property
    def _whole(self) -> Trial | None:
        problem, experiment = self._problem, self._problem.experiment
        points = _POINTS_OF_SEVERAL if len(experiment.axes) > 1 else _POINTS_OF_ONE_DELAY
        experiment = replace(experiment, axes=tuple(thinned(a, points) for a in experiment.axes))
        sites = range(problem.model.sites)
        return self._trial(replace(problem, experiment=experiment), sites, _SECONDS_TO_SOLVE)

    @cached_property
    def _clusters(self) -> list[Trial]:
        problem = self._problem
        size = min(_CLUSTER_SITES, problem.model.sites - 1)
        if size < 2:
            return []
        groups = strained_clusters(
            problem.model, problem.experiment, size, [b.sites for b in self._baths]
        )
        trials = (self._trial(_part(problem, sites), sites, _SECONDS_A_CLUSTER) for sites in groups)
        return [trial for trial in trials if trial]

    def _trial(self, problem: Problem, sites: Sequence[int], seconds: float) -> Trial | None:
        solution = physical_solution(problem, _REFERENCE_SHARE * self._target, seconds)
        if solution is None or solution.doubt > _MOST_DOUBT * self._target:
            return None
        self._trials.append(Trial(problem, sites, solution.values, solution.doubt))
        return self._trials[-1]

    def _find_ordering_error(self, dt: float) -> float:
        """That of taking the hops one after another, with dephasing in place of the baths."""
        model, experiment = self._problem.model, self._problem.experiment
        if len(model.couplings) < 2:
            return 0.0
        dephasing = np.array(model.dephasing, dtype=float)
        for bath in self._baths:
            dephasing[list(bath.sites)] += (bath.lifetime < bath.horizon) / bath.lifetime
        clusters = find_clusters(replace(model, dephasing=tuple(dephasing.tolist())), experiment)
        return clusters.growth * clusters.sites.error(self._problem.options, dt, 1)


def _judged(plan: Plan, verdict: Verdict, doubt: float, method: str) -> Plan:
    return replace(
        plan,
        error=verdict.error + doubt,
        method=method,
        samples=verdict.samples,
        standard_error=verdict.standard_error,
        doubt=doubt,
        is_measured=verdict.is_measured,
        is_met=verdict.passed,
    )


def _part(problem: Problem, sites: Sequence[int]) -> Problem:
    """The problem on these sites alone, which are in ascending order."""
    model, experiment = cut_out(problem.model, problem.experiment, sites)
    environments = []
    for each in problem.environments:
        kept = [k for k, site in enumerate(each.sites) if site in sites]
        rows = tuple(tuple(each.correlation[j][k] for k in kept) for j in kept if each.correlation)
        environments.append(
            replace(each, sites=tuple(sites.index(each.sites[k]) for k in kept), correlation=rows)
        )
    disorder = problem.disorder
    return replace(
        problem,
        model=model,
        experiment=experiment,
        options=replace(problem.options, prune_distance=None),
        environments=tuple(each for each in environments if each.sites),
        disorder=disorder and replace(disorder, widths=tuple(disorder.widths[s] for s in sites)),
    )
