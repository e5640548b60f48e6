"""Warns of a spectrum that misleads: its signal vanishes, or ends before it has decayed."""

from __future__ import annotations

import math
import warnings

import numpy as np

from qspec_compiler.errors import QspecWarning
from qspec_compiler.physics.coherences import frequency_delays
from qspec_compiler.results.data import ResultData
from qspec_ir.arrays import Reals

# As shares of the largest signal: what is left when the ripples show, and when they no longer do.
_RINGING, _DECAYED = 0.05, 0.005
# The end is this share of the samples, so that the node of a beat does not pass for a decay.
_END = 0.1
# Chance hardly carries one of a large grid's samples this many standard errors from zero.
_SIGMAS = 4
# A decay that is followed this many times further than it was seen is a guess.
_FARTHEST = 50


def warn_of_spectrum(result: ResultData) -> None:
    """Warns if a result's spectrum is zero, or rings."""
    cause = ": its diagrams cancel" if len(result.diagrams) > 1 else ""
    zero = f"the signal is zero{cause}, so it has no spectrum. Check the polarization and dipoles"
    if message := zero if result._vanishes else _ringing(result):
        warnings.warn(message, QspecWarning, stacklevel=3)


def _ringing(result: ResultData) -> str | None:
    """Names each delay that ends too early for a spectrum with no window, and what would do."""
    presentation = result._record.presentation
    if result.response is None or presentation.window != "none":
        return None
    height = abs(result.response)
    sure = height if result.stderr is None else height * (height > _SIGMAS * result.stderr)
    if not sure.any():
        return None
    scale, unit = presentation.units.time_scale, f" {presentation.units.names[1]}".rstrip()
    faults, remedies = [], []
    for delay in frequency_delays(result._record.diagrams, height.shape):
        name, times = list(result.axes.items())[delay]
        along = np.moveaxis(sure, delay, 0).reshape(len(times), -1).max(axis=1) / height.max()
        envelope = np.maximum.accumulate(along[::-1])[::-1]
        end = len(times) - math.ceil(_END * len(times))
        if envelope[end] > _RINGING:
            last = f"{name} = {times[-1] / scale:g}{unit}"
            faults.append(f"{envelope[end]:.0%} of it is left near {last}")
            enough = _time_to_decay(times[: end + 1] / scale, envelope[: end + 1])
            remedies.append(enough and f"experiment.{name} to about {enough:g}{unit}")
    if not faults:
        return None
    longer = f"Extend {' and '.join(map(str, remedies))}, or set" if all(remedies) else "Set"
    return (
        f"the signal has not decayed ({', and '.join(faults)}), so the spectrum rings: the ripples "
        f'beside its lines are not peaks. {longer} spectrum.window = "hann", which broadens the '
        "lines. `qspec spectrum DIR --window hann` does that without running again"
    )


def _time_to_decay(times: Reals, envelope: Reals) -> float | None:
    """Follows the envelope on at the slower of its two rates: over all, and in its second half."""
    rate = min(
        math.log(envelope[k] / envelope[-1]) / (times[-1] - times[k])
        for k in (0, (len(times) - 1) // 2)
    )
    remaining = math.log(envelope[-1] / _DECAYED)
    if rate * _FARTHEST * times[-1] <= remaining:
        return None
    return float(f"{times[-1] + remaining / rate:.2g}")
