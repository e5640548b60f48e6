"""The average over a sample's orientations, by a quadrature that is exact at any order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from qspec_compiler.physics.model import Experiment, Model, Word
from qspec_ir.arrays import Complexes


def with_magnetic_dipoles(model: Model, experiment: Experiment) -> Model:
    """The model, whose dipoles have k r × μ as three more components if the signal needs them."""
    if experiment.signal != "circular-dichroism" or not model.has_vector_dipoles:
        return model
    places = np.subtract(model.positions, model.positions[0])
    magnetic = experiment.wave_number * np.cross(places, model.dipoles)
    return replace(model, dipoles=tuple(map(tuple, np.hstack([model.dipoles, magnetic]).tolist())))


def field_weights(model: Model, experiment: Experiment, word: Word) -> Complexes:
    """The weight of each choice of one dipole component a field, flattened."""
    if experiment.signal == "circular-dichroism":
        # Rosenfeld's interference of the electric and the magnetic dipole, in either order.
        isotropic = orientation_weights((0, 0)).reshape(3, 3)
        return np.block([[0 * isotropic, isotropic], [isotropic, 0 * isotropic]]).ravel()
    if experiment.signal == "linear-dichroism":
        along, *across = np.linalg.svd([experiment.sample_axis])[2]
        difference = np.kron(along, along) - sum(np.kron(field, field) for field in across) / 2
        return difference.astype(complex)
    if not model.has_vector_dipoles:
        return np.ones(1, dtype=complex)
    zeros = (0.0,) * (len(word) + 1)
    # A field that is emitted enters as its conjugate, which turns the other way.
    hands = [1 if interaction in ("Ku", "Bd") else -1 for interaction in (*word, "Kd")]
    ellipticity = np.multiply(hands, experiment.ellipticity or zeros).tolist()
    return orientation_weights(experiment.polarization or zeros, ellipticity)


def orientation_weights(
    polarization: Sequence[float], ellipticity: Sequence[float] = ()
) -> Complexes:
    """⟨e₁ ⊗ e₂ ⊗ …⟩ in the molecule's frame, flattened, for fields polarised in one plane.

    For n fields this is a polynomial of degree n in the rotation, so n + 1 even steps in two
    Euler angles and Gauss points in the cosine of the third leave no error.
    """
    rank = len(polarization)
    turns = 2 * np.pi * np.arange(rank + 1) / (rank + 1)
    cosines, weights = np.polynomial.legendre.leggauss(rank // 2 + 1)
    total: Complexes = np.zeros(3**rank, dtype=complex)
    for cosine, weight in zip(cosines, weights, strict=True):
        for azimuth in turns:
            south = [cosine * np.cos(azimuth), cosine * np.sin(azimuth), -np.sqrt(1 - cosine**2)]
            east = [-np.sin(azimuth), np.cos(azimuth), 0.0]
            product = np.ones((len(turns), 1))
            for angle, chi in zip_longest(polarization, ellipticity, fillvalue=0.0):
                cos, sin = np.cos(turns + angle)[:, None], np.sin(turns + angle)[:, None]
                long, short = cos * south + sin * east, cos * east - sin * south
                field = np.cos(chi) * long + 1j * np.sin(chi) * short
                product = (product[:, :, None] * field[:, None, :]).reshape(len(turns), -1)
            total += weight * product.sum(axis=0)
    return total / (2 * len(turns) ** 2)
