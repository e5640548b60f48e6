"""Follows the peaks of a spectrum along the waiting time."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from qspec_compiler.errors import QspecWarning
from qspec_compiler.results.transform import SpectrumData, Transform, stands_out
from qspec_ir.arrays import Complexes, Reals

_MOST_PEAKS = 4
# As a share of the strongest.
_WEAKEST_PEAK = 0.1
# A phase-twisted peak has lobes of the other sign. The real part is less of the magnitude there.
_LEAST_REAL_SHARE = 0.85


class Peak(NamedTuple):
    """One peak's values along the waiting time.

    `position` has a value on each axis of the spectrum but the waiting time, in its units.
    """

    position: dict[str, float]
    values: Complexes
    stderr: Reals | None


@dataclass(frozen=True)
class PeakTraces:
    """The peaks of a spectrum, followed along the waiting time that `axis` names."""

    axis: str
    peaks: tuple[Peak, ...]


def trace_peaks(transform: Transform, spectrum: SpectrumData) -> PeakTraces | None:
    """Follows the peaks along the longest delay that is left in time, if it has several points.

    Any other such delay is held at its first point.
    """
    shape, names = spectrum.values.shape, list(spectrum.axes)
    delays = [delay for delay in range(len(shape)) if delay not in transform.frequency_axes]
    waiting = max(delays, key=lambda delay: shape[delay], default=None)
    if waiting is None or shape[waiting] == 1 or not transform.frequency_axes:
        return None
    trace = tuple(slice(None) if delay == waiting else 0 for delay in range(len(shape)))
    axes = transform.frequency_axes
    strongest = [
        {delay: float(axis.frequencies[index[delay]]) for delay, axis in axes.items()}
        for index in _strongest(spectrum, list(axes), waiting)
    ]
    scale = transform.presentation.units.energy_scale
    peaks = []
    for frequencies in list(_requested(transform, strongest[0])) or strongest:
        values, stderr = transform.at(frequencies)
        position = {
            name: frequencies[k] / scale if k in frequencies else float(spectrum.axes[name][0])
            for k, name in enumerate(names)
            if k != waiting
        }
        peaks.append(Peak(position, values[trace], None if stderr is None else stderr[trace]))
    return PeakTraces(names[waiting], tuple(peaks))


def _requested(transform: Transform, strongest: dict[int, float]) -> Iterator[dict[int, float]]:
    """The spec's peaks, on the first and last frequency axes; between them, the strongest's."""
    axes = transform.frequency_axes
    units = transform.presentation.units
    for number, (excitation, detection) in enumerate(transform.presentation.peaks, start=1):
        frequencies = {**strongest, min(axes): excitation}
        if max(axes) > 0:
            frequencies[max(axes)] = detection
        for delay, frequency in frequencies.items():
            low, high = axes[delay].frequencies[[0, -1]]
            if not low <= frequency <= high:
                warnings.warn(
                    f"spectrum.peaks: peak {number} lies outside the spectrum, whose w{delay + 1} "
                    f"runs from {low / units.energy_scale:.5g} to {high / units.energy_scale:.5g} "
                    f"{units.energy}, so its trace is zero; move it, or sample more finely",
                    QspecWarning,
                    stacklevel=2,
                )
        yield frequencies


def _strongest(spectrum: SpectrumData, frequency_axes: list[int], waiting: int) -> list[list[int]]:
    """Local maxima of the largest |real part| along the waiting time. There is at least one."""
    held = tuple(
        slice(None if axis in (*frequency_axes, waiting) else 1)
        for axis in range(spectrum.values.ndim)
    )
    when = abs(spectrum.values[held].real).argmax(axis=waiting, keepdims=True)
    highest = np.take_along_axis(spectrum.values[held], when, axis=waiting)
    height = abs(highest.real)
    is_peak = stands_out(spectrum, _WEAKEST_PEAK)[held].any(axis=waiting, keepdims=True)
    if len(frequency_axes) > 1:
        is_peak &= height >= _LEAST_REAL_SHARE * abs(highest)
    is_peak.flat[height.argmax()] = True
    bordered = np.pad(height, [(1, 1) if length > 1 else (0, 0) for length in height.shape])
    for shifts in product(*(range(3 if length > 1 else 1) for length in height.shape)):
        window = tuple(slice(s, s + n) for s, n in zip(shifts, height.shape, strict=True))
        is_peak &= height >= bordered[window]
    order = np.argsort(-height[is_peak], kind="stable")[:_MOST_PEAKS]
    return list(np.argwhere(is_peak)[order].tolist())
