"""Plots a spectrum in the way that suits its axes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import matplotlib
import numpy as np

from qspec_compiler.results.peaks import PeakTraces
from qspec_compiler.results.plots.canvas import axis_label, draw_curve, full_scale, line_plot
from qspec_compiler.results.plots.maps import plot_maps
from qspec_compiler.results.plots.view import covering, signal_range, slices
from qspec_compiler.results.transform import SpectrumData

_MOST_CURVES = 8
_MOST_CURVES_IN_TIME = 4
_FAINTEST = 0.02


def plot_spectrum(
    spectrum: SpectrumData,
    signal: str,
    quanta: Mapping[int, int],
    traces: PeakTraces | None,
    path: Path,
) -> None:
    """Draws a spectrum as maps or as curves, whichever suits its axes.

    `quanta` has the size of the coherence order on each frequency axis, by its index.
    """
    title = "Absorption" if signal == "absorption" else f"{signal.capitalize()}, Re S"
    frequencies = list(quanta)
    if not frequencies:
        _plot_in_time(spectrum, signal, path)
    elif len(frequencies) > 1:
        # Excitation runs across and detection upward, but a multiple-quantum axis is upright.
        partner = max(frequencies[:-1], key=lambda axis: quanta[axis])
        across, up = sorted((partner, frequencies[-1]), key=lambda axis: quanta[axis])
        plot_maps(spectrum, (across, up), title, quanta, traces, path)
    elif traces is not None and len(spectrum.axes[traces.axis]) > _MOST_CURVES:
        waiting = list(spectrum.axes).index(traces.axis)
        plot_maps(spectrum, (frequencies[0], waiting), title, quanta, traces, path)
    else:
        _plot_curves(spectrum, frequencies[0], title, path)


def _plot_curves(spectrum: SpectrumData, axis: int, title: str, path: Path) -> None:
    name, points = list(spectrum.axes.items())[axis]
    curves = slices(spectrum, [axis], [axis], _MOST_CURVES)
    shown = covering(points, signal_range(spectrum, axis, _FAINTEST))
    colours = matplotlib.colormaps["viridis"](np.linspace(0.25 / len(curves), 0.85, len(curves)))
    with line_plot(path, [curve.label for curve in curves if curve.label]) as axes:
        for curve, colour in zip(curves, colours, strict=True):
            stderr = None if curve.stderr is None else curve.stderr[shown]
            draw_curve(axes, points[shown], curve.values.real[shown], stderr, color=colour)
        axes.locator_params(axis="x", nbins=6)
        axes.set(xlabel=axis_label(name, spectrum.units[name]), ylabel=f"{title} (normalised)")


def _plot_in_time(spectrum: SpectrumData, signal: str, path: Path) -> None:
    """Draws the response itself along its longest delay, when there is nothing to transform."""
    axis = int(np.argmax(spectrum.values.shape))
    name, times = list(spectrum.axes.items())[axis]
    curves = slices(spectrum, [axis], [], _MOST_CURVES_IN_TIME)
    legend = [f"{part}  {curve.label}" for curve in curves for part in ("Re", "Im")]
    scale = full_scale(spectrum)
    with line_plot(path, legend) as axes:
        for number, curve in enumerate(curves):
            values = curve.values * scale * 1j**spectrum.values.ndim
            stderr = None if curve.stderr is None else curve.stderr * scale
            draw_curve(axes, times, values.real, stderr, color=f"C{number}")
            draw_curve(axes, times, values.imag, stderr, color=f"C{number}", ls="--", mfc="w")
        axes.set_xlabel(axis_label(name, spectrum.units[name]))
        axes.set_ylabel(f"{signal.capitalize()} response")
