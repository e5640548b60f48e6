"""Describes what a device can run, from a built-in profile or from a user's TOML file."""

from __future__ import annotations

import math
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from qspec_backends.devices.figures import Costs, Limits, Part, kind_of
from qspec_backends.devices.one_qubit import EULER_BASES, euler_basis
from qspec_backends.devices.vendor_objects import table_of
from qspec_backends.devices.vendors import ALIASES, BUILT_IN, ENTANGLERS, GATE_ALIASES, GATES
from qspec_backends.errors import BackendError
from qspec_ir.errors import suggest
from qspec_ir.text.files import read_text

FORMAT = 2

_MOST_QUBITS = 100_000
_KEYS = (
    *("format", "name", "vendor", "base", "gates", "coupling", "directed", "qubits", "loops"),
    *("errors", "times", "calibration", "limits", "grid"),
)
# Gates that devices list, and that no program of ours needs.
_UNUSED_GATES = {
    *("measure", "id", "i", "delay", "barrier", "if_else", "for_loop", "while_loop", "switch_case"),
    *("t", "tdg", "sxdg", "p", "u1", "u2", "swap", "iswap", "ecr", "rxx", "ryy", "ccx", "zzmax"),
    *("gpi", "gpi2", "ms"),
}
_QUBIT_FIGURES = {
    "errors": ("one_qubit", "reset", "measure", "misread_0", "misread_1"),
    "times": ("one_qubit", "reset", "measure", "t1", "t2"),
}
_UNKNOWN = Part()
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class Device:
    """A quantum computer: its gates and qubits, and optionally their errors and times.

    Without `coupling` all pairs are connected, and without `qubits` there is no limit.

    If `directed`, a `cx` runs only from the first qubit of a listed pair to the second.

    `calibration` has the figures of single qubits and couplers, under their sorted qubits. They go
    before `errors`, `times` and `coherence_time`, which hold for all. `grid` has each qubit's row
    and column, where Cirq names them so.
    """

    name: str
    gates: frozenset[str]
    vendor: str = ""
    coupling: tuple[tuple[int, int], ...] | None = None
    directed: bool = False
    qubits: int | None = None
    takes_loops: bool = True
    errors: Costs | None = None
    times: Costs | None = None
    coherence_time: float | None = None
    calibration: Mapping[tuple[int, ...], Part] = field(
        default_factory=dict, hash=False, repr=False
    )
    limits: Limits = field(default_factory=Limits)
    grid: tuple[tuple[int, int], ...] | None = None

    @property
    def has_reset(self) -> bool:
        return "reset" in self.gates

    @property
    def has_errors(self) -> bool:
        """Whether any error rate or coherence time is known."""
        parts = self.calibration.values()
        known = any(part.errors or part.times.keys() & {"t1", "t2"} for part in parts)
        return known or self.errors is not None or self.coherence_time is not None

    @property
    def has_times(self) -> bool:
        """Whether the duration of any operation is known."""
        known = any(part.times.keys() - {"t1", "t2"} for part in self.calibration.values())
        return known or self.times is not None

    def error(self, gate: str, qubits: tuple[int, ...]) -> float:
        """Returns a gate's average infidelity, or the chance of a wrong "reset" or "measure"."""
        if gate == "measure":
            return sum(self.misreading(qubits[0])) / 2
        return self._part(qubits).errors.get(kind_of(gate) or "", (self.errors or Costs()).of(gate))

    def misreading(self, qubit: int) -> tuple[float, float]:
        """Returns the chances that a 0 is read as 1, and that a 1 is read as 0."""
        errors = self._part((qubit,)).errors
        either = errors.get("measure", (self.errors or Costs()).measure)
        return errors.get("misread_0", either), errors.get("misread_1", either)

    def duration(self, gate: str, qubits: tuple[int, ...]) -> float:
        """Returns the seconds that a gate, "reset" or "measure" takes, or 0 if unknown."""
        return self._part(qubits).times.get(kind_of(gate) or "", (self.times or Costs()).of(gate))

    def coherence(self, qubit: int) -> tuple[float, float] | None:
        """Returns a qubit's T1 and T2 in seconds. T2 is at most 2 T1, and is T1 if unknown."""
        times = self._part((qubit,)).times
        t1, t2 = times.get("t1", self.coherence_time), times.get("t2", self.coherence_time)
        t1 = t1 or t2
        return (t1, min(t2 or t1, 2 * t1)) if t1 else None

    def _part(self, qubits: tuple[int, ...]) -> Part:
        return self.calibration.get(tuple(sorted(qubits)), _UNKNOWN)


def load_device(device: object) -> Device:
    """Loads a built-in profile by its name, a device file, or a vendor's own description.

    That is a Qiskit backend or `Target`, a Cirq device, alone or in a pair with its noise
    properties, or a Braket device.
    """
    if isinstance(device, Device):
        return device
    if isinstance(device, (str, os.PathLike)):
        return _named(device)
    table = table_of(device)
    return _Reader(table["name"]).device(table)


def _named(name_or_path: str | os.PathLike[str]) -> Device:
    source = os.fspath(name_or_path)
    if isinstance(name_or_path, str) and (name := _built_in_name(source)):
        return _Reader(name).device({"name": name, **BUILT_IN[name]})
    path = Path(source)
    if not (source and os.path.exists(path)) and not path.suffix:
        raise BackendError(
            f"there is no device {source!r}; {suggest(source, BUILT_IN)}, or give a device file"
        )
    try:
        table = tomllib.loads(read_text(path, most_bytes=2**23, error=BackendError))
    except (ValueError, RecursionError) as cause:
        raise BackendError(f"{path}: this is not valid TOML: {cause}") from None
    return _Reader(source).device({"name": path.stem, **table})


def _built_in_name(text: str) -> str | None:
    name = text.lower().replace("_", "-")
    return name if name in BUILT_IN else ALIASES.get(name)


def _is_whole_list(value: object) -> bool:
    return isinstance(value, list) and all(type(entry) is int for entry in value)


class _Reader:
    """Checks the table of a device file, and names the key of any mistake."""

    def __init__(self, source: str) -> None:
        self._source = source

    def device(self, table: Mapping[str, Any]) -> Device:
        if (found := table.get("format", FORMAT)) not in range(1, FORMAT + 1):
            self._refuse("format", f"this version reads format 1 to {FORMAT}, not {found!r}")
        self._check_keys("", table, _KEYS)
        if (base := self._typed(table, "base", str, None)) is not None:
            if not (name := _built_in_name(base)):
                self._refuse("base", f"there is no profile {base!r}; {suggest(base, BUILT_IN)}")
            table = {**BUILT_IN[name], **table}
        coupling = self._coupling(table)
        times = self._numbers(table, "times", "coherence")
        coherence = times.pop("coherence", None)
        if coherence is not None and not (coherence and times):
            self._refuse("times.coherence", "it must be above zero, and needs the gates' times")
        errors = self._numbers(table, "errors")
        qubits = self._qubits(table, coupling)
        return Device(
            name=self._name(table),
            gates=self._gates(table.get("gates")),
            vendor=self._typed(table, "vendor", str, "").lower(),
            coupling=coupling,
            directed=self._typed(table, "directed", bool, False),
            qubits=qubits,
            takes_loops=self._typed(table, "loops", bool, True),
            errors=Costs(**errors) if errors else None,
            times=Costs(**times) if times else None,
            coherence_time=coherence,
            calibration=self._calibration(table, qubits),
            limits=self._limits(table),
            grid=self._grid(table, qubits),
        )

    def _refuse(self, key: str, cause: str) -> NoReturn:
        raise BackendError(f"{self._source}: {key}: {cause}")

    def _check_keys(self, prefix: str, table: Mapping[str, Any], known: Collection[str]) -> None:
        for key in table:
            if key in _KEYS and key not in known and "[" not in prefix:
                self._refuse(prefix + key, "move this key above the file's first [table]")
            if key not in known:
                self._refuse(prefix + key, f"unknown key; {suggest(key, known)}")

    def _typed(self, table: Mapping[str, Any], key: str, kind: type, default: Any) -> Any:
        if key in table and type(table[key]) is not kind:
            wanted = {str: "text", bool: "true or false", int: "a whole number", list: "a list"}
            self._refuse(key, f"give {wanted.get(kind, 'a table')}, not {table[key]!r:.40}")
        return table.get(key, default)

    def _name(self, table: Mapping[str, Any]) -> str:
        name: str = self._typed(table, "name", str, "").strip()
        if not name or not name.isprintable() or "\ufffd" in name:
            self._refuse("name", f"give one line of text, saved as UTF-8, not {name!r:.40}")
        return name

    def _gates(self, listed: object) -> frozenset[str]:
        if not isinstance(listed, list) or not all(isinstance(name, str) for name in listed):
            self._refuse("gates", 'give a list of names, such as ["cz", "rz", "sx", "x", "reset"]')
        names = {GATE_ALIASES.get(name, name) for name in (n.strip().lower() for n in listed)}
        for name in sorted(names - GATES - _UNUSED_GATES):
            self._refuse("gates", f"unknown gate {name!r}; {suggest(name, sorted(GATES))}")
        gates = frozenset(names & GATES)
        if gates.isdisjoint(ENTANGLERS):
            self._refuse("gates", f"a two-qubit gate is needed: one of {', '.join(ENTANGLERS)}")
        if euler_basis(gates) is None:
            bases = "; ".join(" and ".join(basis) for basis in EULER_BASES)
            self._refuse("gates", f"these cannot make every one-qubit gate; list one of: {bases}")
        return gates

    def _coupling(self, table: Mapping[str, Any]) -> tuple[tuple[int, int], ...] | None:
        pairs = self._typed(table, "coupling", list, None)
        if pairs is None:
            return None
        if not pairs:
            self._refuse("coupling", "the list is empty; leave it out if all pairs are connected")
        for number, pair in enumerate(pairs, 1):
            whole = _is_whole_list(pair)
            if not (whole and len(pair) == 2 and 0 <= min(pair) < max(pair) < _MOST_QUBITS):
                self._refuse(
                    "coupling",
                    f"entry {number}, {pair!r:.40}, must be two different qubits"
                    f" from 0 to {_MOST_QUBITS - 1}, such as [0, 1]",
                )
        return tuple(sorted({(a, b) for a, b in pairs}))

    def _qubits(
        self, table: Mapping[str, Any], coupling: tuple[tuple[int, int], ...] | None
    ) -> int | None:
        least = max(map(max, coupling)) + 1 if coupling else 1
        qubits: int | None = self._typed(table, "qubits", int, least if coupling else None)
        if qubits is not None and qubits < least:
            reason = ", since the coupling map counts from 0" if coupling else ""
            self._refuse("qubits", f"give at least {least}{reason}")
        return qubits

    def _grid(
        self, table: Mapping[str, Any], qubits: int | None
    ) -> tuple[tuple[int, int], ...] | None:
        cells = self._typed(table, "grid", list, None)
        if cells is None:
            return None
        grid = tuple(
            (c[0], c[1]) for c in cells if _is_whole_list(c) and len(c) == 2 and min(c) >= 0
        )
        if not len(set(grid)) == len(cells) >= (qubits or _MOST_QUBITS):
            self._refuse("grid", "give each of the device's qubits its own [row, column], from 0")
        return grid

    def _limits(self, table: Mapping[str, Any]) -> Limits:
        given = self._typed(table, "limits", dict, {})
        self._check_keys("limits.", given, vars(Limits()))
        for key, value in given.items():
            if type(value) is not int or value < 1:
                self._refuse(f"limits.{key}", f"give a whole number from 1, not {value!r:.40}")
        return Limits(**given)

    def _calibration(
        self, table: Mapping[str, Any], count: int | None
    ) -> dict[tuple[int, ...], Part]:
        parts: dict[tuple[int, ...], Part] = {}
        for number, entry in enumerate(self._typed(table, "calibration", list, []), 1):
            key = f"calibration[{number}]"
            listed: Any = entry.get("qubits") if isinstance(entry, dict) else None
            if not (_is_whole_list(listed) and len(listed) == len(set(listed)) in (1, 2)):
                self._refuse(key, "give qubits = [3] for a qubit, or [3, 4] for a coupler")
            qubits = tuple(sorted(listed))
            if count is None:
                self._refuse(key, "this needs the device's `qubits` or `coupling`")
            if qubits[0] < 0 or qubits[-1] >= count:
                self._refuse(key, f"the device has no qubits {listed}")
            if qubits in parts:
                self._refuse(key, f"{listed} has an entry already")
            self._check_keys(f"{key}.", entry, ("qubits", *_QUBIT_FIGURES))
            parts[qubits] = Part(*(self._figures(entry, key, g) for g in _QUBIT_FIGURES))
        return parts

    def _figures(self, entry: Mapping[str, Any], where: str, group: str) -> dict[str, float]:
        """Reads the errors or the times of one qubit or coupler."""
        where, given = f"{where}.{group}", entry.get(group, {})
        if not isinstance(given, dict):
            self._refuse(where, f"give a table, not {given!r:.40}")
        is_coupler = len(entry["qubits"]) == 2
        self._check_keys(f"{where}.", given, ["two_qubit"] if is_coupler else _QUBIT_FIGURES[group])
        figures = {}
        for key, value in given.items():
            if group == "times":
                value = self._seconds(f"{where}.{key}", value)
                if key in ("t1", "t2") and not value:
                    self._refuse(f"{where}.{key}", "it must be above zero")
            elif type(value) not in (int, float) or not 0 <= value <= 1:
                self._refuse(f"{where}.{key}", f"give an error from 0 to 1, not {value!r:.40}")
            figures[key] = float(value)
        return figures

    def _numbers(self, table: Mapping[str, Any], key: str, *extra: str) -> dict[str, float]:
        given = self._typed(table, key, dict, {})
        self._check_keys(f"{key}.", given, [*vars(Costs()), *extra])
        read = self._seconds if key == "times" else self._probability
        return {name: read(f"{key}.{name}", value) for name, value in given.items()}

    def _probability(self, key: str, value: Any) -> float:
        if type(value) not in (int, float) or not 0 <= value < 0.5:
            self._refuse(
                key, f"give the chance of an error, from 0 to below 0.5, not {value!r:.40}"
            )
        return float(value)

    def _seconds(self, key: str, value: object) -> float:
        found = re.fullmatch(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)\s*(\w+)\s*", str(value))
        if not found or found[2] not in _SECONDS or not math.isfinite(float(found[1])):
            self._refuse(key, f'give a time in ns, us, ms or s, such as "68 ns", not {value!r:.40}')
        return float(found[1]) * _SECONDS[found[2]]
