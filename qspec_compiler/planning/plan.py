"""What the planner chose for a problem, and the model that those choices make of it."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from qspec_compiler.physics.model import CentredMode, Disorder, Experiment, Model, SiteWeights
from qspec_ir.noise import Drift, Noise, Offsets, Source

_FIT_MARGIN = 1.5


@dataclass(frozen=True)
class BuiltBath:
    """What stands in for the physical bath on each of `sites`.

    `modes` are given for site 0. `spectrum` has the points (ω, S) of the classical noise, and
    `shift` is added to the site's energy. `fit_error` and `truncation_error` are estimates.
    Each site has a copy of its own, unless the copies are `shared`. `known_phase` has the
    (ω, b) of a phase Σ b sin ωt on each site, which then replaces that of centring the modes.
    """

    sites: tuple[int, ...]
    modes: tuple[CentredMode, ...]
    spectrum: tuple[tuple[float, float], ...]
    dephasing: float
    shift: float
    fit_error: float
    truncation_error: float
    shared: tuple[SiteWeights, ...] = ()
    known_phase: tuple[tuple[float, float], ...] = ()

    @property
    def copies(self) -> tuple[SiteWeights, ...]:
        """For each independent copy of the modes and the noise, the sites that it meets."""
        return self.shared or tuple(((site, 1.0),) for site in self.sites)


@dataclass(frozen=True)
class Plan:
    """The choices, and their error relative to the signal's size.

    Attributes:
        jumps: The most quanta that a mode loses in one step.
        substeps: The parts of a step in which a hop follows the noise.
        samples: The draws, or trajectories, that bring the sampling error within its share.
        error: Of the whole result. `None` if nothing was measured or estimated.
        method: How `error` was obtained.
        standard_error: That of the draws, at the grid point where it is largest.
        step_error: An estimate of the part that is due to the time step.
        doubt: The reference solution's own error.
        is_met: False if no plan reached the target, and this is the best that was found.
    """

    dt: float
    jumps: int = 2
    error: float | None = None
    method: str = "set by compile.dt"
    baths: tuple[BuiltBath, ...] = ()
    substeps: int = 1
    samples: int = 1
    standard_error: float = 0.0
    step_error: float = 0.0
    doubt: float = 0.0
    is_measured: bool = False
    is_met: bool = True

    @property
    def has_noise(self) -> bool:
        return any(bath.spectrum for bath in self.baths)

    @property
    def estimated_error(self) -> float:
        """What the fits promise, with a margin, before any circuit is run."""
        errors = (math.hypot(bath.fit_error, bath.truncation_error) for bath in self.baths)
        return _FIT_MARGIN * max(errors, default=0.0)


def plan_data(plan: Plan) -> dict[str, Any]:
    """The plan as JSON data. Checkpoints hold it, so a new field needs a default."""
    data: dict[str, Any] = json.loads(json.dumps(asdict(plan), default=str))
    return data


def plan_from(data: Mapping[str, Any]) -> Plan:
    """Raises `ValueError` if the data is no plan."""
    from pydantic import TypeAdapter

    return TypeAdapter(Plan).validate_python(data)


def built_model(
    model: Model,
    experiment: Experiment,
    plan: Plan,
    *,
    draws: int = 1,
    seed: int = 0,
    disorder: Disorder | None = None,
) -> Model:
    """The model with the plan's modes and noise, and with its disorder as more noise."""
    energies, dephasing = list(model.energies), list(model.dephasing)
    modes, drifts, sources = [], [], []
    for bath in plan.baths:
        for copy in bath.copies:
            own = [
                replace(m, site=copy[0][0], shared=copy if bath.shared else ()) for m in bath.modes
            ]
            modes += own
            for site, weight in copy:
                energies[site] += weight**2 * bath.shift
                dephasing[site] += bath.dephasing
                drifts += [Drift(site, -1j * b, 1j * omega) for omega, b in bath.known_phase]
                for mode in () if bath.known_phase else own:
                    energy, transient = (
                        2 * mode.centre * weight * x for x in mode.centring_phase(plan.dt)
                    )
                    energies[site] += energy.real
                    drifts.append(Drift(site, transient, complex(mode.width, mode.frequency)))
        if bath.spectrum:
            sources.append(Source(bath.spectrum, (), bath.copies))
    offsets = Offsets(disorder.widths, disorder.seed) if disorder else None
    noise = None
    if sources or drifts or offsets:
        span = sum(axis.times[-1] for axis in experiment.axes)
        noise = Noise(draws, seed, span, plan.substeps, tuple(sources), tuple(drifts), offsets)
    return replace(
        model,
        energies=tuple(energies),
        dephasing=tuple(dephasing),
        centred_modes=tuple(sorted(modes, key=lambda mode: mode.site)),
        noise=noise,
    )
