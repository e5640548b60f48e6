import re

import numpy as np
import pytest

from qspec_compiler.results.aliasing import aliasing_warning

PAIR = (1.6, 1.4)


def scan(step):
    return {"start": 0, "stop": 20 * step, "step": step}


def test_it_warns_just_when_a_line_leaves_the_band(problem):
    # πħ / 0.1 eV = 20.7 fs
    assert aliasing_warning(problem("absorption", PAIR, t1=scan(20), rotating_frame=1.5)) is None
    assert "t1" in aliasing_warning(problem("absorption", PAIR, t1=scan(21), rotating_frame=1.5))


def test_the_step_that_it_gives_puts_the_peak_in_its_place(problem, run):
    message = aliasing_warning(problem("absorption", t1=scan(10), rotating_frame=1.0))
    assert "a step of 10 fs aliases the transition at 1.5 eV" in message
    assert "rotating_frame = 1.5" in message
    step = float(re.search(r"use a step of (\S+) fs", message)[1])
    assert aliasing_warning(problem("absorption", t1=scan(step), rotating_frame=1.0)) is None
    spectrum = run("absorption", t1=scan(step), rotating_frame=1.0).spectrum()
    assert spectrum.axes["w1"][spectrum.values.real.argmax()] == pytest.approx(1.5, abs=0.005)


def test_no_frame_is_offered_when_none_would_do(problem):
    assert "rotating_frame" not in aliasing_warning(problem("absorption", PAIR, t1=scan(30)))


def test_waiting_times_and_short_axes_cannot_alias(problem):
    delays = {"t1": [0, 500], "t2": scan(500), "t3": scan(10)}
    assert aliasing_warning(problem("rephasing", PAIR, **delays)) is None


def test_excited_state_absorption_counts(problem):
    # A J dimer absorbs at 1.4 eV alone, and from there again at 1.6 eV.
    settings = {"t1": scan(15), "t3": scan(15), "rotating_frame": 1.4}
    message = aliasing_warning(problem("rephasing", (1.5, 1.5), -0.1, **settings))
    assert "experiment.t3" in message and "1.6 eV" in message and "experiment.t1" not in message
    bleach = problem("rephasing", (1.5, 1.5), -0.1, diagrams=["gsb"], **settings)
    assert aliasing_warning(bleach) is None


def test_two_quanta_are_twice_as_far_from_the_frame(problem):
    delays = {"t1": [0], "t2": scan(12), "t3": scan(12), "rotating_frame": 1.4}
    message = aliasing_warning(problem("double-quantum", (1.51, 1.49), 0.01, **delays))
    assert "experiment.t2" in message and "at 3 eV" in message and "experiment.t3" not in message


def test_a_vibronic_sideband_counts(problem):
    mode = {"kind": "lorentzian", "amplitude": 2.0, "width": 0.01, "center": 0.2, "levels": 3}
    posed = problem("absorption", t1=scan(15), rotating_frame=1.5, tables={"bath": [mode]})
    # The line without a quantum lies Sω = 0.05 eV below the site's energy.
    assert "transition at 1.65 eV" in aliasing_warning(posed)


def test_a_large_aggregate_is_judged_by_its_one_exciton_band(problem):
    energies = np.linspace(1.4, 1.6, 60).tolist()
    assert aliasing_warning(problem("rephasing", energies, t3=scan(10))) is None
    assert "experiment.t3" in aliasing_warning(problem("rephasing", energies, t3=scan(25)))
