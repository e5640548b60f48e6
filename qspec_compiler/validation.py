"""Compares the circuits with an independent solution of the master equation."""

from __future__ import annotations

from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from qspec_backends.engines.memory import usable_memory
from qspec_backends.engines.protocol import Advance
from qspec_backends.errors import TooLargeError
from qspec_compiler.accuracy import budget
from qspec_compiler.accuracy.budget import Entry
from qspec_compiler.accuracy.measure import Values, relative_error, signal_size, with_sum
from qspec_compiler.accuracy.probe import Probe
from qspec_compiler.build import Build
from qspec_compiler.ensemble import members
from qspec_compiler.execution import Execution
from qspec_compiler.reference.workload import cost
from qspec_compiler.terminal import Printable, table

FORMAT = 1

# Among a million points, chance alone would hardly carry one this many standard errors away.
_SIGMAS = 6


class Validation(Printable):
    """What `qspec validate --json` prints, as a dict. `print` shows it as a table."""

    @property
    def passed(self) -> bool:
        return bool(self["passed"])

    def __rich__(self) -> RenderableType:
        rows = [
            (name.replace("_", " "), f"{entry['error']:.2g}", entry["method"], entry["remedy"])
            for name, entry in self["budget"].items()
        ]
        verdict = Text.assemble(
            ("PASS", "bold green") if self.passed else ("FAIL", "bold red"),
            f": on {self['engine']} the circuits differ from the master equation by ",
            f"{self['error']:.3g}; the tolerance is {self['tolerance']:g}",
            f", plus {_SIGMAS} standard errors at each point." if self["shots"] else ".",
        )
        apart = ("truncation", "bath_fit")
        larger = [name for name in apart if self["budget"][name]["error"] > self["tolerance"]]
        notes = [
            f"The {name.replace('_', ' ')} error of {self['budget'][name]['error']:.1%} belongs to "
            "the model as written, so the tolerance does not cover it."
            for name in larger
        ]
        columns = ("Source", "Error", "How obtained", "To lower it")
        title = "Error budget, relative to the largest signal"
        return Group(table(title, columns, rows, numbers=(1,)), verdict, *map(Text, notes))


def validate(build: Build, execution: Execution, advance: Advance) -> Validation:
    problem = build.problem
    model, experiment, tolerance = problem.model, problem.experiment, problem.options.tolerance
    if (needed := cost(model, experiment).bytes) > (usable := usable_memory()):
        raise TooLargeError(
            f"the master equation needs about {needed / 2**30:.3g} GiB, and {usable / 2**30:.3g} "
            "GiB are free. Validate a smaller model (fewer levels, modes or sites); `qspec report` "
            "estimates this one's error from clusters"
        )
    found = execution.estimates(build, lambda share: advance(share / 2))
    models = members(model, problem.disorder)
    exact: Values = np.zeros_like(found.values)
    for member in models:
        # The gauge may have solved the nominal model already.
        probe = build.gauge.whole if member is model else Probe(member, experiment)
        exact += probe.exact / len(models)
        advance(0.5 / len(models))

    def error(values: Values, against: Values = exact) -> float:
        return relative_error(model, experiment, values, against)

    def without_shots(variant: Build) -> Values:
        return Execution().estimates(variant, lambda share: None).values

    is_pruned = problem.options.prune_distance is not None
    compiled = without_shots(build) if execution.shots else found.values
    whole = without_shots(build.with_options(prune_distance=None)) if is_pruned else compiled
    size, noise = signal_size(model, experiment, exact), np.zeros(1)
    if execution.shots and found.variance is not None:
        noise = np.sqrt(np.concatenate([found.variance, np.asarray(found.variance_of_sum)[None]]))
    step_key = "compile.tolerance" if problem.options.dt is None else "compile.dt"
    entries: dict[str, Any] = {
        "time_step": Entry(error=error(whole), method="measured", remedy=f"lower {step_key}"),
        "truncation": budget.truncation(build.gauge.whole),
        "bath_fit": budget.bath_fit(problem),
        "pruning": budget.unused("no pruning"),
        "shots": budget.unused("no shots"),
    }
    if is_pruned:
        remedy = "raise compile.prune_distance"
        entries["pruning"] = Entry(error=error(compiled, whole), method="measured", remedy=remedy)
    if execution.shots:
        method = "largest standard error"
        entries["shots"] = Entry(error=noise.max() / size, method=method, remedy="raise --shots")
    excess = np.abs(with_sum(found.values - exact)) - _SIGMAS * noise
    return Validation(
        format=FORMAT,
        passed=bool(excess.max() <= tolerance * size),
        error=error(found.values),
        tolerance=tolerance,
        engine=execution.engine,
        shots=execution.shots,
        dt_fs=build.plan.dt,
        budget=entries,
    )
