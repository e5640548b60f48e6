"""The connected part of a coupling map on which a program is laid out."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from itertools import islice

import networkx


class Chip:
    """Up to `size` connected qubits of a device, with the distances between them.

    The router calls them places, and numbers them from 0: place k is the device's `qubits[k]`.
    """

    def __init__(self, coupling: Iterable[tuple[int, int]], size: int) -> None:
        whole = networkx.Graph(sorted(coupling))
        root = min(max(networkx.connected_components(whole), key=len))
        reached = (qubit for _, qubit in networkx.bfs_edges(whole, root))
        self.qubits = sorted([root, *islice(reached, size - 1)])
        numbers = {qubit: number for number, qubit in enumerate(self.qubits)}
        edges = sorted((numbers[a], numbers[b]) for a, b in whole.subgraph(self.qubits).edges)
        self.graph = networkx.Graph(edges)
        self.size = len(self.qubits)
        places = range(self.size)
        lengths = dict(networkx.all_pairs_shortest_path_length(self.graph))
        self.distance: list[list[int]] = [[lengths[a][b] for b in places] for a in places]
        self.neighbours: list[list[int]] = [sorted(self.graph[a]) for a in places]
        self.nearest = [sorted(places, key=row.__getitem__)[1:] for row in self.distance]
        self.paths = cache(self._find_paths)

    def _find_paths(self, start: int, end: int) -> list[list[int]]:
        """Returns one or two of the shortest paths between two places."""
        found = []
        for side in (0, -1):
            path = [start]
            while path[-1] != end:
                path.append(self.towards(path[-1], end)[side])
            found.append(path)
        return found[: 1 + (found[0] != found[1])]

    def towards(self, start: int, end: int) -> list[int]:
        """Returns the neighbours of `start` that are closer to `end`."""
        distance = self.distance[end]
        return [place for place in self.neighbours[start] if distance[place] < distance[start]]
