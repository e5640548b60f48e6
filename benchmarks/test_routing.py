"""Two-qubit gates in ten routed steps, beside Qiskit at level 3 on the same unrouted gates."""

from dataclasses import replace

import pytest
from qiskit import transpile
from qiskit.transpiler import CouplingMap

from qspec_backends.devices.lowering import lower_to_device
from qspec_backends.devices.profile import load_device
from qspec_backends.devices.two_qubit import resynthesized
from qspec_backends.targets.qiskit_target import to_qiskit
from qspec_compiler.lowering.pipeline import build_program
from qspec_compiler.spec.load import load_problem
from qspec_ir.counts import Tally
from timing import timed
from workloads import bundled

DT, STEPS, SEEDS = 2.0, 10, 5
SPECS = {"dimer": "dimer", "fmo": "fmo_rephasing"}

pytestmark = pytest.mark.filterwarnings("ignore::qspec_compiler.QspecWarning")


def ten_steps(program):
    return program.repeats[0].runs(program.delays[0], 0)


def device_for(program, shape):
    """The line has no qubit to spare, which is the hardest case."""
    heron, qubits = load_device("ibm-heron"), len(program.wires)
    line = tuple((k, k + 1) for k in range(qubits - 1))
    return replace(heron, coupling=line, qubits=qubits) if shape == "line" else heron


def through_qiskit(circuit, device, seed):
    coupling = CouplingMap(device.coupling)
    coupling.make_symmetric()
    done = transpile(
        circuit,
        basis_gates=sorted(device.gates),
        coupling_map=coupling,
        optimization_level=3,
        seed_transpiler=seed,
    )
    return done.count_ops()["cz"]


@pytest.mark.parametrize("shape", ["line", "heavy-hex"])
@pytest.mark.parametrize("ancillas", ["shared", "per-mode"])
@pytest.mark.parametrize("recipe", ["optimized", "paper"])
@pytest.mark.parametrize("model", SPECS)
def test_ten_routed_steps(benchmark, record, model, recipe, ancillas, shape):
    spec = bundled(SPECS[model]) | {
        "experiment": {"signal": "absorption", "t1": [STEPS * DT]},
        "compile": {"recipe": recipe, "ancillas": ancillas, "dipoles": "site", "dt": DT},
    }
    spec.pop("plot", None)
    problem = load_problem(spec)
    program = build_program(problem.model, problem.experiment, problem.options, DT)
    device = device_for(program, shape)
    routed = benchmark.pedantic(
        lambda: lower_to_device(program, device), setup=resynthesized.cache_clear, rounds=2
    )
    ours = Tally(routed).runs(ten_steps(routed)).gates_on(2)

    circuit = to_qiskit(program, ten_steps(program), measure=False)
    counts, seconds = zip(
        *(timed(through_qiskit, circuit, device, s) for s in range(SEEDS)), strict=True
    )
    record(
        unrouted=Tally(program).runs(ten_steps(program)).gates_on(2),
        ours=ours,
        qiskit=min(counts),
        seconds=benchmark.stats["min"],
        qiskit_seconds=min(seconds),
        time_ratio=benchmark.stats["min"] / min(seconds),
    )
    assert ours <= min(counts)
