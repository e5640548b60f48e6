"""The ways to split a line into cells, and to write a number in a cell."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from qspec_compiler.spec.mistakes import Mistake, shown
from qspec_compiler.spec.units import MINUS_SIGNS, NUMBER, to_float

# Text, a number, or None for an empty cell.
Cell = str | float | None

SPACE = " "
_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", SPACE: "spaces"}
_MARKS = {".": "decimal points", ",": "decimal commas"}
PLAIN_SIGNS = {
    **MINUS_SIGNS,
    **str.maketrans("０１２３４５６７８９．，＋", "0123456789.,+", "\ufeff"),
}
_EMPTY = {"", "-", "--"}
_NUMBER = re.compile(NUMBER)
_SWAP_MARKS = str.maketrans(".,", ",.")
_GROUPED = re.compile(r"([-+]?[1-9][0-9]{0,2})[, '’\u00a0\u2009\u202f]([0-9]{3}(?:\.[0-9]*)?)")
# A no-break space alone does not part two cells, since it may part the thousands.
_WORD = re.compile(r'"[^"]*"|[^ \t]+')


@dataclass(frozen=True)
class TextDialect:
    """One way to write a table as text: a separator between cells, and a decimal mark."""

    separator: str
    mark: str

    def __str__(self) -> str:
        return f"{_MARKS[self.mark]} and {_SEPARATORS[self.separator]} between the numbers"

    def cells(self, line: str) -> list[Cell]:
        """Splits a line into its cells, without the empty ones at the end."""
        cells = [self.cell(text.strip()) for text in self._split(line)]
        while cells and cells[-1] is None:
            cells.pop()
        return cells

    def _split(self, line: str) -> list[str]:
        if self.separator == SPACE:
            return [word.rstrip(",;").strip('"') for word in _WORD.findall(line)]
        if '"' not in line:
            return line.split(self.separator)
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            raise Mistake("a pair of quotes holds far too much; close each quote") from None

    def cell(self, text: str) -> Cell:
        if text in _EMPTY:
            return None
        digits = text if self.mark == "." else text.translate(_SWAP_MARKS)
        if _NUMBER.fullmatch(digits) and text[0] != ",":
            return to_float(digits)
        grouped = _GROUPED.fullmatch(digits)
        return float(grouped[1] + grouped[2]) if grouped else text


def typed_cell(value: object, line: int) -> Cell:
    """The cell for a value from a sheet or from JSON, where a number may be stored as text."""
    if value is None or type(value) is float:
        return value
    text = " ".join(str(value).translate(PLAIN_SIGNS).split()).removeprefix("'")
    with_point, with_comma = (TextDialect("\t", mark).cell(text) for mark in _MARKS)
    if not isinstance(with_comma, float) or "," not in text:
        return with_point
    if isinstance(with_point, float):
        cause = f"the comma in the text {shown(text)} may mark thousands or decimals"
        raise Mistake(f"line {line} is ambiguous: {cause}; store it as a number")
    return with_comma


def dialects_of(text: str) -> Iterator[TextDialect]:
    """Yields the dialects that a text could be in.

    A point is a decimal point, unless a comma or a semicolon casts doubt.
    """
    for separator in _SEPARATORS:
        if separator == SPACE or separator in text:
            yield TextDialect(separator, ".")
            if separator == ";" or re.search(r"[0-9],[0-9]", text):
                yield TextDialect(separator, ",")
