"""The master equation of a model as written: the same modes, with the same levels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qspec_compiler.physics.model import Experiment, Interaction, Model
from qspec_compiler.reference.isotropic import with_magnetic_dipoles
from qspec_compiler.reference.operators import SideOperators, Sparse
from qspec_compiler.reference.propagation import Propagator
from qspec_compiler.reference.response import Evolution, responses
from qspec_compiler.reference.sectors import Sector, block_shapes, mode_states, population_sector
from qspec_compiler.reference.superoperators import Liouvillian, States, dipole_maps, emission
from qspec_ir.arrays import Complexes
from qspec_ir.progress import activity


@activity("solving the master equation")
def solve(model: Model, experiment: Experiment) -> Complexes:
    """Solves the master equation of a model for an experiment.

    Responses in the lab frame as (diagram, *grid, 1), or populations as (1, time, site).

    If the model has a trap, the reaction centre follows the sites.
    """
    if not experiment.is_response:
        return _populations(model, experiment)
    model = with_magnetic_dipoles(model, experiment)
    return responses(model, experiment, _MasterEquation(model))


def _populations(model: Model, experiment: Experiment) -> Complexes:
    sector = population_sector(model)
    modes = mode_states(model, True)
    liouvillian = Liouvillian(SideOperators(model), sector)
    width = block_shapes(model, sector)[sector.blocks[0]][0]
    start = np.zeros((liouvillian.size, 1), dtype=complex)
    amplitudes = np.array(experiment.initial_state)
    excited = start[: width**2].reshape(width, width)
    excited[::modes, ::modes] = np.outer(amplitudes, amplitudes.conj())
    rows = []
    for state in Propagator(liouvillian, experiment.axes[0].times, 1).walk(start):
        diagonal = np.concatenate([state[: width**2 : width + 1], state[width**2 :: modes + 1]])
        rows.append(diagonal.real.reshape(-1, modes).sum(axis=1))
    return np.array([rows], dtype=complex)


class _MasterEquation:
    """The dynamics of the sites and their modes."""

    def __init__(self, model: Model) -> None:
        self._operators = SideOperators(model)

    def dipoles(self, before: Sector, interaction: Interaction, after: Sector) -> list[Sparse]:
        return dipole_maps(self._operators, before, interaction, after)

    def emission(self, sector: Sector, yields: Sequence[float]) -> States:
        return emission(self._operators, sector, yields)

    def walk(
        self, sector: Sector, times: Sequence[float], columns: int, *, backward: bool = False
    ) -> Evolution:
        liouvillian = Liouvillian(self._operators, sector, backward=backward)
        return Propagator(liouvillian, times, columns).walk
