"""Tables and progress bars, alike in every command."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

_SECONDS_BETWEEN_LINES = 15


class Printable(dict[str, Any]):
    """Plain JSON data that prints as tables."""

    def __rich__(self) -> RenderableType:
        raise NotImplementedError

    def __str__(self) -> str:
        console = Console(width=100, color_system=None)
        with console.capture() as captured:
            console.print(self.__rich__())
        return "\n".join(line.rstrip() for line in captured.get().splitlines())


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


@contextmanager
def progress(description: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function that is told each share of the work as it is done, and shows progress.

    On stderr: a bar on a terminal, and otherwise a line now and then.
    """
    console = Console(stderr=True)
    if not shown:
        yield lambda share: None
    elif console.is_terminal:
        from rich.progress import Progress, SpinnerColumn

        columns = (SpinnerColumn(), *Progress.get_default_columns())
        with Progress(*columns, console=console, transient=True, speed_estimate_period=600) as bar:
            task = bar.add_task(description, total=1)
            yield lambda share: bar.advance(task, share)
    else:
        yield _Lines(description, console).advance


class _Lines:
    """Prints progress as a line now and then, where there is no terminal for a bar."""

    def __init__(self, description: str, console: Console) -> None:
        self._description, self._console = description, console
        self._done, self._start = 0.0, (time.monotonic(), 0.0)
        self._printed: float | None = None

    def advance(self, share: float) -> None:
        self._done, now = self._done + share, time.monotonic()
        if self._printed is None:
            # What a resumed run had done before says nothing about its speed.
            self._start, self._printed = (now, self._done), now
        elif now - self._printed >= _SECONDS_BETWEEN_LINES and self._start[1] < self._done < 1:
            left = (now - self._start[0]) * (1 - self._done) / (self._done - self._start[1])
            self._console.print(f"{self._description}: {self._done:.0%}, {left:,.0f} s left")
            self._printed = now
