"""The spectrum that a result hands out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qspec_compiler.errors import SpecError
from qspec_compiler.results.transform import SpectrumData

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Spectrum(SpectrumData):
    """A spectrum of one or more dimensions. Get one from `Result.spectrum`.

    It is the response over iᴹ, transformed along each coherence that has three points or more.

    Attributes:
        axes: An axis a delay, in the spec's units: `w1`, `w3`, … for transition energies, and
            `t2`, … for the delays that are not transformed.
        units: The unit of each axis; empty for natural units.
        values: Complex. In the real part absorption, bleach and stimulated emission are
            positive, and excited-state absorption is negative.
        stderr: The standard error of the real part, from shots and draws. `None` when exact.

    Example:
        spectrum = compile("example:dimer_absorption").run().spectrum()
        peak = spectrum.axes["w1"][spectrum.values.real.argmax()]
    """

    def plot(
        self, ax: Axes | None = None, *, at: Mapping[str, float] | None = None, **style: Any
    ) -> Axes:
        """Draws the real part, normalised, as curves or as one map. Returns the axes.

        Args:
            ax: The matplotlib axes to draw onto. By default, those of a new figure.
            at: The one time to show of a delay. A map shows the first by default.
            style: For the curves, as `color` or `label`.

        Example:
            compile("example:dimer").run().spectrum().plot(at={"t2": 0})
        """
        from qspec_compiler.results.plots.notebook import drawn_on
        from qspec_compiler.results.plots.spectra import plot_spectrum

        shown = self
        for name, time in (at or {}).items():
            shown = shown._held(name, time)
        return drawn_on(ax, partial(plot_spectrum, shown, None, **style))

    def _held(self, name: str, time: float) -> Spectrum:
        """The spectrum at one time of a delay."""
        delays = [each for k, each in enumerate(self.axes) if k not in self._quanta]
        if name not in delays:
            raise SpecError(
                f"at: {name!r} is no delay; this spectrum has {', '.join(delays) or 'none'}"
            )
        times, axis = self.axes[name], list(self.axes).index(name)
        if not (kept := np.flatnonzero(np.isclose(times, time))[:1]).size:
            nearest = times[abs(times - time).argmin()]
            raise SpecError(f"at: {name} = {time:g} is not on the grid; the nearest is {nearest:g}")
        return replace(
            self,
            axes={**self.axes, name: times[kept]},
            values=self.values.take(kept, axis),
            stderr=None if self.stderr is None else self.stderr.take(kept, axis),
        )

    def _repr_png_(self) -> tuple[bytes, dict[str, Any]]:
        from qspec_compiler.results.plots.notebook import as_png
        from qspec_compiler.results.plots.spectra import plot_spectrum

        return as_png(partial(plot_spectrum, self, None))

    def __repr__(self) -> str:
        grid = ", ".join(f"{name}: {len(points)}" for name, points in self.axes.items())
        return f"<Spectrum ({grid})>"
