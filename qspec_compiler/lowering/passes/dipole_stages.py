"""Finds and checks a program's dipole layers, for the passes that expand them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qspec_backends.hadamard_test import keeps_value, reads_coherence
from qspec_compiler.lowering.passes.exciton_count import makes_no_exciton, stage_ops
from qspec_ir.arrays import Reals
from qspec_ir.coefficients import is_symbolic
from qspec_ir.errors import IRError
from qspec_ir.program import Choice, Pathways, Program, Stage


class DipoleStage(NamedTuple):
    """A dipole interaction at `stage`, with a row of site dipoles for each term of the weight."""

    stage: int
    kind: str
    sizes: Reals


def dipole_stages(program: Program, family: Pathways) -> list[DipoleStage]:
    """Returns the stages of a family of pathways that apply a dipole.

    Raises `IRError` if there are dipoles, but not in a Hadamard test that can be expanded.
    """
    try:
        found = [
            DipoleStage(index, *_dipole(program, stage))
            for index, stage in enumerate(family.stages)
            if any(op.name == "dipole" for op in stage_ops(program, stage))
        ]
        if found:
            _check_test(program, family, [interaction.stage for interaction in found])
    except IRError as error:
        raise IRError(f"the dipoles of {family.diagram} cannot be expanded: {error}") from None
    return found


def _dipole(program: Program, stage: Stage) -> tuple[str, Reals]:
    """Returns the kind of interaction that a stage applies, and its site dipoles."""
    if not isinstance(stage, Choice):
        raise IRError("a DIPOLE belongs in a CHOOSE, and not in a delay")
    ops = program.ops(stage.blocks)
    is_alone = all(len(program.ops([name])) == 1 for name in stage.blocks)
    if not is_alone or any((op.name, op.label) != ("dipole", ops[0].label) for op in ops):
        raise IRError("each option of their CHOOSE must be one DIPOLE, and all of the same kind")
    controls, sites = program.wires_of("control"), program.wires_of("site")
    if len(controls) != 1 or any(op.targets != (*controls, *sites) for op in ops):
        raise IRError("a DIPOLE must name the only control, and then all sites in order")
    factors = np.array([option.factors for option in stage.options])
    if factors.imag.any() or any(is_symbolic(size) for op in ops for size in op.args):
        raise IRError("their sizes and their options' factors must be real numbers")
    return ops[0].label, factors.real.T @ np.array([op.args for op in ops], dtype=float)


def _check_test(program: Program, family: Pathways, dipoles: list[int]) -> None:
    """Refuses a family that is no plain Hadamard test around its dipoles.

    The expansions leave out what cannot reach the trace, so they count on all that follows.
    """
    (control,), sites = program.wires_of("control"), program.wires_of("site")
    *stages, last = family.stages
    if not (
        isinstance(last, Choice) and all(reads_coherence(program, n, control) for n in last.blocks)
    ):
        raise IRError("the last CHOOSE must turn only the control, whose X or Y is then measured")
    for index, stage in enumerate(stages):
        for op in () if index in dipoles else stage_ops(program, stage):
            if not makes_no_exciton(op, sites):
                raise IRError(f"{op.name.upper()} may change the number of excitons between them")
            is_parity = op.name == "cz" and set(op.targets) <= {control, *sites}
            is_parity &= index < dipoles[-1]
            is_phase = keeps_value(op, control) and (len(op.targets) == 1 or is_parity)
            if index > dipoles[0] and control in op.targets and not is_phase:
                raise IRError(f"{op.name.upper()} does more to the control than shift its phase")


def is_lossy(program: Program) -> bool:
    """Tells whether the program can lose excitons, by relaxation or to a trap."""
    names = (op.name for block in program.blocks.values() for op in block.ops)
    return any(name in ("relax", "trap") for name in names)


def with_choices(
    family: Pathways, replaced: Sequence[DipoleStage], choices: Sequence[Choice]
) -> Pathways:
    """Returns the family with each of the `replaced` dipoles exchanged for its choice."""
    new = {interaction.stage: choice for interaction, choice in zip(replaced, choices, strict=True)}
    return replace(family, stages=tuple(new.get(k, s) for k, s in enumerate(family.stages)))
