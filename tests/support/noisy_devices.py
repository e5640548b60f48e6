"""A small noisy device, and small specs to run on it."""

from qspec_backends.devices.figures import Costs
from qspec_backends.devices.profile import Device

LINE = Device(
    "line",
    frozenset({"cz", "rz", "sx", "x", "reset"}),
    coupling=tuple((k, k + 1) for k in range(5)),
    qubits=6,
    errors=Costs(two_qubit=0.01, one_qubit=0.001, reset=0.02, measure=0.02),
    times=Costs(two_qubit=8e-8, one_qubit=3e-8, reset=1e-6, measure=1e-6),
    coherence_time=5e-5,
)

ABSORPTION = {"signal": "absorption", "t1": [0, 10, 20, 30]}
REPHASING = {"signal": "rephasing", "t1": [10], "t2": [0, 20], "t3": [10]}
POPULATIONS = {"signal": "populations", "initial_site": 1, "times": [0, 25, 60]}
DEPHASING = {"kind": "memoryless", "rate": 0.02}
CLASSICAL = {
    "kind": "drude",
    "reorganization": 0.002,
    "cutoff": 0.01,
    "temperature": "300 K",
    "modes": 0,
}
MODE = {"kind": "lorentzian", "amplitude": 0.01, "width": 0.1, "center": 0, "levels": 2}
LOSSY = {"loss": [{"kind": "relaxation", "rate": 0.02}]}


def dimer_spec(experiment, bath=None, system=None, **options):
    """The paper's dimer with a stronger coupling, in steps of 10 fs."""
    return {
        "units": {"energy": "eV", "time": "fs"},
        "system": {"energies": [1.55, 1.46], "couplings": [[0, -0.03], [-0.03, 0]]}
        | (system or {}),
        "bath": [bath] if bath else [],
        "experiment": experiment,
        "compile": {"dt": 10} | options,
    }


def drawn_spec(draws):
    """Absorption in a bath that classical noise alone stands in for, with any number of draws."""
    return dimer_spec(ABSORPTION, CLASSICAL, total_error=0.1, draws=draws)
