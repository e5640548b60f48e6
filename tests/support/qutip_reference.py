"""The master equation written plainly in QuTiP, on the whole Hilbert space. For small models."""

import itertools

import numpy as np
import qutip

OPTIONS = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**6, "normalize_output": False}

# Every way to pair up two or four fields, and the isotropic average in terms of the pairings.
PAIRINGS = {2: ["aa"], 4: ["aabb", "abab", "abba"]}
AVERAGES = {2: np.array([[1 / 3]]), 4: (5 * np.eye(3) - 1) / 30}


def qutip_solve(model, experiment):
    """The same array as `qspec_compiler.reference.solve.solve`."""
    system = System(model)
    if not experiment.is_response:
        return system.populations(experiment)
    rows = [system.response(diagram.word, experiment) for diagram in experiment.diagrams]
    return np.array(rows)[..., None]


class System:
    def __init__(self, model):
        self.model = model
        self.dims = [2] * model.sites + [mode.levels for mode in model.modes] + [2] * model.has_trap
        lowering = [self.destroy(index) for index in range(len(self.dims))]
        self.sites = lowering[: model.sites]
        self.centre = lowering[-1]
        self.ground = qutip.basis(self.dims, [0] * len(self.dims))
        self.frame = np.mean(model.energies)

        numbers = [site.dag() * site for site in self.sites]
        hamiltonian = sum(
            (e - self.frame) * n for e, n in zip(model.energies, numbers, strict=True)
        )
        for first, second, strength in model.couplings:
            hop = self.sites[first].dag() * self.sites[second]
            hamiltonian += strength * (hop + hop.dag())
        jumps = []
        for mode, a in zip(model.modes, lowering[model.sites :], strict=False):
            hamiltonian += mode.frequency * a.dag() * a
            hamiltonian += mode.coupling * numbers[mode.site] * (a + a.dag())
            jumps.append(np.sqrt(2 * mode.width) * a)
        for index, site in enumerate(self.sites):
            jumps.append(np.sqrt(model.dephasing[index]) * numbers[index])
            jumps.append(np.sqrt(model.relaxation[index]) * site)
            jumps.append(np.sqrt(model.trapping[index]) * site * self.centre.dag())
        self.liouvillian = qutip.liouvillian(hamiltonian, jumps).to("csr")
        self.solver = qutip.MESolver(self.liouvillian, options=OPTIONS)

    def destroy(self, index):
        factors = [qutip.qeye(levels) for levels in self.dims]
        factors[index] = qutip.destroy(self.dims[index])
        return qutip.tensor(factors).to("csr")

    def evolve(self, rho, times):
        padded = list(times) if times[0] == 0 else [0, *times]
        return self.solver.run(rho, padded).states[-len(times) :]

    def populations(self, experiment):
        pairs = zip(experiment.initial_state, self.sites, strict=True)
        ket = sum(amplitude * site.dag() for amplitude, site in pairs) * self.ground
        watched = self.sites + [self.centre] * self.model.has_trap
        states = self.evolve(ket.proj(), experiment.axes[0].times)
        return np.array([[[(s.dag() * s * rho).tr() for s in watched] for rho in states]], complex)

    def response(self, word, experiment):
        dipoles = [
            sum(weight * site for weight, site in zip(component, self.sites, strict=True))
            for component in np.transpose(self.model.dipoles)
        ]
        # An axis for each dipole's component, with the delay that follows it in between.
        tensor = np.array(self.walk(self.ground.proj(), word, experiment.axes, dipoles, 0))
        tensor = np.moveaxis(tensor, range(0, tensor.ndim, 2), range(len(word) + 1))
        sign = (-1) ** sum(interaction[0] == "B" for interaction in word)
        weights = self.orientations(experiment.polarization, len(word) + 1)
        return sign * 1j ** len(word) * np.tensordot(weights, tensor, weights.ndim)

    def walk(self, rho, word, axes, dipoles, coherence):
        if not word:
            return [(mu * rho).tr() for mu in dipoles]
        coherence += 1 if word[0] in ("Ku", "Bd") else -1
        phases = np.exp(-1j * coherence * self.frame * np.array(axes[0].times))
        rows = []
        for mu in dipoles:
            excited = {"Ku": mu.dag() * rho, "Kd": mu * rho, "Bu": rho * mu, "Bd": rho * mu.dag()}
            states = self.evolve(excited[word[0]], axes[0].times)
            rows.append(
                [
                    self.walk(phase * state, word[1:], axes[1:], dipoles, coherence)
                    for phase, state in zip(phases, states, strict=True)
                ]
            )
        return rows

    def orientations(self, angles, rank):
        if not self.model.has_vector_dipoles:
            return np.ones((1,) * rank)
        fields = [[np.cos(angle), np.sin(angle)] for angle in angles or [0] * rank]
        overlaps = [np.einsum(",".join(pairing), *fields) for pairing in PAIRINGS[rank]]
        weights = np.zeros((3,) * rank)
        for pairing, weight in zip(PAIRINGS[rank], AVERAGES[rank] @ overlaps, strict=True):
            for values in itertools.product(range(3), repeat=rank // 2):
                weights[tuple(values["ab".index(letter)] for letter in pairing)] += weight
        return weights
