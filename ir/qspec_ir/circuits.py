"""Picks single circuits out of a program, lazily and without unrolling their loops."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from qspec_ir.arrays import Complexes
from qspec_ir.program import SCRATCH_ROLES, Op, Pathways, Program, Repeat, Run


@dataclass(frozen=True)
class Path:
    """A path takes one option from each choice of some pathways: a circuit at every grid point."""

    pathways: Pathways
    blocks: tuple[str, ...]
    weight: complex

    def runs(self, program: Program, point: tuple[int, ...]) -> tuple[Run, ...]:
        """Lists the circuit at a grid point (an index for each delay), without its measurement."""
        chosen, axes = iter(self.blocks), iter(zip(program.delays, point, strict=True))
        runs: list[Run] = []
        for stage in self.pathways.stages:
            runs += stage.runs(*next(axes)) if isinstance(stage, Repeat) else [Run((next(chosen),))]
        return tuple(runs)


def path_weights(pathways: Pathways) -> Complexes:
    """Returns the weight of every path, in the order of `paths`."""
    total = np.zeros(pathways.size, dtype=np.complex128)
    for term, weight in enumerate(pathways.weights):
        product = np.array([weight], dtype=np.complex128)
        for choice in pathways.choices:
            product = np.outer(product, [option.factors[term] for option in choice.options]).ravel()
        total += product
    return total


def paths(program: Program) -> Iterator[Path]:
    """Yields every path of the program, in a fixed order."""
    for family in program.pathways:
        for options in itertools.product(*(choice.options for choice in family.choices)):
            terms = list(family.weights)
            for option in options:
                terms = [term * factor for term, factor in zip(terms, option.factors, strict=True)]
            yield Path(family, tuple(option.block for option in options), complex(sum(terms)))


def grid_points(program: Program) -> Iterator[tuple[int, ...]]:
    """Yields every grid point as an index for each delay, the last delay fastest."""
    return itertools.product(*map(range, program.shape))


def uses_fresh_qubits(program: Program) -> bool:
    """Tells whether the program discards its ancillas, so that each use takes a new qubit."""
    return any(op.name == "discard" for block in program.blocks.values() for op in block.ops)


def unroll(program: Program, runs: Iterable[Run]) -> tuple[list[Op], tuple[int, ...], int]:
    """Expands a circuit to its operations on qubits, its measured qubits and its qubit count.

    Without `discard` a wire is its qubit. With it, each use of a scratch wire gets a new qubit
    and the `discard` itself disappears.
    """
    ops = [op for run in runs for op in program.ops(run.blocks) * run.times]
    if not uses_fresh_qubits(program):
        return ops, program.measurement.wires, len(program.wires)
    kept = [index for index, wire in enumerate(program.wires) if wire.role not in SCRATCH_ROLES]
    qubit = {wire: position for position, wire in enumerate(kept)}
    width, placed = len(kept), []
    for op in ops:
        for wire in op.targets:
            if wire not in qubit:
                qubit[wire], width = width, width + 1
        if op.name == "discard":
            del qubit[op.targets[0]]
        else:
            placed.append(op._replace(targets=tuple(qubit[wire] for wire in op.targets)))
    return placed, tuple(qubit[wire] for wire in program.measurement.wires), width
