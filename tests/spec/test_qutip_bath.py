import pytest
import qutip

from qspec_compiler.errors import SpecError
from qspec_compiler.spec.load import load_problem


@pytest.mark.parametrize("settings", [{}, {"total_error": 0.05}])
@pytest.mark.parametrize(
    ("environment", "cause"),
    [
        (qutip.DrudeLorentzEnvironment(0.025, 0.004, 0.013 + 0.01j), "complex"),
        (qutip.UnderDampedEnvironment(0.025, 0.002, 0.002 + 0.001j, 0.02), "complex"),
        (qutip.OhmicEnvironment(0.025, 1, 0.01 + 0.01j, 1), "complex"),
        (qutip.BosonicEnvironment.from_power_spectrum(lambda w: 1 / (1 + 1j * w)), "complex"),
        (qutip.DrudeLorentzEnvironment(None, 0.004, 0.013), "temperature"),
        (qutip.ExponentialBosonicEnvironment([1e-4], [-0.01], [], []), "mostly negative"),
        (qutip.BosonicEnvironment.from_power_spectrum(lambda w: None), "return an array"),
        (qutip.BosonicEnvironment.from_power_spectrum(lambda w: 0.01), "return an array"),
        (qutip.DrudeLorentzEnvironment, "give a QuTiP BosonicEnvironment"),
    ],
)
def test_an_environment_that_is_no_bath_gets_a_message(dimer, settings, environment, cause):
    with pytest.raises(SpecError, match=rf"bath\.1.*{cause}"):
        load_problem(dimer(bath={"kind": "qutip", "environment": environment}, compile=settings))


def test_exponentials_may_have_complex_rates(dimer):
    rates = [0.01 + 0.02j, 0.01 - 0.02j]
    environment = qutip.ExponentialBosonicEnvironment([1e-4, 1e-4], rates, [], [])
    spec = dimer(bath={"kind": "qutip", "environment": environment}, compile={"total_error": 0.05})
    rows = load_problem(spec).spec["bath"][0]["file"]
    for frequency, value in rows[::100]:
        exact = sum(2e-6 / (1e-4 + (frequency - center) ** 2) for center in (0.02, -0.02))
        assert value == pytest.approx(exact)
