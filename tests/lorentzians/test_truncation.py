from dataclasses import replace

import pytest

from qspec_compiler.lorentzians.truncation import choose_levels, truncation_error
from qspec_compiler.physics.model import Coupling, Mode, Model
from qspec_compiler.reference.solve import solve
from support.models import EV, absorption, dimer, populations, rephasing

GRID = range(0, 60, 5)
EXPERIMENTS = [absorption(GRID), rephasing(GRID, (0, 30), GRID), populations(range(0, 200, 10))]


def true_error(model, experiment):
    whole = replace(model, modes=tuple(replace(mode, levels=6) for mode in model.modes))
    exact = solve(whole, experiment)
    return abs(solve(model, experiment) - exact).max() / abs(exact).max()


def levels(model):
    return [mode.levels for mode in model.modes]


@pytest.mark.parametrize(("count", "error"), [(2, 0.10), (3, 0.012), (4, 0.001)])
def test_the_papers_bath_against_the_kubo_line_shape(count, error):
    assert truncation_error(dimer(count), absorption((0, 200))) == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=lambda experiment: experiment.signal)
@pytest.mark.parametrize("count", [2, 3])
def test_the_estimate_is_near_the_truth(experiment, count):
    model = dimer(count, center=0.04, couplings=(Coupling(0, 1, 0.03 * EV),))
    ratio = true_error(model, experiment) / truncation_error(model, experiment)
    assert (0.5 if experiment.is_response else 0.1) < ratio < 1.5


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=lambda experiment: experiment.signal)
def test_chosen_levels_suffice(experiment):
    model = choose_levels(dimer(), experiment, 0.005, [0, 1])
    assert levels(model) == [4, 4]
    assert true_error(model, experiment) < 0.005


def test_only_free_modes_change_and_weak_ones_stay_small():
    fixed, other = dimer().modes
    weak = Mode(0, 0.002, 0.0, 0.1, 9)
    model = dimer(modes=(fixed, other, weak))
    assert levels(choose_levels(model, absorption(GRID), 0.005, [1, 2])) == [2, 4, 2]


def test_a_mode_beyond_help_stops_at_the_limit():
    model = dimer(modes=(Mode(0, 1.0, 0.0, 0.001, 2),))
    chosen = choose_levels(model, populations((0, 500)), 0.005, [0])
    assert levels(chosen) == [64]
    assert truncation_error(chosen, populations((0, 500))) > 0.05


def test_nothing_is_lost_where_the_modes_cannot_matter():
    assert truncation_error(dimer(levels=0), rephasing()) == 0
    assert truncation_error(dimer(couplings=()), populations()) == 0
    assert truncation_error(dimer(), absorption((0,))) == 0


def test_a_thousand_like_sites_cost_what_one_does():
    zeros, mode = (0.0,) * 1000, dimer().modes[0]
    modes = tuple(replace(mode, site=site) for site in range(1000))
    model = Model(zeros, (), ((1.0,),) * 1000, modes, zeros, zeros, zeros)
    assert truncation_error(model, rephasing()) == truncation_error(dimer(), rephasing())
