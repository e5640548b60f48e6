"""Tracks where the wires are part-way through a block, and what getting there has cost."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from qspec_backends.devices.routing.chip import Chip

FREE = -1
Layout: TypeAlias = Mapping[int, int]


class Move(NamedTuple):
    """One step of a route: a meeting (by its index) on these places, or else their swap."""

    places: tuple[int, ...]
    meeting: int | None = None


_History: TypeAlias = "tuple[_History, tuple[int, ...], int | None] | None"


@dataclass(slots=True)
class Placement:
    """A state of the search: the place of each wire, and the moves that led there.

    `cost` counts the CX that swaps add, and `done` has a bit for each meeting that has run.

    `joint` has, for each place, the other place of its latest gate and the cost of a swap that
    merges into that gate.
    """

    place: dict[int, int]
    wire: list[int]
    joint: list[tuple[int, int]]
    cost: int = 0
    done: int = 0
    history: _History = None
    blocks: tuple[tuple[list[Move], Layout], ...] = ()

    @staticmethod
    def of(layout: Layout, chip: Chip) -> Placement:
        wire = [FREE] * chip.size
        for index, place in layout.items():
            wire[place] = index
        return Placement(dict(layout), wire, [(FREE, 0)] * chip.size)

    def copy(self) -> Placement:
        parts = self.place.copy(), self.wire[:], self.joint[:]
        return Placement(*parts, self.cost, self.done, self.history, self.blocks)

    def end_block(self) -> None:
        """Files the moves so far, with the layout that they lead to. No later swap merges back."""
        moves = []
        while self.history:
            self.history, places, meeting = self.history
            moves.append(Move(places, meeting))
        self.blocks += ((moves[::-1], dict(self.place)),)
        self.joint = [(FREE, 0)] * len(self.joint)

    def are_joined(self, a: int, b: int) -> bool:
        """Tells whether the latest gate on both places was one between them."""
        return self.joint[a][0] == b and self.joint[b][0] == a

    def price(self, a: int, b: int) -> int:
        """Returns the CX that swapping two neighbouring places would add."""
        if self.are_joined(a, b):
            return self.joint[a][1]
        return 2 if FREE in (self.wire[a], self.wire[b]) else 3

    def swap(self, a: int, b: int) -> None:
        first, second = self.wire[a], self.wire[b]
        if first == second:
            return
        self.cost += self.price(a, b)
        self.wire[a], self.wire[b] = second, first
        if first != FREE:
            self.place[first] = b
        if second != FREE:
            self.place[second] = a
        self.joint[a] = self.joint[b] = (FREE, 0)
        self.history = (self.history, (a, b), None)

    def restore(self, goal: Layout, chip: Chip) -> None:
        """Swaps the wires of `goal` to their places. Each round lowers Σ distance²."""
        while astray := [self.place[w] for w, place in goal.items() if self.place[w] != place]:
            if best := min(self._helpful_swaps(astray, goal, chip), default=None):
                self.swap(*best[2:])
                continue
            # Every wire waits for another, so some of them form a ring, which turns as one.
            ring = astray[:1]
            while (ahead := chip.towards(ring[-1], goal[self.wire[ring[-1]]])[0]) not in ring:
                ring.append(ahead)
            for k in range(len(ring) - 1, ring.index(ahead), -1):
                self.swap(ring[k - 1], ring[k])

    def _helpful_swaps(
        self, astray: list[int], goal: Layout, chip: Chip
    ) -> Iterator[tuple[int, int, int, int]]:
        for a in astray:
            mine = chip.distance[goal[self.wire[a]]]
            for b in chip.neighbours[a]:
                if mine[b] < mine[a]:
                    change = mine[b] ** 2 - mine[a] ** 2
                    if self.wire[b] in goal:
                        theirs = chip.distance[goal[self.wire[b]]]
                        change += theirs[a] ** 2 - theirs[b] ** 2
                    if change < 0:
                        yield self.price(a, b), change, a, b
