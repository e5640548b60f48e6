"""What running a program gives, whoever ran it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Estimates:
    """Arrays of shape (diagram, *grid, measured bit).

    `variance` is that of the complex estimate, E|estimate - mean|², and `None` when exact.
    The diagrams of an ensemble share its members, so the variance of their sum is given as
    `joint_variance`. Otherwise they are independent, and their variances add.
    """

    values: NDArray[np.complex128]
    variance: NDArray[np.float64] | None = None
    joint_variance: NDArray[np.float64] | None = None

    @property
    def variance_of_sum(self) -> NDArray[np.float64] | None:
        if self.joint_variance is not None or self.variance is None:
            return self.joint_variance
        summed: NDArray[np.float64] = self.variance.sum(axis=0)
        return summed


def ensemble_mean(members: Sequence[Estimates]) -> Estimates:
    """The mean, with its variance from the members' spread, which includes their shot noise."""
    if len(members) == 1:
        return members[0]
    values = np.array([member.values for member in members])
    summed = values.sum(axis=1)
    return Estimates(
        values.mean(axis=0),
        values.var(axis=0, ddof=1) / len(members),
        summed.var(axis=0, ddof=1) / len(members),
    )
