"""What all figures share: style, layout and labels.

Margins are fixed and labels are plain Unicode, since a layout engine draws a figure twice and
mathtext is slow to start.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from qspec_compiler.results.transform import SpectrumData
from qspec_ir.arrays import Reals

# In inches.
LEFT, BOTTOM, TOP, RIGHT = 0.8, 0.55, 0.35, 0.25
_LINE_PLOT = (4.2, 2.8)
_LEGEND_KEY = 0.4

_LEGEND_FONT = FontProperties(family="DejaVu Sans", size=8)
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": _LEGEND_FONT.get_size(),
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
}
_DPI = 200
_MOST_MARKERS = 30
_SUBSCRIPTS = str.maketrans("0123456789w", "₀₁₂₃₄₅₆₇₈₉ω")


@contextmanager
def saved_figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    """Yields a figure in our style, of a size in inches, and saves it to `path` afterwards."""
    with matplotlib.rc_context():
        # The margins fit this style, whatever the caller's own may be.
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        figure = Figure(figsize=(width, height), dpi=_DPI)
        yield figure
        FigureCanvasAgg(figure).print_figure(path, pil_kwargs={"compress_level": 3})


def add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Adds axes to a figure, at a place and of a size in inches."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    # Left to place the title itself, matplotlib measures every tick label once more.
    axes.set_title("", y=1.0)
    return axes


@contextmanager
def line_plot(path: Path, legend: list[str]) -> Iterator[Axes]:
    """Yields the axes of a figure for curves, and saves it to `path` afterwards.

    `legend` labels the first lines that are drawn. It stands beside the axes, clear of data.
    """
    width, height = _LINE_PLOT
    beside = _LEGEND_KEY + max(map(_legend_width, legend)) if legend else 0.0
    with saved_figure(path, LEFT + width + beside + RIGHT, BOTTOM + height + TOP) as figure:
        axes = add_axes(figure, LEFT, BOTTOM, width, height)
        axes.margins(x=0)
        yield axes
        if legend:
            lines = axes.lines[: len(legend)]
            axes.legend(lines, legend, loc="upper left", bbox_to_anchor=(1.01, 1.0))
        axes.axhline(0, color="0.7", linewidth=0.6, zorder=0)


def draw_curve(axes: Axes, x: Reals, y: Reals, stderr: Reals | None, **style: Any) -> None:
    """Draws a curve with a band of one standard error, and with markers if the points are few."""
    few = len(x) <= _MOST_MARKERS
    (line,) = axes.plot(x, y, **{"marker": "o" if few else "", "clip_on": not few, **style})
    if stderr is None:
        return
    if few:
        axes.vlines(x, y - stderr, y + stderr, color=line.get_color(), linewidth=1, clip_on=False)
    axes.fill_between(x, y - stderr, y + stderr, color=line.get_color(), alpha=0.25, linewidth=0)


def full_scale(spectrum: SpectrumData) -> float:
    """What the plots of a spectrum are normalised to."""
    return float(abs(spectrum.values.real).max()) or 1.0


def axis_label(name: str, unit: str) -> str:
    """Returns an axis's symbol and unit as they are printed, such as ω₁ (cm⁻¹)."""
    return f"{_symbol(name)} ({_typeset(unit)})" if unit else _symbol(name)


def value_label(name: str, value: float, unit: str) -> str:
    """Returns a place on an axis as it is printed, such as t₂ = 200 fs."""
    digits = 5 if abs(value) >= 1000 else 4
    return f"{_symbol(name)} = {value:.{digits}g} {_typeset(unit)}".rstrip()


def _legend_width(label: str) -> float:
    """Returns the width of a label in inches."""
    return text_to_path.get_text_width_height_descent(label, _LEGEND_FONT, ismath=False)[0] / 72


def _symbol(name: str) -> str:
    return name.translate(_SUBSCRIPTS)


def _typeset(unit: str) -> str:
    return unit.replace("-1", "⁻¹")
