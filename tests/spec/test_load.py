import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from qspec_compiler.examples import example, summaries
from qspec_compiler.physics.model import Coupling, Disorder, Mode
from qspec_compiler.spec.load import load_problem
from qspec_ir.coefficients import substitute, symbol_names

HBAR = 0.6582119569
DRUDE = {"kind": "drude", "reorganization": "35 cm-1", "cutoff": "106 cm-1"}
WARM = {"temperature": "300 K", "modes": 2, "levels": 3}


def test_the_dimer_is_in_radians_per_femtosecond(dimer):
    problem = load_problem(dimer())
    model = problem.model
    assert model.energies == pytest.approx((1.55 / HBAR, 1.46 / HBAR))
    assert model.couplings == (Coupling(0, 1, pytest.approx(-0.01 / HBAR)),)
    coupling = pytest.approx(math.sqrt(0.05908 * 0.1 / 2) / HBAR)
    assert model.modes[1] == Mode(1, coupling, 0, pytest.approx(0.1 / HBAR), 2)
    assert model.dipoles == ((1,), (1,))
    assert problem.experiment.shape == (12, 2, 7)
    assert problem.presentation.rotating_frame == pytest.approx(1.505 / HBAR)


@pytest.mark.parametrize(
    ("unit", "one_ev"),
    [
        *((unit, 8065.543937) for unit in ("cm-1", "cm^-1", "1/cm", "cm⁻¹", "CM−1", "cm^{-1}")),
        ("ev", 1),
        ("meV", 1000),
        ("THz", 241.7989242),
        ("Hartree", 0.03674932218),
    ],
)
def test_every_unit_gives_the_same_energy(dimer, unit, one_ev):
    system = {"energies": [one_ev, f"{one_ev} {unit}", "1eV"]}
    model = load_problem(dimer(units={"energy": unit}, system=system, bath=[])).model
    assert model.energies == pytest.approx([1 / HBAR] * 3, rel=1e-9)


@pytest.mark.parametrize("rate", ["4 /ps", "4/ps", "4 ps^-1", "4 1/ps", "4e-3 fs⁻¹", 0.004 * HBAR])
def test_a_rate_has_no_factor_of_two_pi(dimer, rate):
    losses = [{"kind": "trap", "rate": rate, "site": 2}, {"kind": "relaxation", "rate": rate}]
    model = load_problem(dimer(loss=losses)).model
    assert model.trapping == pytest.approx((0, 0.004))
    assert model.relaxation == pytest.approx((0.004, 0.004))


def test_times_in_picoseconds_come_out_round(dimer):
    experiment = {"signal": "absorption", "t1": {"stop": 0.07, "step": "10 fs"}}
    spec = dimer(units={"energy": "eV", "time": "ps"}, experiment=experiment, compile={"dt": 0.002})
    problem = load_problem(spec)
    assert problem.experiment.axes[0].times == tuple(range(0, 80, 10))
    assert problem.options.dt == 2


def test_a_hamiltonian_with_an_offset_equals_energies_and_couplings(dimer):
    system = {"hamiltonian": np.array([[0.05, -0.01], [-0.01, -0.04]]), "offset": np.float32(1.5)}
    model, expected = load_problem(dimer(system=system)).model, load_problem(dimer()).model
    assert model.energies == pytest.approx(expected.energies)
    assert model.couplings == expected.couplings


def test_baths_add_up_and_copies_share_the_amplitude(dimer):
    baths = [
        {"kind": "lorentzian", "amplitude": 0.08, "width": 0.1, "copies": 4, "sites": [2]},
        {"kind": "memoryless", "rate": 0.01},
        {"kind": "memoryless", "rate": 0.02, "sites": 1},
    ]
    model = load_problem(dimer(bath=baths)).model
    assert [mode.site for mode in model.modes] == [1] * 4
    assert model.modes[0].coupling == pytest.approx(math.sqrt(0.02 * 0.1 / 2) / HBAR)
    assert model.dephasing == pytest.approx((0.03 / HBAR, 0.01 / HBAR))


def test_auto_levels_follow_the_tolerance(dimer):
    loose, tight = (
        load_problem(dimer(), {"bath.levels": "auto", "compile.tolerance": tolerance}).model.modes
        for tolerance in (0.05, 0.0005)
    )
    assert 2 < loose[0].levels < tight[0].levels


def test_a_sum_is_fitted_as_one_bath(dimer):
    half = DRUDE | {"reorganization": "17.5 cm-1"}
    whole = load_problem(dimer(bath=[DRUDE | WARM]))
    summed = load_problem(dimer(bath=[{"kind": "sum", "terms": [half, half], **WARM}]))
    assert whole.fits[1].horizon == 110 + 200 + 60
    assert whole.fits[1].bath.temperature == pytest.approx(0.025852 / HBAR, rel=1e-5)
    assert [mode.coupling for mode in summed.model.modes] == pytest.approx(
        [mode.coupling for mode in whole.model.modes], rel=1e-3
    )


def test_a_qutip_environment_resolves_to_its_lorentzians(dimer):
    qutip = pytest.importorskip("qutip")
    environment = qutip.DrudeLorentzEnvironment(T=0.025852, lam=0.00433945, gamma=0.0131423)
    problem = load_problem(dimer(bath=[{"kind": "qutip", "environment": environment, "levels": 3}]))
    again = load_problem(json.loads(json.dumps(problem.spec)))
    drude = load_problem(dimer(bath=[DRUDE | WARM]))
    for other, tolerance in ((again, 1e-12), (drude, 0.01)):
        assert [mode.coupling for mode in problem.model.modes] == pytest.approx(
            [mode.coupling for mode in other.model.modes], rel=tolerance
        )


def test_an_initial_state_is_normalised(dimer):
    experiment = {
        "signal": "populations",
        "times": [0, 50],
        "initial_state": [1, [0, 2], "2-4j", 0j],
    }
    problem = load_problem(dimer(system={"energies": [0] * 4}, experiment=experiment))
    assert problem.experiment.initial_state == pytest.approx((0.2, 0.4j, 0.4 - 0.8j, 0))


def test_the_other_tables_reach_the_problem(dimer):
    spec = dimer(
        spectrum={"window": "hann", "padding": 2, "peaks": [(1.55, "1460 meV")]},
        disorder={"width": "10 meV", "members": 5},
        compile={"ancillas": 2, "prune_distance": 1, "prune_below": 0.001},
    )
    vectors = {"system.dipoles": np.eye(3)[:2], "experiment.polarization": [0, 0, 90, 90]}
    problem = load_problem(spec, vectors)
    assert problem.presentation.peaks[0] == pytest.approx((1.55 / HBAR, 1.46 / HBAR))
    assert problem.disorder == Disorder((pytest.approx(0.01 / HBAR),) * 2, 5, 0)
    assert problem.options.prune_below == pytest.approx(0.001 / HBAR)
    assert problem.experiment.polarization == (0, 0, math.pi / 2, math.pi / 2)


def test_binding_the_parameters_gives_the_numeric_model(dimer):
    settings = {
        "system.couplings": [[0, "J"], ["J", 0]],
        "bath.amplitude": "G",
        "bath.levels": "auto",
    }
    problem = load_problem(dimer(parameters={"J": "-10 meV", "G": 0.05908}), settings)
    assert problem.parameters == pytest.approx({"J": -0.01, "G": 0.05908})
    symbolic, numeric = problem.symbolic_model, problem.model
    assert symbolic.modes[0].levels == numeric.modes[0].levels
    for name, value, expected in (
        ("J", symbolic.couplings[0].strength, -0.01 / HBAR),
        ("G", symbolic.modes[0].coupling, numeric.modes[0].coupling),
    ):
        assert symbol_names(value) == {name}
        assert substitute(value, problem.parameters) == pytest.approx(expected)


def test_overrides_reach_each_bath_that_takes_the_key(dimer):
    spec = dimer(compile={"dt": 1})
    spec["bath"] += [{"kind": "memoryless", "rate": 0.01}, dict(spec["bath"][0])]
    before = json.dumps(spec)
    settings = ["bath.levels=4", "bath.3.levels = 3", "experiment.t1.stop=50", "bath.rate=4 /ps"]
    problem = load_problem(spec, [*settings, "compile.tolerance=0.01", "compile.encoding=unary"])
    assert [mode.levels for mode in problem.model.modes] == [4, 3, 4, 3]
    assert problem.model.dephasing == (0.004, 0.004)
    assert problem.experiment.axes[0].times[-1] == 50
    assert (problem.options.dt, problem.options.encoding) == (None, "unary")
    assert load_problem(spec, ["compile.dt=2", "compile.tolerance=0.01"]).options.dt == 2
    assert json.dumps(spec) == before


@pytest.mark.parametrize(("signal", "shape"), [("absorption", (12,)), ("pump-probe", (1, 2, 7))])
def test_another_signal_drops_the_delays_that_it_lacks(dimer, signal, shape):
    assert load_problem(dimer(), [f"experiment.signal={signal}"]).experiment.shape == shape


@pytest.mark.parametrize("name", summaries())
def test_the_resolved_spec_loads_to_an_equal_problem(tmp_path, name):
    (tmp_path / "a.toml").write_text(example(name), encoding="utf-8")
    problem = load_problem(tmp_path / "a.toml")
    (tmp_path / "b.json").write_text(json.dumps(problem.spec))
    assert replace(load_problem(tmp_path / "b.json"), source=problem.source) == problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_may_come_from_windows(tmp_path, encoding):
    text = "# für Windows\n" + example("dimer")
    (tmp_path / "clean.toml").write_text(text, encoding="utf-8")
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_problem(tmp_path / "saved.toml").spec == load_problem(tmp_path / "clean.toml").spec


def test_loading_needs_no_heavy_library(dimer):
    code = (
        f"import sys; from qspec_compiler.spec.load import load_problem; load_problem({dimer()});"
        "print({'scipy', 'sympy', 'networkx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
