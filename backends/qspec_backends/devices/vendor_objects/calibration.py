"""Gathers a vendor's figures into the `calibration` entries of a device file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

Table = dict[str, Any]


class Calibration:
    """Gathers figures by qubit and coupler. Of two for one coupler, the worse is kept."""

    def __init__(self) -> None:
        self._parts: defaultdict[tuple[int, ...], Table] = defaultdict(dict)

    def add(self, qubits: Iterable[int], group: str, key: str, value: float | None) -> None:
        if value is not None and 0 <= value < float("inf"):
            figures = self._parts[tuple(sorted(qubits))].setdefault(group, {})
            figures[key] = max(float(value), figures.get(key, 0.0))

    def add_coherence(self, qubit: int, t1: float | None, t2: float | None) -> None:
        for key, seconds in (("t1", t1), ("t2", t2)):
            self.add([qubit], "times", key, seconds or None)

    def entries(self) -> list[Table]:
        for part in self._parts.values():
            if "times" in part:
                part["times"] = {key: f"{time!r} s" for key, time in part["times"].items()}
        return [{"qubits": list(qubits), **part} for qubits, part in self._parts.items()]
