"""A problem's answer with its physical baths, from the reference solver."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qspec_compiler.physics.baths import Environment, Lorentzian
from qspec_compiler.physics.disorder import members
from qspec_compiler.problem import Problem

if TYPE_CHECKING:
    from qspec_compiler.reference.hierarchy.solve import Solution

# Over a whole experiment, a bath that stands for static disorder forgets this little.
_FORGETTING = 1e-6


def physical_solution(problem: Problem, accuracy: float, most_seconds: float) -> Solution | None:
    """The HEOM solution, or `None` if a cost model puts it above `most_seconds`.

    Under `total_error` disorder is the whole Gaussian, as a bath that never moves. Otherwise it
    is the spec's own members.
    """
    from qspec_compiler.reference.hierarchy.solve import solve_hierarchy

    model, environments = replace(problem.model, modes=()), list(problem.environments)
    if problem.disorder and problem.is_planned:
        rate = _FORGETTING / (sum(axis.times[-1] for axis in problem.experiment.axes) or 1.0)
        for width in sorted(set(problem.disorder.widths) - {0.0}):
            sites = np.flatnonzero(np.array(problem.disorder.widths) == width).tolist()
            environments.append(
                Environment(Lorentzian(2 * width**2 / rate, rate, 0.0), tuple(sites))
            )
    models = members(model, None if problem.is_planned else problem.disorder)
    solutions = []
    for member in models:
        seconds = most_seconds / len(models)
        found = solve_hierarchy(
            member, environments, problem.experiment, accuracy=accuracy, most_seconds=seconds
        )
        if found is None:
            return None
        solutions.append(found)
    worst = max(solutions, key=lambda solution: solution.doubt)
    return worst._replace(values=np.mean([solution.values for solution in solutions], axis=0))
