"""A whole `qspec report` that has to plan, and a second one that finds the plan in the cache."""

import json

import pytest

import qspec_compiler
from timing import best_seconds, qspec
from workloads import planned_dimers


@pytest.mark.parametrize("name", planned_dimers())
def test_planning_a_dimer(benchmark, record, aer_seconds, empty_cache, tmp_path, name):
    spec = tmp_path / "spec.json"
    spec.write_text(json.dumps(planned_dimers()[name]))
    benchmark.pedantic(qspec, ("report", spec), rounds=1)
    again = best_seconds(lambda: qspec("report", spec), repeat=2)
    report = qspec_compiler.compile(spec).report()
    assert report["plan"]["is_met"]
    record(
        qubits=report["qubits"],
        cx=report["deepest_circuit"]["cx"],
        seconds=benchmark.stats["min"],
        of_aer=benchmark.stats["min"] / aer_seconds,
        second_command=again,
        aer_seconds=aer_seconds,
    )
