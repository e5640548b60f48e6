"""Moves the live blocks of ρ through a program's channels."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qspec_backends.engines.chains import Link, Mix
from qspec_backends.engines.density.basis import Sector
from qspec_backends.engines.density.channels import Channels, Space
from qspec_backends.engines.density.kernels import Kernel, PairKernel
from qspec_backends.engines.density.liveness import VACUUM, Liveness
from qspec_backends.engines.density.site_channels import pair_matrix
from qspec_backends.engines.protocol import Numbers
from qspec_ir.program import Program, Run

# A pass through the kernels costs about as much as this many multiplications in a matrix power.
_PASS_COST = 2e4


class BlockSimulator:
    def __init__(self, program: Program, threads: int) -> None:
        self._program, self._threads = program, threads
        self.channels = Channels(program)
        self._basis = self.channels.basis
        self.liveness = Liveness(program, self.channels)
        self._kernels: dict[tuple[str, Space], list[Kernel]] = {}
        self._powers: dict[tuple[Run, Space], Numbers] = {}
        self._mixes: dict[tuple[Mix, Space, Space], PairKernel] = {}
        self._longest = max((max(delay.steps) for delay in program.delays), default=0)

    def spaces(self, links: tuple[Link, ...]) -> list[Space] | None:
        return self.liveness.spaces(links, self._is_measured)

    def size(self, space: Space) -> int:
        return sum(map(self._basis.pairs, space.sectors)) * space.mode_size

    def table_size(self, space: Space) -> int:
        on_sites = sum(self._basis.count(side) ** 2 for sides in space.sectors for side in sides)
        on_modes = sum(4 * (ket * bra) ** 2 for ket, bra in space.levels)
        steps = {name for repeat in self._program.repeats for name in repeat.blocks}
        return len(steps) * (on_sites + on_modes)

    def start(self, space: Space) -> Numbers:
        earlier = space.sectors[: space.sectors.index(VACUUM)]
        place = sum(map(self._basis.pairs, earlier)) * space.mode_size
        return np.eye(1, self.size(space), place, dtype=np.complex128)

    def observables(self, space: Space) -> Numbers:
        rows = np.concatenate([self.measured(sector) for sector in space.sectors], axis=1)
        for ket, bra in space.levels:
            rows = np.multiply.outer(rows, np.eye(ket, bra)).reshape(len(rows), -1)
        return rows.astype(np.complex128)

    def mix(
        self, mix: Mix, before: Space, after: Space, states: Numbers, backward: bool
    ) -> Numbers:
        if (mix, before, after) not in self._mixes:
            transfers = {sector: self.channels.mixed(mix, sector) for sector in before.sectors}
            matrix = pair_matrix(self._basis, transfers, after.sectors)
            self._mixes[mix, before, after] = PairKernel(matrix)
        kernel, rows = self._mixes[mix, before, after], len(states)
        if before.levels == after.levels:
            mapped = kernel.mapped(states.reshape(rows, -1, before.mode_size), backward)
        elif backward:
            narrow = states.reshape(rows, -1, after.mode_size)[..., _embedding(before, after)]
            mapped = kernel.mapped(narrow, backward)
        else:
            narrow = kernel.mapped(states.reshape(rows, -1, before.mode_size), backward)
            mapped = np.zeros((*narrow.shape[:2], after.mode_size), dtype=np.complex128)
            mapped[..., _embedding(before, after)] = narrow
        return mapped.reshape(rows, -1)

    def advance(self, run: Run, space: Space, states: Numbers, backward: bool) -> Numbers:
        if self.size(space) ** 3 > _PASS_COST * self._longest:
            return self._by_kernels(run, space, states, backward)
        power = self._power(run, space)
        return states @ (power.T if backward else power)

    def _power(self, run: Run, space: Space) -> Numbers:
        """The run as a matrix that multiplies rows."""
        if (run, space) not in self._powers:
            if run.times > 1:
                power = np.linalg.matrix_power(self._power(Run(run.blocks), space), run.times)
            else:
                identity = np.eye(self.size(space), dtype=np.complex128)
                power = self._by_kernels(run, space, identity, backward=False)
            self._powers[run, space] = power
        return self._powers[run, space]

    def _by_kernels(self, run: Run, space: Space, states: Numbers, backward: bool) -> Numbers:
        for name in run.blocks:
            if (name, space) not in self._kernels:
                self._kernels[name, space] = self.channels.kernels([name], space)
        kernels = [kernel for name in run.blocks for kernel in self._kernels[name, space]]
        moving = states.copy().reshape(len(states), -1, space.mode_size)
        for _ in range(run.times):
            for kernel in reversed(kernels) if backward else kernels:
                kernel(moving, backward, self._threads)
        return moving.reshape(states.shape)

    def _is_measured(self, sector: Sector) -> bool:
        return sector[0] == sector[1] and bool(self.measured(sector).any())

    def measured(self, sector: Sector) -> NDArray[np.float64]:
        """Each bit's observable on the pairs of a sector."""
        measurement, basis = self._program.measurement, self._basis
        observables = np.zeros((len(measurement.wires), basis.pairs(sector)))
        if sector[0] == sector[1]:
            states = basis.states(sector[0])
            ones = np.array([basis.patterns(states, [wire]) for wire in measurement.wires])
            observables[:, :: len(states) + 1] = (
                1 - 2 * ones if measurement.kind == "sign" else ones
            )
        return observables


def _embedding(narrow: Space, wide: Space) -> NDArray[np.intp]:
    """Where each entry of the modes stands once more of their levels are in use."""
    places = np.zeros(1, dtype=np.intp)
    for before, after in zip(narrow.levels, wide.levels, strict=True):
        for used, available in zip(before, after, strict=True):
            places = np.add.outer(places * available, np.arange(used)).ravel()
    return places
