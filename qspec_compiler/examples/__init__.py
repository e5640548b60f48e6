"""The bundled specs. The first line of each says what it is."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TypeVar

from qspec_compiler.errors import SpecError

Source = TypeVar("Source")

_PREFIX = "example:"


def example(name: str) -> str:
    """Returns the TOML text of a bundled spec, to read or to start from.

    Args:
        name: One of the names that `qspec example` lists.

    Raises:
        SpecError: There is no such example. The message lists them.

    Example:
        Path("mine.toml").write_text(example("dimer_absorption"), encoding="utf-8")
    """
    return _path(name).read_text(encoding="utf-8")


def summaries() -> dict[str, str]:
    return {name: example(name).splitlines()[0].removeprefix("# ") for name in _paths()}


def with_examples(spec: Source) -> Source | Path:
    """Wherever a spec is taken, `example:NAME` stands for a bundled one."""
    if isinstance(spec, (str, os.PathLike)) and str(spec).startswith(_PREFIX):
        return _path(str(spec).removeprefix(_PREFIX))
    return spec


def _path(name: str) -> Path:
    paths = _paths()
    if (stem := name.removesuffix(".toml")) not in paths:
        raise SpecError(f"there is no example {name!r}; use one of {', '.join(paths)}")
    return paths[stem]


def _paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
