"""Multiplexed and Givens rotations, from which the optimised circuits are built."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qspec_ir.coefficients import Coefficient, is_symbolic
from qspec_ir.operations import OPERATIONS
from qspec_ir.program import Op

_ROUNDING = 1e-14


def gray(number: int) -> int:
    """Returns the Gray code of a number."""
    return number ^ (number >> 1)


def multiplexed(
    gate: str,
    controls: Sequence[int],
    target: int,
    angles: Sequence[Coefficient],
    *,
    close: bool = True,
) -> list[Op]:
    """`rx` or `ry` by angles[v], where bit k of v is the value of controls[k].

    Walking the controls in Gray order costs one CZ a term. Without `close` the last of them is
    left out, so the result is off by CZ(controls[-1], target).
    """
    terms = _walsh_transform(angles)
    scale = max((abs(term) for term in terms if not is_symbolic(term)), default=0.0)
    ops: list[Op] = []
    at = 0

    def move_to(mask: int) -> None:
        nonlocal at
        ops.extend(Op("cz", (c, target)) for k, c in enumerate(controls) if (at ^ mask) >> k & 1)
        at = mask

    for mask in map(gray, range(len(terms))):
        if is_symbolic(terms[mask]) or abs(terms[mask]) > _ROUNDING * scale:
            move_to(mask)
            ops.append(Op(gate, (target,), (terms[mask],)))
    move_to(0 if close else len(terms) // 2)
    return ops


def rotate_fresh(controls: Sequence[int], target: int, angles: Sequence[Coefficient]) -> list[Op]:
    """A multiplexed `ry` on a target that is known to be |0>, which saves a CZ."""
    half = len(angles) // 2 if controls else len(angles)
    signed = [*angles[:half], *(-angle for angle in angles[half:])]
    ops = multiplexed("ry", controls, target, signed, close=False)
    first_rotation = next((k for k, op in enumerate(ops) if op.name == "ry"), len(ops))
    return ops[first_rotation:]


def givens(
    source: int, sink: int, angles: Sequence[Coefficient], controls: Sequence[int] = ()
) -> list[Op]:
    """|source⟩ → cos θ |source⟩ + sin θ |sink⟩ for one excitation, in two CX when uncontrolled."""
    frame = [Op("h", (source,)), Op("cx", (source, sink))]
    if controls:
        turns = [op for w in (source, sink) for op in multiplexed("ry", controls, w, angles)]
    else:
        turns = [Op("ry", (source,), (angles[0],)), Op("ry", (sink,), (angles[0],))]
    return [*frame, *turns, *reversed(frame)]


def hop(a: int, b: int, angles: Sequence[Coefficient], controls: Sequence[int] = ()) -> list[Op]:
    """exp(-i θ (σ⁺σ⁻ + σ⁻σ⁺))."""
    return [Op("sdg", (a,)), *givens(a, b, angles, controls), Op("s", (a,))]


def spreading_angles(amplitudes: Sequence[float]) -> list[float]:
    """Givens angles along a chain that spread an excitation on its first wire as `amplitudes`."""
    angles, tail = [], amplitudes[-1]
    for amplitude in reversed(amplitudes[:-1]):
        angles.append(math.atan2(tail, amplitude))
        tail = math.hypot(tail, amplitude)
    return angles[::-1]


def inverted(ops: Sequence[Op]) -> list[Op]:
    """Returns the gates that undo `ops`."""
    return [
        Op(str(OPERATIONS[op.name].inverse), op.targets, tuple(-a for a in op.args), op.label)
        for op in reversed(ops)
    ]


def _walsh_transform(values: Sequence[Coefficient]) -> list[Coefficient]:
    """Turns the angles for each value of the controls into those for each of their parities."""
    terms = list(values)
    stride = 1
    while stride < len(terms):
        for low in range(len(terms)):
            if not low & stride:
                a, b = terms[low], terms[low | stride]
                terms[low], terms[low | stride] = (a + b) / 2, (a - b) / 2
        stride *= 2
    return terms
