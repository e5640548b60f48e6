"""What follows from the sites' positions and dipoles: their couplings, and their dichroism."""

from __future__ import annotations

import numpy as np

from qspec_compiler.physics.model import Experiment, Model
from qspec_ir.arrays import Reals

_ROUNDING = 1e-12


def point_dipole_couplings(positions: Reals, dipoles: Reals) -> Reals:
    """The matrix of (a·b − 3 (a·n)(b·n)) / r³, for sites at distinct positions."""
    apart = positions[:, None] - positions[None]
    distances = np.linalg.norm(apart, axis=2)
    np.fill_diagonal(distances, np.inf)
    along = np.einsum("mx,mnx->mn", dipoles, apart) / distances
    aligned = dipoles @ dipoles.T + 3 * along * along.T
    # Dipoles that are uncoupled by symmetry would otherwise cost gates.
    aligned[abs(aligned) < _ROUNDING * (dipoles**2).sum(axis=1).max()] = 0
    couplings: Reals = aligned / distances**3
    return couplings


def dichroism_terms(model: Model, experiment: Experiment) -> tuple[Reals, Reals]:
    """A dichroism as a signed sum of absorptions: their weights, and a row of site dipoles each.

    These are the eigenpairs of the weights W_mn of the pathways from site n to site m. There are
    at most six, and no other sum has less weight in all, which sets the shots.
    """
    dipoles = np.array(model.dipoles, dtype=float)
    if experiment.signal == "linear-dichroism":
        axis = np.array(experiment.sample_axis)
        vectors, form = dipoles, (3 * np.outer(axis, axis) - np.eye(3)) / 2
        size = (dipoles**2).sum()
    else:
        # (r_m − r_n)·(μ_m × μ_n) = (r_m × μ_m)·μ_n + μ_m·(r_n × μ_n)
        places = experiment.wave_number * (model.positions - np.mean(model.positions, axis=0))
        vectors = np.hstack([dipoles, np.cross(places, dipoles)])
        form = np.roll(np.eye(6), 3, axis=0) / 3
        size = (dipoles**2).sum() * abs(places).max()
    basis, coordinates = np.linalg.qr(vectors)
    weights, mixing = np.linalg.eigh(coordinates @ form @ coordinates.T)
    kept = abs(weights) > _ROUNDING * size
    rows = (basis @ mixing[:, kept]).T
    rows[abs(rows) < _ROUNDING] = 0
    return weights[kept], rows
