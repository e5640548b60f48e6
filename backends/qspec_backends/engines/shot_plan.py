"""Gives each circuit of a grid point its shots, and turns their outcomes into estimates."""

from __future__ import annotations

import numpy as np

from qspec_backends.errors import BackendError
from qspec_backends.estimates import Estimates
from qspec_backends.shots import allocate_shots, bit_statistics
from qspec_ir.arrays import Reals
from qspec_ir.circuits import path_weights
from qspec_ir.counts import circuit_total
from qspec_ir.program import Program

_MOST_PATHS = 200_000
_MOST_CIRCUITS = 50_000_000
# Chances that should add up to 1 stray this far in single precision.
_ROUNDING = 1e-5


class ShotPlan:
    """The number of shots and the weight of each circuit of a grid point.

    Its arrays have the path first, in the order of `paths`, and the measured bit last.
    """

    def __init__(self, program: Program, mean_shots: int) -> None:
        self._program = program
        sizes = [family.size for family in program.pathways]
        if sum(sizes) > _MOST_PATHS or circuit_total(program) > _MOST_CIRCUITS:
            raise BackendError(
                f"{circuit_total(program):,} circuits ({sum(sizes):,} a grid point) are too many "
                'to sample one by one; set compile.dipoles = "collective", use fewer grid points, '
                "or run without --shots"
            )
        self._weights = np.concatenate([[], *map(path_weights, program.pathways)]).astype(complex)
        self._diagrams = np.repeat(
            [program.diagrams.index(family.diagram) for family in program.pathways], sizes
        ).astype(int)
        self.shots = allocate_shots(self._weights, mean_shots)

    def draw(self, expectations: Reals, generator: np.random.Generator) -> Reals:
        """Samples how often each bit reads 1, from the circuits' exact expectation values.

        These fix only each bit's own statistics, and not how the bits are correlated.
        """
        shots = self.shots.reshape(-1, *[1] * (expectations.ndim - 2))
        # A draw jumps at a chance of exactly ½, where rounding depends on how rows were batched.
        expectations = expectations.round(10)
        if self._program.measurement.kind == "sign":
            chances = np.clip((1 - expectations) / 2, 0, 1)
            return np.asarray(generator.binomial(shots[..., None], chances), dtype=float)
        # Where one exciton explains the chances, a shot finds it in at most one place.
        chances = np.clip(expectations, 0, 1)
        total = chances.sum(axis=-1, keepdims=True)
        padded = np.concatenate([chances / np.maximum(total, 1), np.zeros_like(total)], axis=-1)
        ones = generator.multinomial(shots, padded)[..., :-1]
        if (several := total > 1 + _ROUNDING).any():
            ones = np.where(several, generator.binomial(shots[..., None], chances), ones)
        return ones.astype(float)

    def estimates(self, ones: Reals) -> Estimates:
        """Sums the circuits into diagrams, given how often each of their bits read 1."""
        column = (-1, *[1] * (ones.ndim - 1))
        shots, weights = self.shots.reshape(column).astype(float), self._weights.reshape(column)
        means, variances = bit_statistics(self._program.measurement, ones, shots)
        shape = (len(self._program.diagrams), *ones.shape[1:])
        values, variance = np.zeros(shape, dtype=np.complex128), np.zeros(shape)
        np.add.at(values, self._diagrams, weights * means)
        np.add.at(variance, self._diagrams, np.abs(weights) ** 2 * variances)
        return Estimates(values, variance)
