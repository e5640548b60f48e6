"""Elliptical fields, action detection, and the pulses' spectra."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from qspec_compiler import QspecWarning, Result, SpecError, collect, compile
from qspec_compiler.physics.baths import Environment, Lorentzian
from qspec_compiler.physics.diagrams import signal_diagrams
from qspec_compiler.physics.model import Mode
from qspec_compiler.reference.hierarchy.solve import solve_hierarchy
from qspec_compiler.reference.solve import solve
from qspec_compiler.report.diagram_drawing import draw_diagrams
from qspec_compiler.results.archive import write_archive
from qspec_compiler.spec.load import load_problem
from support import consumers
from support.errors import step_error
from support.models import random_model, rephasing
from support.qutip_reference import System

GRID = {"stop": 100, "step": 10}
PULSE = {"center": 12400, "fwhm": 500}


def spec(signal="rephasing", dipoles=1, **experiment):
    delays = {"t1": GRID, "t2": [0, 20], "t3": GRID}
    return {
        "units": {"energy": "cm-1"},
        "system": {"hamiltonian": [[12400, 80], [80, 12600]], "dipoles": dipoles},
        "bath": [{"kind": "memoryless", "rate": 400}],
        "experiment": {"signal": signal, **delays, **experiment},
        "compile": {"dt": 10},
    }


def polarized(signal, polarization):
    vectors = spec(signal, [[1, 0, 0]] * 2, t1=3, t2=2, t3=4, polarization=polarization)
    return load_problem(vectors).experiment


@pytest.mark.parametrize(
    ("signal", "hands", "share"),
    [
        ("rephasing", "LLLL", 2 / 15),
        ("rephasing", "LLRR", 2 / 15),
        ("nonrephasing", "LRLR", 0),
        ("rephasing", "LRRL", 0),
        ("rephasing", "LRLR", 2 / 15),
    ],
)
def test_circular_fields_on_one_site(signal, hands, share):
    # One dipole meets ⟨sin⁴θ⟩/4 = 2/15, if the light leaves it no angular momentum.
    scalar = replace(random_model(1, 1, ()), dipoles=((1.0,),))
    experiment = polarized(signal, list(hands))
    found = solve(replace(scalar, dipoles=((0.6, 0.0, 0.8),)), experiment)
    np.testing.assert_allclose(found, share * solve(scalar, experiment), atol=1e-12)


ELLIPSES = [[10, 30], "left", 70, [-25, -12]]


@pytest.mark.parametrize("signal", ["absorptive", "double-quantum"])
def test_elliptical_fields_against_qutip_on_turned_molecules(signal):
    model, experiment = random_model(2, 2, (), vectors=True), polarized(signal, ELLIPSES)
    angles, chi = np.radians([[10, 0, 70, -25], [30, 45, 0, -12]])
    flat = np.stack([np.cos(chi), 1j * np.sin(chi), 0 * chi], axis=1)
    fields = np.einsum(
        "mxy,my->mx", Rotation.from_rotvec(np.outer(angles, [0, 0, 1])).as_matrix(), flat
    )
    system, turns = System(model), Rotation.create_group("I").as_matrix()
    for diagram, found in zip(experiment.diagrams, solve(model, experiment), strict=True):
        absorbed = [[step in ("Ku", "Bd")] for step in (*diagram.word, "Kd")]
        met = np.einsum("rxy,my->mrx", turns, np.where(absorbed, fields, fields.conj()))
        average = np.einsum("ra,rb,rc,rd->abcd", *met) / len(turns)
        system.orientations = lambda angles, rank, average=average: average
        np.testing.assert_allclose(
            found[..., 0], system.response(diagram.word, experiment), atol=1e-7
        )


@pytest.mark.parametrize("dipoles", ["site", "collective"])
@pytest.mark.parametrize("polarization", [ELLIPSES, list("LLRR")])
def test_the_circuits_of_elliptical_fields(polarization, dipoles):
    model, experiment = random_model(2, 2, (), vectors=True), polarized("absorptive", polarization)
    experiment = replace(experiment, diagrams=experiment.diagrams[2:4])
    assert step_error(model, experiment, 0.25, dipoles=dipoles) < 1e-4


@pytest.mark.parametrize("yields", [(1, 1), (0.7, 0.2), (0, 1), (1, 2)])
def test_action_is_the_yield_of_the_populations_after_four_pulses(yields):
    model = random_model(3, 2, (), losses=True)
    experiment = replace(rephasing((3,), (20,), (15,)), yields=yields)
    system = System(model)
    mu = sum(d * site for (d,), site in zip(model.dipoles, system.sites, strict=True))
    count = sum(site.dag() * site for site in system.sites)
    counted = yields[0] * count * (2 - count) + yields[1] * count * (count - 1) / 2
    rho = system.ground.proj()
    for operator, time in zip((mu, mu.dag(), mu.dag()), (3, 20, 15), strict=True):
        (rho,) = system.evolve(1j * (operator * rho - rho * operator), [time])
    exact = (counted * (rho * mu - mu * rho)).tr() * np.exp(-1j * system.frame * (15 - 3))
    assert solve(model, experiment).sum() == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("dipoles", ["site", "collective"])
@pytest.mark.parametrize(("sites", "losses"), [(1, True), (2, False), (3, True)])
def test_the_circuits_of_action_detection(sites, losses, dipoles):
    model = random_model(4, sites, (), losses=losses)
    diagrams = signal_diagrams("rephasing") + signal_diagrams("double-quantum")
    experiment = replace(rephasing(), diagrams=diagrams, yields=(0.7, 0.2))
    assert step_error(model, experiment, 0.25, dipoles=dipoles) < 1e-4


def test_the_hierarchy_detects_action_as_the_master_equation_does():
    model, experiment = random_model(5, 2, (), losses=True), replace(rephasing(), yields=(30, 10))
    modes = tuple(Mode(site, (0.02 * 0.1 / 2) ** 0.5, 0.0, 0.1, 3) for site in range(2))
    bath = Environment(Lorentzian(0.02, 0.1, 0.0), (0, 1))
    found = solve_hierarchy(model, [bath], experiment, accuracy=1e-3, most_seconds=5).values
    exact = solve(replace(model, modes=modes), experiment)
    assert abs(found - exact).max() < 1e-3 * abs(exact).max()


def test_annihilation_removes_the_excited_state_absorption():
    field, action = (compile(spec(**keys)) for keys in ({}, {"yields": [0.3, 0.3]}))
    coherent = field.run().diagrams
    np.testing.assert_allclose(action.run().response, 0.3 * (coherent["gsb"] + coherent["se"]))
    assert action.report()["circuits"] < field.report()["circuits"]
    assert "Action-detected rephasing" in str(action.report())
    assert "| f e | 0." in draw_diagrams(signal_diagrams("rephasing"), (0.3, 0.3))


def amplitude(energy, center, fwhm):
    return 0.5 ** (2 * ((energy - center) / fwhm) ** 2)


@pytest.mark.parametrize("signal", ["absorptive", "double-quantum"])
def test_each_pulse_weights_the_transition_that_it_drives(signal, tmp_path):
    centers = [12300, 12450, 12550, 12700]
    plain = spec(signal, t2=GRID if signal == "double-quantum" else [0, 20])
    plain["spectrum"] = {"window": "hann", "padding": 1}
    pulses = {"spectrum.pulses": [{"center": center, "fwhm": 900} for center in centers]}
    bare = compile(plain).run(shots=10**7, seed=1).spectrum()
    result = compile(plain, pulses).run(shots=10**7, seed=1)
    first, second, third = np.ix_(*bare.axes.values())
    inner = (second - first, second - third) if signal == "double-quantum" else (first, third)
    weight = 1
    for energy, center in zip((first, *inner, third), centers, strict=True):
        weight = weight * amplitude(abs(energy), center, 900)
    write_archive(result, tmp_path / "result.npz", ())
    weighted = Result.load(tmp_path).spectrum()
    np.testing.assert_allclose(weighted.values, weight * bare.values, atol=1e-9)
    np.testing.assert_allclose(weighted.stderr, weight * bare.stderr, atol=1e-9)
    assert np.load(tmp_path / "result.npz")["format"] == 2


def test_weighted_absorption_is_the_population_that_a_real_pulse_leaves():
    duration, center, rate = 20.0, 1.55 / 0.6582119569, 0.05
    times, gap = np.arange(-80, 80, 0.1), 1.58 / 0.6582119569
    field = np.exp(-2 * np.log(2) * (times / duration) ** 2 - 1j * (center - gap) * times)
    field /= abs(field).sum()
    # To first order, the amplitude that is excited is the field's integral.
    lone = {
        "units": {"energy": "eV"},
        "system": {"energies": [1.58]},
        "bath": [{"kind": "memoryless", "rate": rate}],
        "experiment": {"signal": "absorption", "t1": {"stop": 200, "step": 10}},
    }
    changes = {"spectrum.pulses": {"center": 1.55, "duration": duration}}
    bare, weighted = (compile(lone, c).run().spectrum().values for c in ({}, changes))
    line = bare.real.argmax()
    assert weighted[line] / bare[line] == pytest.approx(abs(field.sum()) ** 2, rel=1e-6)


def test_a_collected_part_of_the_grid_says_which_pulses_it_cannot_use(tmp_path):
    compiled = compile(spec(diagrams=["gsb"], t2=0), {"spectrum.pulses": PULSE})
    compiled.export(tmp_path, "qiskit", unroll=True, at={"t1": 0})
    part = collect(tmp_path, consumers.probabilities(tmp_path, lambda path: {"0": 1}))
    with pytest.warns(QspecWarning, match="t1 has too few points"):
        assert part.spectrum(window="hann").values.any()


def test_a_probe_weights_pump_probe():
    probed = spec("pump-probe", t1=0, t3={"stop": 200, "step": 10})
    changes = {"spectrum.pulses": ["flat", "flat", PULSE, "flat"]}
    bare, weighted = (compile(probed, c).run().spectrum() for c in ({}, changes))
    np.testing.assert_allclose(weighted.values, amplitude(bare.axes["w3"], **PULSE) * bare.values)


def test_a_pulse_in_wavelengths():
    changes = {"spectrum.pulses": {"center": "800 nm", "fwhm": "32 nm"}}
    shown = load_problem(spec(), changes).presentation
    for pulse in shown.pulses:
        widths = np.divide([pulse.center, pulse.fwhm], shown.units.energy_scale)
        np.testing.assert_allclose(widths, [12500, 500])
    assert len(shown.pulses) == 4


def test_a_plot_in_nm_has_its_line_at_the_wavelength():
    lone = spec() | {"system": {"energies": ["790 nm"]}, "spectrum": {"plot_unit": "nm"}}
    spectrum = compile(lone, ["experiment.signal=absorption"]).run().spectrum()
    axes = spectrum.plot(Figure().add_subplot())
    wavelengths, heights = axes.lines[0].get_data()
    assert wavelengths[heights.argmax()] == pytest.approx(790)
    assert all(a < b for a, b in itertools.pairwise(wavelengths))
    assert (axes.get_xlabel(), spectrum.units["w1"]) == ("λ₁ (nm)", "cm-1")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"experiment.polarization": ["left"] * 4}, "as vectors"),
        ({"experiment.polarization": [0, 0, "up", 0]}, "polarization.3: .* is no polarization"),
        ({"experiment.polarization": [[0, 90], 0, 0, 0]}, "90 is no ellipticity"),
        ({"experiment.yields": [1]}, "one exciton and that of two"),
        ({"experiment.yields": [0, 0]}, "not both zero"),
        ({"experiment.yields": [1, -1]}, "yields.2: this cannot be negative"),
        ({"spectrum.pulses": [PULSE] * 3}, "3 pulses for 4 fields"),
        ({"spectrum.pulses": {"center": 12400}}, "its fwhm or its duration"),
        ({"spectrum.pulses": PULSE | {"fwhm": 0}}, "fwhm: this cannot be zero"),
        ({"spectrum.pulses": PULSE, "experiment.signal": "pump-probe"}, "for fields 1 and 2"),
        ({"spectrum.pulses": PULSE, "experiment.t3": [0, 5]}, "t3 gives no frequency axis"),
        (
            {"spectrum.plot_unit": "nm", "experiment.signal": "double-quantum"}
            | {"experiment.t2": GRID},
            "w2 is the energy of several photons",
        ),
    ],
)
def test_mistakes_in_a_signal(changes, message):
    with pytest.raises(SpecError, match=message):
        load_problem(spec(), changes)
