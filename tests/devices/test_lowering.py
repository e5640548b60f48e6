"""Native and routed programs give the numbers of the program that they came from."""

import math
from dataclasses import replace

import networkx
import numpy as np
import pytest

from qspec_backends.devices.lowering import lower_to_device
from qspec_backends.devices.profile import Device, load_device
from qspec_backends.errors import BackendError
from qspec_compiler.lowering.pipeline import build_program
from qspec_compiler.physics.model import Options
from qspec_ir.circuits import grid_points, paths, unroll
from qspec_ir.coefficients import symbol
from qspec_ir.counts import Tally
from qspec_ir.operations import gate_matrix
from support.models import absorption, dimer, populations, random_model, rephasing

HERON_GATES = frozenset({"cz", "rz", "sx", "x", "reset"})


def occupations(program, runs):
    """Of the measured qubits. The state is a matrix V with ρ = V V†, on the qubits in use."""
    ops, measured, _ = unroll(program, runs)
    used = sorted({*measured, *(wire for op in ops for wire in op.targets)})
    shape = (2,) * len(used) + (-1,)
    state = np.eye(2 ** len(used), 1, dtype=complex).reshape(shape)
    for op in ops:
        axes = [used.index(wire) for wire in op.targets]
        front = np.moveaxis(state, axes, range(len(axes)))
        if op.name == "reset":
            mixed = np.concatenate(front, axis=-1).reshape(2 ** (len(used) - 1), -1)
            left, sizes, _ = np.linalg.svd(mixed, full_matrices=False)
            kept = (left * sizes)[:, sizes > 1e-8]
            front = np.stack([kept, 0 * kept]).reshape(shape)
        else:
            turned = gate_matrix(op.name, op.args) @ front.reshape(2 ** len(axes), -1)
            front = turned.reshape(front.shape)
        state = np.moveaxis(front, range(len(axes)), axes)
    return [np.sum(np.abs(state.take(1, used.index(wire))) ** 2) for wire in measured]


def assert_same_numbers(program, lowered, circuits=3):
    pairs = list(zip(paths(program), paths(lowered), strict=True))
    for before, after in pairs[:: -max(len(pairs) // circuits, 1)]:
        assert after.weight == before.weight
        for point in grid_points(program):
            expected = occupations(program, before.runs(program, point))
            found = occupations(lowered, after.runs(lowered, point))
            np.testing.assert_allclose(found, expected, atol=1e-9)


def assert_native(lowered, device):
    edges = set(device.coupling or ())
    edges |= {edge[::-1] for edge in edges if not device.directed}
    for op in lowered.ops(lowered.blocks):
        assert op.name in device.gates or (op.name == "discard" and not device.has_reset)
        assert len(op.targets) == 1 or not edges or op.targets in edges
        assert op.name != "rzz" or 0 < op.args[0] <= math.pi / 2


def check(program, device):
    lowered = lower_to_device(program, device)
    assert_native(lowered, device)
    assert_same_numbers(program, lowered)
    return lowered


def line(qubits, gates=HERON_GATES):
    coupling = tuple((k, k + 1) for k in range(qubits - 1))
    return Device("line", frozenset(gates), coupling=coupling, qubits=qubits)


def random_device(qubits, seed):
    graph = networkx.random_labeled_tree(qubits, seed=seed)
    graph.add_edges_from(networkx.gnm_random_graph(qubits, seed % 3, seed=seed).edges)
    gates = [HERON_GATES, {"cx", "u3", "reset"}, {"rzz", "prx", "reset"}][seed % 3]
    return Device("random", frozenset(gates), coupling=tuple(graph.edges), directed=seed % 3 == 1)


GATE_SETS = ["cz rz sx x", "cz rz sx", "cx u3", "cz prx", "rzz rz prx", "rzz rx ry", "cx rz rx"]
GATE_SETS += ["cz rz ry", "cx rz h", "cz rzz rz rx sx x"]

# With dt = 2: no step, odd and even numbers of steps, and remainders.
TIMES = (0, 1, 2, 4, 7, 8)
CASES = {
    "site dipoles": (dimer(), rephasing((2,), (4,), (0, 3)), Options(dipoles="site")),
    "collective": (
        random_model(1, 3, ()),
        rephasing((2,), (4,), (3,)),
        Options(dipoles="collective"),
    ),
    "paper": (random_model(2, 3), absorption(TIMES), Options(recipe="paper")),
    "four levels": (random_model(3, 2, (4,)), absorption(TIMES), Options(ancillas="per-mode")),
    "losses": (random_model(4, 3, losses=True), populations(TIMES, (0.6, 0.8j, 0)), Options()),
    "all pairs": (random_model(5, 5, ()), populations(TIMES, (0, 1, 0, 0, 0)), Options()),
}


@pytest.mark.parametrize("gates", GATE_SETS)
def test_every_gate_set_keeps_the_numbers(gates):
    program = build_program(random_model(0, 2, (3,)), absorption((5,)), Options(), 2.0)
    check(program, Device("mine", frozenset([*gates.split(), "reset"])))


@pytest.mark.parametrize("case", CASES)
def test_routing_on_a_random_map_keeps_the_numbers(case):
    program = build_program(*CASES[case], 2.0)
    seed = list(CASES).index(case)
    check(program, random_device(len(program.wires) + seed % 2, seed))


@pytest.mark.parametrize("name", ["ibm-heron", "quantinuum", "iqm", "ionq"])
def test_built_in_devices_keep_the_numbers(name):
    check(build_program(dimer(), absorption((0, 2, 4)), Options(), 2.0), load_device(name))


def test_a_ring_without_a_spare_qubit_keeps_the_numbers():
    program = build_program(*CASES["all pairs"], 2.0)
    ring = tuple(networkx.cycle_graph(len(program.wires)).edges)
    check(program, Device("ring", HERON_GATES, coupling=ring))


@pytest.mark.parametrize("gates", ["cz rz sx x", "cz prx", "cx u3", "rzz rx ry"])
def test_symbols_survive_routing(gates):
    model = dimer(0, dephasing=(symbol("rate"), 0.01), energies=(symbol("energy"), 2.2))
    program = build_program(model, absorption((5,)), Options(pair_propagator="split"), 2.0)
    device = line(4, [*gates.split(), "reset"])
    lowered, values = lower_to_device(program, device), {"rate": 0.05, "energy": 2.3}
    assert lowered.symbols() == ("energy", "rate")
    assert_native(lowered, device)
    assert_same_numbers(program.bind(values), lowered.bind(values))


def test_a_native_zz_saves_gates():
    program = build_program(dimer(), absorption(), Options(), 2.0)
    lowered = lower_to_device(program, load_device("quantinuum"))
    # Each coupling to a mode is one rzz in place of two CX.
    assert Tally(lowered).step().gates_on(2) == Tally(program).step().gates_on(2) - 2


def test_routing_is_repeatable_and_independent_of_the_number_of_steps():
    short, long = (build_program(dimer(), absorption((t,)), Options(), 2.0) for t in (8, 2e9))
    assert lower_to_device(short, line(6)).blocks == lower_to_device(long, line(6)).blocks


def test_fresh_ancillas_become_resets_on_a_coupling_map():
    check(build_program(dimer(), absorption((4,)), Options(ancillas="fresh"), 2.0), line(6))


@pytest.mark.parametrize(
    ("experiment", "recipe"),
    [(absorption(TIMES), "optimized"), (rephasing((0, 2), (4,), (1, 2)), "paper")],
)
def test_a_coupling_map_without_reset_gets_fresh_ancillas(experiment, recipe):
    model = dimer(0, dephasing=(0.05, 0.0))
    program = build_program(model, experiment, Options(recipe=recipe), 2.0)
    lowered = check(program, line(12, HERON_GATES - {"reset"}))
    assert not Tally(lowered).experiment().releases


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (load_device("ionq"), r"needs 45 qubits \(40 of them fresh.*no reset.*has 36"),
        (line(5), "need 6 connected qubits, and the device has 5"),
        (replace(line(8), coupling=((0, 1), (1, 2), (4, 5))), "need 6 connected.* has 3"),
        (line(44, HERON_GATES - {"reset"}), r"needs 45 qubits \(40 of them fresh.*has 44"),
        (Device("small", HERON_GATES, qubits=4), "needs 6 qubits, and the device has 4"),
    ],
)
def test_a_program_that_does_not_fit_is_refused_with_the_numbers(device, message):
    program = build_program(dimer(), absorption((40,)), Options(dipoles="site"), 2.0)
    with pytest.raises(BackendError, match=message):
        lower_to_device(program, device)
