import numpy as np
import pytest

from qspec_compiler.errors import SpecError
from qspec_compiler.lowering.delays import longest_step
from qspec_compiler.physics.model import Options
from qspec_compiler.planning.error_measure import relative_error
from qspec_compiler.planning.step_error import SECONDS_TO_SOLVE, StepError
from qspec_compiler.planning.step_search import choose_time_step
from qspec_ir.counts import Tally
from support.errors import compiled, step_error, values
from support.models import absorption, dimer, populations, random_model, rephasing
from support.qutip_reference import qutip_solve

TIMES = (0, 10, 20, 40)


def choose(model, experiment, seconds=SECONDS_TO_SOLVE, **options):
    return choose_time_step(StepError(model, experiment, seconds), Options(**options))


def experiment_for(seed, sites):
    state = np.eye(sites)[seed % sites]
    return [rephasing(TIMES, (0, 30), TIMES), absorption(TIMES), populations(TIMES, state)][
        seed % 3
    ]


def test_the_dimer_needs_a_twentieth_of_the_paper_s_gates():
    grid = range(0, 111, 10)
    experiment = rephasing(grid, (0, 200), grid)
    step = choose(dimer(), experiment, tolerance=0.002)
    assert step_error(dimer(), experiment, step.dt) == pytest.approx(step.error)
    assert step.error <= 0.002 < step_error(dimer(), experiment, 10 / (10 / step.dt - 1))
    assert Tally(compiled(dimer(), experiment, step.dt)).largest_circuit()["cx"] <= 3360


@pytest.mark.parametrize("seed", range(9))
def test_random_models_meet_the_tolerance_against_qutip(seed):
    sites, levels = [(2, (2, 2)), (1, (5,)), (2, (3,)), (3, (2,))][seed % 4]
    model = random_model(seed, sites, levels, losses=seed % 2 == 1)
    experiment, tolerance = experiment_for(seed, sites), [0.01, 0.001][seed // 5]
    recipe = "paper" if seed == 4 else "optimized"
    step = choose(model, experiment, tolerance=tolerance, recipe=recipe)
    found = values(model, experiment, step.dt, jumps=step.jumps, recipe=recipe)
    assert relative_error(model, experiment, found, qutip_solve(model, experiment)) <= tolerance


@pytest.mark.parametrize("seed", range(6))
def test_clusters_meet_the_tolerance_without_much_waste(seed):
    model, experiment = random_model(seed, 4, (2,) * 4), experiment_for(seed, 4)
    step = choose(model, experiment, seconds=0, tolerance=0.002)
    assert "clusters" in step.method
    assert 0.002 / 20 < step_error(model, experiment, step.dt) <= 0.002


def test_a_step_that_is_too_costly_to_try_is_extrapolated():
    model, experiment = dimer(4), rephasing(TIMES, (0, 20), TIMES)
    options = Options(recipe="paper", tolerance=0.005)
    solver = StepError(model, experiment, SECONDS_TO_SOLVE)
    step = choose_time_step(solver, options, most_work=solver.work(1.0))
    assert "extrapolated" in step.method
    assert 0.002 < step_error(model, experiment, step.dt, recipe="paper") <= 0.005


def test_a_tolerance_below_rounding_is_refused():
    with pytest.raises(SpecError, match="out of reach"):
        choose(dimer(), absorption(), tolerance=1e-15, recipe="paper")


@pytest.mark.parametrize(
    ("delays", "step"),
    [
        (((0, 12, 24), (0, 48), (0, 6)), 6),
        (((0, 10), (25,), (0, 10)), 5),
        (((0, 0.1, 0.3),) * 3, 0.1),
    ],
)
def test_the_longest_step_divides_every_delay(delays, step):
    assert longest_step(rephasing(*delays)) == pytest.approx(step)


def test_one_tiny_delay_does_not_set_the_step():
    assert longest_step(rephasing(TIMES, (0, 0.001, 100), TIMES)) == 10


def test_delays_without_a_common_divisor_still_meet_the_tolerance():
    experiment = rephasing(TIMES, (0, 3.14159, 31.4159), TIMES)
    step = choose(dimer(), experiment, tolerance=0.002)
    assert step.dt > 1
    assert step_error(dimer(), experiment, step.dt) <= 0.002
