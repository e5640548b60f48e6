"""Resolves [compile], [spectrum] and [disorder]."""

from __future__ import annotations

import numpy as np

from qspec_compiler.model import Disorder, Model, Options
from qspec_compiler.presentation import Presentation, Units
from qspec_compiler.spec.limits import MOST_STEPS
from qspec_compiler.spec.mistakes import Mistake, at, check_limit, counted
from qspec_compiler.spec.schema import CompileTable, DisorderTable, Spec
from qspec_compiler.spec.system import site_labels


def build_options(table: CompileTable, horizon: float) -> Options:
    if table.tolerance >= 1:
        raise Mistake("this is a share of the signal; give less than 1: 0.01 is 1%", "tolerance")
    if table.dt:
        check_limit(round(horizon / table.dt), MOST_STEPS, "steps", "take a longer dt", "dt")
    if table.dipoles == "collective":
        if table.recipe == "paper":
            mend = 'take dipoles = "site" or recipe = "optimized"'
            raise Mistake(f"the paper's recipe has no collective dipoles; {mend}", "dipoles")
        if table.prune_distance is not None:
            mend = 'take dipoles = "site", or remove this key'
            raise Mistake(f"collective dipoles have no pathways to prune; {mend}", "prune_distance")
    return Options(**dict(table))


def build_presentation(spec: Spec, system: Model, units: Units) -> Presentation:
    table, frame = spec.spectrum, spec.experiment.rotating_frame
    for place, peak in enumerate(table.peaks):
        if len(peak) != 2:
            raise Mistake("give a peak as [excitation, detection]", "spectrum", "peaks", place)
    with at("system"):
        labels = site_labels(spec.system, system.sites)
    return Presentation(
        units,
        labels,
        _middle_of_band(system) if frame is None else frame,
        table.window,
        table.padding,
        table.cut_tail,
        tuple((excitation, detection) for excitation, detection in table.peaks),
    )


def build_disorder(table: DisorderTable | None, sites: int) -> Disorder | None:
    if table is None:
        return None
    if len(table.width) not in (1, sites):
        found = f"{counted(len(table.width), 'width')} for {counted(sites, 'site')}"
        raise Mistake(f"the lengths disagree: {found}; give one, or one a site", "width")
    return Disorder(tuple(table.width) * (sites // len(table.width)), table.members, table.seed)


def _middle_of_band(system: Model) -> float:
    hamiltonian = np.diag(np.array(system.energies, dtype=float))
    for first, second, strength in system.couplings:
        hamiltonian[second, first] = strength
    levels = np.linalg.eigvalsh(hamiltonian, UPLO="L")
    return float(levels[0] + levels[-1]) / 2
