"""Warns of what limits a result's accuracy, beyond the tolerance."""

from __future__ import annotations

import warnings

from qspec_compiler.baths.truncation import truncation_error
from qspec_compiler.errors import QspecWarning
from qspec_compiler.problem import Problem
from qspec_compiler.results.aliasing import aliasing_warning

_FAR_ABOVE = 3


def warn_of_limits(problem: Problem) -> None:
    messages = [aliasing_warning(problem)]
    truncation, tolerance = (
        truncation_error(problem.model, problem.experiment),
        problem.options.tolerance,
    )
    if truncation > _FAR_ABOVE * tolerance:
        messages.append(
            f"the pseudomodes have too few levels: that may cost an error of {truncation:.2g}, "
            f'far above the tolerance of {tolerance:g}. Raise bath.levels or set it to "auto"; '
            "`qspec validate` measures it"
        )
    for message in filter(None, messages):
        warnings.warn(message, QspecWarning, stacklevel=3)
