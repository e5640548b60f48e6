"""Finds targets and engines through entry points, the built-in ones included."""

from importlib.metadata import entry_points
from typing import Any, Literal

from qspec_backends.errors import BackendError


def load_backend(kind: Literal["target", "engine"], name: str) -> Any:
    """Loads the target or engine of this name."""
    found = entry_points(group=f"qspec.{kind}s")
    if name not in found.names:
        raise BackendError(f"there is no {kind} {name!r}; use {', '.join(sorted(found.names))}")
    return found[name].load()
