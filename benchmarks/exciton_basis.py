"""The basis that both QuTiP peers work in: a state is the set of its excited sites."""

import itertools

import numpy as np


class ExcitonBasis:
    """For scalar dipoles. `frame` is the frequency of the rotating frame."""

    def __init__(self, model):
        self.model, self.frame = model, float(np.mean(model.energies))

    def states(self, *numbers):
        sites = range(self.model.sites)
        return [set(s) for n in numbers for s in itertools.combinations(sites, n)]

    def raising(self, number):
        mu = [dipole[0] for dipole in self.model.dipoles]
        lower, upper = self.states(number), self.states(number + 1)
        return np.array([[mu[min(u - s)] if s < u else 0 for s in lower] for u in upper])
