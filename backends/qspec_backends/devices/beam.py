"""A beam search for the swaps that bring the wires of each task together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from qspec_backends.devices.chip import Chip
from qspec_backends.devices.placement import FREE, Layout, Move, Placement
from qspec_backends.devices.tasks import Task, Tasks

_LOOKAHEAD = 48
_MEETING_POINTS = 6


class Style(NamedTuple):
    """The beam's width, and how the search weighs what is still to come.

    A step of distance in a coming task counts as `weight` CX, times `decay` for each task that
    it waits for. The pull of the final layout is `pull` times that.
    """

    width: int = 1
    weight: float = 2.0
    decay: float = 0.6
    pull: float = 0.5


class Route(NamedTuple):
    """The moves of each block, and the layout after it. `loose_end` is that before restoring."""

    cost: int
    moves: list[list[Move]]
    layouts: list[Layout]
    loose_end: Layout


class Router:
    """Routes blocks that run one after the other."""

    def __init__(self, chip: Chip, blocks: Sequence[Tasks]) -> None:
        self._chip = chip
        self._tasks = [task for block in blocks for task in block]
        self._spans: list[range] = []
        # For each task, a bit for each that it waits for. For each wire, a bit for each task.
        self._needs: list[int] = []
        self._uses: list[dict[int, int]] = []
        for block in blocks:
            self._spans.append(range(len(self._needs), len(self._needs) + len(block)))
            uses: defaultdict[int, int] = defaultdict(int)
            for index, task in zip(self._spans[-1], block, strict=True):
                self._needs.append(uses[task.wires[0]] | uses[task.wires[-1]])
                for wire in task.wires:
                    uses[wire] |= 1 << index
            self._uses.append(uses)

    def route(self, start: Layout, goal: Layout, style: Style) -> Route:
        beam = [Placement.of(start, self._chip)]
        for span, uses in zip(self._spans, self._uses, strict=True):
            for state in beam:
                state.joint = [(FREE, 0)] * self._chip.size
            for index in span:
                children = [new for state in beam for new in self._children(state, index, uses)]
                beam = self._best(children, index + 1, goal, style)
        ends = [(dict(state.place), state) for state in beam]
        for state in beam:
            state.restore(goal, self._chip)
        loose_end, best = min(ends, key=lambda end: end[1].cost)
        return Route(best.cost, *self._by_block(start, best.moves()), loose_end)

    def _by_block(self, start: Layout, moves: list[Move]) -> tuple[list[list[Move]], list[Layout]]:
        parts: list[list[Move]] = []
        layouts: list[Layout] = []
        state, ahead = Placement.of(start, self._chip), iter(moves)
        for number, span in enumerate(self._spans, 1):
            parts.append([])
            left = len(span)
            while (left or number == len(self._spans)) and (move := next(ahead, None)):
                parts[-1].append(move)
                if move.task is None:
                    state.swap(*move.places)
                else:
                    self._run(state, move.task, move.places)
                    parts[-1][-1] = Move(move.places, move.task - span.start)
                    left -= 1
            layouts.append(dict(state.place))
        return parts, layouts

    def _children(self, state: Placement, index: int, uses: dict[int, int]) -> Iterator[Placement]:
        """The ways to run a task, each also with the swap that merges into it."""
        wires = self._tasks[index].wires
        for child in [state] if state.done >> index & 1 else self._meetings(state, index, uses):
            yield child
            place = next((child.place[wire] for wire in wires if wire in child.place), FREE)
            other = child.joint[place][0]
            if FREE not in (place, other) and child.are_joined(place, other):
                swapped = child.copy()
                swapped.swap(place, other)
                yield swapped

    def _meetings(self, state: Placement, index: int, uses: dict[int, int]) -> Iterator[Placement]:
        task = self._tasks[index]
        for ends in self._ends(state, task):
            for path in self._chip.paths(ends[0], ends[-1]):
                gaps = max(len(path) - 1, 1)
                stride = -(-gaps // _MEETING_POINTS)
                for meeting in sorted({*range(0, gaps, stride), gaps - 1}):
                    child = state.copy()
                    for leg in (path[: meeting + 1], path[:meeting:-1]):
                        for a, b in pairwise(leg):
                            child.swap(a, b)
                            self._run_in_passing(child, (a, b), index, uses)
                    if not child.done >> index & 1:
                        self._run(child, index, tuple(path[meeting : meeting + 2]))
                    yield child

    def _ends(self, state: Placement, task: Task) -> Iterator[tuple[int, ...]]:
        """The places of the task's wires. A new ancilla is one of the nearest free qubits."""
        if not task.born:
            yield tuple(state.place[wire] for wire in task.wires)
            return
        known = [state.place[wire] for wire in task.wires if wire not in task.born]
        anchor = known[0] if known else state.wire.index(FREE)
        free = (place for place in self._chip.nearest[anchor] if state.wire[place] == FREE)
        for place in islice(free, 2):
            yield (place, anchor) if task.wires[0] in task.born else (anchor, place)

    def _run_in_passing(
        self, state: Placement, places: tuple[int, int], current: int, uses: dict[int, int]
    ) -> None:
        """Runs later tasks that a swap has made possible, if they leave no ancilla in the way."""
        neighbours = self._chip.neighbours
        for place in {*neighbours[places[0]], *neighbours[places[1]]}:
            wire = state.wire[place]
            while pending := uses.get(wire, 0) & ~state.done:
                index = (pending & -pending).bit_length() - 1
                task = self._tasks[index]
                if index == current or self._needs[index] & ~state.done or task.born != task.die:
                    break
                partner = FREE if task.born else sum(task.wires) - wire
                beside = [other for other in neighbours[place] if state.wire[other] == partner]
                if not beside or len(task.wires) == 1:
                    break
                pair = (place, beside[0])
                self._run(state, index, pair if task.wires[0] == wire else pair[::-1])

    def _run(self, state: Placement, index: int, places: tuple[int, ...]) -> None:
        task = self._tasks[index]
        for wire, place in zip(task.wires, places, strict=True):
            if wire in task.die:
                state.wire[place] = FREE
                state.place.pop(wire, None)
            elif wire in task.born:
                state.wire[place], state.place[wire] = wire, place
        if len(places) == 2:
            # Any gate on a wire and a |0> takes two CX, with or without a swap.
            price = 0 if task.is_collision else 1
            state.joint[places[0]], state.joint[places[1]] = (places[1], price), (places[0], price)
        state.done |= 1 << index
        state.history = (state.history, places, index)

    def _best(
        self, states: list[Placement], ahead: int, goal: Layout, style: Style
    ) -> list[Placement]:
        if len(states) <= style.width:
            return states
        distance, nearest = self._chip.distance, self._chip.nearest
        pairs, collisions, pulls = self._outlook(ahead, goal, style)

        def estimate(state: Placement) -> float:
            place, done, total = state.place, state.done >> ahead, float(state.cost)
            for bit, a, b, weight in pairs:
                if not done & bit and a in place and b in place:
                    total += weight * (distance[place[a]][place[b]] - 1)
            for bit, a, weight in collisions:
                if not done & bit and a in place:
                    for other in nearest[place[a]]:
                        if state.wire[other] == FREE:
                            total += weight * (distance[place[a]][other] - 1)
                            break
            for a, to_goal, weight in pulls:
                total += weight * to_goal[place[a]]
            return total

        distinct: dict[tuple[int, ...], Placement] = {}
        for state in sorted(states, key=estimate):
            distinct.setdefault((state.done, *state.wire), state)
            if len(distinct) == style.width:
                break
        return list(distinct.values())

    def _outlook(
        self, ahead: int, goal: Layout, style: Style
    ) -> tuple[
        list[tuple[int, int, int, float]],
        list[tuple[int, int, float]],
        list[tuple[int, list[int], float]],
    ]:
        """The weighted distances that count: between wires, to a free qubit, and to the goal."""
        pairs, collisions = [], []
        weights: defaultdict[int, float] = defaultdict(lambda: style.weight)
        for offset, task in enumerate(self._tasks[ahead : ahead + _LOOKAHEAD]):
            a, b = task.wires[0], task.wires[-1]
            weight = min(weights[wire] for wire in task.wires)
            weights[a] = weights[b] = weight * style.decay
            if task.born:
                # One free qubit serves many wires on its way, so these distances overlap.
                collisions.append((1 << offset, b if a in task.born else a, weight / 4))
            elif a != b:
                pairs.append((1 << offset, a, b, weight))
        fading = style.decay ** (max(len(self._tasks) - ahead - _LOOKAHEAD, 0) / _LOOKAHEAD)
        pulls = [
            (wire, self._chip.distance[place], style.pull * fading * weights[wire])
            for wire, place in goal.items()
        ]
        return pairs, collisions, pulls
