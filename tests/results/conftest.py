import numpy as np
import pytest

from qspec_backends.estimates import Estimates
from qspec_compiler.reference.solve import solve
from qspec_compiler.results.result import build_result
from qspec_compiler.spec.load import load_problem

SCAN = {"start": 0, "stop": 240, "step": 8}


@pytest.fixture(scope="session")
def problem():
    """Builds a problem in eV. Its sites dephase, which gives lines `rate` wide at half height."""

    def build(
        signal, energies=(1.5,), coupling=0.0, rate=0.04, spectrum=None, tables=None, **experiment
    ):
        if signal == "absorption":
            experiment = {"t1": SCAN, **experiment}
        elif signal in ("rephasing", "nonrephasing", "absorptive"):
            experiment = {"t1": SCAN, "t2": [0], "t3": SCAN, **experiment}
        couplings = coupling * (1 - np.eye(len(energies)))
        spec = {
            "units": {"energy": "eV"},
            "system": {"energies": list(energies), "couplings": couplings.tolist()},
            "bath": [{"kind": "memoryless", "rate": rate}],
            "experiment": {"signal": signal, **experiment},
            **({"spectrum": spectrum} if spectrum else {}),
            **(tables or {}),
        }
        return load_problem(spec)

    return build


@pytest.fixture(scope="session")
def run(problem):
    """Solves a problem's master equation, and adds seeded noise of a given standard error."""

    def build(*arguments, noise=0.0, seed=0, **settings):
        posed = problem(*arguments, **settings)
        values = solve(posed.model, posed.experiment)
        estimates = Estimates(values)
        if noise:
            real, imag = np.random.default_rng(seed).normal(size=(2, *values.shape))
            values = values + noise * (real + 1j * imag) / np.sqrt(2)
            estimates = Estimates(values, np.full(values.shape, noise**2))
        return build_result(posed, estimates, dt=1.0, engine="builtin")

    return build
