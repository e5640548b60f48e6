"""Searches for the layout from which a cycle of steps returns to itself most cheaply."""

from __future__ import annotations

import random
from collections.abc import Sequence

import networkx

from qspec_backends.devices.routing.beam_search import BeamSearch, Route
from qspec_backends.devices.routing.chip import Chip
from qspec_backends.devices.routing.lookahead import Tuning
from qspec_backends.devices.routing.meetings import Meetings
from qspec_backends.devices.routing.placement import Layout

# Effort is counted in meetings routed, never in seconds, so equal input gives equal output.
_EFFORT = 24_000
_MOST_TRIALS = 240
_WIDE_BEAM = 8
_FINALISTS = 4


def best_cycle(chip: Chip, steps: Sequence[Meetings], wires: Sequence[int]) -> Route:
    """Finds a layout, and a cheap route through the steps that returns to it.

    It makes seeded restarts with a greedy search, then runs a wide beam from the best of them.
    """
    search, rng = BeamSearch(chip, steps), random.Random(0)
    trials = min(_EFFORT // max(sum(map(len, steps)), 1), _MOST_TRIALS)
    found: list[tuple[Route, Tuning]] = []

    def attempt(layout: Layout, tuning: Tuning) -> Route:
        found.append((search.route(layout, layout, tuning), tuning))
        return found[-1][0]

    for restart in range(max(trials // 12, 1)):
        layout = _seed(chip, steps, wires, rng, restart)
        for _ in range(3 if trials > 3 else 1):
            route = attempt(layout, _tuning(rng, 1))
            layout = route.loose_end
            if not route.cost:
                return route
    for width, count in ((1, trials // 4), (_WIDE_BEAM, trials // (2 * _WIDE_BEAM))):
        for _ in range(count):
            found.sort(key=lambda entry: entry[0].cost)
            route, _ = rng.choice(found[:_FINALISTS])
            attempt(rng.choice([route.loose_end, route.layouts[-1]]), _tuning(rng, width))
    return min((route for route, _ in found), key=lambda route: route.cost)


def best_route(chip: Chip, meetings: Meetings, start: Layout, goal: Layout) -> Route:
    """Finds a cheap route for one block that runs between two given layouts."""
    search = BeamSearch(chip, [meetings])
    width = max(1, min(_WIDE_BEAM, _EFFORT // (8 * len(meetings) + 1)))
    tunings = [Tuning(width), Tuning(width, decay=0.8, pull=1.0)][:width]
    return min((search.route(start, goal, s) for s in tunings), key=lambda route: route.cost)


def with_idle_wires_near(route: Route, chip: Chip, idle: Sequence[int]) -> list[Layout]:
    """Returns the route's layouts, with the wires that it leaves alone close to the others."""
    used = {place for moves in route.moves for move in moves for place in move.places}
    home = route.layouts[-1]
    movable = [wire for wire in idle if home[wire] not in used]
    taken = used | {place for wire, place in home.items() if wire not in movable}
    busy = [place for wire, place in home.items() if wire not in idle]
    spare = sorted(
        set(range(chip.size)) - taken, key=lambda a: (sum(chip.distance[a][b] for b in busy), a)
    )
    return [{**layout, **dict(zip(movable, spare, strict=False))} for layout in route.layouts]


def _tuning(rng: random.Random, width: int) -> Tuning:
    return Tuning(width, rng.uniform(1.0, 3.0), rng.uniform(0.4, 0.85), rng.uniform(0.2, 1.2))


def _seed(
    chip: Chip, steps: Sequence[Meetings], wires: Sequence[int], rng: random.Random, restart: int
) -> Layout:
    """Makes a first layout, by placing the wires along a random walk through the chip."""
    met = dict.fromkeys(
        w for step in steps for meeting in step if meeting.wires[1:] for w in meeting.wires
    )
    busy = [wire for wire in met if wire in wires]
    order: list[int | None] = [*(sorted(busy) if restart % 2 else busy)]
    if restart:
        ancillas = min(len(met) - len(busy), chip.size - len(wires))
        for _ in range(rng.randint(min(ancillas, 1), ancillas)):
            order.insert(rng.randint(0, len(order)), None)
    order = [*(wire for wire in wires if wire not in met), *order]
    root = rng.randrange(chip.size) if restart % 3 else 0
    walk = networkx.dfs_preorder_nodes(
        chip.graph, root, sort_neighbors=lambda places: sorted(places, key=lambda _: rng.random())
    )
    return {wire: place for wire, place in zip(order, walk, strict=False) if wire is not None}
