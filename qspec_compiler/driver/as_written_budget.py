"""The errors of a bath that is built as written, each with the setting that lowers it."""

from __future__ import annotations

from dataclasses import replace

from qspec_compiler.lorentzians.truncation import truncation_error
from qspec_compiler.planning.budget import Entry, unused
from qspec_compiler.planning.error_measure import relative_error
from qspec_compiler.planning.solvable_model import SolvableModel, is_affordable
from qspec_compiler.planning.step_error import SECONDS_TO_SOLVE
from qspec_compiler.problem import Problem


def truncation(nominal: SolvableModel) -> Entry:
    """The error of the modes' missing levels: measured against more levels if that is cheap."""
    model, experiment = nominal.model, nominal.experiment
    if not model.modes:
        return unused("no pseudomodes")
    remedy = 'raise bath.levels, or set it to "auto"'
    for more in (4, 2):
        modes = tuple(replace(mode, levels=mode.levels + more) for mode in model.modes)
        richer = SolvableModel(replace(model, modes=modes), experiment)
        if is_affordable(richer.model, experiment, SECONDS_TO_SOLVE / (more - 1)):
            error = relative_error(model, experiment, nominal.exact, richer.exact)
            return Entry(error=error, method=f"against {more} more levels a mode", remedy=remedy)
    error = truncation_error(model, experiment)
    return Entry(error=error, method="estimated from lone sites", remedy=remedy)


def bath_fit(problem: Problem) -> Entry:
    """The error of the worst fit's line shape."""
    if not problem.fits:
        return unused("no fitted bath")
    error = max(fit.error for fit in problem.fits.values())
    return Entry(error=error, method="a lone site's line shape", remedy="raise bath.modes")
