"""A program's leaf blocks as channels, and runs of them fused into kernels."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qspec_backends.engines.blocks.basis import Basis, Sector
from qspec_backends.engines.blocks.kernels import (
    Kernel,
    ModeFactor,
    ModeKernel,
    PairKernel,
    UnitaryKernel,
)
from qspec_backends.engines.blocks.kraus import NEGLIGIBLE
from qspec_backends.engines.blocks.mode_channels import find_modes
from qspec_backends.engines.blocks.site_channels import (
    Entries,
    SiteChannel,
    Transfer,
    added_up,
    pair_matrix,
)
from qspec_backends.engines.chains import Mix
from qspec_ir.program import Program

# Modes share a matrix up to this size: fewer passes, at more arithmetic each.
_FUSED_MODES = 16


class Space(NamedTuple):
    """The live sectors, and for each mode the levels that its ket and its bra can have."""

    sectors: tuple[Sector, ...]
    levels: tuple[tuple[int, int], ...]

    @property
    def mode_size(self) -> int:
        return math.prod(ket * bra for ket, bra in self.levels)


class Channels:
    def __init__(self, program: Program) -> None:
        self._program = program
        self.basis = Basis(program)
        self.modes = find_modes(program, self.basis)
        on_modes = {name for mode in self.modes for name in mode.leaves}
        self._on_sites = {
            name: SiteChannel(self.basis, block.ops)
            for name, block in program.blocks.items()
            if not block.calls and name not in on_modes
        }
        self._mixed: dict[tuple[Mix, Sector], Transfer] = {}

    def mixed(self, mix: Mix, sector: Sector) -> Transfer:
        if (mix, sector) not in self._mixed:
            parts: defaultdict[Sector, list[Entries]] = defaultdict(list)
            for name, factor in zip(*mix, strict=True):
                for target, entries in self._on_sites[name].transfer(sector).items():
                    parts[target].append(entries._replace(values=factor * entries.values))
            self._mixed[mix, sector] = added_up(parts, NEGLIGIBLE * max(map(abs, mix.factors)))
        return self._mixed[mix, sector]

    def leaving(self, blocks: Iterable[str]) -> list[SiteChannel]:
        """The channels in these blocks that can take ρ into another sector."""
        names = dict.fromkeys(self._program.leaves(blocks))
        return [self._on_sites[name] for name in names if self._kind(name) == "general"]

    def kernels(self, blocks: Iterable[str], space: Space) -> list[Kernel]:
        build = {"diagonal": self._diagonal, "unitary": self._unitary, "general": self._general}
        runs = groupby(self._program.leaves(blocks), key=self._kind)
        return [build[kind](list(names), space) for kind, names in runs]

    def _kind(self, name: str) -> str:
        return self._on_sites[name].kind if name in self._on_sites else "diagonal"

    def _general(self, names: Sequence[str], space: Space) -> Kernel:
        transfers = ({s: self._on_sites[name].transfer(s) for s in space.sectors} for name in names)
        matrices = (pair_matrix(self.basis, found, space.sectors) for found in transfers)
        return PairKernel(reduce(lambda earlier, later: later @ earlier, matrices))

    def _unitary(self, names: Sequence[str], space: Space) -> Kernel:
        matrices = {}
        for group in {group for sector in space.sectors for group in sector}:
            matrices[group] = np.eye(self.basis.count(group), dtype=np.complex128)
            for name in names:
                matrices[group] = self._on_sites[name].times(group, matrices[group])
        return UnitaryKernel([(matrices[ket], matrices[bra]) for ket, bra in space.sectors])

    def _diagonal(self, names: Sequence[str], space: Space) -> Kernel:
        scale = np.ones(sum(map(self.basis.pairs, space.sectors)), dtype=np.complex128)
        for channel in (self._on_sites[name] for name in names if name in self._on_sites):
            transfers = {sector: channel.transfer(sector) for sector in space.sectors}
            scale *= pair_matrix(self.basis, transfers, space.sectors).diagonal()
        if all(name in self._on_sites for name in names):
            return ModeKernel(scale, [])
        return ModeKernel(scale, [self._factor(names, space, g) for g in _fused(space.levels)])

    def _factor(self, names: Sequence[str], space: Space, group: Sequence[int]) -> ModeFactor:
        matrices = np.ones((1, 1, 1), dtype=np.complex128)
        cases = np.zeros(1, dtype=np.intp)
        for index in group:
            mode, values = self.modes[index], 2 ** len(self.modes[index].controls)
            seen, own = np.unique(self._patterns(mode.controls, space), return_inverse=True)
            levels = space.levels[index]
            table = np.array([mode.superoperator(names, divmod(p, values), levels) for p in seen])
            both, cases = np.unique(cases * len(seen) + own, return_inverse=True)
            earlier, later = matrices[both // len(seen)], table[both % len(seen)]
            size = earlier.shape[1] * later.shape[1]
            matrices = np.einsum("kac,kbd->kabcd", earlier, later).reshape(-1, size, size)
        return ModeFactor(matrices, cases)

    def _patterns(self, wires: Sequence[int], space: Space) -> NDArray[np.intp]:
        """For each pair, the wires' values in the ket and then in the bra, as one number."""
        parts = []
        for sector in space.sectors:
            ket, bra = (self.basis.patterns(self.basis.states(group), wires) for group in sector)
            parts.append(np.add.outer(ket << len(wires), bra).ravel())
        return np.concatenate(parts)


def _fused(levels: Sequence[tuple[int, int]]) -> Iterator[list[int]]:
    group: list[int] = []
    size = 1
    for index, (ket, bra) in enumerate(levels):
        if size > 1 and size * ket * bra > _FUSED_MODES:
            yield group
            group, size = [], 1
        group.append(index)
        size *= ket * bra
    yield group
