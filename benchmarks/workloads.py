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
