"""Diagrams that cancel leave a sum whose error the tolerance does not bound."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import qspec_compiler
from qspec_compiler import QspecWarning, Result
from qspec_compiler.driver.build import Build
from qspec_compiler.driver.cancellation import judge_sum
from qspec_compiler.reference.solve import solve
from qspec_compiler.results.archive import write_archive
from qspec_compiler.spec.load import load_problem

MODE = {"kind": "lorentzian", "amplitude": 100, "width": 100, "center": 50}
MEMORYLESS = {"kind": "memoryless", "rate": 100}

pytestmark = pytest.mark.filterwarnings("ignore:the pseudomodes have too few levels")


def crossed(bath, polarization=(45, -45, 90, 0), **options):
    system = {"energies": [12400, 12700], "couplings": [[0, 40], [40, 0]]}
    grid = {"t1": [0, 20], "t2": [20], "t3": [0, 20, 40]}
    return {
        "units": {"energy": "cm-1"},
        "system": system | {"dipoles": [[1, 0, 0], [0.6, 0.8, 0]]},
        "bath": [bath],
        "experiment": {"signal": "rephasing", "polarization": polarization, **grid},
        "compile": options,
    }


def run_with_stated_error(spec):
    with pytest.warns(QspecWarning, match="nearly cancel") as caught:
        result = qspec_compiler.compile(spec).run()
    return result, float(re.search(r"is off by ([\d.]+),", str([w.message for w in caught]))[1])


def real_error(result, spec):
    problem = load_problem(spec)
    exact = solve(problem.model, problem.experiment).sum(axis=0)[..., 0]
    return abs(result.response - exact).max() / abs(exact).max()


def test_the_warning_gives_the_real_error_of_the_sum():
    spec = crossed(MODE | {"levels": 2}, dt=10)
    result, stated = run_with_stated_error(spec)
    assert stated == pytest.approx(real_error(result, spec), rel=0.05)


def test_under_total_error_that_is_against_the_physical_bath():
    result, stated = run_with_stated_error(
        crossed(MODE, total_error=0.05, dt=20, classical_noise=False)
    )
    assert stated == pytest.approx(real_error(result, crossed(MODE | {"levels": 4})), rel=0.05)


@pytest.mark.filterwarnings("error:the diagrams nearly cancel")
def test_diagrams_that_add_up_give_no_warning():
    result = qspec_compiler.compile(crossed(MEMORYLESS, (0, 0, 0, 0), dt=10)).run()
    assert abs(result.response).max() > 0.1


def test_without_a_solver_the_warning_gives_a_bound():
    build = Build(
        load_problem(crossed(MEMORYLESS, dt=10) | {"disorder": {"width": 10, "members": 2}})
    )
    build.plan = replace(build.plan, error=0.004)
    with pytest.warns(QspecWarning, match="is 0.1 of the largest.* may be off by up to 0.04,"):
        assert not judge_sum(build, np.array([[1.0], [-0.9]]), has_shots=False)


@pytest.mark.parametrize("shots", [None, 10**6])
def test_a_sum_that_vanishes_is_called_zero(tmp_path, shots):
    result = qspec_compiler.compile(crossed(MEMORYLESS, dt=10)).run(shots=shots, seed=0)
    write_archive(result, tmp_path / "result.npz", [])
    with pytest.warns(QspecWarning, match="the signal is zero"):
        spectrum = Result.load(tmp_path).spectrum()
    assert not spectrum.values.any() and abs(result.diagrams["se"]).max() > 0.01
    axes = spectrum.plot(Figure().add_subplot())
    assert [text.get_text() for text in axes.texts] == ["The rephasing signal is zero"]
