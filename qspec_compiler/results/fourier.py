"""The one-sided Fourier transform along one delay."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from qspec_compiler.presentation import Presentation
from qspec_ir.arrays import Complexes, Reals

# Each falls from 1 at the first sample (x = 0) to about 0 one step after the last (x = 1).
_WINDOWS: Mapping[str, Callable[[Reals], Reals]] = {
    "none": np.ones_like,
    "cosine": lambda x: np.cos(np.pi * x / 2),
    "hann": lambda x: np.cos(np.pi * x / 2) ** 2,
    "gaussian": lambda x: np.exp(-4.5 * x**2),
}
_KERNEL_ENTRIES = 2**21


def sampling_step(times: Reals) -> float:
    """Returns the step that sets the band, ±π/step. That of an uneven grid is its median."""
    return float(np.median(np.diff(times)))


class FrequencyAxis:
    """The Fourier transform along one delay, and the frequencies that it gives.

    It is ∫ dt w(t) exp(±iωt) f(t), with the sign of f's coherence order q.

    Sampled, this is periodic in ω. The rotating frame chooses the period that is kept: the band
    around |q| times its frequency. Diagrams that differ in |q| each keep their own band.
    """

    def __init__(
        self, times: Reals, orders: Iterable[int], presentation: Presentation, padding: int
    ) -> None:
        self._times = times
        self.weights = _cell_widths(times) * _window(times, presentation.window)
        step = sampling_step(times)
        self._is_even = np.allclose(np.diff(times), step, rtol=1e-9, atol=0)
        self._length = padding * len(times)
        spacing = 2 * math.pi / (self._length * step)

        self.quanta = sorted({abs(order) for order in orders})
        frame = presentation.rotating_frame
        # All bands lie on one lattice, which has a point at the centre of the lowest.
        band = np.arange(self._length) - self._length // 2
        bands = {q: band + round((q - self.quanta[0]) * frame / spacing) for q in self.quanta}
        lattice = np.unique(list(bands.values()))
        self.frequencies: Reals = self.quanta[0] * frame + spacing * lattice
        self._starts = {q: int(np.searchsorted(lattice, band[0])) for q, band in bands.items()}

    def band(self, order: int) -> slice:
        """Where in `frequencies` a coherence of this order is kept."""
        start = self._starts[abs(order)]
        return slice(start, start + self._length)

    def over_band(self, samples: Complexes, order: int) -> Complexes:
        """Transforms the last axis, to the frequencies of the order's band."""
        frequencies = self.frequencies[self.band(order)]
        if not self._is_even:
            return self.at(frequencies, samples, order)
        turn = _turn(order)
        shifted = samples * self.weights * np.exp(turn * frequencies[0] * self._times)
        if order < 0:
            summed = np.fft.fft(shifted, self._length)
        else:
            summed = np.fft.ifft(shifted, self._length, norm="forward")
        late_start: Complexes = np.exp(turn * (frequencies - frequencies[0]) * self._times[0])
        return summed * late_start

    def at(self, frequencies: Reals, samples: Complexes, order: int) -> Complexes:
        """Transforms the last axis, to any frequencies."""
        weighted = samples * self.weights
        chunks = math.ceil(len(frequencies) * len(self._times) / _KERNEL_ENTRIES)
        return np.concatenate(
            [
                weighted @ np.exp(_turn(order) * np.outer(self._times, chunk))
                for chunk in np.array_split(frequencies, chunks)
            ],
            axis=-1,
        )


def _turn(order: int) -> complex:
    return -1j if order < 0 else 1j


def _cell_widths(times: Reals) -> Reals:
    """The time that each sample stands for. None lies before zero, so t = 0 has half weight."""
    gaps = np.diff(times)
    first = max(0.0, times[0] - gaps[0] / 2)
    return np.diff([first, *(times[:-1] + gaps / 2), times[-1] + gaps[-1] / 2])


def _window(times: Reals, name: str) -> Reals:
    end = 2 * times[-1] - times[-2]
    return _WINDOWS[name]((times - times[0]) / (end - times[0]))
