"""Reads the counts that were measured elsewhere, and names what is wrong with them."""

from __future__ import annotations

import posixpath
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from qspec_backends.errors import BackendError
from qspec_ir.arrays import Reals

# Simulators' probabilities stray this far below zero, and their sum this far above one.
_ROUNDING = 1e-6
_SUM_ROUNDING = 1e-2
_MOST_SHOTS = 1e18


class Outcomes(NamedTuple):
    """How often each bit of one program read 1, as (table, bit) with c[0] first.

    `totals` is a column, with a row for each table.
    """

    ones: Reals
    totals: Reals
    fractional: bool

    @property
    def sum_to_one(self) -> bool:
        return bool(self.totals.max() < 1 + _SUM_ROUNDING)


def read_outcomes(
    counts: Any, paths: Collection[str], bits: int, *, little_endian: bool, source: str
) -> dict[str, Outcomes]:
    """Checks that `counts` has valid tables for exactly these paths, and tallies their bits."""
    if not isinstance(counts, Mapping):
        raise BackendError(f'{source}: expected {{"<program\'s path>": {{"<bits>": count}}}}')
    tables = {}
    for key, table in counts.items():
        path = posixpath.normpath(str(key).replace("\\", "/"))
        if path in tables:
            raise BackendError(f"{source}: {path!r} has counts twice; keep one table")
        tables[path] = table
    faults = []
    if missing := [path for path in paths if path not in tables]:
        faults.append(f"counts are missing for {_some(missing)}")
    if surplus := sorted(tables.keys() - set(paths)):
        faults.append(f"the export has no {_some(surplus)}")
    if faults:
        raise BackendError(
            f"{source}: {'; '.join(faults)}. Give one table for each path in the manifest"
        )
    return {
        path: _outcomes(table, bits, little_endian, f"{source}: {path}")
        for path, table in tables.items()
    }


def _some(paths: list[str]) -> str:
    more = f" and {len(paths) - 3:,} more" if len(paths) > 3 else ""
    return ", ".join(map(repr, paths[:3])) + more


def _outcomes(counts: Any, bits: int, little_endian: bool, where: str) -> Outcomes:
    """Tallies one program's table of counts, or its list of tables."""
    if isinstance(counts, (list, tuple)) and counts:
        rows = [_table(t, bits, little_endian, f"{where}: table {k}") for k, t in enumerate(counts)]
    else:
        rows = [_table(counts, bits, little_endian, where)]
    ones, totals, fractional = zip(*rows, strict=True)
    return Outcomes(np.array(ones), np.array(totals)[:, None], any(fractional))


def _table(
    table: Any, bits: int, little_endian: bool, where: str
) -> tuple[list[float], float, bool]:
    """Returns a table's ones for each bit, its total, and whether it holds fractions."""
    if not isinstance(table, Mapping):
        raise BackendError(f'{where}: expected a table of counts, such as {{"0": 480, "1": 520}}')
    ones, total, seen = [0.0] * bits, 0.0, set()
    for key, count in table.items():
        word = key.replace(" ", "") if isinstance(key, str) else ""
        if len(word) != bits or word.strip("01"):
            raise BackendError(
                f"{where}: the outcome {key!r:.60} must be a string of 0 and 1 of length {bits}, "
                "the register c alone"
            )
        if word in seen:
            raise BackendError(f"{where}: the outcome {word} appears twice; add the two counts")
        seen.add(word)
        if not _is_count(count):
            raise BackendError(
                f"{where}: the count of {word} must be a number, zero or more, not {count!r:.40}"
            )
        share = max(float(count), 0.0)
        total += share
        for bit, digit in enumerate(word[::-1] if little_endian else word):
            if digit == "1":
                ones[bit] += share
    if total < _ROUNDING:
        raise BackendError(f"{where}: there are no counts; run this program again")
    return ones, total, not all(type(n) is int or isinstance(n, Integral) for n in table.values())


def _is_count(value: Any) -> bool:
    is_number = type(value) is int or (isinstance(value, Real) and not isinstance(value, bool))
    return is_number and -_ROUNDING <= value <= _MOST_SHOTS
