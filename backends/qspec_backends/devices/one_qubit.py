"""Writes any one-qubit gate with a device's own, up to a global phase."""

from __future__ import annotations

import math
from collections.abc import Collection

from qspec_ir.arrays import Complexes
from qspec_ir.euler import ROUNDING, euler_angles
from qspec_ir.operations import gate_matrix
from qspec_ir.program import Op

EULER_BASES = (
    ("u3",),
    ("rz", "prx"),
    ("rz", "ry"),
    ("rz", "rx"),
    ("rz", "sx"),
    ("rz", "h"),
    ("prx",),
    ("rx", "ry"),
)

_QUARTER = math.pi / 2
_Gates = list[tuple[str, tuple[float, ...]]]


def euler_basis(gates: Collection[str]) -> tuple[str, ...] | None:
    """Picks the best set among these gates that can make any one-qubit gate, if there is one."""
    return next((basis for basis in EULER_BASES if all(gate in gates for gate in basis)), None)


def native_gates(matrix: Complexes, wire: int, gates: Collection[str]) -> list[Op]:
    """Writes a one-qubit unitary with these gates, leaving out rotations by zero."""
    ops = []
    for name, angles in _decomposed(matrix, gates):
        wrapped = tuple(math.remainder(angle, math.tau) + 0.0 for angle in angles)
        if len(wrapped) != 1 or abs(wrapped[0]) > ROUNDING:
            ops.append(Op(name, (wire,), wrapped))
    return ops


def _decomposed(matrix: Complexes, gates: Collection[str]) -> _Gates:
    basis = euler_basis(gates)
    theta, phi, lam = euler_angles(matrix)
    if theta == 0 and "rz" in gates:
        return [("rz", (phi,))]
    if theta == 0 and abs(math.remainder(phi, math.tau)) < ROUNDING:
        return []
    if theta == math.pi and "rz" in gates and "x" in gates:
        return [("x", ()), ("rz", (phi + math.pi,))]
    match basis:
        case ("u3",):
            return [("u3", (theta, phi, lam))]
        case ("rz", "prx"):
            return [("prx", (theta, _QUARTER - lam)), ("rz", (phi + lam,))]
        case ("prx",):
            if theta == math.pi:
                return [("prx", (theta, _QUARTER + phi / 2))]
            if abs(math.remainder(phi + lam, math.tau)) < ROUNDING:
                return [("prx", (theta, _QUARTER - lam))]
            last = _QUARTER + (phi - lam) / 2
            return [("prx", (theta - math.pi, _QUARTER - lam)), ("prx", (math.pi, last))]
        case ("rz", "ry"):
            return [("rz", (lam,)), ("ry", (theta,)), ("rz", (phi,))]
        case ("rx", "ry"):
            hadamard = gate_matrix("h")
            theta, phi, lam = euler_angles(hadamard @ matrix @ hadamard)
            return [("rx", (lam,)), ("ry", (-theta,)), ("rx", (phi,))]
    about_x: _Gates = [("rx", (theta,))]
    if basis == ("rz", "h"):
        about_x = [("h", ()), ("rz", (theta,)), ("h", ())]
    elif basis == ("rz", "sx"):
        if abs(theta - _QUARTER) > ROUNDING:
            middle: _Gates = [("sx", ()), ("rz", (theta + math.pi,)), ("sx", ())]
            return [("rz", (lam,)), *middle, ("rz", (phi + math.pi,))]
        about_x = [("sx", ())]
    return [("rz", (lam - _QUARTER,)), *about_x, ("rz", (phi + _QUARTER,))]
