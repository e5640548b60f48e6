"""The spectrum that a result hands out."""

from __future__ import annotations

from dataclasses import dataclass

from qspec_compiler.results.transform import SpectrumData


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

    def __repr__(self) -> str:
        grid = ", ".join(f"{name}: {len(points)}" for name, points in self.axes.items())
        return f"<Spectrum ({grid})>"
