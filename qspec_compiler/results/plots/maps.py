"""Contour maps of a spectrum over two of its axes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from qspec_compiler.results.peaks import PeakTraces
from qspec_compiler.results.plots.canvas import (
    BOTTOM,
    LEFT,
    TOP,
    Target,
    add_axes,
    axis_label,
    saved_figure,
)
from qspec_compiler.results.plots.grids import draw_heights, scale_time_axis
from qspec_compiler.results.plots.view import Slice, covering, signal_range, slices
from qspec_compiler.results.transform import SpectrumData
from qspec_ir.arrays import Reals

_MOST_PANELS = 6
# In inches.
_PANEL, _LONE_PANEL, _GAP, _BAR, _BAR_LABELS = 2.5, 3.2, 0.35, 0.14, 0.75
# No level lies at zero, where a contour would trace the noise.
_LEVELS = np.linspace(-1.025, 1.025, 42)
_LINES = np.linspace(-0.9, 0.9, 10)
# The maps show all of the lowest contour line.
_FAINTEST = 0.1

Limits = tuple[float, float]


def plot_maps(
    spectrum: SpectrumData,
    plotted: tuple[int, int],
    title: str,
    traces: PeakTraces | None,
    target: Target,
) -> None:
    """Draws a contour map for each slice of a spectrum, all on one colour scale.

    `plotted` has the indices of the horizontal and the vertical axis. The user's axes get the
    first slice.
    """
    quanta = spectrum._quanta
    panels = slices(spectrum, plotted, quanta, 1 if isinstance(target, Axes) else _MOST_PANELS)
    x_name, y_name = (list(spectrum.axes)[axis] for axis in plotted)
    x, y = spectrum.axes[x_name], spectrum.axes[y_name]
    marks = [
        (peak.position[x_name], peak.position[y_name])
        for peak in (traces.peaks if traces and traces.axis != y_name else ())
    ]
    x_limits, y_limits = _limits(spectrum, plotted, quanta, marks)
    across, up = covering(x, x_limits), covering(y, y_limits)

    def draw(axes: Axes, panel: Slice) -> ScalarMappable:
        filled = _draw_contours(axes, x[across], y[up], panel.values.real[across, up].T)
        axes.locator_params(nbins=5 if abs(x_limits[1]) >= 1000 else 6, steps=[1, 2, 4, 5])
        if plotted[1] in quanta:
            slope = quanta[plotted[1]] / quanta[plotted[0]]
            axes.plot(x_limits, slope * np.array(x_limits), "k:", linewidth=0.7)
        else:
            scale_time_axis(axes, y, "y")
        _mark_peaks(axes, marks)
        axes.set(xlim=x_limits, ylim=y_limits)
        axes.set_title(panel.label, y=1.0, fontsize=10 if len(panel.label) < 30 else 7)
        axes.set_xlabel(axis_label(x_name, spectrum.units[x_name]))
        axes.set_ylabel(axis_label(y_name, spectrum.units[y_name]))
        return filled

    key: dict[str, Any] = {"ticks": [-1, -0.5, 0, 0.5, 1], "label": f"{title} (normalised)"}
    if isinstance(target, Axes):
        target.figure.colorbar(draw(target, panels[0]), ax=target, **key)
        return
    rows = 1 if len(panels) <= 3 else 2
    columns = math.ceil(len(panels) / rows)
    side = _LONE_PANEL if len(panels) == 1 else _PANEL
    bar_left = LEFT + columns * (side + _GAP)
    height = BOTTOM + rows * (side + TOP)
    with saved_figure(target, bar_left + _BAR + _BAR_LABELS, height) as figure:
        for number, panel in enumerate(panels):
            row, column = divmod(number, columns)
            left, bottom = LEFT + column * (side + _GAP), height - (row + 1) * (side + TOP)
            axes = add_axes(figure, left, bottom, side, side)
            filled = draw(axes, panel)
            is_lowest = number + columns >= len(panels)
            axes.tick_params(labelleft=column == 0, labelbottom=is_lowest)
            axes.xaxis.label.set_visible(is_lowest)
            axes.yaxis.label.set_visible(column == 0)
        bar = add_axes(figure, bar_left, BOTTOM, _BAR, height - BOTTOM - TOP)
        figure.colorbar(filled, bar, **key)


def _limits(
    spectrum: SpectrumData, plotted: tuple[int, int], quanta: Mapping[int, int], marks: list[Limits]
) -> list[Limits]:
    """Returns the range to show of each plotted axis.

    Two frequency axes show the same transitions, as far as each reaches.
    """
    points = [list(spectrum.axes.values())[axis] for axis in plotted]
    if plotted[1] not in quanta:
        return [signal_range(spectrum, plotted[0], _FAINTEST), (points[1][0], points[1][-1])]
    shown = [
        frequency / quanta[axis]
        for side, axis in enumerate(plotted)
        for frequency in (*signal_range(spectrum, axis, _FAINTEST), *(mark[side] for mark in marks))
    ]
    return [
        (max(reach[0], quanta[axis] * min(shown)), min(reach[-1], quanta[axis] * max(shown)))
        for axis, reach in zip(plotted, points, strict=True)
    ]


def _draw_contours(axes: Axes, x: Reals, y: Reals, heights: Reals) -> ScalarMappable:
    filled, is_smooth = draw_heights(axes, x, y, heights, _LEVELS, "RdBu_r")
    lines = _LINES[(heights.min() < _LINES) & (heights.max() > _LINES)]
    if is_smooth and lines.size:
        styles = ["solid" if level > 0 else "dashed" for level in lines]
        axes.contour(x, y, heights, levels=lines, colors="0.2", linewidths=0.4, linestyles=styles)
    return filled


def _mark_peaks(axes: Axes, marks: list[Limits]) -> None:
    for number, mark in enumerate(marks, start=1):
        disc = {"boxstyle": "circle,pad=0.15", "facecolor": "w", "linewidth": 0.4, "alpha": 0.85}
        axes.text(*mark, str(number), size=6, ha="center", va="center", bbox=disc, clip_on=True)
