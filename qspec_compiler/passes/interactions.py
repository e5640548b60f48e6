"""What the passes that expand pathways read from a program's dipole layers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qspec_ir.program import Choice, Pathways, Program


class Interaction(NamedTuple):
    """The dipole at `stage`, with a row of site dipoles for each term of the weight."""

    stage: int
    kind: str
    sizes: NDArray[np.float64]


def interactions(program: Program, family: Pathways) -> list[Interaction]:
    found = []
    for index, stage in enumerate(family.stages):
        if isinstance(stage, Choice):
            ops = program.ops(stage.blocks)
            if ops and ops[0].name == "dipole":
                factors = np.real([option.factors for option in stage.options])
                sizes = factors.T @ np.array([op.args for op in ops], dtype=float)
                found.append(Interaction(index, ops[0].label, sizes))
    return found


def is_lossy(program: Program) -> bool:
    names = (op.name for block in program.blocks.values() for op in block.ops)
    return any(name in ("relax", "trap") for name in names)


def with_choices(
    family: Pathways, replaced: Sequence[Interaction], choices: Sequence[Choice]
) -> Pathways:
    new = {interaction.stage: choice for interaction, choice in zip(replaced, choices, strict=True)}
    return replace(family, stages=tuple(new.get(k, s) for k, s in enumerate(family.stages)))
