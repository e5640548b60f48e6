"""How an oscillator's levels sit in qubits, and its operators as sums of Pauli strings."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from qspec_compiler.lowering.synthesis.rotations import gray
from qspec_compiler.physics.model import Encoding
from qspec_ir.coefficients import Coefficient
from qspec_ir.program import Op

# |ket⟩⟨bra| on the listed wires, as wire → (ket bit, bra bit), and the identity elsewhere.
Transition = Mapping[int, tuple[int, int]]

_PAULI_PARTS = {
    (0, 0): (("I", 0.5), ("Z", 0.5)),
    (1, 1): (("I", 0.5), ("Z", -0.5)),
    (0, 1): (("X", 0.5), ("Y", 0.5j)),
    (1, 0): (("X", 0.5), ("Y", -0.5j)),
}


def qubits_for(levels: int, encoding: Encoding) -> int:
    """Returns how many qubits hold an oscillator with so many levels."""
    return levels if encoding == "unary" else (levels - 1).bit_length()


@dataclass(frozen=True)
class Register:
    """An oscillator on `wires`, least significant bit first. The vacuum is always |0…0>."""

    wires: tuple[int, ...]
    levels: int = 2
    encoding: Encoding = "gray"

    def code(self, level: int) -> int:
        """Returns the bits that stand for a level."""
        if self.encoding == "unary":
            # The first qubit is inverted, so that the vacuum needs no preparation.
            return (1 << level) ^ 1
        return gray(level) if self.encoding == "gray" else level

    def transition(self, ket: int, bra: int) -> dict[int, tuple[int, int]]:
        """Returns |ket⟩⟨bra| between two levels, as the bits on each wire."""
        bits = {ket, bra} if self.encoding == "unary" else range(len(self.wires))
        return {self.wires[b]: (self.code(ket) >> b & 1, self.code(bra) >> b & 1) for b in bits}

    def number(self) -> list[tuple[float, Transition]]:
        """Returns a†a as a sum of transitions."""
        return [(level, self.transition(level, level)) for level in range(1, self.levels)]

    def lowering(self) -> list[tuple[float, Transition]]:
        """Returns the operator a as a sum of transitions."""
        return [(math.sqrt(n), self.transition(n - 1, n)) for n in range(1, self.levels)]


def pauli_rotations(
    terms: Iterable[tuple[float, Transition]], angle: Coefficient, *, adjoint: bool = False
) -> list[Op]:
    """A first-order product for exp(-i angle Σ terms), with their `adjoint` added if asked.

    Strings that flip the same wires commute, and stay together. That keeps each group exact,
    which a collision needs: its angle is of order √dt, so errors of second order would not vanish.
    """
    strings: defaultdict[tuple[tuple[int, str], ...], float] = defaultdict(float)
    for size, transition in terms:
        wires = sorted(transition)
        for parts in itertools.product(*(_PAULI_PARTS[transition[wire]] for wire in wires)):
            string = tuple((w, p) for w, (p, _) in zip(wires, parts, strict=True) if p != "I")
            strings[string] += (1 + adjoint) * size * math.prod(c for _, c in parts).real

    def flips_first(string: tuple[tuple[int, str], ...]) -> tuple[object, ...]:
        return [wire for wire, letter in string if letter != "Z"], len(string), string

    return [
        Op("pauli", tuple(w for w, _ in s), (2 * strings[s] * angle,), "".join(p for _, p in s))
        for s in sorted(strings, key=flips_first)
        if s and abs(strings[s]) > 1e-13
    ]
