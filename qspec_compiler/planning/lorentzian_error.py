"""How far Lorentzians that were fitted to a line shape are from the physical bath."""

from __future__ import annotations

import numpy as np

from qspec_compiler.planning.bath_misfit import Misfit
from qspec_compiler.planning.site_baths import site_baths, transitions
from qspec_compiler.problem import Problem


def fitted_bath_error(problem: Problem) -> float:
    """An estimate of the signal's error, from line shapes and the rates across the exciton gaps."""
    if not problem.fits:
        return 0.0
    model, errors = problem.model, [0.0]
    for bath in site_baths(problem.environments, model.sites, problem.experiment):
        gaps = transitions(model, problem.experiment, bath)
        # The step only sets the units here, since these modes are taken as continuous.
        misfit = Misfit(
            bath, gaps, problem.experiment, bath.lifetime / 20, target=0.02, with_noise=False
        )
        modes = [mode for mode in model.modes if mode.site == bath.sites[0]]
        rows = np.reshape(
            [(mode.coupling**2, mode.width, mode.frequency) for mode in modes], (-1, 3)
        )
        errors.append(misfit.of_lorentzians(rows.T * misfit.dt ** np.array([[2], [1], [1]])))
    return min(max(errors), 1.0)
