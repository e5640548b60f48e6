"""Site pathways, collective dipoles and pruning."""

import math
from dataclasses import replace

import numpy as np
import pytest

from qspec_ir.counts import circuits_per_point
from support.errors import compiled, step_error, values
from support.models import absorption, random_model, rephasing, response

WORDS = {
    "nonrephasing": {"gsb": "Ku Kd Ku", "se": "Ku Bu Bd", "esa": "Ku Bu Ku"},
    "rephasing": {"gsb": "Bu Bd Ku", "se": "Bu Ku Bd", "esa": "Bu Ku Ku"},
    "double-quantum": {"dq1": "Ku Ku Kd", "dq2": "Ku Ku Bu"},
    "fifth": {"a": "Bu Bu Ku Ku Ku", "b": "Bu Ku Ku Kd Bd", "c": "Ku Bu Bd Bu Ku"},
}


def experiment_of(signal):
    order = len(next(iter(WORDS[signal].values())).split())
    return response(WORDS[signal], *[(0, 3)] * order)


@pytest.mark.parametrize("losses", [False, True])
@pytest.mark.parametrize("signal", WORDS)
def test_site_and_collective_dipoles_are_both_exact(signal, losses):
    model, experiment = random_model(7, 3, (2,), losses=losses), experiment_of(signal)
    site, collective = (values(model, experiment, 0.25, dipoles=d) for d in ("site", "collective"))
    np.testing.assert_allclose(collective, site, atol=1e-10)
    assert step_error(model, experiment, 0.25, dipoles="collective") < 1e-4


@pytest.mark.parametrize(
    "sizes", [(1, 0, -2, 0.5), (0, 0, 0, -1), (0, 1, 0, 1), (-1, -1, -1, -1), (0, 0, 0, 0)]
)
@pytest.mark.parametrize("dipoles", ["site", "collective", "auto"])
def test_signed_unequal_and_zero_dipoles(sizes, dipoles):
    model = random_model(8, 4, (), losses=True)
    model = replace(model, dipoles=tuple((float(size),) for size in sizes))
    assert step_error(model, rephasing(), 0.25, dipoles=dipoles) < 1e-4


@pytest.mark.parametrize(
    "degrees", [(0, 0, 0, 0), (0, 0, 90, 90), (45, -45, 90, 0), (10, 20, 70, 0)]
)
@pytest.mark.parametrize("dipoles", ["site", "collective", "auto"])
@pytest.mark.parametrize("sites", [1, 2, 3])
def test_the_isotropic_average(degrees, dipoles, sites):
    model = random_model(9, sites, (), vectors=True)
    experiment = rephasing(polarization=tuple(map(math.radians, degrees)))
    assert step_error(model, experiment, 0.25, dipoles=dipoles) < 1e-4


@pytest.mark.parametrize("vectors", [False, True])
@pytest.mark.parametrize("sites", [2, 7, 20])
def test_collective_dipoles_need_two_circuits_at_any_size(sites, vectors):
    model = random_model(1, sites, (), vectors=vectors)
    program = compiled(model, rephasing(), 1.0, dipoles="collective")
    assert circuits_per_point(program) == {"gsb": 2, "se": 2, "esa": 2}


def test_the_paper_needs_4_n_to_the_fourth_circuits():
    program = compiled(random_model(1, 7, ()), rephasing(), 1.0, recipe="paper")
    assert circuits_per_point(program) == {"gsb": 9604, "se": 9604, "esa": 9604}


def test_collective_dipoles_on_many_sites():
    assert (
        step_error(
            random_model(2, 24, ()), rephasing((0, 1), (1,), (0, 1)), 0.25, dipoles="collective"
        )
        < 1e-3
    )


@pytest.mark.parametrize("dipoles", ["site", "collective"])
def test_excited_state_absorption_on_one_site_costs_nothing(dipoles):
    program = compiled(random_model(1, 1), rephasing(), 1.0, dipoles=dipoles)
    assert circuits_per_point(program)["esa"] == 0


def test_auto_takes_collective_dipoles_for_an_aggregate():
    program = compiled(random_model(1, 5, (2,) * 5), absorption((0, 100)), 1.0)
    assert circuits_per_point(program) == {"absorption": 2}


def test_pruning_is_exact_between_uncoupled_parts():
    model = random_model(4, 4, (2,))
    model = replace(model, couplings=tuple(c for c in model.couplings if c[:2] in [(0, 1), (2, 3)]))
    whole, pruned = {"dipoles": "site"}, {"prune_distance": 1}
    counts = [circuits_per_point(compiled(model, rephasing(), 1.0, **o)) for o in (whole, pruned)]
    assert counts[1]["gsb"] < counts[0]["gsb"] / 2
    found = [values(model, rephasing(), 1.0, **options) for options in (whole, pruned)]
    np.testing.assert_allclose(*found, atol=1e-10)
