"""Turns a response into a spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qspec_compiler.physics.coherences import coherence_orders, frequency_delays
from qspec_compiler.presentation import photon_energy, signal_name
from qspec_compiler.results.data import ResultData
from qspec_compiler.results.fourier import FrequencyAxis
from qspec_compiler.results.noise_cutoff import above_noise
from qspec_compiler.results.pulse_weights import pulse_weights, usable_pulses
from qspec_ir.arrays import Complexes, Reals

# Padding only interpolates, so it is lowered rather than let a spectrum grow beyond this.
_MOST_VALUES = 2**20
# In standard errors.
_SURE = 3.0


@dataclass(frozen=True, eq=False)
class SpectrumData:
    """The fields of `Spectrum`, which describes them and adds the methods."""

    axes: Mapping[str, Reals]
    units: Mapping[str, str]
    values: Complexes
    stderr: Reals | None = None
    _signal: str = field(default="response", kw_only=True)
    # The size of the coherence order on each frequency axis, by the axis's index.
    _quanta: Mapping[int, int] = field(default_factory=dict, kw_only=True)
    # Zero, unless the plots are in nm.
    _nm_times_energy: float = field(default=0.0, kw_only=True)


def stands_out(spectrum: SpectrumData, share: float) -> NDArray[np.bool_]:
    """Where the real part is surely above this share of its largest magnitude."""
    height = abs(spectrum.values.real)
    noise = 0.0 if spectrum.stderr is None else _SURE * spectrum.stderr
    above: NDArray[np.bool_] = height > share * height.max() + noise
    return above


# Where a part of the spectrum goes, its values, and their weights from the pulses.
_Piece = tuple[tuple[slice, ...], Complexes, Reals]


class _Part(NamedTuple):
    """The sum of the diagrams that have the same coherence orders.

    If the points share their draws, `deviations` has a row for each group of those.
    """

    orders: tuple[int, ...]
    samples: Complexes
    variance: Reals
    deviations: Complexes


class Transform:
    """A response that is ready to be transformed. `frequency_axes` is keyed by delay, from 0."""

    def __init__(self, result: ResultData) -> None:
        record = result._record
        self.presentation = record.presentation
        self._signal = signal_name(record.signal, record.yields)
        self._times = list(result.axes.values())
        self._has_shot_noise = result.stderr is not None and not record.ensemble
        self._groups = max(map(len, result._deviations.values()), default=0)
        shape = [len(times) for times in self._times]
        delays = frequency_delays(record.diagrams, shape)
        self._pulses = usable_pulses(record, shape)
        self._parts = list(_parts(result, delays))
        room = (_MOST_VALUES / math.prod(shape)) ** (1 / max(len(delays), 1))
        padding = max(1, min(self.presentation.padding, int(room)))
        self.frequency_axes = {
            delay: FrequencyAxis(
                self._times[delay],
                [part.orders[delay] for part in self._parts],
                self.presentation,
                padding,
            )
            for delay in delays
        }

    def spectrum(self) -> SpectrumData:
        """Transforms the response on the whole grid of frequencies."""
        units = self.presentation.units
        energy, time = units.names
        axes, axis_units = {}, {}
        for delay, times in enumerate(self._times):
            if delay in self.frequency_axes:
                name, unit = f"w{delay + 1}", energy
                axes[name] = self.frequency_axes[delay].frequencies / units.energy_scale
            else:
                name, unit = f"t{delay + 1}", time
                axes[name] = times / units.time_scale
            axis_units[name] = unit

        shape = [len(points) for points in axes.values()]

        def transformed(part: _Part, samples: Complexes) -> _Piece:
            region = [slice(None)] * len(shape)
            for delay, axis in self.frequency_axes.items():
                order = part.orders[delay]
                samples = axis.over_band(samples.swapaxes(delay, -1), order).swapaxes(delay, -1)
                region[delay] = axis.band(order)
            bands = {k: axis.frequencies[region[k]] for k, axis in self.frequency_axes.items()}
            return tuple(region), samples, pulse_weights(self._pulses, part.orders, bands)

        values, stderr = self._summed(shape, transformed)
        quanta = {delay: axis.quanta[-1] for delay, axis in self.frequency_axes.items()}
        product = photon_energy(10) / units.energy_scale * (self.presentation.plot_unit == "nm")
        shown: dict[str, Any] = {"_signal": self._signal, "_nm_times_energy": product}
        return SpectrumData(axes, axis_units, values, stderr, _quanta=quanta, **shown)

    def at(self, frequencies: Mapping[int, float]) -> tuple[Complexes, Reals | None]:
        """Values and standard errors at one frequency a delay. Those axes keep a length of one.

        Beyond its band a transform only repeats itself, so it counts as zero there.
        """

        def transformed(part: _Part, samples: Complexes) -> _Piece | None:
            for delay, axis in self.frequency_axes.items():
                order, frequency = part.orders[delay], np.array([frequencies[delay]])
                samples = axis.at(frequency, samples.swapaxes(delay, -1), order).swapaxes(delay, -1)
                band = axis.frequencies[axis.band(order)]
                if not band[0] <= frequency[0] <= band[-1]:
                    return None
            places = {delay: np.array([each]) for delay, each in frequencies.items()}
            return (), samples, pulse_weights(self._pulses, part.orders, places)

        shape = [1 if k in frequencies else len(times) for k, times in enumerate(self._times)]
        return self._summed(shape, transformed)

    def _summed(
        self, shape: list[int], transformed: Callable[[_Part, Complexes], _Piece | None]
    ) -> tuple[Complexes, Reals | None]:
        """The sum of the parts' transforms, and the standard error of its real part."""
        values, variance = np.zeros(shape, dtype=complex), np.zeros(shape)
        for part in self._parts:
            if piece := transformed(part, part.samples):
                values[piece[0]] += piece[1] * piece[2]
                if self._has_shot_noise:
                    variance[piece[0]] += self._variance_of_real_part(part) * piece[2] ** 2
        for group in range(self._groups):
            deviation = np.zeros(shape)
            for part in self._parts:
                if piece := transformed(part, part.deviations[group]):
                    deviation[piece[0]] += piece[1].real * piece[2]
            variance += deviation**2
        return values, np.sqrt(variance) if self._has_shot_noise or self._groups else None

    def _variance_of_real_part(self, part: _Part) -> Reals:
        """Each sample's noise is independent, and falls evenly on the real and imaginary parts."""
        variance = part.variance / 2
        for delay, axis in self.frequency_axes.items():
            variance = np.expand_dims(np.moveaxis(variance, delay, -1) @ axis.weights**2, delay)
        return variance


def _parts(result: ResultData, delays: list[int]) -> Iterator[_Part]:
    """Groups the diagrams by their coherence orders, and cuts each group's noisy tail."""
    record = result._record
    groups: dict[tuple[int, ...], list[str]] = {}
    for diagram in record.diagrams:
        groups.setdefault(coherence_orders(diagram), []).append(diagram.name)
    for orders, names in groups.items():
        samples = np.sum([result.diagrams[name] for name in names], axis=0) / 1j ** len(orders)
        if result._vanishes:
            samples = np.zeros_like(samples)
        rows = [result._deviations[name] for name in names if name in result._deviations]
        deviations = np.sum(rows, axis=0) / 1j ** len(orders)
        if result.stderr is None:
            yield _Part(orders, samples, np.zeros(samples.shape), deviations)
            continue
        # The diagrams of an ensemble are correlated, which only the stored total accounts for.
        errors = [result.stderr] if len(groups) == 1 else [result._part_stderr[n] for n in names]
        variance = np.square(errors).sum(axis=0)
        if record.presentation.cut_tail:
            kept = above_noise(samples, variance, delays)
            samples, variance, deviations = samples * kept, variance * kept, deviations * kept
        yield _Part(orders, samples, variance, deviations)
