"""An estimate of the T gates that the deepest circuit needs on a fault-tolerant machine."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

from qspec_backends.errors import BackendError
from qspec_ir.coefficients import Coefficient, is_symbolic
from qspec_ir.counts import stage_runs
from qspec_ir.program import Op, Program, Stage

ASSUMPTIONS = (
    "Clifford gates are free, and a rotation by an odd multiple of π/4 is one T. Every other"
    " rotation is synthesised alone, without ancillas, in 3 log₂(1/ε) T gates (Ross and Selinger),"
    " where ε is the synthesis error shared equally among them."
)

_ROUNDING = 1e-10
# Counts add as one number: rotations in the real part, exact T gates in the imaginary part.
_ROTATION, _T_GATE = 1 + 0j, 1j


@dataclass(frozen=True)
class TCount:
    """The T gates of the circuit with the most rotations. `t_gates` includes the exact ones."""

    t_gates: int
    rotations: int
    t_per_rotation: int
    synthesis_error: float


def t_count(program: Program, *, synthesis_error: float) -> TCount:
    """Estimates the T gates of the program's costliest circuit.

    `synthesis_error` is what all the rotations of one circuit may add up to.
    """
    if not synthesis_error > 0:
        raise BackendError(f"the synthesis error must be above zero, not {synthesis_error}")

    @cache
    def of_block(name: str) -> complex:
        block = program.blocks[name]
        return sum(map(of_block, block.calls)) + sum(_of_gate(op) for op in block.ops if op.args)

    @cache
    def of_stage(stage: Stage) -> complex:
        counts = (
            sum(run.times * sum(map(of_block, run.blocks)) for run in runs)
            for runs in stage_runs(program, stage)
        )
        return max(counts, key=_size)

    circuits = (sum(map(of_stage, family.stages)) for family in program.pathways)
    rotations, exact = _size(max(circuits, key=_size, default=0j))
    each = max(math.ceil(3 * math.log2(rotations / synthesis_error)), 0) if rotations else 0
    return TCount(rotations * each + exact, rotations, each, synthesis_error)


def _size(count: complex) -> tuple[int, int]:
    return round(count.real), round(count.imag)


def _of_gate(op: Op) -> complex:
    angles = (*op.args, op.args[1]) if op.name == "prx" else op.args
    return sum(map(_of_angle, angles))


def _of_angle(angle: Coefficient) -> complex:
    if is_symbolic(angle) or abs(math.remainder(angle, math.pi / 4)) > _ROUNDING:
        return _ROTATION
    return _T_GATE if round(angle / (math.pi / 4)) % 2 else 0j
