"""Weights a spectrum by the spectra of the pulses, each at the transition that it drives."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from qspec_compiler.errors import QspecWarning
from qspec_compiler.physics.coherences import unresolved_fields
from qspec_compiler.presentation import Pulse
from qspec_compiler.results.data import Record
from qspec_ir.arrays import Reals

Pulses = Sequence[Pulse | None]


def usable_pulses(record: Record, shape: Sequence[int]) -> Pulses:
    """The record's pulses. A part of the grid, as an export may hold, can be too small for some."""
    pulses = record.presentation.pulses
    unresolved = unresolved_fields(record.diagrams, shape) if pulses else {}
    if lost := sorted({delay for field, delay in unresolved.items() if pulses[field]}):
        warnings.warn(
            f"spectrum.pulses: t{lost[0] + 1} has too few points to become a frequency, so the "
            "pulses before and after it count as flat; collect three points or more",
            QspecWarning,
            stacklevel=2,
        )
    return [None if field in unresolved else pulse for field, pulse in enumerate(pulses)]


def pulse_weights(pulses: Pulses, orders: Sequence[int], frequencies: Mapping[int, Reals]) -> Reals:
    """The product of the fields' amplitudes, with an axis a delay.

    A field's frequency is the change that it makes in that of the coherence.
    """
    weights = np.ones((1,) * len(orders))
    if not pulses:
        return weights
    grids = np.ix_(*(frequencies.get(delay, np.zeros(1)) for delay in range(len(orders))))
    turning = [0, *(np.sign(q) * grid for q, grid in zip(orders, grids, strict=True)), 0]
    for pulse, (before, after) in zip(pulses, pairwise(turning), strict=False):
        if pulse:
            detuning = (np.abs(after - before) - pulse.center) / pulse.fwhm
            weights = weights * np.exp(-2 * math.log(2) * detuning**2)
    return weights
