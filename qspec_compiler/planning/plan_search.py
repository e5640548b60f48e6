"""Finds the modes and the time step that meet `total_error` in the fewest CX, and then qubits."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from qspec_compiler.lowering.delays import divide, longest_step
from qspec_compiler.lowering.synthesis.centred_modes import collision_cx
from qspec_compiler.planning.bath_builder import BathBuilder
from qspec_compiler.planning.judge import PATIENCE, Judge
from qspec_compiler.planning.plan import Plan
from qspec_compiler.planning.site_baths import Levels, site_baths
from qspec_compiler.problem import Problem
from qspec_ir.noise import MOST_SUBSTEPS
from qspec_ir.progress import activity

# The modes that a site may get, by their levels, and the quanta that one can lose in a step.
_LADDER: tuple[tuple[Levels, int], ...] = (
    *(((2,) * count, 1) for count in (0, 1, 2, 3, 4, 5, 6, 8, 10, 12)),
    *(((levels,), jumps) for jumps in (1, 2) for levels in (3, 4)),
    *(((levels, 2), 2) for levels in (3, 4)),
    *((levels, 2) for levels in ((3, 3), (4, 4), (4, 2, 2), (4, 4, 4), (4, 4, 2, 2, 2, 2))),
    *((levels, 2) for levels in ((6,), (8,), (8, 4), (8, 8), (8, 4, 4, 4), (16,), (16, 4))),
)
# No step moves more than half of an exciton, so the device and not the compiler moves it.
_LARGEST_HOP = math.pi / 4
_STEP_RATIO = 1.15
# A fit that promises this many times the target is not worth running.
_HOPELESS = 4.0
_QUICKLY_TRIED_QUBITS = 6
# A failure within this many times the target is a close call.
_CLOSE = 1.15


class _Rung(NamedTuple):
    """The levels of each bath's modes, and what a step with them costs."""

    cx: int
    qubits: int
    levels: tuple[Levels, ...]
    jumps: int
    states: int


_Choice = tuple[_Rung, int]
# Gives a plan its error, or `None` if it cannot.
Assess = Callable[[Plan], Plan | None]


def find_plan(problem: Problem, *, is_quick: bool = False) -> Plan:
    """The cheapest plan that meets the target, or else the best one, with `is_met` false.

    With `is_quick` no circuit is run, and errors are only estimated.
    """
    # The fits' matrices are too small for threads. SciPy has a BLAS of its own, loaded above.
    with threadpool_limits(1, "blas"):
        return _find_plan(problem, is_quick)


def _find_plan(problem: Problem, is_quick: bool) -> Plan:
    search = _Search(problem)
    judge = search.judge
    last_resort = judge.estimated if is_quick else judge.checked
    measured: list[Assess] = [
        partial(judge.measured, most_seconds=s) for s in PATIENCE if not is_quick
    ]
    found = next(filter(None, map(search.cheapest, [*measured, last_resort])), None)
    plan = found or search.best_effort(last_resort)
    return _for_given_draws(replace(plan, step_error=judge.step_error(plan)), problem)


def _most_levels(rung: _Rung) -> int:
    return max((count for levels in rung.levels for count in levels), default=0)


def _for_given_draws(plan: Plan, problem: Problem) -> Plan:
    draws, target = problem.options.draws, problem.options.total_error
    if not (draws and (plan.has_noise or problem.disorder)) or draws >= plan.samples:
        return plan
    assert plan.error is not None and target
    standard_error = plan.standard_error * math.sqrt(plan.samples / draws)
    error = plan.error + 3 * (standard_error - plan.standard_error)
    return replace(plan, error=error, standard_error=standard_error, is_met=error <= target)


class _Search:
    """Walks up the ladder of modes. A time step is named by its place in `_steps`."""

    def __init__(self, problem: Problem) -> None:
        assert problem.options.total_error
        self._problem, self._target = problem, problem.options.total_error
        baths, with_noise = (
            site_baths(problem.environments, problem.model.sites, problem.experiment),
            problem.options.classical_noise,
        )
        self._builders = [
            BathBuilder(bath, problem.model, problem.experiment, self._target, with_noise)
            for bath in baths
        ]
        self._pace = self._find_pace()
        self.judge = Judge(problem, baths, self._pace)
        self._steps = self._find_steps()
        # Steps this short seldom matter, so modes that fail there are too few.
        safe = math.sqrt(40 * self._target) / self._pace
        self._safe = min(sum(dt > safe for dt in self._steps), len(self._steps) - 1)
        ordering = self.judge.ordering_error
        while (
            self._safe + 1 < len(self._steps)
            and ordering(self._steps[self._safe]) > self._target / 2
        ):
            self._safe += 1
        self._rungs = sorted(
            {self._rung(*entry, sharing) for entry in _LADDER for sharing in (False, True)}
        )
        self._judged: dict[_Choice, Plan] = {}
        self._candidate = cache(activity("fitting the baths")(self._build))

    def cheapest(self, assess: Assess) -> Plan | None:
        """Tries the cheapest untried choice, until none is left that could beat the best so far."""
        too_large: list[_Choice] = []

        def passes(rung: _Rung, step: int) -> bool:
            if (rung, step) not in self._judged:
                if any(other.states <= rung.states and k <= step for other, k in too_large):
                    return False
                if (self._judged and self.judge.is_exhausted) or not self._is_promising(rung, step):
                    return False
                with activity(f"trying plan {len(self._judged) + 1}"):
                    judged = assess(self._candidate(rung, step))
                if not judged:
                    too_large.append((rung, step))
                    return False
                self._judged[rung, step] = judged
            return self._judged[rung, step].is_met

        # Noise alone follows two sites exactly, so there the longest step has a good chance.
        if not self._rungs[0].qubits and passes(self._rungs[0], 0):
            return self._judged[self._rungs[0], 0]
        best: _Choice | None = None
        waiting = [(self._cost(rung, self._safe), rung, self._safe) for rung in self._rungs]
        heapq.heapify(waiting)
        while waiting:
            _, rung, finest = heapq.heappop(waiting)
            failed = [k for (r, k), plan in self._judged.items() if r == rung and not plan.is_met]
            longest = max(failed, default=-1) + 1
            if best:
                # More modes can buy a longer step, but seldom a much longer one.
                longest = max(longest, best[1] - 2)
                finest = sum(self._cost(rung, k) < self._cost(*best) for k in range(finest + 1)) - 1
            if finest < longest:
                continue
            if passes(rung, finest):
                while longest < finest:
                    middle = (longest + finest) // 2
                    longest, finest = (
                        (longest, middle) if passes(rung, middle) else (middle + 1, finest)
                    )
                best = rung, finest
            elif self._may_gain_by_steps(rung, finest):
                heapq.heappush(
                    waiting, (self._cost(rung, self._halved(finest)), rung, self._halved(finest))
                )
        return best and self._judged[best]

    def best_effort(self, assess: Callable[[Plan], Plan]) -> Plan:
        """Of the plans that come near the least error, the cheapest."""
        if not self._judged:
            rung = min(self._rungs, key=lambda r: self._candidate(r, self._safe).estimated_error)
            self._judged[rung, self._safe] = assess(self._candidate(rung, self._safe))
        errors = {key: plan.error or 0.0 for key, plan in self._judged.items()}
        near = [key for key, error in errors.items() if error <= 1.1 * min(errors.values())]
        return self._judged[min(near, key=lambda key: self._cost(*key))]

    def _is_promising(self, rung: _Rung, step: int) -> bool:
        """Not if its fit is hopeless, or hardly better than one that failed with these steps."""
        plan = self._candidate(rung, step)
        is_small = rung.qubits + self._problem.model.sites <= _QUICKLY_TRIED_QUBITS
        if plan.estimated_error > _HOPELESS * self._target * (4 if is_small else 1):
            return False
        is_full = any(bath.truncation_error > self._target / 20 for bath in plan.baths)
        return not any(
            k == step
            and (failed.error or 0) > _CLOSE * self._target
            and plan.estimated_error > 0.8 * failed.estimated_error
            and _most_levels(rung) <= _most_levels(other)
            and not (is_full and rung.jumps > other.jumps)
            for (other, k), failed in self._judged.items()
        )

    def _may_gain_by_steps(self, rung: _Rung, step: int) -> bool:
        """Whether a failure may be due to the step, and shorter ones have helped so far."""
        judged = self._judged.get((rung, step))
        if not (judged and judged.error) or self._halved(step) == step:
            return False
        earlier = (
            p.error or 0
            for (r, k), p in self._judged.items()
            if r == rung and self._safe <= k < step
        )
        is_likely = judged.error < 2 * self._target or judged.estimated_error < self._target
        return is_likely and judged.error < 0.8 * min(earlier, default=math.inf)

    def _halved(self, step: int) -> int:
        return min(sum(dt > 0.55 * self._steps[step] for dt in self._steps), len(self._steps) - 1)

    def _cost(self, rung: _Rung, step: int) -> tuple[int, int]:
        """The CX in the longest circuit's delays, and the qubits of the modes."""
        hops = 2 * len(self._problem.model.couplings) * bool(rung.qubits)
        ends = [divide(axis.times[-1], self._steps[step]) for axis in self._problem.experiment.axes]
        steps = sum(whole + bool(left) for whole, left in ends)
        return steps * rung.cx + hops * sum(
            bool(whole) + bool(left) for whole, left in ends
        ), rung.qubits

    def _rung(self, wanted: Levels, jumps: int, sharing: bool) -> _Rung:
        """Without `sharing`, a bath that sites share is left to classical noise."""
        model, baths = self._problem.model, [builder.bath for builder in self._builders]
        levels = tuple(bath.allowed(wanted if sharing or not bath.shared else ()) for bath in baths)
        # The levels of each mode, and how many sites share it.
        modes = [
            (count, meeting)
            for own, bath in zip(levels, baths, strict=True)
            for meeting in list(map(len, bath.shared)) or [0] * len(bath.sites)
            for count in own
        ]
        jumps = jumps if any(count > 2 for count, _ in modes) else 1
        losses = 2 * sum(map(bool, model.relaxation)) + 3 * sum(map(bool, model.trapping))
        cx = 2 * len(model.couplings) + losses + sum(collision_cx(n, jumps, k) for n, k in modes)
        qubits = sum((count - 1).bit_length() for count, _ in modes)
        return _Rung(cx, qubits, levels, jumps, math.prod(map(math.prod, levels)))

    def _build(self, rung: _Rung, step: int) -> Plan:
        dt, pairs = self._steps[step], zip(self._builders, rung.levels, strict=True)
        # A hop that takes the noise as constant for a time h misses (ωh)²/6 of the rate at ω.
        substeps = 2 * math.ceil(dt * self._pace / max(math.sqrt(3 * self._target), 0.2) / 2)
        baths = tuple(builder.build(levels, dt) for builder, levels in pairs)
        return Plan(dt, rung.jumps, baths=baths, substeps=min(substeps, MOST_SUBSTEPS))

    def _find_pace(self) -> float:
        """The highest frequency at which the baths move excitons, or blur their energies."""
        horizon = sum(axis.times[-1] for axis in self._problem.experiment.axes) or 1.0
        paces = [1 / horizon, *(2 * abs(c.strength) for c in self._problem.model.couplings)]
        for builder in self._builders:
            gaps, shares, _ = builder.gaps
            typical = math.sqrt(shares @ gaps**2 / shares.sum()) if shares.any() else 0.0
            paces.append(math.hypot(typical, 1.5 / builder.bath.lifetime))
        return float(max(paces))

    def _find_steps(self) -> list[float]:
        """The time steps to try. Each divides the delays, and is somewhat shorter than the last."""
        problem = self._problem
        if problem.options.dt:
            return [problem.options.dt]
        longest = longest_step(problem.experiment)
        strongest = np.max([abs(c.strength) for c in problem.model.couplings], initial=0)
        parts = [max(math.ceil(longest * max(strongest / _LARGEST_HOP, self._pace / 3) - 1e-9), 1)]
        while longest / parts[-1] * self._pace > math.sqrt(self._target) / 8:
            parts.append(max(parts[-1] + 1, round(parts[-1] * _STEP_RATIO)))
        return [longest / count for count in parts]
