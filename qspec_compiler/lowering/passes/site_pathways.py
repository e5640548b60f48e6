"""The paper's expansion: each dipole becomes a choice of controlled Paulis on single sites."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qspec_compiler.lowering.passes.dipole_stages import (
    DipoleStage,
    dipole_stages,
    is_lossy,
    with_choices,
)
from qspec_compiler.lowering.passes.pruning import nearby_pathways
from qspec_compiler.lowering.synthesis.dipoles import on_branch
from qspec_compiler.physics.excitations import has_trace
from qspec_ir.program import Block, Choice, Op, Option, Program

# σ± = (X ∓ iY)/2, conjugated on the bra.
_Y_FACTOR = {"Ku": -0.5j, "Kd": 0.5j, "Bu": 0.5j, "Bd": -0.5j}


def expand_site_pathways(program: Program, *, near: NDArray[np.bool_] | None = None) -> Program:
    """Replaces each DIPOLE by a choice among controlled Paulis on single sites.

    With `near`, pathways that excite and de-excite sites that are not near are left out.
    """
    sites, lossy = program.wires_of("site"), is_lossy(program)
    blocks = dict(program.blocks)

    def choice(interaction: DipoleStage, kept: Sequence[int], *, split: bool) -> Choice:
        paulis = {"x": 0.5, "y": _Y_FACTOR[interaction.kind]} if split else {"x": 1.0}
        options = []
        for site, (pauli, factor) in itertools.product(kept, paulis.items()):
            side = "ket" if interaction.kind[0] == "K" else "bra"
            name = f"{side}_{pauli}_{program.wires[sites[site]].name}"
            if name not in blocks:
                (control,) = program.wires_of("control")
                gate = Op(f"c{pauli}", (control, sites[site]))
                blocks[name] = Block(on_branch(interaction.kind, control, [gate]))
            options.append(Option(name, tuple((factor * interaction.sizes[:, site]).tolist())))
        return Choice(tuple(options))

    pathways = []
    for family in program.pathways:
        dipoles = dipole_stages(program, family)
        if not dipoles:
            pathways.append(family)
            continue
        word = [dipole.kind for dipole in dipoles]
        split = _dipoles_to_split(word, len(sites), lossy)
        bright = [np.flatnonzero(dipole.sizes.any(axis=0)).tolist() for dipole in dipoles]
        for box in [bright] if near is None else nearby_pathways(word, bright, near):
            choices = [choice(d, box[k], split=k in split) for k, d in enumerate(dipoles)]
            if all(choice.options for choice in choices):
                pathways.append(with_choices(family, dipoles, choices))
    return replace(program, blocks=blocks, pathways=tuple(pathways)).without_unused_blocks()


def _dipoles_to_split(word: Sequence[str], sites: int, lossy: bool) -> tuple[int, ...]:
    """The fewest interactions that need both X and Y.

    X = σ⁺ + σ⁻ may stand for either wherever the other leads to no trace. This is the paper's
    reduction, to 2N⁴ tests at third order, and it stays right when excitons are lost.
    """
    variants = itertools.product(*([kind[0] + "u", kind[0] + "d"] for kind in word))
    rivals = [v for v in variants if list(v) != list(word) and has_trace(v, sites, lossy)]
    positions = range(len(word) - 1, -1, -1)
    subsets = (s for n in range(len(word) + 1) for s in itertools.combinations(positions, n))
    return next(s for s in subsets if all(any(v[k] != word[k] for k in s) for v in rivals))
