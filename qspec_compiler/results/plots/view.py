"""Chooses what to show of a spectrum: which slices, and which range of each axis."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from qspec_compiler.results.plots.canvas import full_scale, value_label
from qspec_compiler.results.transform import SpectrumData, stands_out
from qspec_ir.arrays import Complexes, Reals

_MARGIN = 0.15


class Slice(NamedTuple):
    """Normalised values over the axes that are plotted. `label` gives the place on the others."""

    label: str
    values: Complexes
    stderr: Reals | None


def slices(
    spectrum: SpectrumData, plotted: Sequence[int], frequency_axes: Collection[int], most: int
) -> list[Slice]:
    """Chooses at most `most` slices of a spectrum to show.

    They are spread over the delays that are not plotted. A frequency that is not plotted is held
    where the signal peaks.
    """
    shape, names = spectrum.values.shape, list(spectrum.axes)
    others = [axis for axis in range(len(shape)) if axis not in plotted]
    delays = [axis for axis in others if axis not in frequency_axes]
    grid = [shape[axis] for axis in delays]
    strongest = np.unravel_index(abs(spectrum.values.real).argmax(), shape)
    scale, count = full_scale(spectrum), math.prod(grid)

    chosen = []
    for flat in np.linspace(0, count - 1, min(count, most)).round().astype(int):
        place = dict(enumerate(strongest)) | dict(
            zip(delays, np.unravel_index(flat, grid), strict=True)
        )
        label = ", ".join(
            value_label(names[k], spectrum.axes[names[k]][place[k]], spectrum.units[names[k]])
            for k in others
            # Other delays that are held at zero go without saying.
            if names[k] == "t2" or spectrum.axes[names[k]].any()
        )
        index, order = tuple(place[axis] for axis in others), (*others, *plotted)
        values, stderr = spectrum.values.transpose(order)[index] / scale, spectrum.stderr
        chosen.append(
            Slice(label, values, None if stderr is None else stderr.transpose(order)[index] / scale)
        )
    return chosen


def signal_range(spectrum: SpectrumData, axis: int, faintest: float) -> tuple[float, float]:
    """The part of a frequency axis with signal above a share of the largest, and a margin."""
    points = list(spectrum.axes.values())[axis]
    is_signal = stands_out(spectrum, faintest)
    lit = points[is_signal.any(axis=tuple(k for k in range(is_signal.ndim) if k != axis))]
    if not lit.size:
        return points[0], points[-1]
    margin = max(_MARGIN * (lit[-1] - lit[0]), 2 * (points[1] - points[0]))
    return max(points[0], lit[0] - margin), min(points[-1], lit[-1] + margin)


def covering(points: Reals, limits: tuple[float, float]) -> slice:
    """The points within the limits, and one beyond each."""
    first, last = np.searchsorted(points, limits).tolist()
    return slice(max(first - 1, 0), last + 1)
