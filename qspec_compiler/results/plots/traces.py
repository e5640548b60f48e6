"""Curves against time: populations, and peaks along the waiting time."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qspec_compiler.results.peaks import PeakTraces
from qspec_compiler.results.plots.canvas import (
    Target,
    axis_label,
    full_scale,
    line_plot,
    value_label,
)
from qspec_compiler.results.plots.fonts import legible_labels
from qspec_compiler.results.plots.grids import draw_curve, scale_time_axis
from qspec_compiler.results.plots.spectra import plot_zero
from qspec_compiler.results.plots.wavelengths import in_plot_unit
from qspec_compiler.results.populations import PopulationTraces
from qspec_compiler.results.transform import SpectrumData

# As many as there are colours.
_MOST_LABELS = 10


def plot_populations(traces: PopulationTraces, target: Target, **style: Any) -> None:
    """Draws the populations against time.

    Of many sites the most populated are named, and the rest are grey.
    """
    sites = traces.sites
    ranked = sorted(range(len(sites)), key=lambda site: -sites[site].values.max())
    named = [sites[site] for site in sorted(ranked[:_MOST_LABELS])]
    trap = [traces.trap] if traces.trap.values.any() else []
    with line_plot(target, legible_labels([*named, *trap])) as axes:
        for curve in named:
            draw_curve(axes, traces.times, curve.values, curve.stderr, **style)
        black: dict[str, Any] = {"color": "k"} | style
        for curve in trap:
            draw_curve(axes, traces.times, curve.values, curve.stderr, **black)
        for site in ranked[_MOST_LABELS:]:
            axes.plot(traces.times, sites[site].values, color="0.75", linewidth=0.7, zorder=1)
        scale_time_axis(axes, traces.times)
        axes.set(xlabel=axis_label("Time", traces.unit), ylabel="Population")


def plot_peaks(traces: PeakTraces, spectrum: SpectrumData, path: Path) -> None:
    """Draws each peak's height against the waiting time.

    The peaks have the numbers and the scale that they have in the spectrum's plot.
    """
    spectrum, shown = in_plot_unit(spectrum, traces)
    traces = shown or traces
    legend = [
        f"{number}: "
        + ", ".join(
            value_label(name, value, spectrum.units[name])
            for name, value in peak.position.items()
            if len(spectrum.axes[name]) > 1
        )
        for number, peak in enumerate(traces.peaks, start=1)
    ]
    if not spectrum.values.any():
        plot_zero(spectrum, path)
        return
    scale = full_scale(spectrum)
    with line_plot(path, legend[:_MOST_LABELS]) as axes:
        for peak in traces.peaks:
            stderr = None if peak.stderr is None else peak.stderr / scale
            draw_curve(axes, spectrum.axes[traces.axis], peak.values.real / scale, stderr)
        scale_time_axis(axes, spectrum.axes[traces.axis])
        axes.set_xlabel(axis_label(traces.axis, spectrum.units[traces.axis]))
        axes.set_ylabel("Re S (normalised)")
