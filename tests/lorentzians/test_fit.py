import subprocess
import sys
from dataclasses import astuple

import numpy as np
import pytest
import qutip

from qspec_compiler.errors import QspecWarning
from qspec_compiler.lorentzians.fit import _search, fit_bath
from qspec_compiler.lorentzians.sampled_bath import sample_bath
from qspec_compiler.physics.baths import Drude, QutipBath, Tabulated, ThermalBath
from qspec_compiler.physics.line_shape import histogram
from qspec_compiler.physics.model import Mode, Model
from qspec_compiler.reference.solve import solve
from support.baths import CM, DRUDE, KELVIN, VIBRATION, WARM_DRUDE
from support.models import absorption

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("modes", "most"), [(1, 0.030), (2, 0.011), (3, 0.005)])
def test_each_mode_fits_a_drude_bath_better(modes, most):
    fit = fit_bath(WARM_DRUDE, modes, 300.0)
    assert fit.error < most
    assert len(fit.lorentzians) == modes
    for each in fit.lorentzians:
        assert each.amplitude > 0
        assert DRUDE.cutoff / 5 < each.width < 5 * DRUDE.cutoff


@pytest.mark.parametrize(
    ("densities", "count"), [((DRUDE,), 2), ((VIBRATION,), 2), ((DRUDE, VIBRATION), 3)]
)
def test_the_stated_error_is_what_the_master_equation_shows(densities, count):
    bath, times = ThermalBath(densities, 300 * KELVIN), np.linspace(0, 500, 251)
    fit = fit_bath(bath, count, 500.0)
    modes = tuple(Mode(0, each.coupling, each.center, each.width, 9) for each in fit.lorentzians)
    site = Model((0.0,), (), ((1.0,),), modes, (0.0,), (0.0,), (0.0,))
    exact = 1j * np.exp(-histogram(bath, 500).line_shape(times))
    error = abs(solve(site, absorption(times)).ravel() - exact).max()
    assert error == pytest.approx(fit.error, rel=0.05)
    assert error < 0.025


def test_a_table_and_a_qutip_environment_fit_like_the_formula():
    omega = np.geomspace(1e-5, 1e3, 3000)
    table = ThermalBath((Tabulated(tuple(omega), tuple(DRUDE(omega))),), 300 * KELVIN)
    environment = QutipBath(qutip.DrudeLorentzEnvironment(300 * KELVIN / CM, 35, 106), CM)
    (expected,) = fit_bath(WARM_DRUDE, 1, 300.0).lorentzians
    for bath in (table, environment):
        (found,) = fit_bath(bath, 1, 300.0).lorentzians
        assert astuple(found) == pytest.approx(astuple(expected), rel=0.01)


def test_a_bath_of_lorentzians_is_recovered():
    def spectrum(omega):
        return 0.5 * 0.2**2 / ((omega + 1) ** 2 + 0.2**2) + 0.4**2 / ((omega - 2) ** 2 + 0.4**2)

    bath = QutipBath(qutip.BosonicEnvironment.from_power_spectrum(spectrum), 1.0)
    found = [astuple(each) for each in fit_bath(bath, 2, 30.0).lorentzians]
    np.testing.assert_allclose(found, [(0.5, 0.2, -1), (1, 0.4, 2)], rtol=2e-3)


def test_the_fit_is_deterministic_and_deaf_to_rounding():
    first = fit_bath(WARM_DRUDE, 3, 300.0)
    _search.cache_clear()
    sample_bath.cache_clear()
    converted = Drude(DRUDE.reorganization * (1 + 1e-10), DRUDE.cutoff * (1 - 1e-10))
    again = fit_bath(ThermalBath((converted,), WARM_DRUDE.temperature), 3, 300.0)
    assert again.lorentzians == first.lorentzians


def test_natural_units_give_the_same_line_shape():
    times = np.linspace(0, 300, 31)
    natural = fit_bath(ThermalBath((Drude(35, 106),), 300 * KELVIN / CM), 2, 300 * CM)
    expected = fit_bath(WARM_DRUDE, 2, 300.0).coherence(times)
    np.testing.assert_allclose(natural.coherence(times * CM), expected, rtol=0, atol=1e-4)


def test_a_poor_fit_is_explained_every_time():
    for _ in range(2):
        with pytest.warns(QspecWarning, match="cold.*Raise `modes`"):
            fit_bath(ThermalBath((DRUDE,), 0.0), 1, 1000.0)
    with pytest.warns(QspecWarning, match="vibration needs two"):
        fit_bath(ThermalBath((VIBRATION,), 300 * KELVIN), 1, 1000.0)


def test_a_bath_of_no_strength_needs_no_modes():
    fit = fit_bath(ThermalBath((Drude(0.0, 0.02),), 300 * KELVIN), 2, 100.0)
    assert (fit.lorentzians, fit.error) == ((), 0)


def test_an_experiment_of_no_length_still_gets_its_modes():
    assert len(fit_bath(WARM_DRUDE, 1, 0.0).lorentzians) == 1


def test_fits_and_truncation_import_without_scipy():
    code = (
        "import sys, qspec_compiler.lorentzians.fit, qspec_compiler.lorentzians.truncation;"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
