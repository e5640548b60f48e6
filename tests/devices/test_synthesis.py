"""One- and two-qubit synthesis, at the degenerate angles too, and restoring a layout."""

import itertools
import math
import random

import networkx
import numpy as np
import pytest

from qspec_backends.devices.gate_groups import SWAP, grouped
from qspec_backends.devices.one_qubit import EULER_BASES, native_gates
from qspec_backends.devices.routing.chip import Chip
from qspec_backends.devices.routing.placement import Placement
from qspec_backends.devices.two_qubit import entanglers, resynthesized
from qspec_ir.operations import gate_matrix
from qspec_ir.program import Op

ANGLES = (0.0, 1e-7, math.pi / 2, math.pi, -2.1)


def unitary(ops):
    total = np.eye(4, dtype=complex).reshape(2, 2, 4)
    for op in ops:
        axes = range(len(op.targets))
        front = np.moveaxis(total, op.targets, axes)
        turned = gate_matrix(op.name, op.args) @ front.reshape(2 ** len(axes), -1)
        total = np.moveaxis(turned.reshape(2, 2, 4), axes, op.targets)
    return total.reshape(4, 4)


def assert_equal_up_to_phase(found, expected):
    overlap = np.vdot(found, expected)
    np.testing.assert_allclose(found * overlap / abs(overlap), expected, atol=1e-10)


@pytest.mark.parametrize("gates", [*EULER_BASES, ("rz", "sx", "x")])
def test_any_one_qubit_gate(gates):
    for angles in itertools.product(ANGLES, repeat=3):
        ops = native_gates(gate_matrix("u3", angles), 0, gates)
        assert {op.name for op in ops} <= set(gates)
        assert_equal_up_to_phase(unitary(ops), unitary([Op("u3", (0,), angles)]))


@pytest.mark.parametrize("clean", [None, 0, 1])
@pytest.mark.parametrize("has_zz", [False, True])
def test_any_run_of_gates_on_two_wires(clean, has_zz):
    rng = random.Random(0)
    columns = {None: [0, 1, 2, 3], 0: [0, 1], 1: [0, 2]}[clean]
    for _ in range(150):
        ops, angles = [], rng.choice([(0.0, math.pi / 2), (0.0, 0.0, 0.01, math.pi, -2.1)])
        for _ in range(rng.randint(2, 6)):
            ops += [Op("u3", (wire,), tuple(rng.choices(angles, k=3))) for wire in (0, 1)]
            ops.append(Op(rng.choice(["cx", "cz"]), rng.choice([(0, 1), (1, 0)])))
        shorter = resynthesized(tuple(ops), clean, has_zz)
        assert entanglers(shorter) <= 3
        assert_equal_up_to_phase(unitary(shorter)[:, columns], unitary(ops)[:, columns])


def test_a_swap_adds_one_cx_to_a_gate_and_none_beside_a_clean_wire():
    there, back = Op("cx", (0, 1)), Op("cx", (1, 0))
    ops = (there, Op("ry", (0,), (0.3,)), Op("ry", (1,), (0.3,)), there, there, back, there)
    assert entanglers(resynthesized(ops, None, False)) == 3
    assert entanglers(resynthesized(ops, 1, False)) == 2


@pytest.mark.parametrize("seed", range(20))
def test_any_layout_can_be_restored(seed):
    rng = random.Random(seed)
    chip = Chip(networkx.connected_watts_strogatz_graph(9, 2 + seed % 3, 0.3, seed=seed).edges, 9)
    start, goal = (dict(enumerate(rng.sample(range(9), 9 - seed % 2))) for _ in range(2))
    state = Placement.of(start, chip)
    state.restore(goal, chip)
    state.end_block()
    ((moves, layout),) = state.blocks
    assert layout == goal
    assert all(chip.graph.has_edge(*move.places) for move in moves)


def test_a_wire_that_has_been_turned_is_no_longer_clean_when_it_is_swapped():
    turn, there, back = Op("h", (0,)), Op("cx", (0, 1)), Op("cx", (1, 0))
    (group,) = grouped([turn, Op(SWAP, (0, 1))], clean=[0])
    assert_equal_up_to_phase(unitary(group.ops)[:, :2], unitary([turn, there, back, there])[:, :2])
