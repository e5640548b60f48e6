"""What each recipe costs, and how accurate it is."""

from dataclasses import replace

import numpy as np
import pytest

from qspec_compiler.lowering.passes import splitting
from qspec_compiler.lowering.passes.schedule import edge_colours
from qspec_ir.counts import Tally, circuits_per_point
from qspec_ir.depth import CriticalPath
from qspec_ir.program import Run
from support.errors import compiled, step_error, values
from support.models import EV, absorption, dimer, populations, random_model, rephasing

GRID = range(0, 111, 10)
PAPER_GRID = rephasing(GRID, (0, 200), GRID)


def step_cx(model, **options):
    return Tally(compiled(model, absorption(), 1.0, **options)).step()["cx"]


def test_the_paper_recipe_has_the_paper_s_counts():
    program = compiled(dimer(), PAPER_GRID, 0.1, recipe="paper")
    tally = Tally(program)
    assert sum(tally.qubits().values()) == 6
    assert (tally.step()["cx"], tally.step()["reset"]) == (16, 2)
    assert tally.largest_circuit()["cx"] == 67_204
    assert circuits_per_point(program) == {"gsb": 64, "se": 64, "esa": 64}


@pytest.mark.parametrize(("dt", "error"), [(0.1, 0.0021), (1.0, 0.021)])
def test_the_paper_recipe_has_the_paper_s_error(dt, error):
    assert step_error(dimer(), PAPER_GRID, dt, recipe="paper") == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize(("levels", "most"), [(2, 10), (4, 48), (8, 150), (16, 400)])
def test_an_optimised_step_is_cheaper_and_no_less_accurate(levels, most):
    model = dimer(levels, center=0.05)
    assert step_cx(model) <= most
    experiment = rephasing((0, 10), (0, 10), (0, 10)) if levels <= 8 else absorption((0, 10, 20))
    assert step_error(model, experiment, 0.5) < step_error(model, experiment, 0.5, recipe="paper")


@pytest.mark.parametrize("encoding", ["gray", "binary", "unary"])
@pytest.mark.parametrize("levels", [2, 3, 5])
def test_every_encoding_gives_the_same_physics_in_fewer_gates_than_the_paper(encoding, levels):
    model = dimer(levels, center=0.05)
    assert step_error(model, rephasing(), 0.25, encoding=encoding) < 2e-4
    assert step_cx(model, encoding=encoding) < step_cx(model, encoding=encoding, recipe="paper")


@pytest.mark.parametrize(("recipe", "order"), [("optimized", 2), ("paper", 1)])
def test_the_order_of_a_step(recipe, order):
    model = random_model(5, 3, (2, 3), losses=True)
    coarse, fine = (step_error(model, rephasing(), dt, recipe=recipe) for dt in (0.5, 0.25))
    assert coarse / fine == pytest.approx(2**order, rel=0.1)


def test_two_bare_sites_are_exact_at_any_step():
    assert step_error(dimer(levels=0), rephasing((0, 50), (100,), (0, 50)), 50.0) < 1e-9


def test_dephasing_and_relaxation_are_exact_at_any_step():
    model = replace(random_model(1, 1, (), losses=True), trapping=(0.0,))
    assert step_error(model, rephasing((0, 50), (100,), (0, 50)), 50.0) < 1e-9


@pytest.mark.parametrize("recipe", ["optimized", "paper"])
def test_a_delay_that_dt_does_not_divide_gets_a_remainder(recipe):
    experiment = absorption((0, 0.01, 1.234, 7.77))
    program = compiled(dimer(), experiment, 0.05, recipe=recipe)
    assert program.delays[0].steps == (0, 0, 24, 155)
    assert step_error(dimer(), experiment, 0.05, recipe=recipe) < 1e-3


@pytest.mark.parametrize("ancillas", ["per-mode", "fresh", 2])
def test_ancilla_policies_give_one_result(ancillas):
    model = random_model(2, 2, (2, 3), losses=True)
    found = values(model, rephasing(), 1.0, ancillas=ancillas)
    np.testing.assert_allclose(found, values(model, rephasing(), 1.0), atol=1e-12)


def test_a_superposition_is_prepared_with_its_phases():
    model = random_model(3, 4, (2,), losses=True)
    assert step_error(model, populations(state=(0.6, 0, 0.48j, -0.64)), 0.25) < 1e-4


def test_the_depth_of_all_pairs_coupling_is_linear():
    def depth(sites):
        program = compiled(random_model(0, sites, ()), absorption(), 1.0, ancillas="per-mode")
        return CriticalPath(program).of_runs([Run(("step",))])

    assert depth(32) <= 2.1 * depth(16)


@pytest.mark.parametrize("seed", range(5))
def test_pairs_of_one_colour_share_no_site(seed):
    rng = np.random.default_rng(seed)
    pairs = [(a, b) for a in range(12) for b in range(a + 1, 12) if rng.random() < 0.3]
    colours = edge_colours(pairs)
    uses = [(site, colours[pair]) for pair in pairs for site in pair]
    assert len(set(uses)) == len(uses)
    assert len(set(colours.values())) <= 12


def test_the_polaron_shift_keeps_a_long_coherence_in_phase(monkeypatch):
    mode = replace(dimer(8, center=0.2).modes[0], width=0.002 * EV)
    model = replace(random_model(0, 1, ()), modes=(mode,), dephasing=(0.0,))
    experiment = absorption(range(0, 1001, 50))
    corrected = step_error(model, experiment, 1.0)
    monkeypatch.setattr(splitting, "polaron_shift", lambda coupling, turn: 0.0)
    assert corrected < step_error(model, experiment, 1.0) / 2
