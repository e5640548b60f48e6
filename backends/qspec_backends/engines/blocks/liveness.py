"""Finds the part of ρ that the start can reach and that can reach the measurement."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from qspec_backends.engines.blocks.basis import Sector, StateClass
from qspec_backends.engines.blocks.channels import Channels, Space
from qspec_backends.engines.chains import Link, Mix
from qspec_ir.program import Program, Repeat


class Liveness:
    def __init__(self, program: Program, channels: Channels) -> None:
        self._program, self._channels = program, channels
        self._controls = program.wires_of("control")
        self._closures: dict[tuple[Repeat, Sector], set[Sector]] = {}
        self._warmed: dict[StateClass, list[bool]] = {}

    def spaces(
        self, links: tuple[Link, ...], is_measured: Callable[[Sector], bool]
    ) -> list[Space] | None:
        """Before each link and after the last. A repeat keeps its space."""
        reached = [{(StateClass(0, 0), StateClass(0, 0))}]
        for link in links:
            found = {target for sector in reached[-1] for target in self._targets(link, sector)}
            reached.append(found if len(reached) == len(links) else set(self._coherent(found)))
        live = [set(filter(is_measured, reached[-1]))]
        for k, link in reversed(list(enumerate(links))):
            sources = reached[k + isinstance(link, Repeat)]
            live.insert(0, {s for s in sources if not live[0].isdisjoint(self._targets(link, s))})
        if not live[0]:
            return None
        spaces = [Space(tuple(live[0]), ((1, 1),) * len(self._channels.modes))]
        for link, following, sectors in zip(links, (*links[1:], None), live[1:], strict=True):
            space = Space(tuple(sorted(sectors)), spaces[-1].levels)
            if isinstance(following, Repeat):
                space = self._with_warm_modes(space)
            spaces.append(spaces[-1] if isinstance(link, Repeat) else space)
        return spaces

    def _coherent(self, sectors: Iterable[Sector]) -> Iterable[Sector]:
        """A Hadamard test reads only the coherence between its control's two branches."""
        tag = self._channels.basis.tag
        return (s for s in sectors if all(tag(s[0], c) != tag(s[1], c) for c in self._controls))

    def _targets(self, link: Link, sector: Sector) -> Iterable[Sector]:
        if isinstance(link, Mix):
            return self._channels.mixed(link, sector).keys()
        if (link, sector) not in self._closures:
            remainders = filter(None, self._program.delay(link.delay).remainders)
            leaving = self._channels.leaving([*link.blocks, *remainders])
            closure, pending = {sector}, [sector]
            while pending:
                source = pending.pop()
                new = {target for channel in leaving for target in channel.transfer(source)}
                pending += new - closure
                closure |= new
            self._closures[link, sector] = closure
        return self._closures[link, sector]

    def _with_warm_modes(self, space: Space) -> Space:
        """A mode stays in its vacuum on a side whose sites have never been excited."""
        ket, bra = (
            np.any([self._warms(sector[side]) for sector in space.sectors], axis=0)
            for side in (0, 1)
        )
        modes = zip(self._channels.modes, space.levels, ket, bra, strict=True)
        levels = tuple(
            (len(mode.levels) if on_ket else old[0], len(mode.levels) if on_bra else old[1])
            for mode, old, on_ket, on_bra in modes
        )
        return space._replace(levels=levels)

    def _warms(self, group: StateClass) -> list[bool]:
        if group not in self._warmed:
            basis = self._channels.basis
            self._warmed[group] = [
                not mode.stays_empty(np.unique(basis.patterns(basis.states(group), mode.controls)))
                for mode in self._channels.modes
            ]
        return self._warmed[group]
