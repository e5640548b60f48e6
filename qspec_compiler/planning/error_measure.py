"""The measure of error that `tolerance` bounds."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qspec_compiler.physics.model import Experiment, Model

Values = NDArray[np.complex128]

_ROUNDING = 1e-9


def with_sum(values: Values) -> Values:
    """The diagrams, and their sum as one more."""
    return np.concatenate([values, values.sum(axis=0, keepdims=True)])


def signal_size(model: Model, experiment: Experiment, exact: Values) -> float:
    """The largest magnitude; but a signal that vanishes is not measured against its rounding."""
    dipole = float(np.abs(model.dipoles).max()) if experiment.is_response else 1.0
    floor = _ROUNDING * dipole ** (len(experiment.axes) + 1)
    return max(float(np.abs(with_sum(exact)).max(initial=0)), floor) or 1.0


def relative_error(model: Model, experiment: Experiment, values: Values, exact: Values) -> float:
    difference = np.abs(with_sum(values - exact)).max(initial=0)
    return float(difference) / signal_size(model, experiment, exact)
