"""What running a program gives, whoever ran it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Estimates:
    """Arrays of shape (diagram, *grid, measured bit).

    `variance` is that of the complex estimate, E|estimate - mean|², and `None` when exact.
    Diagrams are sampled independently, so their variances add.
    """

    values: NDArray[np.complex128]
    variance: NDArray[np.float64] | None = None
