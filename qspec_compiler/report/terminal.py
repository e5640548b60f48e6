"""Tables, alike in every command and in notebooks."""

from __future__ import annotations

import io
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

_HTML = '<pre style="font-family: monospace; line-height: 1.25">{code}</pre>'


class Printable(dict[str, Any]):
    """Plain JSON data that prints as tables."""

    def __rich__(self) -> RenderableType:
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n".join(line.rstrip() for line in self._printed().export_text().splitlines())

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self._printed().export_html(code_format=_HTML, inline_styles=True)

    def _printed(self) -> Console:
        console = Console(file=io.StringIO(), width=100, record=True, force_jupyter=False)
        console.print(self.__rich__())
        return console


class Drawing(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def table(
    title: str,
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    numbers: Collection[int] | None = None,
) -> Table:
    """Returns a table in the style that all commands share.

    `numbers` are the columns to align right: by default, all but the first.
    """
    built = Table(title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD)
    built.min_width = len(title)
    for k, column in enumerate(columns):
        is_number = k > 0 if numbers is None else k in numbers
        built.add_column(Text(column), justify="right" if is_number else "left", overflow="fold")
    for row in rows:
        built.add_row(*(Text(cell(value)) for value in row))
    return built


def cell(value: object) -> str:
    """Formats a value for a table."""
    if isinstance(value, int):
        return f"{value:,}" if value < 10**13 else f"{value:.3e}"
    return f"{value:.3g}" if isinstance(value, float) else "" if value is None else str(value)
