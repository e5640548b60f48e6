"""Applies each dipole operator whole, so that a diagram needs one Hadamard test for any N."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qspec_compiler.lowering.passes.dipole_stages import (
    DipoleStage,
    dipole_stages,
    is_lossy,
    with_choices,
)
from qspec_compiler.lowering.passes.editing import BlockTable, with_ancilla, with_wire
from qspec_compiler.lowering.synthesis.dipoles import Dipole, DipoleWires, dipole_gates
from qspec_compiler.lowering.synthesis.rotations import rotate_fresh
from qspec_compiler.physics.excitations import counts_before, has_trace
from qspec_ir.arrays import Reals
from qspec_ir.errors import IRError
from qspec_ir.program import Choice, Op, Option, Pathways, Program, Wire

_ROUNDING = 1e-12


def collect_dipoles(program: Program, *, single_test: bool) -> Program:
    """Replaces each DIPOLE by the gates of the whole dipole operator.

    Vector dipoles need a few orientations of the sample.

    With `single_test` a register draws one at random inside the circuit. Without it each
    orientation is a test of its own: the same number of shots, on fewer qubits and gates.
    """
    found = [dipole_stages(program, family) for family in program.pathways]
    if not any(found):
        return program
    program, flag = with_ancilla(program)
    program, token = with_wire(program, Wire("d1", "dipole"))
    terms = max(len(family.weights) for family in program.pathways) if single_test else 1
    orientation = []
    for bit in range((terms - 1).bit_length()):
        program, wire = with_wire(program, Wire(f"o{bit + 1}", "orientation"))
        orientation.append(wire)
    _check_unused(program, orientation)
    sizes = [dipole.sizes for dipoles in found for dipole in dipoles]
    wires = DipoleWires(
        control=program.wires_of("control")[0],
        sites=program.wires_of("site"),
        bright=tuple(np.flatnonzero(np.concatenate(sizes).any(axis=0)).tolist()),
        flag=flag,
        token=token,
        orientation=tuple(orientation),
    )
    table, lossy = BlockTable(program.blocks), is_lossy(program)
    pathways = []
    for family, dipoles in zip(program.pathways, found, strict=True):
        if not dipoles:
            pathways.append(family)
        elif has_trace([dipole.kind for dipole in dipoles], len(wires.sites), lossy):
            parts = [np.array(family.weights) != 0, *(d.sizes.any(axis=1) for d in dipoles)]
            lit = np.flatnonzero(np.all(parts, axis=0)).tolist()
            is_one = single_test and lit and _can_share_a_test(family, dipoles, lit)
            for group in [lit] if is_one else [[term] for term in lit]:
                pathways.append(_test(family, dipoles, group, wires, table, lossy))
    return replace(program, blocks=table.blocks, pathways=tuple(pathways)).without_unused_blocks()


def _check_unused(program: Program, orientation: Sequence[int]) -> None:
    """Refuses a program whose blocks already use a wire of the orientation register."""
    used = {wire for op in program.ops(program.blocks) for wire in op.targets}
    if taken := used.intersection(orientation):
        name = program.wires[min(taken)].name
        raise IRError(f"the dipoles need the wire {name} to draw an orientation; rename yours")


def _can_share_a_test(family: Pathways, found: Sequence[DipoleStage], terms: list[int]) -> bool:
    """Whether the terms differ only in their dipoles, and by real factors."""
    weights, dipoles = np.array(family.weights)[terms], {dipole.stage for dipole in found}
    others = (s for k, s in enumerate(family.stages) if isinstance(s, Choice) and k not in dipoles)
    factors = ({o.factors[term] for term in terms} for choice in others for o in choice.options)
    is_real = np.abs(np.sin(np.angle(weights / weights[0]))).max() < _ROUNDING
    return bool(is_real) and all(len(distinct) == 1 for distinct in factors)


def _test(
    family: Pathways,
    found: Sequence[DipoleStage],
    terms: Sequence[int],
    wires: DipoleWires,
    table: BlockTable,
    lossy: bool,
) -> Pathways:
    """Builds one Hadamard test that stands for the given terms of a family's weight."""
    counts = counts_before([d.kind for d in found], len(wires.sites), lossy)
    weights = np.array(family.weights)[list(terms)]
    phase = weights[0] / abs(weights[0])
    # The terms' weights differ by real factors, and the last dipole takes up their signs.
    signs = np.sign((weights / phase).real)[:, None]
    dipoles = [
        Dipole(
            kind,
            sizes[list(terms)] * (signs if k == len(found) - 1 else 1),
            frozenset(pair[kind[0] == "B"] for pair in counts[k]),
            is_first=k == 0,
            is_last=k == len(found) - 1,
        )
        for k, (_, kind, sizes) in enumerate(found)
    ]
    shares = np.abs(weights) * np.prod([dipole.norms for dipole in dipoles], axis=0)
    choices = []
    for dipole in dipoles:
        draw = _draw(shares, wires) if dipole.is_first else []
        name = "emit" if dipole.is_last else f"mu_{dipole.interaction}"
        choices.append(Choice((Option(table.leaf(name, (*draw, *dipole_gates(dipole, wires)))),)))
    one_term = tuple(
        Choice(tuple(Option(o.block, (o.factors[terms[0]],)) for o in s.options))
        if isinstance(s, Choice)
        else s
        for s in family.stages
    )
    stages = with_choices(replace(family, stages=one_term), found, choices).stages
    return Pathways(family.diagram, (complex(phase * shares.sum()),), stages)


def _draw(shares: Reals, wires: DipoleWires) -> list[Op]:
    """Leaves the orientation register in a random value, with chances in proportion to `shares`."""
    register = wires.orientation
    chances = np.pad(shares, (0, 2 ** len(register) - len(shares)))
    ops = []
    for bit, wire in enumerate(register):
        zero, one = np.sqrt(chances.reshape(-1, 2, 2**bit).sum(axis=0))
        ops += rotate_fresh(register[:bit], wire, (2 * np.arctan2(one, zero)).tolist())
        # Dephasing changes no result, and spares simulators the coherences between orientations.
        ops += [Op("cx", (wire, wires.flag)), Op("reset", (wires.flag,))]
    return ops
