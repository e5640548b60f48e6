"""Tells when a delay's step is too long for the transitions that it samples."""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations

import numpy as np

from qspec_compiler.physics.coherences import delay_counts, frequency_delays
from qspec_compiler.physics.model import Model
from qspec_compiler.problem import Problem
from qspec_compiler.results.fourier import sampling_step
from qspec_compiler.results.sidebands import sidebands
from qspec_ir.arrays import Reals

# As a share of the strongest transition between the same numbers of excitons.
_FAINTEST_TRANSITION = 1e-3
# Above this many states the excitons are taken as independent, which needs no diagonalisation.
_MOST_STATES = 300


def aliasing_warning(problem: Problem) -> str | None:
    """Names each delay whose band misses a bright transition, with a step that would do."""
    experiment, units = problem.experiment, problem.presentation.units
    frame = problem.presentation.rotating_frame
    energy, time = (name and f" {name}" for name in units.names)
    span = cache(lambda fewer, more: _span(problem.model, fewer, more))

    faults, per_quantum, frame_suffices = [], [], []
    delays = frequency_delays(experiment.diagrams, experiment.shape)
    absorbed = sidebands(problem) if delays else set()
    # Once a field has set the vibrations going, they can give quanta as well as take them.
    emitted = {line.mirrored() for line in absorbed}
    for delay in delays:
        name, times = experiment.axes[delay]
        counts = {tuple(sorted(delay_counts(diagram)[delay])) for diagram in experiment.diagrams}
        lines = [
            (more - fewer, line + offset, weight)
            for fewer, more in sorted(counts)
            if fewer < more <= problem.model.sites
            for line in span(fewer, more)
            for offset, weight, _ in (absorbed | emitted if delay else absorbed)
        ]
        step = sampling_step(np.array(times))
        per_quantum += [line / quanta for quanta, line, _ in lines]
        frame_suffices += [(quanta, line, step) for quanta, line, _ in lines]
        distances = [(weight, abs(line - q * frame), line, q) for q, line, weight in lines]
        if folded := [each for each in distances if each[1] * step >= math.pi]:
            *_, line, quanta = max(folded)
            false = quanta * frame + math.remainder(line - quanta * frame, 2 * math.pi / step)
            offset = max(each[1] for each in folded)
            faults.append(
                f"experiment.{name}: a step of {step / units.time_scale:.4g}{time} aliases the "
                f"transition at {line / units.energy_scale:.5g}{energy}, which shows at "
                f"{false / units.energy_scale:.5g}{energy}; use a step of "
                f"{_round_down(math.pi / offset / units.time_scale):g}{time} or less"
            )
    if not faults:
        return None
    message = f"{problem.source}: " + ". ".join(faults)
    centre = (min(per_quantum) + max(per_quantum)) / 2
    if all(abs(line - quanta * centre) * step < math.pi for quanta, line, step in frame_suffices):
        message += f". Or set experiment.rotating_frame = {centre / units.energy_scale:.5g}"
    return f"{message}. The response is right as it is; only the spectrum is folded"


def _round_down(number: float) -> float:
    """Rounds a step down to two digits, with room for the line's width."""
    number *= 0.9
    digit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return math.floor(number / digit) * digit


def _span(model: Model, fewer: int, more: int) -> tuple[float, ...]:
    """The lowest and highest bright transition between two numbers of excitons, if any."""
    if more > 1 and math.comb(model.sites, min(more, model.sites // 2)) > _MOST_STATES:
        return tuple((more - fewer) * line for line in _span(model, 0, 1))
    lower, vectors = _eigenstates(model, fewer)
    upper, strength = lower, np.eye(len(lower))
    for excitons in range(fewer, more):
        upper, upper_vectors = _eigenstates(model, excitons + 1)
        dipoles = upper_vectors.T @ _raising(model, excitons) @ vectors
        strength, vectors = (dipoles**2).sum(axis=0) @ strength, upper_vectors
    lines = np.subtract.outer(upper, lower)[strength > _FAINTEST_TRANSITION * strength.max()]
    if not lines.size:
        return ()
    return float(lines.min()), float(lines.max())


def _states(model: Model, excitons: int) -> dict[frozenset[int], int]:
    occupied = combinations(range(model.sites), excitons)
    return {frozenset(sites): index for index, sites in enumerate(occupied)}


def _eigenstates(model: Model, excitons: int) -> tuple[Reals, Reals]:
    """Returns the energies and eigenvectors of the states with this number of excitons."""
    states = _states(model, excitons)
    hamiltonian = np.diag([float(sum(model.energies[site] for site in state)) for state in states])
    holding = [{state for state in states if site in state} for site in range(model.sites)]
    for first, second, strength in model.couplings:
        for state in holding[first] ^ holding[second]:
            hamiltonian[states[state ^ {first, second}], states[state]] = strength
    return np.linalg.eigh(hamiltonian)


def _raising(model: Model, excitons: int) -> Reals:
    """μ⁺ from this number of excitons, as a matrix for each component of the dipoles."""
    lower, upper = _states(model, excitons), _states(model, excitons + 1)
    matrices = np.zeros((len(model.dipoles[0]), len(upper), len(lower)))
    for state, index in lower.items():
        for site in set(range(model.sites)) - state:
            matrices[:, upper[state | {site}], index] = model.dipoles[site]
    return matrices
