"""Puts a spectrum's frequency axes in nanometres, for a plot."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qspec_compiler.results.peaks import PeakTraces
from qspec_compiler.results.transform import SpectrumData


def in_plot_unit(
    spectrum: SpectrumData, traces: PeakTraces | None
) -> tuple[SpectrumData, PeakTraces | None]:
    """The spectrum and its peaks over ascending wavelengths, if the spec asks for those.

    The heights stay as they are, like those of an absorbance.
    """
    if not (product := spectrum._nm_times_energy):
        return spectrum, traces
    names = list(spectrum.axes)
    renamed = {names[axis]: f"λ{axis + 1}" for axis in spectrum._quanta}
    kept = {
        name: np.flatnonzero(points > 0)[::-1] if name in renamed else np.arange(len(points))
        for name, points in spectrum.axes.items()
    }
    axes = {name: points[kept[name]] for name, points in spectrum.axes.items()}
    index = np.ix_(*kept.values())
    shown = replace(
        spectrum,
        axes={renamed.get(n, n): product / x if n in renamed else x for n, x in axes.items()},
        units={renamed.get(n, n): "nm" if n in renamed else u for n, u in spectrum.units.items()},
        values=spectrum.values[index],
        stderr=None if spectrum.stderr is None else spectrum.stderr[index],
        _nm_times_energy=0.0,
    )
    if traces is None:
        return shown, None
    places = (
        {renamed.get(n, n): product / x if n in renamed else x for n, x in peak.position.items()}
        for peak in traces.peaks
    )
    peaks = (peak._replace(position=at) for peak, at in zip(traces.peaks, places, strict=True))
    return shown, replace(traces, peaks=tuple(peaks))
