"""Walks the statements of an IR text, and knows which line it is on."""

from __future__ import annotations

import cmath
import re
from collections.abc import Iterator

from qspec_ir.errors import IRError
from qspec_ir.text.expressions import NUMBER


class Lines:
    """Iterates over the statements of a text, without comments. `number` is the current line."""

    def __init__(self, text: str) -> None:
        self.number = 1
        self._lines = enumerate(re.split(r"\r\n?|\n", text.removeprefix("\ufeff")), start=1)

    def __iter__(self) -> Iterator[str]:
        for number, line in self._lines:
            if statement := line.partition("#")[0].strip():
                self.number = number
                yield statement

    def section(self) -> Iterator[str]:
        """Yields the statements up to the brace that closes the section just opened."""
        opened = self.number
        for statement in self:
            if statement == "}":
                return
            yield statement
        self.number = opened
        raise IRError("this section has no closing }; is the file cut short?")


def unexpected(statement: str, expected: str) -> IRError:
    return IRError(f"expected {expected}, not {statement[:60]!r}")


def whole_number(word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,15}", word):
        raise unexpected(word, "a whole number of up to 15 digits")
    return int(word)


def real_number(word: str) -> float:
    if not NUMBER.fullmatch(word):
        raise unexpected(word, "a number")
    return complex_number(word).real


def complex_number(word: str) -> complex:
    try:
        value = complex(word)
    except ValueError:
        raise unexpected(word, "a number, such as 0.5 or 1-2j") from None
    if not cmath.isfinite(value):
        raise unexpected(word, "a finite number")
    return value


def complex_text(value: complex) -> str:
    """Prints a complex number with all its digits, leaving out a part that is zero."""
    value = complex(value)
    if not value.imag:
        return repr(value.real)
    return f"{value.real!r}{value.imag:+}j" if value.real else f"{value.imag!r}j"
