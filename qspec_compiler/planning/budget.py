"""Where a plan's error goes."""

from __future__ import annotations

from typing import TypedDict

from qspec_compiler.planning.plan import Plan
from qspec_compiler.problem import Problem


class Entry(TypedDict):
    """One source of error. `error` is relative to the signal's largest magnitude."""

    error: float
    method: str
    remedy: str


def unused(reason: str) -> Entry:
    return Entry(error=0.0, method=reason, remedy="")


def plan_budget(plan: Plan, problem: Problem) -> dict[str, Entry]:
    """The parts of a plan's error. They are estimates, and may add or cancel."""
    has_modes = any(bath.modes for bath in plan.baths)
    fit = max((bath.fit_error for bath in plan.baths), default=0.0)
    truncation = max((bath.truncation_error for bath in plan.baths), default=0.0)
    step_remedy = f"{'lower' if problem.options.dt else 'set'} compile.dt"
    return {
        "bath_fit": Entry(
            error=fit, method="estimated from rates and line shapes", remedy="raise bath.modes"
        ),
        "truncation": Entry(
            error=truncation, method="estimated from the modes' quanta", remedy="raise bath.levels"
        )
        if has_modes
        else unused("no modes"),
        "time_step": Entry(
            error=plan.step_error, method="estimated without the modes", remedy=step_remedy
        ),
        "draws": Entry(
            error=plan.standard_error, method="largest standard error", remedy="raise compile.draws"
        ),
    }
