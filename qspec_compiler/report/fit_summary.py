"""A problem's fitted baths as plain data, in the user's units."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, TypedDict

import numpy as np

from qspec_compiler.lorentzians.fit import BathFit, best_fit, describe_fault
from qspec_compiler.lorentzians.sampled_bath import sample_bath
from qspec_compiler.lowering.synthesis.registers import qubits_for
from qspec_compiler.physics.baths import QutipBath
from qspec_compiler.physics.model import Mode
from qspec_compiler.problem import Problem
from qspec_ir.progress import activity


class LorentzianSummary(TypedDict):
    """One fitted Lorentzian, in the user's units.

    `levels` is the most on any site, and `qubits` counts every site.
    """

    amplitude: float
    width: float
    center: float
    coupling: float
    levels: int
    qubits: int


class BathSummary(TypedDict):
    """One bath's fit, with its errors and its cost in qubits.

    `bath` is the place in the spec. `spectrum_error` is the relative RMS error of C(ω).
    """

    bath: int
    kind: str
    sites: list[int]
    horizon: float
    lorentzians: list[LorentzianSummary]
    qubits: int
    error: float
    spectrum_error: float
    error_with_one_more_mode: float
    fault: str | None


def written_baths(problem: Problem) -> dict[int, dict[str, Any]]:
    """Each bath's table, by the place that it had when the user wrote it."""
    tables = list(problem.spec.get("bath", ()))
    written: dict[int, dict[str, Any]] = {}
    while tables or len(written) < max(problem.fits, default=0):
        place = len(written) + 1
        fit = problem.fits.get(place)
        if fit and isinstance(fit.bath, QutipBath):
            # In the resolved spec, an environment has become a table for each Lorentzian.
            own = [tables.pop(0) for _ in fit.lorentzians]
            written[place] = {"kind": "qutip", "sites": own[0].get("sites") if own else None}
        else:
            written[place] = tables.pop(0)
    return written


def one_more_mode(fit: BathFit) -> BathFit:
    """Fits the same bath again with one more Lorentzian, to show what that would gain."""
    return best_fit(fit.bath, len(fit.lorentzians) + 1, fit.horizon)


@activity("fitting the bath")
def summarize(problem: Problem, place: int) -> BathSummary:
    """Returns the summary of the fitted bath at a place in the spec, counted from 1."""
    fit, written = problem.fits[place], written_baths(problem)[place]
    units = problem.presentation.units
    sites = np.ravel(written.get("sites") or range(1, problem.model.sites + 1)).tolist()
    on_sites = [mode for mode in problem.model.modes if mode.site + 1 in sites]
    lorentzians = []
    for each in fit.lorentzians:
        shape = (each.width, each.center)
        modes = {
            mode.site: mode for mode in on_sites if (mode.width, mode.frequency) == shape
        }.values()
        lorentzians.append(
            LorentzianSummary(
                amplitude=each.amplitude / units.energy_scale,
                width=each.width / units.energy_scale,
                center=each.center / units.energy_scale,
                coupling=each.coupling / units.energy_scale,
                levels=max((mode.levels for mode in modes), default=0),
                qubits=mode_qubits(problem, modes),
            )
        )
    return BathSummary(
        bath=place,
        kind=written["kind"],
        sites=sites,
        horizon=fit.horizon / units.time_scale,
        lorentzians=lorentzians,
        qubits=sum(each["qubits"] for each in lorentzians),
        error=fit.error,
        spectrum_error=_spectrum_error(fit),
        error_with_one_more_mode=one_more_mode(fit).error,
        fault=describe_fault(fit),
    )


def mode_qubits(problem: Problem, modes: Collection[Mode]) -> int:
    return sum(qubits_for(mode.levels, problem.options.encoding) for mode in modes)


def _spectrum_error(fit: BathFit) -> float:
    sampled = sample_bath(fit.bath, fit.horizon)
    difference = fit.power_spectrum(sampled.frequencies) - sampled.spectrum
    return float(np.linalg.norm(difference) / (np.linalg.norm(sampled.spectrum) or 1))
