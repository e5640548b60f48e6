"""Resolves a spec's `[experiment]` table into an `Experiment`."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import get_args

from qspec_compiler.physics.diagrams import signal_diagrams
from qspec_compiler.physics.model import Axis, Experiment, Model
from qspec_compiler.spec.diagram_choice import choose_diagrams
from qspec_compiler.spec.fields import chosen_sites
from qspec_compiler.spec.limits import MOST_GRID_POINTS, MOST_ORDER
from qspec_compiler.spec.mistakes import Mistake, at, check_limit, counted, shown
from qspec_compiler.spec.quantities import number
from qspec_compiler.spec.schema import ExperimentTable, Signal
from qspec_compiler.spec.units import MINUS_SIGNS


def keys_of_signal(signal: str) -> set[str]:
    """The keys of [experiment] that a signal can use."""
    common = {"signal", "rotating_frame"}
    if signal == "populations":
        return common | {"times", "initial_site", "initial_state"}
    common |= {"diagrams", "polarization"}
    if signal == "custom" or signal not in get_args(Signal):
        return common | {"phase_matching", *_delays(MOST_ORDER)}
    return common | set(_delays(len(signal_diagrams(signal)[0].word)))


def build_experiment(table: ExperimentTable, system: Model) -> Experiment:
    """Checks the table against its signal, and returns the experiment that it describes."""
    for key in sorted(table.model_fields_set - keys_of_signal(table.signal)):
        mend = "remove it, or change the signal"
        raise Mistake(f'the signal "{table.signal}" has no use for this key; {mend}', key)
    if table.signal == "populations":
        state = _initial_state(table, system.sites)
        return Experiment(table.signal, (_axis(table, "times"),), initial_state=state)
    diagrams = choose_diagrams(table)
    order = len(diagrams[0].word)
    for key in sorted(table.model_fields_set & set(_delays(MOST_ORDER)[order:])):
        raise Mistake(f"the diagrams have only {counted(order, 'delay')}; remove this key", key)
    axes = tuple(_axis(table, name) for name in _delays(order))
    points = math.prod(len(axis.times) for axis in axes)
    check_limit(points, MOST_GRID_POINTS, "grid points", "take larger steps or shorter delays")
    return Experiment(table.signal, axes, diagrams, _polarization(table, system, order))


def _delays(order: int) -> list[str]:
    return [f"t{delay + 1}" for delay in range(order)]


def _axis(table: ExperimentTable, name: str) -> Axis:
    grid = getattr(table, name)
    if (table.signal, name) == ("pump-probe", "t1"):
        if grid and grid.values != (0,):
            mend = 'remove it: t2 is the probe\'s delay. To scan t1, take signal = "absorptive"'
            raise Mistake(f"pump-probe has t1 = 0; {mend}", name)
        return Axis(name, (0.0,))
    if grid is None:
        example = f"{name} = [0, 100] or {name} = {{ start = 0, stop = 100, step = 10 }}"
        raise Mistake(
            f'this is missing, and the signal "{table.signal}" needs it; add {example}', name
        )
    return Axis(name, grid.values)


def _polarization(table: ExperimentTable, system: Model, order: int) -> tuple[float, ...]:
    angles = [0.0] * (order + 1) if table.polarization is None else table.polarization
    if len(angles) != order + 1:
        found = f"{counted(len(angles), 'angle')} for {order + 1} fields"
        raise Mistake(f"{found}; give one a field, with the detection last", "polarization")
    if not system.has_vector_dipoles:
        if len({angle % 360 for angle in angles}) > 1:
            mend = "give system.dipoles as vectors, or remove this key"
            raise Mistake(f"scalar dipoles have no direction to polarize; {mend}", "polarization")
        return ()
    if order not in (1, 3):
        raise Mistake(
            "the isotropic average of vector dipoles is offered at first and third order, not at"
            f" order {order}; give system.dipoles as one number a site"
        )
    return tuple(map(math.radians, angles))


def _initial_state(table: ExperimentTable, sites: int) -> tuple[complex, ...]:
    if (table.initial_site is None) == (table.initial_state is None):
        raise Mistake("populations start from initial_site or from initial_state; give one of them")
    if table.initial_site is not None:
        with at("initial_site"):
            chosen_sites([table.initial_site], sites)
        return tuple(complex(site == table.initial_site) for site in range(sites))
    amplitudes = []
    for site, value in enumerate(table.initial_state or ()):
        with at("initial_state", site):
            amplitudes.append(_amplitude(value))
    if len(amplitudes) != sites:
        found = f"{counted(len(amplitudes), 'amplitude')} for {counted(sites, 'site')}"
        raise Mistake(f"the lengths disagree: {found}; give one a site", "initial_state")
    norm = math.hypot(*map(abs, amplitudes))
    if norm == 0:
        raise Mistake("every amplitude is zero; excite at least one site", "initial_state")
    return tuple(amplitude / norm for amplitude in amplitudes)


def _amplitude(value: object) -> complex:
    parts = value if isinstance(value, list) else [value, 0]
    if isinstance(value, str):
        parts = []
        with suppress(ValueError):
            amplitude = complex("".join(value.translate(MINUS_SIGNS).replace("i", "j").split()))
            parts = [amplitude.real, amplitude.imag]
    if len(parts) != 2:
        raise Mistake(f'{shown(value)} is no amplitude; give a number, [re, im] or "1+2j"')
    return complex(*map(number, parts))
