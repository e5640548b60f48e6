"""Warns of what limits a result's accuracy, beyond the tolerance."""

from __future__ import annotations

import warnings

from qspec_compiler.baths.truncation import truncation_error
from qspec_compiler.errors import QspecWarning
from qspec_compiler.problem import Problem
from qspec_compiler.results.aliasing import aliasing_warning

_FAR_ABOVE = 3


def warn_of_limits(problem: Problem) -> None:
    messages, tolerance = [aliasing_warning(problem)], problem.options.tolerance
    truncation = truncation_error(problem.model, problem.experiment)
    if truncation > _FAR_ABOVE * tolerance:
        caveat = "" if problem.experiment.is_response else " (for populations, often much less)"
        messages.append(
            f"the pseudomodes have too few levels: that may cost an error of {truncation:.2g}"
            f"{caveat}, against a tolerance of {tolerance:g}. Raise bath.levels or set it to "
            '"auto"; `qspec validate` shows the error budget'
        )
    for message in filter(None, messages):
        warnings.warn(message, QspecWarning, stacklevel=3)
