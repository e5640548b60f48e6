"""Lowers the preparation of a one-exciton state to a chain of Givens rotations."""

from __future__ import annotations

import cmath
from collections.abc import Iterator, Sequence
from itertools import pairwise

from qspec_compiler.synthesis.rotations import givens, spreading_angles
from qspec_ir.program import Op, Program


def prepare_state(program: Program) -> Program:
    return program.map_leaves(_lower)


def _lower(ops: Sequence[Op]) -> Iterator[Op]:
    for op in ops:
        if op.name != "excite":
            yield op
            continue
        parts = zip(op.targets, op.args[::2], op.args[1::2], strict=True)
        amplitudes = {wire: complex(real, imag) for wire, real, imag in parts if real or imag}
        yield Op("x", (next(iter(amplitudes)),))
        angles = spreading_angles([abs(amplitude) for amplitude in amplitudes.values()])
        for (source, sink), angle in zip(pairwise(amplitudes), angles, strict=True):
            yield from givens(source, sink, [angle])
        for wire, amplitude in amplitudes.items():
            if phase := cmath.phase(amplitude):
                yield Op("rz", (wire,), (phase,))
