import numpy as np
import pytest
import qutip
from scipy.integrate import quad

from qspec_compiler.errors import SpecError
from qspec_compiler.physics.baths import QutipBath, Tabulated, ThermalBath, Underdamped
from qspec_compiler.physics.line_shape import histogram, mode_line_shape
from support.baths import CM, DRUDE, KELVIN, VIBRATION, WARM_DRUDE

OMEGA = np.linspace(-900, 900, 61) * CM
TIMES = np.array([0, 1, 20, 150, 900.0])


def exponential_line_shape(environment):
    exponents = environment.exponents
    shapes = mode_line_shape([each.exponent for each in exponents], TIMES)
    return shapes @ [each.coefficient for each in exponents]


@pytest.mark.parametrize("density", [DRUDE, VIBRATION, Underdamped(0.01, 0.02, 0.3)])
def test_integrating_the_density_gives_back_the_reorganization_energy(density):
    pieces = [(0, 0.03), (0.03, 0.1), (0.1, np.inf)]
    total = sum(quad(lambda omega: density(omega) / omega, *piece)[0] for piece in pieces)
    assert total / np.pi == pytest.approx(density.reorganization, rel=1e-7)


@pytest.mark.parametrize("kelvin", [0, 4, 300])
def test_power_spectra_match_qutip(kelvin):
    kt = kelvin * KELVIN
    strength = np.sqrt(2 * VIBRATION.reorganization) * VIBRATION.frequency
    drude = qutip.DrudeLorentzEnvironment(kt, DRUDE.reorganization, DRUDE.cutoff)
    vibration = qutip.UnderDampedEnvironment(kt, strength, VIBRATION.damping, VIBRATION.frequency)
    expected = drude.power_spectrum(OMEGA) + vibration.power_spectrum(OMEGA)
    spectrum = ThermalBath((DRUDE, VIBRATION), kt).power_spectrum(OMEGA)
    np.testing.assert_allclose(spectrum, expected, atol=1e-12)


def test_a_table_is_odd_linear_and_zero_beyond_its_end():
    for table in (Tabulated((1, 3), (2, 4)), Tabulated((0, 1, 3), (0, 2, 4))):
        np.testing.assert_allclose(table([-2, 0, 0.5, 2, 3.1]), [-3, 0, 1, 3, 0])


def test_a_qutip_environment_is_scaled_to_the_models_units():
    bath = QutipBath(qutip.DrudeLorentzEnvironment(300 * KELVIN / CM, 35, 106), CM)
    np.testing.assert_allclose(bath.power_spectrum(OMEGA), WARM_DRUDE.power_spectrum(OMEGA))


def test_a_qutip_environment_needs_a_temperature():
    environment = qutip.BosonicEnvironment.from_spectral_density(lambda omega: omega)
    with pytest.raises(SpecError, match="temperature"):
        QutipBath(environment, 1.0).power_spectrum(OMEGA)


def test_the_drude_line_shape_matches_the_matsubara_sum():
    drude = qutip.DrudeLorentzEnvironment(300 * KELVIN, DRUDE.reorganization, DRUDE.cutoff)
    series, rest = drude.approximate("matsubara", 2000, combine=False, compute_delta=True)
    expected = exponential_line_shape(series) + rest.real * TIMES
    np.testing.assert_allclose(histogram(WARM_DRUDE, 900).line_shape(TIMES), expected, rtol=2e-4)


@pytest.mark.parametrize("damping", [0.01, 20, 250])
def test_a_vibrations_line_shape_matches_the_matsubara_sum(damping):
    density, kt = Underdamped(20 * CM, 180 * CM, damping * CM), 77 * KELVIN
    strength = np.sqrt(2 * density.reorganization) * density.frequency
    vibration = qutip.UnderDampedEnvironment(kt, strength, density.damping, density.frequency)
    expected = exponential_line_shape(vibration.approximate("matsubara", 400, combine=False))
    found = histogram(ThermalBath((density,), kt), 900).line_shape(TIMES)
    np.testing.assert_allclose(found, expected, rtol=2e-4)


def test_a_tabulated_ohmic_bath_at_zero_temperature_has_its_closed_form():
    omega, cutoff = np.linspace(0, 0.5, 5001), 0.02
    table = Tabulated(tuple(omega), tuple(np.pi * 0.3 * omega * np.exp(-omega / cutoff)))
    expected = 0.3 * (np.log(1 + 1j * cutoff * TIMES) - 1j * cutoff * TIMES)
    found = histogram(ThermalBath((table,), 0.0), 900).line_shape(TIMES)
    np.testing.assert_allclose(found, expected, rtol=2e-4)
