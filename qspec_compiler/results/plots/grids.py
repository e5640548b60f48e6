"""Draws values so that their grid is not mistaken for physics."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import StrMethodFormatter

from qspec_ir.arrays import Reals

COARSE: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linestyle": ":", "linewidth": 0.7}

_MOST_MARKERS = 30
_FEWEST_FOR_CONTOURS = 12
# The largest second difference of a smooth curve, as a share of its range.
_SHARPEST_CORNER = 0.3
# Times grow geometrically if each is this many times the one before, and they span a decade.
_LEAST_GROWTH, _LEAST_SPAN = 1.1, 10


def looks_coarse(curve: Reals) -> bool:
    return len(curve) <= _MOST_MARKERS or _has_corners(curve)


def _has_corners(values: Reals, axis: int = 0) -> bool:
    """Whether straight lines between the samples would show a shape that is only the grid's."""
    bends = abs(np.diff(values, 2, axis=axis))
    return bool(bends.max(initial=0) > _SHARPEST_CORNER * np.ptp(values) + 1e-9)


def draw_curve(
    axes: Axes,
    x: Reals,
    y: Reals,
    stderr: Reals | None,
    *,
    is_coarse: bool | None = None,
    **style: Any,
) -> None:
    """Draws a curve with a band of one standard error.

    A coarse grid gets points with error bars, and only a faint line to guide the eye.
    """
    style = normalize_kwargs(style, Line2D)
    is_coarse = looks_coarse(y) if is_coarse is None else is_coarse
    if is_coarse:
        style = COARSE | style
    (line,) = axes.plot(x, y, **style)
    if is_coarse:
        # Room for the markers at both ends.
        axes.margins(x=0.02)
    if stderr is None:
        return
    if is_coarse:
        axes.vlines(x, y - stderr, y + stderr, color=line.get_color(), linewidth=1)
    else:
        axes.fill_between(x, y - stderr, y + stderr, color=line.get_color(), alpha=0.25, lw=0)


def draw_heights(
    axes: Axes, x: Reals, y: Reals, heights: Reals, levels: Reals, colours: str
) -> tuple[ScalarMappable, bool]:
    """Fills a map, and tells whether with contours. A coarse grid gets a cell for each value."""
    is_few = min(heights.shape) < _FEWEST_FOR_CONTOURS
    if is_few or _has_corners(heights, 0) or _has_corners(heights, 1):
        cells = axes.pcolormesh(_edges(x), _edges(y), heights, cmap=colours)
        cells.set_clim(levels[0], levels[-1])
        return cells, False
    return axes.contourf(x, y, heights, levels=levels, cmap=colours), True


def _edges(points: Reals) -> Reals:
    return np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])


def scale_time_axis(axes: Axes, times: Reals, side: Literal["x", "y"] = "x") -> None:
    """Makes an axis logarithmic if its times grow geometrically. Zero keeps a place on it."""
    later = times[times > 0]
    if len(later) < 3 or later[-1] < _LEAST_SPAN * later[0]:
        return
    growth = np.log(later[1:] / later[:-1])
    gaps = np.diff(later)
    is_widening = gaps[-1] >= 4 * gaps[0]
    if not is_widening or growth.min() < min(np.log(_LEAST_GROWTH), growth.max() / 3):
        return
    set_scale = axes.set_xscale if side == "x" else axes.set_yscale
    if len(later) == len(times):
        set_scale("log")
    else:
        decade = 10 ** np.floor(np.log10(later[0]))
        set_scale("symlog", linthresh=decade, linscale=0.4, subs=range(2, 10))
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.tick_params(axis=side, which="minor", labelbottom=False, labelleft=False)
    axes.autoscale_view()
