"""Trades qubits for depth: decides which ancilla each collision uses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from qspec_compiler.lowering.passes.editing import moved
from qspec_ir.errors import IRError
from qspec_ir.operations import RELEASES
from qspec_ir.program import SCRATCH_ROLES, Op, Program, Wire


def allocate_ancillas(
    program: Program, *, policy: Literal["shared", "per-mode", "fresh"] | int
) -> Program:
    """Gives each collision an ancilla from a pool whose size `policy` sets.

    The ancillas are dealt out among the colliders: the modes, and the sites that have a rate.
    `fresh` discards each ancilla where the others reset it. Scratch wires that no block uses are
    dropped, and the others come last.
    """
    collision, modes = set(program.wires_of("collision")), set(program.wires_of("mode"))
    scratch, sites = set(program.wires_of(*SCRATCH_ROLES)), set(program.wires_of("site"))
    control = set(program.wires_of("control"))

    def collider(ops: Sequence[Op]) -> int | None:
        touched = {wire for op in ops for wire in op.targets}
        if touched.isdisjoint(collision) or touched & control:
            return None
        return min(touched & modes or touched & sites, default=None)

    leaves = [block.ops for block in program.blocks.values()]
    released = {op.targets[0] for ops in leaves for op in ops if op.name in RELEASES}
    if policy == "fresh" and released - scratch:
        name = program.wires[min(released - scratch)].name
        raise IRError(f"fresh ancillas leave no RESET, but {name} is reset and is no ancilla")
    if len(collision) > 1:
        _check_one_at_a_time(program, collision)
    colliders = sorted({c for c in map(collider, leaves) if c is not None})
    most = 1 if policy == "shared" else policy if isinstance(policy, int) else len(colliders)
    pool = max(min(most, len(colliders)), 1) if released & collision else 0

    kept = [w for w in range(len(program.wires)) if w not in scratch]
    kept += sorted(released & scratch - collision)
    wires = [program.wires[w] for w in kept] + [Wire(f"c{k + 1}", "collision") for k in range(pool)]
    new = {old: index for index, old in enumerate(kept) if index != old}
    turn: dict[int | None, int] = {c: k % pool for k, c in enumerate(colliders)}

    def allocate(ops: Sequence[Op]) -> Sequence[Op]:
        if all(op.name not in RELEASES and new.keys().isdisjoint(op.targets) for op in ops):
            return ops
        places = new | dict.fromkeys(collision, len(kept) + turn.get(collider(ops), 0))
        release = "discard" if policy == "fresh" else "reset"
        return [
            moved(op._replace(name=release) if op.name in RELEASES else op, places) for op in ops
        ]

    measured = tuple(new.get(wire, wire) for wire in program.measurement.wires)
    measurement = replace(program.measurement, wires=measured)
    return replace(program.map_leaves(allocate), wires=tuple(wires), measurement=measurement)


def _check_one_at_a_time(program: Program, collision: set[int]) -> None:
    """Refuses a block that holds two ancillas at once, since all its collisions get the same."""
    for name, block in program.blocks.items():
        held: set[int] = set()
        for op in block.ops:
            held |= collision.intersection(op.targets)
            if len(held) > 1:
                raise IRError(f"block {name} holds two collision ancillas at once, and can get one")
            if op.name in RELEASES:
                held.discard(op.targets[0])
