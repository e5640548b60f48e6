"""Static disorder: the models of a seeded Gaussian ensemble."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qspec_compiler.physics.model import Disorder, Model


def members(model: Model, disorder: Disorder | None) -> list[Model]:
    """Returns a model for each member of the ensemble, or the model alone without disorder.

    A larger ensemble with the same seed begins with the same members.
    """
    if disorder is None:
        return [model]
    draws = np.random.default_rng(disorder.seed).normal(size=(disorder.members, model.sites))
    return [
        replace(model, energies=tuple(e + s for e, s in zip(model.energies, shifts, strict=True)))
        for shifts in (draws * disorder.widths).tolist()
    ]
