"""Moves a routed program to those qubits of a calibrated device that leave the most signal."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import networkx

from qspec_backends.devices.gate_groups import moved
from qspec_backends.devices.profile import Device
from qspec_backends.devices.signal_loss import (
    decay_rate,
    deepest_uses,
    gate_loss,
    timed_path,
    touched_qubits,
)
from qspec_ir.program import Program

# Effort is counted in qubits placed, never in seconds, so equal input gives equal output.
_EFFORT = 40_000


def best_embedding(routed: Program, device: Device) -> tuple[float, Program]:
    """Returns the least loss found for the deepest circuit, and the program moved to have it."""
    search = _Search(routed, device)
    search.extend({}, 0.0)
    measured = tuple(search.best[wire] for wire in routed.measurement.wires)
    program = routed.map_leaves(lambda ops: moved(ops, search.best))
    return search.least, replace(program, measurement=replace(program.measurement, wires=measured))


def quiet_couplers(device: Device, size: int) -> list[tuple[int, int]]:
    """Returns the best couplers: enough to connect `size` qubits, and all up to the median."""
    graph = networkx.Graph(device.coupling)

    def loss(pair: tuple[int, int]) -> float:
        idling = sum(decay_rate(device, qubit) for qubit in pair) * device.duration("cz", pair)
        turning = sum(gate_loss(device, "x", (qubit,)) for qubit in pair)
        return gate_loss(device, "cz", pair) + turning + idling

    pairs, joined, largest = sorted(graph.edges, key=loss), networkx.utils.UnionFind(), 0
    for count, pair in enumerate(pairs, 1):
        joined.union(*pair)
        largest = max(largest, joined.weights[joined[pair[0]]])
        if largest >= size and 2 * count >= len(pairs):
            return pairs[:count]
    return pairs


class _Search:
    """A branch-and-bound search through the ways to lay the program's couplers on the device's."""

    def __init__(self, routed: Program, device: Device) -> None:
        self._device, self._graph = device, networkx.Graph(device.coupling)
        self._arrows = set(device.coupling or ()) if device.directed else None
        uses = deepest_uses(routed)
        # What only the other circuits use counts once, so that it too avoids bad parts.
        uses |= Counter({(o.name, o.targets) for b in routed.blocks.values() for o in b.ops})
        uses.update(("measure", (wire,)) for wire in routed.measurement.wires)
        self._gates: defaultdict[tuple[int, ...], Counter[str]] = defaultdict(Counter)
        for (gate, wires), count in sorted(uses.items()):
            self._gates[wires][gate] = count
        self._seconds = timed_path(routed, device).longest(0.0)
        self._loss = cache(self._find_loss)

        pairs = [wires for wires in self._gates if len(wires) == 2]
        self._order = _connected_order(sorted(touched_qubits(routed)), pairs)
        rank = self._order.index
        # For each wire, its couplers to the wires that are placed before it.
        self._links = {w: [p for p in pairs if max(p, key=rank) == w] for w in self._order}
        self._bounds = [0.0]
        couplers = list(device.coupling or ())
        for wire in reversed(self._order):
            least = min(self._loss((wire,), (qubit,)) for qubit in self._graph)
            least += sum(min(self._loss(link, c) for c in couplers) for link in self._links[wire])
            self._bounds.insert(0, self._bounds[0] + least)

        self.best = {wire: wire for wire in self._order}
        self.least = sum(self._added(self.best, wire, wire) for wire in self._order)
        self._effort = 0

    def extend(self, placed: dict[int, int], loss: float) -> None:
        """Tries the places for the next wire, cheapest first, while they can beat the best."""
        if len(placed) == len(self._order):
            self.least, self.best = loss, dict(placed)
            return
        wire = self._order[len(placed)]
        partners = [sum(link) - wire for link in self._links[wire]]
        near = self._graph[placed[partners[0]]] if partners else self._graph
        options = [(self._added(placed, wire, q), q) for q in set(near).difference(placed.values())]
        for added, qubit in sorted(options):
            if not placed:
                self._effort = _EFFORT // len(options)
            if self._effort <= 0 or loss + added + self._bounds[len(placed) + 1] >= self.least:
                return
            self._effort -= 1
            self.extend(placed | {wire: qubit}, loss + added)

    def _added(self, placed: dict[int, int], wire: int, qubit: int) -> float:
        loss = self._loss((wire,), (qubit,))
        for link in self._links[wire]:
            loss += self._loss(link, tuple([qubit if w == wire else placed[w] for w in link]))
        return loss

    def _find_loss(self, wires: tuple[int, ...], qubits: tuple[int, ...]) -> float:
        """Returns what the gates on one wire, or on one pair, would lose on these qubits."""
        device = self._device
        loss = sum(n * gate_loss(device, gate, qubits) for gate, n in self._gates[wires].items())
        if len(qubits) == 1:
            return loss + self._seconds * decay_rate(device, qubits[0])
        exists = qubits in self._arrows if self._arrows else self._graph.has_edge(*qubits)
        return loss if exists else math.inf


def _connected_order(wires: list[int], pairs: Iterable[tuple[int, ...]]) -> list[int]:
    """Orders wires so that each has a neighbour before it, where it can."""
    graph = networkx.Graph()
    graph.add_nodes_from(wires)
    graph.add_edges_from(pairs)
    parts = sorted(networkx.connected_components(graph), key=len, reverse=True)
    roots = (max(sorted(part), key=graph.degree) for part in parts)
    return [wire for root in roots for wire in networkx.bfs_tree(graph, root)]
