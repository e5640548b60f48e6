"""Whole commands and the emitter, beside the paper's construction in Qiskit."""

import json

import pytest

import qspec_compiler
from paper_in_qiskit import deepest_qasm
from timing import best_seconds, qspec
from workloads import bundled, fmo, fully_coupled

PAPER = {"compile": {"recipe": "paper", "dt": 0.1}}
pytestmark = pytest.mark.filterwarnings("ignore::qspec_compiler.QspecWarning")


@pytest.fixture
def command(benchmark, record, aer_seconds, tmp_path):
    def run(name, spec, *arguments, rounds=3):
        (tmp_path / "spec.json").write_text(json.dumps(spec))
        arguments = (name, tmp_path / "spec.json", *arguments)
        peak = benchmark.pedantic(qspec, arguments, rounds=rounds)
        seconds = benchmark.stats["min"]
        record(seconds=seconds, aer_seconds=aer_seconds, of_aer=seconds / aer_seconds, mib=peak)

    return run


def test_the_whole_dimer_spectrum(command, tmp_path):
    command("run", bundled("dimer") | PAPER, "-o", tmp_path / "out")


def test_the_report_of_100_coupled_sites(command):
    command("report", fully_coupled(100))


@pytest.mark.parametrize("points", [16, 51])
def test_the_fmo_spectrum(command, tmp_path, points):
    spec, grid = fmo(), {"start": 0, "stop": 10 * (points - 1), "step": 10}
    spec["experiment"] |= {"t1": grid, "t3": grid}
    command("run", spec, "-o", tmp_path / "out", rounds=1)


def test_the_deepest_circuit_as_qasm(benchmark, record):
    def ours():
        compiled = qspec_compiler.compile(bundled("dimer") | PAPER)
        deepest = compiled.circuits(diagrams=["esa"], at={"t1": 110, "t2": 200, "t3": 110})
        return next(deepest).to_qasm3(unroll=True)

    assert benchmark(ours).count("cx ") == deepest_qasm().count("cx ") == 67_204
    theirs = best_seconds(deepest_qasm, repeat=2)
    record(qiskit_seconds=theirs, times_faster=theirs / benchmark.stats["min"])


def test_the_report_of_longer_delays(benchmark, record):
    def report(stretch):
        spec = bundled("dimer") | {"compile": {"dt": 0.1}}
        grid = {"start": 0, "stop": 110 * stretch, "step": 10 * stretch}
        spec["experiment"] |= {"t1": grid, "t2": [0, 200 * stretch], "t3": grid}
        return qspec_compiler.compile(spec).report()

    assert benchmark(report, 1000)["deepest_circuit"]["steps"] == 4_200_000
    record(of_short_delays=benchmark.stats["min"] / best_seconds(lambda: report(1), repeat=30))
