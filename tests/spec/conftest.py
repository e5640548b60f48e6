import warnings

import pytest

from qspec_compiler.errors import QspecWarning
from qspec_compiler.spec.load import load_problem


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


@pytest.fixture
def read(tmp_path):
    """The array that a key gets from a file's text or bytes, or from a list in the spec.

    The key `file` belongs to a bath of the given `kind`. `choice` holds the keys beside the path.
    """

    def load(key, content, sites=3, kind="tabulated", name="array.dat", unit="cm-1", **choice):
        value = content
        if not isinstance(content, list):
            path = tmp_path / name
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            value = {"path": path, **choice} if choice else path
        spec = {
            "units": {"energy": unit},
            "system": {} if key == "hamiltonian" else {"energies": ["12400 cm-1"] * sites},
            "experiment": {"signal": "absorption", "t1": [0, 50]},
            "compile": {"total_error": 0.05},
        }
        others = {
            "tabulated": {"temperature": "300 K"},
            "vibrations": {"temperature": "300 K", "damping": "10 cm-1"},
            "power-spectrum": {},
        }
        if key == "file":
            spec["bath"] = {"kind": kind, key: value, **others[kind]}
        elif key == "correlation":
            spec["bath"] = {"kind": "lorentzian", "amplitude": 50, "width": 100, key: value}
        else:
            spec["system"][key] = value
        resolved = load_problem(spec).spec
        return (resolved["bath"][0] if "bath" in spec else resolved["system"])[key]

    return load
