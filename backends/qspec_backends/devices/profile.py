"""Describes what a device can run, from a built-in profile or from a user's TOML file."""

from __future__ import annotations

import math
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from qspec_backends.devices.one_qubit import EULER_BASES, euler_basis
from qspec_backends.devices.vendors import ALIASES, BUILT_IN
from qspec_backends.errors import BackendError
from qspec_ir.errors import suggest
from qspec_ir.operations import OPERATIONS
from qspec_ir.text.files import read_text

FORMAT = 1

_MOST_QUBITS = 100_000
_KEYS = (
    *("format", "name", "vendor", "base", "gates", "coupling", "directed", "qubits", "loops"),
    *("errors", "times"),
)
_ENTANGLERS = ("cx", "cz", "rzz")
_GATES = {name for name, record in OPERATIONS.items() if record.matrix} | {"reset"}
_GATE_ALIASES = {
    **dict.fromkeys(("r", "phasedx", "phased_x", "u1q"), "prx"),
    **dict.fromkeys(("zz", "zzphase"), "rzz"),
    "cnot": "cx",
    "u": "u3",
    "v": "sx",
    "si": "sdg",
}
# Gates that devices list, and that no program of ours needs.
_UNUSED_GATES = {
    *("measure", "id", "i", "delay", "barrier", "if_else", "for_loop", "while_loop", "switch_case"),
    *("t", "tdg", "sxdg", "p", "u1", "u2", "swap", "iswap", "ecr", "rxx", "ryy", "ccx", "zzmax"),
    *("gpi", "gpi2", "ms"),
}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class Costs:
    """An error probability, or a time in seconds, for each kind of operation."""

    two_qubit: float = 0.0
    one_qubit: float = 0.0
    reset: float = 0.0
    measure: float = 0.0

    def of(self, gate: str) -> float:
        """Returns the cost of one gate. `rz` is a change of frame, which is free."""
        if gate in ("rz", "discard"):
            return 0.0
        if gate == "reset":
            return self.reset
        return self.two_qubit if OPERATIONS[gate].targets == 2 else self.one_qubit


@dataclass(frozen=True)
class Device:
    """A quantum computer: its gates and qubits, and optionally their errors and times.

    Without `coupling` all pairs are connected, and without `qubits` there is no limit.

    If `directed`, a `cx` runs only from the first qubit of a listed pair to the second.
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

    @property
    def has_reset(self) -> bool:
        return "reset" in self.gates


def load_device(name_or_path: str | os.PathLike[str]) -> Device:
    """Loads a built-in profile by its name, or else a device file."""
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


class _Reader:
    """Checks the table of a device file, and names the key of any mistake."""

    def __init__(self, source: str) -> None:
        self._source = source

    def device(self, table: Mapping[str, Any]) -> Device:
        if (found := table.get("format", FORMAT)) != FORMAT:
            self._refuse("format", f"this version reads format {FORMAT}, not {found!r}")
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
        return Device(
            name=self._name(table),
            gates=self._gates(table.get("gates")),
            vendor=self._typed(table, "vendor", str, "").lower(),
            coupling=coupling,
            directed=self._typed(table, "directed", bool, False),
            qubits=self._qubits(table, coupling),
            takes_loops=self._typed(table, "loops", bool, True),
            errors=Costs(**errors) if errors else None,
            times=Costs(**times) if times else None,
            coherence_time=coherence,
        )

    def _refuse(self, key: str, cause: str) -> NoReturn:
        raise BackendError(f"{self._source}: {key}: {cause}")

    def _check_keys(self, prefix: str, table: Mapping[str, Any], known: Collection[str]) -> None:
        for key in table:
            if key in _KEYS and key not in known:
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
        names = {_GATE_ALIASES.get(name, name) for name in (n.strip().lower() for n in listed)}
        for name in sorted(names - _GATES - _UNUSED_GATES):
            self._refuse("gates", f"unknown gate {name!r}; {suggest(name, sorted(_GATES))}")
        gates = frozenset(names & _GATES)
        if gates.isdisjoint(_ENTANGLERS):
            self._refuse("gates", f"a two-qubit gate is needed: one of {', '.join(_ENTANGLERS)}")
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
            whole = isinstance(pair, list) and all(type(qubit) is int for qubit in pair)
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
