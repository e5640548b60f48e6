"""The specs that the benchmarks run."""

import tomllib

import numpy as np

from qspec_compiler import example


def bundled(name):
    return tomllib.loads(example(name))


def dimer(levels):
    spec = bundled("dimer")
    spec["bath"][0] |= {"levels": levels, "center": 0.05}
    return spec


def fmo(sites=7, levels=2):
    """The first few sites of the complex."""
    spec = bundled("fmo_rephasing")
    spec["system"] = {"hamiltonian": [r[:sites] for r in spec["system"]["hamiltonian"][:sites]]}
    spec["bath"][0]["levels"] = levels
    return spec


def fully_coupled(sites):
    rng = np.random.default_rng(0)
    upper = np.triu(rng.normal(0, 20, (sites, sites)), 1)
    hamiltonian = upper + upper.T + np.diag(rng.normal(12400, 100, sites))
    return fmo() | {"system": {"hamiltonian": hamiltonian.tolist()}, "compile": {"dt": 2}}


def in_drude_bath(hamiltonian, reorganization, cutoff, kelvin, experiment, total_error):
    bath = {"kind": "drude", "reorganization": reorganization, "cutoff": cutoff}
    return {
        "units": {"energy": "cm-1"},
        "system": {"hamiltonian": hamiltonian},
        "bath": [bath | {"temperature": f"{kelvin} K"}],
        "experiment": experiment,
        "compile": {"total_error": total_error},
    }


def transport(stop):
    return {"signal": "populations", "initial_site": 1, "times": {"stop": stop, "step": stop / 25}}


def planned_dimers():
    """The paper's dimer with its whole bath, and five in Drude baths."""
    near, grid = [[12520, -88], [-88, 12400]], {"stop": 240, "step": 20}
    signal = {"signal": "rephasing", "t1": grid, "t2": [0, 400], "t3": grid}
    rephasing = in_drude_bath(near, 35, 106, 77, signal, 0.03)
    rephasing["system"]["dipoles"] = [1.0, -0.4]
    far, far_cold = [[12600, 70], [70, 12000]], [[12260, 60], [60, 12000]]
    return {
        "paper": bundled("dimer_whole_bath") | {"compile": {"total_error": 0.005}},
        "warm": in_drude_bath(near, 35, 106, 300, transport(1000), 0.02),
        "cold": in_drude_bath(near, 35, 106, 77, transport(1000), 0.02),
        "far": in_drude_bath(far, 10, 80, 300, transport(3000), 0.02),
        "far_cold": in_drude_bath(far_cold, 20, 100, 77, transport(3000), 0.02),
        "rephasing_cold": rephasing,
    }


def chain(sites, experiment, total_error, **bath):
    """Neighbours are coupled by -80 cm⁻¹, and each site has FMO's bath at 300 K."""
    energies = np.random.default_rng(0).normal(12400, 100, sites)
    hamiltonian = np.diag(energies) - 80 * (np.eye(sites, k=1) + np.eye(sites, k=-1))
    spec = in_drude_bath(hamiltonian.tolist(), 35, 106, 300, experiment, total_error)
    spec["bath"][0] |= bath
    return spec
