import warnings

import pytest

from qspec_compiler.errors import QspecWarning


@pytest.fixture(autouse=True)
def _no_stray_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", QspecWarning)
        yield


@pytest.fixture(scope="session")
def dimer():
    """Builds the dimer's spec as a dict; each keyword replaces a whole table."""

    def build(**tables):
        return {
            "units": {"energy": "eV"},
            "system": {"energies": [1.55, 1.46], "couplings": [[0, -0.01], [-0.01, 0]]},
            "bath": [{"kind": "lorentzian", "amplitude": 0.05908, "width": 0.1}],
            "experiment": {
                "signal": "rephasing",
                "t1": {"start": 0, "stop": 110, "step": 10},
                "t2": [0, 200],
                "t3": {"start": 0, "stop": 60, "step": 10},
            },
            **tables,
        }

    return build
