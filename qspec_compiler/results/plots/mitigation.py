"""Draws a mitigated result beside the raw one, on one scale."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from qspec_compiler.results.data import ResultData
from qspec_compiler.results.plots import canvas
from qspec_compiler.results.plots.canvas import BOTTOM, LEFT, RIGHT, TOP, add_axes, full_scale
from qspec_compiler.results.plots.grids import draw_curve
from qspec_compiler.results.plots.traces import plot_populations
from qspec_compiler.results.plots.view import covering, signal_range, slices
from qspec_compiler.results.plots.wavelengths import in_plot_unit
from qspec_compiler.results.populations import trace_populations
from qspec_compiler.results.transform import SpectrumData, Transform

_PANEL = 2.4
_BAR = 0.75
_MOST_ROWS = 3
_FAINTEST = 0.02
_TITLES = ("Raw", "Mitigated")


def plot_mitigation(raw: ResultData, mitigated: ResultData, path: Path) -> None:
    """Draws the two results in a column each. Spectra have a row for each of a few delays."""
    spectra = [
        in_plot_unit(Transform(result).spectrum(), None)[0]
        for result in (raw, mitigated)
        if result.response is not None
    ]
    rows = (
        len(slices(spectra[1], _shown(spectra[1]), spectra[1]._quanta, _MOST_ROWS))
        if spectra
        else 1
    )
    across, up = LEFT + _PANEL, BOTTOM + _PANEL + TOP
    has_bar = bool(spectra) and len(_shown(spectra[1])) == 2
    with canvas.saved_figure(path, 2 * across + RIGHT + _BAR * has_bar, rows * up) as figure:
        grid = [
            [add_axes(figure, LEFT + k * across, BOTTOM + row * up, _PANEL, _PANEL) for k in (0, 1)]
            for row in reversed(range(rows))
        ]
        if spectra:
            _draw_spectra(spectra, grid)
        else:
            for axes, result, title in zip(grid[0], (raw, mitigated), _TITLES, strict=True):
                plot_populations(trace_populations(result), axes)
                axes.set(title=title, ylim=(-0.03, 1.03))


def _shown(spectrum: SpectrumData) -> list[int]:
    """The axes to plot: the first and the last frequency, or else the longest delay."""
    frequencies = list(spectrum._quanta) or [int(np.argmax(spectrum.values.shape))]
    return sorted({frequencies[0], frequencies[-1]})


def _draw_spectra(spectra: list[SpectrumData], grid: list[list[Axes]]) -> None:
    best, shown = spectra[1], _shown(spectra[1])
    names, points = zip(*(list(best.axes.items())[axis] for axis in shown), strict=True)
    window = tuple(
        covering(along, signal_range(best, axis, _FAINTEST)) if best._quanta else slice(None)
        for axis, along in zip(shown, points, strict=True)
    )
    coordinates = [along[part] for along, part in zip(points, window, strict=True)]
    labels = [canvas.axis_label(name, best.units[name]) for name in names]
    for column, (spectrum, title) in enumerate(zip(spectra, _TITLES, strict=True)):
        scale = full_scale(spectrum) / full_scale(best)
        for row, panel in zip(grid, slices(spectrum, shown, best._quanta, _MOST_ROWS), strict=True):
            axes, values = row[column], scale * panel.values.real[window]
            if len(shown) == 1:
                stderr = None if panel.stderr is None else scale * panel.stderr[window]
                draw_curve(axes, coordinates[0], values, stderr)
                axes.set_ylabel("Re S (normalised)")
                if column:
                    axes.sharey(row[0])
                    axes.autoscale(axis="y")
            else:
                mesh = axes.pcolormesh(*coordinates, values.T, cmap="RdBu_r", vmin=-1, vmax=1)
                axes.set_ylabel(labels[1])
                if column:
                    bar = axes.inset_axes((1.05, 0, 0.05, 1))
                    axes.figure.colorbar(mesh, cax=bar, label="Re S (normalised)")
            axes.locator_params(nbins=5)
            axes.set(xlabel=labels[0], title=", ".join(filter(None, (title, panel.label))))
