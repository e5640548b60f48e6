"""Says which shots to keep, and turns their estimates into raw and mitigated ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qspec_backends.errors import BackendError
from qspec_backends.estimates import Estimates
from qspec_ir.arrays import Complexes, Reals
from qspec_ir.program import Program

# Below this, a share is rounding error.
_NOTHING = 1e-9


@dataclass(frozen=True)
class Scheme:
    """How the counts of an experiment are mitigated.

    The first `signal_bits` of a shot are the experiment's own, and the bits from `first_site` on
    hold excitons. A shot is kept if their number is among its diagram's `excitons`.
    `twin_values` has the twin's exact value for each diagram, as (real, imaginary). Populations
    have no twin: they are divided by the share of shots that are kept. `readout_bias` is the
    mean sign that the control's readout gives to a fair coin.
    """

    signal_bits: int
    first_site: int
    excitons: dict[str, tuple[int, ...]]
    twin_values: tuple[tuple[float, float], ...] = ()
    readout_bias: float = 0.0

    @property
    def width(self) -> int:
        """The number of flags of a shot."""
        return 3 * self.signal_bits + 1

    def fits(self, diagrams: Sequence[str], bits: int) -> bool:
        """Tells whether this scheme can read circuits of these diagrams, with so many bits."""
        covers = set(self.excitons) == set(diagrams) and len(self.twin_values) in (0, len(diagrams))
        return covers and 0 <= self.first_site <= self.signal_bits <= bits

    def flags(self, diagram: str, bits: NDArray[Any]) -> NDArray[np.bool_]:
        """Returns each shot's signal bits, then "kept and 1" and "kept and 0" of each, then "kept".

        One flag is the sum of two others, so their variances tell their covariance.
        """
        signal = bits[..., : self.signal_bits].astype(bool)
        count = bits[..., self.first_site :].sum(axis=-1, keepdims=True)
        kept = np.isin(count, self.excitons[diagram])
        return np.concatenate([signal, kept & signal, kept & ~signal, kept], axis=-1)

    def apply(self, found: Sequence[Estimates]) -> tuple[Estimates, Estimates]:
        """Returns the raw and the mitigated estimates, from those of each program's flags."""
        bits = self.signal_bits
        raw = _mapped(found[0], lambda array: array[..., :bits])
        if not self.twin_values:
            return raw, self._among_kept(found[0])
        main, twin = map(self._kept_sign, found)
        exact = np.array([complex(*value) for value in self.twin_values])
        return raw, _rescaled(main, twin, exact.reshape(-1, *[1] * (twin.values.ndim - 1)))

    def _parts(self, array: NDArray[Any]) -> list[NDArray[Any]]:
        """Splits the flags into "kept and 1", "kept and 0" and "kept"."""
        bits = self.signal_bits
        return np.split(array[..., bits:], [bits, 2 * bits], axis=-1)

    def _kept_sign(self, found: Estimates) -> Estimates:
        """The mean sign, with each shot that is set aside counted as zero."""
        up, down = 1 - self.readout_bias, 1 + self.readout_bias

        def value(array: Complexes) -> Complexes:
            # A flag's mean sign is 1 − 2 × its chance.
            one, zero, kept = self._parts(array)
            return np.asarray((up * (one - kept) - down * (zero - kept)) / 2)

        def variance(array: Reals) -> Reals:
            one, zero, kept = self._parts(array)
            return np.asarray(np.maximum(2 * down * one + 2 * up * zero - up * down * kept, 0) / 4)

        return _mapped(found, value, variance)

    def _among_kept(self, found: Estimates) -> Estimates:
        """The share of the kept shots in which each bit is 1."""
        ones, _, share = self._parts(found.values.real)
        _check_something_is_left(share)
        mean = ones / share

        def deviation(array: Complexes) -> Complexes:
            one, _, kept = self._parts(array)
            return np.asarray((one - mean * kept) / share)

        def variance(array: Reals) -> Reals:
            one, zero, kept = self._parts(array)
            spread = (1 - mean) * one + mean * zero - mean * (1 - mean) * kept
            return np.asarray(np.maximum(spread, 0) / share**2).reshape(one.shape)

        return replace(_mapped(found, deviation, variance), values=mean.astype(complex))


class Experiments(NamedTuple):
    """The programs to run for a mitigated result, and the scheme that reads their counts."""

    programs: tuple[Program, ...]
    scheme: Scheme


def _mapped(found: Estimates, linear: Any, quadratic: Any = None) -> Estimates:
    """Applies one function to values and deviations, and another (or the same) to variances."""
    quadratic = quadratic or linear
    return Estimates(
        linear(found.values),
        None if found.variance is None else quadratic(found.variance),
        None if found.joint_variance is None else quadratic(found.joint_variance),
        None if found.deviations is None else linear(found.deviations),
        found.method,
    )


def _rescaled(main: Estimates, twin: Estimates, exact: Complexes) -> Estimates:
    """Divides each diagram by the share of its twin that is left, with the errors of both."""
    # Where a diagram has no circuits, or they got no shots, it is zero and so is its twin.
    is_run = (exact != 0) & ((twin.values != 0) | (main.values != 0))
    left = np.divide(twin.values, exact, out=np.ones_like(twin.values), where=is_run)
    _check_something_is_left(left)
    values, gain = main.values / left, np.abs(left) ** -2.0
    if main.variance is None and twin.variance is None:
        return Estimates(values, method=main.method)
    own = np.zeros(values.shape) if main.variance is None else main.variance
    added = np.zeros(values.shape)
    if twin.variance is not None:
        added = twin.variance * np.abs(values / np.where(is_run, twin.values, 1)) ** 2
    variance = own * gain + added
    if main.joint_variance is None:
        return Estimates(values, variance, method=main.method)
    if main.deviations is None:
        # Only the sum of the diagrams' covariances is known. It grows with their mean gain.
        growth = _ratio((own * gain).sum(axis=0), own.sum(axis=0))
        joint = main.joint_variance * growth + added.sum(axis=0)
        return Estimates(values, variance, joint, method=main.method)
    # The groups tell how the gains change the sum's variance; all draws tell its size.
    deviations = main.deviations / left
    after, before = (
        (np.abs(d.sum(axis=1)) ** 2).sum(axis=0) for d in (deviations, main.deviations)
    )
    joint = main.joint_variance * _ratio(after, before) + added.sum(axis=0)
    # Groups of draws cannot hold the twin's shot noise.
    kept = deviations if twin.variance is None else None
    return Estimates(values, variance, joint, kept, main.method)


def _ratio(above: Reals, below: Reals) -> Reals:
    return np.asarray(np.divide(above, below, out=np.ones_like(above), where=below > 0))


def _check_something_is_left(share: NDArray[Any]) -> None:
    if lost := int((np.abs(share) < _NOTHING).any(axis=(0, -1)).sum()):
        raise BackendError(
            f"no signal is left to mitigate at {lost:,} of the grid points; take more shots, "
            "shorter delays or a better device"
        )
