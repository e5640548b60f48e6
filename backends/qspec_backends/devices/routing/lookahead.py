"""Estimates what the meetings ahead will cost from a placement, to guide the search."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from qspec_backends.devices.routing.chip import Chip
from qspec_backends.devices.routing.meetings import Meeting
from qspec_backends.devices.routing.placement import FREE, Layout, Placement

_LOOKAHEAD = 48


class Tuning(NamedTuple):
    """The settings of a search: the beam's width, and how it weighs what is still to come.

    A step of distance in a coming meeting counts as `weight` CX, times `decay` for each meeting
    that it waits for. The pull of the final layout is `pull` times that.
    """

    width: int = 1
    weight: float = 2.0
    decay: float = 0.6
    pull: float = 0.5


class Lookahead:
    """Scores placements by weighted distances: between wires, to free qubits, and to the goal."""

    def __init__(
        self, chip: Chip, meetings: Sequence[Meeting], ahead: int, goal: Layout, tuning: Tuning
    ) -> None:
        self._chip, self._ahead = chip, ahead
        self._pairs: list[tuple[int, int, int, float]] = []
        self._collisions: list[tuple[int, int, float]] = []
        weights: defaultdict[int, float] = defaultdict(lambda: tuning.weight)
        for offset, meeting in enumerate(meetings[ahead : ahead + _LOOKAHEAD]):
            a, b = meeting.wires[0], meeting.wires[-1]
            weight = min(weights[a], weights[b])
            weights[a] = weights[b] = weight * tuning.decay
            if meeting.born:
                # One free qubit serves many wires on its way, so these distances overlap.
                self._collisions.append((1 << offset, b if a in meeting.born else a, weight / 4))
            elif a != b:
                self._pairs.append((1 << offset, a, b, weight))
        pull = tuning.pull * tuning.decay ** max((len(meetings) - ahead) / _LOOKAHEAD - 1, 0)
        self._pulls = [(w, chip.distance[place], pull * weights[w]) for w, place in goal.items()]

    def total_cost(self, state: Placement) -> float:
        """Returns the CX spent so far, plus the estimate of those to come."""
        distance, nearest = self._chip.distance, self._chip.nearest
        place, done, total = state.place, state.done >> self._ahead, float(state.cost)
        for bit, a, b, weight in self._pairs:
            if not done & bit and a in place and b in place:
                total += weight * (distance[place[a]][place[b]] - 1)
        for bit, a, weight in self._collisions:
            if not done & bit and a in place:
                for other in nearest[place[a]]:
                    if state.wire[other] == FREE:
                        total += weight * (distance[place[a]][other] - 1)
                        break
        for a, to_goal, weight in self._pulls:
            total += weight * to_goal[place[a]]
        return total
