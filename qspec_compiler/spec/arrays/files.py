"""Puts the numbers of each array file in the place of its path."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from qspec_compiler.errors import SpecError
from qspec_compiler.spec.arrays import shapes
from qspec_compiler.spec.arrays.npy import MAGIC, parse_npy
from qspec_compiler.spec.arrays.numbering import Shape, read_numbered
from qspec_compiler.spec.arrays.text import parse_text
from qspec_compiler.spec.document import Document
from qspec_compiler.spec.limits import MOST_FILE_BYTES
from qspec_compiler.spec.mistakes import Mistake, at
from qspec_compiler.spec.schema import SystemTable
from qspec_compiler.spec.system import check_site_count
from qspec_compiler.spec.units import ENERGY, unit_name
from qspec_ir.text.files import read_bytes, read_text

Key = tuple[str | int, ...]

_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"MATLAB 5", b"%PDF")
_UNIT = re.compile(r"(?i)(?<![a-z])(?:m?ev|thz|hartree|1/cm|cm ?\^?[({]?[-−⁻][1¹][)}]?)(?![a-z])")
_HEAD = 4096


@dataclass
class ArrayFiles:
    """The files of one spec. `notes` are the warnings that reading them gave."""

    folder: Path
    unit: str
    paths: dict[Key, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def inline(self, document: Document) -> None:
        """Replaces each path in a spec by the numbers in its file.

        Changes `document` in place. What is malformed is left for validation to name.
        """
        if isinstance(system := document.get("system"), dict):
            with at("system"):
                SystemTable.refuse_unknown_keys(system)
            self._inline_system(system)
        for place, bath in _tables(document.get("bath")):
            self._read(bath, ("bath", place, "file"), shapes.density)
            for term_place, term in _tables(bath.get("terms")):
                self._read(term, ("bath", place, "terms", term_place, "file"), shapes.density)

    @contextmanager
    def named_in_mistakes(self) -> Iterator[None]:
        """Adds the file's path to any mistake that is found in numbers from a file."""
        try:
            yield
        except Mistake as mistake:
            for key, path in self.paths.items():
                if mistake.key[: len(key)] == key:
                    raise Mistake(f"{path}: {mistake.message}", *mistake.key) from None
            raise

    def _inline_system(self, system: Document) -> None:
        self._read(system, ("system", "hamiltonian"), shapes.hamiltonian)
        self._read(system, ("system", "energies"), shapes.energies)
        key = "hamiltonian" if "hamiltonian" in system else "energies"
        if not system.get(key) and system.get(key) != 0:
            mend = "give their energies, or a hamiltonian"
            raise Mistake(f"there are no sites; {mend}", "system", key)
        sites = len(system[key]) if isinstance(system[key], list) else 1
        check_site_count(sites, "system", key)
        self._read(system, ("system", "couplings"), partial(shapes.couplings, sites=sites))
        self._read(system, ("system", "dipoles"), partial(shapes.dipoles, sites=sites))

    def _read(self, table: Document, key: Key, shape: Shape) -> None:
        name = str(key[-1])
        if not isinstance(table.get(name), str):
            return
        path = self.folder / table[name]
        notes: list[str] = []
        try:
            table[name] = self._array(path, name, shape, notes)
        except SpecError as error:
            raise Mistake(str(error), *key) from None
        self.paths[key] = path
        if name in ("hamiltonian", "couplings") and _mirror_lone_triangle(table[name]):
            notes.append("one triangle is all zeros, so the other was mirrored; fill in both")
        self.notes += [str(Mistake(f"{path}: {note}", *key)) for note in notes]

    def _array(self, path: Path, name: str, shape: Shape, notes: list[str]) -> list[Any]:
        data = read_bytes(path, most_bytes=MOST_FILE_BYTES, error=SpecError)
        try:
            if data.startswith(MAGIC):
                return shape(parse_npy(data))
            text = read_text(path, most_bytes=MOST_FILE_BYTES, error=SpecError)
            if data.startswith(_OTHER_FORMATS) or "\0" in text:
                raise Mistake("this is neither text nor .npy; export it as CSV, or use numpy.save")
            named = {unit_name(unit) for unit in _UNIT.findall(text[:_HEAD])} & ENERGY.keys()
            if named and self.unit not in named and name != "dipoles":
                found = " and ".join(sorted(map(str, named)))
                notes.append(f"it mentions {found}, but is read in {self.unit}; check units.energy")
            # A first column that counts is a spectral density's frequencies.
            numbered = shape if name == "file" else partial(read_numbered, shape=shape)
            return parse_text(text, numbered, notes)
        except Mistake as mistake:
            raise SpecError(f"{path}: {mistake}") from None


def _tables(items: object) -> Iterator[tuple[int, Document]]:
    for place, item in enumerate(items if isinstance(items, list) else ()):
        if isinstance(item, dict):
            yield place, item


def _mirror_lone_triangle(matrix: list[list[float]]) -> bool:
    """Fills in a triangle that is all zeros from the other, and tells whether it did.

    Programs often write a triangle as a square, with zeros in the other half.
    """
    below = any(any(row[:k]) for k, row in enumerate(matrix))
    above = any(any(row[k + 1 :]) for k, row in enumerate(matrix))
    if below == above:
        return False
    for k, row in enumerate(matrix):
        for column in range(k):
            row[column] = matrix[column][k] = row[column] + matrix[column][k]
    return True
