"""Resolves [[bath]] and [[loss]] into the model's modes and rates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qspec_compiler.baths.densities import Bath, QutipBath, ThermalBath
from qspec_compiler.baths.fit import BathFit, fit_bath
from qspec_compiler.errors import SpecError
from qspec_compiler.model import Mode, Model
from qspec_compiler.spec import bath_schema as kinds
from qspec_compiler.spec.fields import chosen_sites
from qspec_compiler.spec.limits import MOST_MODES
from qspec_compiler.spec.mistakes import Mistake, at, check_limit
from qspec_compiler.spec.schema import Spec
from qspec_ir.coefficients import Coefficient, is_zero, sqrt

Fits = Mapping[int, BathFit]


def check_environment(spec: Spec, sites: int) -> None:
    """Finds what can be found before any bath is fitted."""
    for name, tables in (("bath", spec.bath), ("loss", spec.loss)):
        for place, table in enumerate(tables):
            with at(name, place, "site" if isinstance(table, kinds.Trap) else "sites"):
                _sites_of(table, sites)
    modes = sum(_modes_a_site(bath) * len(_sites_of(bath, sites)) for bath in spec.bath)
    check_limit(modes, MOST_MODES, "modes", "take fewer copies, modes or sites", "bath")


def fit_baths(spec: Spec, energy_scale: float, horizon: float) -> Fits:
    fits = {}
    for place, table in enumerate(spec.bath):
        if isinstance(table, kinds.FittedBath):
            with at("bath", place):
                try:
                    bath, name = _physical(table, energy_scale), f"bath.{place + 1}"
                    fits[place + 1] = fit_bath(bath, table.modes, horizon, name)
                except SpecError as error:
                    raise Mistake(str(error)) from None
    return fits


def add_environment(system: Model, spec: Spec, fits: Fits) -> tuple[Model, list[int]]:
    """The whole model, and the indices of the modes whose levels are still to be chosen."""
    modes: list[tuple[Mode, bool]] = []
    for place, bath in enumerate(spec.bath, start=1):
        lorentzians = _lorentzians(bath, fits.get(place))
        for site in _sites_of(bath, system.sites):
            for amplitude, width, center in lorentzians:
                is_free = bath.levels == kinds.AUTO
                coupling, levels = sqrt(amplitude * width / 2), 2 if is_free else bath.levels
                modes.append((Mode(site, coupling, center, width, levels), is_free))
    modes.sort(key=lambda entry: entry[0].site)
    model = replace(
        system,
        modes=tuple(mode for mode, _ in modes),
        dephasing=_rates(spec.bath, "memoryless", system.sites),
        relaxation=_rates(spec.loss, "relaxation", system.sites),
        trapping=_rates(spec.loss, "trap", system.sites),
    )
    return model, [index for index, (_, is_free) in enumerate(modes) if is_free]


def without_environments(baths: list[Any], fits: Fits, energy_scale: float) -> list[Any]:
    """The spec's baths as plain data: each QuTiP environment gives way to its Lorentzians."""
    resolved = []
    for place, bath in enumerate(baths, start=1):
        if "environment" not in bath:
            resolved.append(bath)
            continue
        kept = {"levels": kinds.AUTO} | {k: bath[k] for k in ("sites", "levels") if k in bath}
        for lorentzian in fits[place].lorentzians:
            shape = {key: value / energy_scale for key, value in vars(lorentzian).items()}
            resolved.append({"kind": "lorentzian", **shape, **kept})
    return resolved


def _sites_of(table: Any, sites: int) -> list[int]:
    return chosen_sites([table.site] if isinstance(table, kinds.Trap) else table.sites, sites)


def _modes_a_site(bath: object) -> int:
    if isinstance(bath, kinds.FittedBath):
        return bath.modes
    return bath.copies if isinstance(bath, kinds.LorentzianBath) else 0


def _physical(table: Any, energy_scale: float) -> Bath:
    if isinstance(table, kinds.EnvironmentBath):
        if not hasattr(table.environment, "power_spectrum"):
            raise Mistake("give a QuTiP BosonicEnvironment, from Python", "environment")
        return QutipBath(table.environment, energy_scale)
    terms = table.terms if isinstance(table, kinds.SumBath) else [table]
    if not terms:
        raise Mistake("the list is empty; give at least one spectral density", "terms")
    return ThermalBath(tuple(term.density() for term in terms), table.temperature)


def _lorentzians(bath: object, fit: BathFit | None) -> list[tuple[Coefficient, ...]]:
    if fit:
        return [(each.amplitude, each.width, each.center) for each in fit.lorentzians]
    if isinstance(bath, kinds.LorentzianBath) and not is_zero(bath.amplitude):
        return [(bath.amplitude / bath.copies, bath.width, bath.center)] * bath.copies
    return []


def _rates(tables: list[Any], kind: str, sites: int) -> tuple[Coefficient, ...]:
    rates: list[Coefficient] = [0.0] * sites
    for table in tables:
        for site in _sites_of(table, sites) if table.kind == kind else ():
            rates[site] += table.rate
    return tuple(rates)
