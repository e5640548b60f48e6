"""How numbers are shown to the user: their units, the sites' labels, the signal processing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from qspec_compiler.errors import SpecError

Window = Literal["none", "cosine", "hann", "gaussian"]
MOST_PADDING = 64

LIGHT_ANGSTROM_PER_FS = 2997.92458


def photon_energy(wavelength: float) -> float:
    """The energy, in rad/fs, of light whose wavelength in vacuum is so many Å."""
    return 2 * math.pi * LIGHT_ANGSTROM_PER_FS / wavelength


def signal_name(signal: str, yields: Sequence[float]) -> str:
    """What a signal is called in a heading or on an axis."""
    return "action-detected " * bool(yields) + signal.replace("-dichroism", " dichroism")


@dataclass(frozen=True)
class Units:
    """The user's units of energy and time.

    A number in the user's units, times its scale, is that number in the model's units.
    """

    energy: str
    time: str
    energy_scale: float
    time_scale: float

    @property
    def names(self) -> tuple[str, str]:
        """The names to print for energy and for time, which are empty for natural units."""
        return ("", "") if self.energy == "natural" else (self.energy, self.time)


@dataclass(frozen=True)
class Pulse:
    """A pulse's Gaussian spectrum: its centre, and the full width at half its intensity."""

    center: float
    fwhm: float


@dataclass(frozen=True)
class Presentation:
    """The settings for turning a result into spectra and plots. Frequencies are in model units.

    `rotating_frame` is the frequency of one excitation that is removed before a Fourier
    transform. The signal is padded with zeros to `padding` times its length. `cut_tail` drops a
    sampled signal from where its noise exceeds it. `peaks` are the (excitation, detection)
    frequencies to trace along t2; if there are none, the strongest peaks are taken.
    `pulses` weight the spectrum, one a field, and `None` is flat.
    """

    units: Units
    labels: tuple[str, ...]
    rotating_frame: float
    window: Window = "none"
    padding: int = 8
    cut_tail: bool = True
    peaks: tuple[tuple[float, float], ...] = ()
    pulses: tuple[Pulse | None, ...] = ()
    plot_unit: Literal["energy", "nm"] = "energy"

    def processed(self, window: Any, padding: Any) -> Presentation:
        """These settings with another window or padding, where one is given."""
        window = self.window if window is None else window
        padding = self.padding if padding is None else padding
        if window not in get_args(Window):
            raise SpecError(
                f"there is no window {window!r}; use one of {', '.join(get_args(Window))}"
            )
        if not (hasattr(padding, "__index__") and 1 <= padding <= MOST_PADDING):
            raise SpecError(
                f"padding must be a whole number from 1 to {MOST_PADDING}, not {padding!r}"
            )
        return replace(self, window=window, padding=int(padding))
