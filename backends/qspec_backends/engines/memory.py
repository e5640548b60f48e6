"""Refuses a run that cannot fit, before it allocates anything."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from qspec_backends.errors import TooLargeError

_ALWAYS_FITS = 2**28
_BEYOND_COUNTING = 2**1000


def usable_memory() -> int:
    import psutil

    usable = int(psutil.virtual_memory().available)
    # A container sees its host's memory, but is killed at its own limit.
    with suppress(OSError, ValueError):
        usable = min(usable, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return usable


def check_memory(needed: int, engine: str, shots: int | None, jobs: int = 1) -> None:
    if needed <= _ALWAYS_FITS or needed <= (usable := usable_memory()):
        return
    ways = ["fewer --jobs"] if jobs > 1 else []
    if engine != "builtin":
        ways.append("--engine builtin, which keeps only the live part of ρ")
    ways += ["fewer levels, modes or sites", "a memoryless bath", "fewer grid points or members"]
    if engine == "builtin" or not shots:
        ways.append("--engine qsim --shots N, which holds one state vector")
    raise TooLargeError(
        f"this run needs at least {min(needed, _BEYOND_COUNTING) / 2**30:.3g} GiB, and "
        f"{usable / 2**30:.3g} GiB are free. Try {'; '.join(ways)}. `report` and `compile` do "
        "not have this limit"
    )
