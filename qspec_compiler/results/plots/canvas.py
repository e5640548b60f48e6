"""What all figures share: style, layout and labels.

Margins are fixed and labels are plain Unicode, since a layout engine draws a figure twice and
mathtext is slow to start.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from qspec_compiler.results.plots.fonts import LEGEND_SIZE, legend_font
from qspec_compiler.results.transform import SpectrumData

# Where a plot goes: into an image file, or onto the user's axes.
Target = Path | BinaryIO | Axes

# In inches.
LEFT, BOTTOM, TOP, RIGHT = 0.8, 0.55, 0.35, 0.25
_LINE_PLOT = (4.2, 2.8)
_LEGEND_KEY = 0.4

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": LEGEND_SIZE,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
}
_DPI = 200
_SUBSCRIPTS = str.maketrans("0123456789w", "₀₁₂₃₄₅₆₇₈₉ω")


@contextmanager
def saved_figure(path: Path | BinaryIO, width: float, height: float) -> Iterator[Figure]:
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
def line_plot(target: Target, legend: list[str]) -> Iterator[Axes]:
    """Yields axes for curves: the target itself, or those of a figure that is then saved to it.

    `legend` labels the first lines that are drawn. In a file it stands beside the axes.
    """
    font = legend_font(legend)
    with ExitStack() as stack:
        beside: dict[str, Any] = {}
        if isinstance(target, Axes):
            axes = target
        else:
            width, height = _LINE_PLOT
            room = max((_LEGEND_KEY + _width(label, font) for label in legend), default=0.0)
            size = LEFT + width + room + RIGHT, BOTTOM + height + TOP
            figure = stack.enter_context(saved_figure(target, *size))
            axes = add_axes(figure, LEFT, BOTTOM, width, height)
            beside = {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0)}
        earlier = len(axes.lines)
        axes.margins(x=0)
        yield axes
        if legend:
            key = axes.legend(axes.lines[earlier:][: len(legend)], legend, prop=font, **beside)
            for text in key.get_texts():
                text.set_parse_math(False)
        if beside:
            axes.axhline(0, color="0.7", linewidth=0.6, zorder=0)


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


def _width(label: str, font: FontProperties) -> float:
    """Returns the width of a label in inches."""
    return text_to_path.get_text_width_height_descent(label, font, ismath=False)[0] / 72


def _symbol(name: str) -> str:
    return name.translate(_SUBSCRIPTS)


def _typeset(unit: str) -> str:
    return unit.replace("-1", "⁻¹")
