"""Keeps two runs from writing into one folder at the same time."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from qspec_backends.files import staged_folder
from qspec_ir.errors import QspecError

_LOCK = ".qspec.lock"
_HELD: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


@contextmanager
def claimed(folder: Path | None) -> Iterator[None]:
    """Makes the folder, and refuses it to others meanwhile. If it stays empty, it is removed.

    The lock is the operating system's, so it ends with its process, however that ends.
    """
    if folder is None or folder.resolve() in _HELD.get():
        yield
        return
    # A folder that cannot be written must fail now, and not after the run.
    with staged_folder(folder):
        place = folder.resolve()
        made = [each for each in (place, *place.parents) if not each.exists()]
        descriptor = _locked(folder)
    held = _HELD.set(_HELD.get() | {place})
    try:
        yield
    finally:
        _HELD.reset(held)
        with suppress(OSError):
            (place / _LOCK).unlink()
        os.close(descriptor)
        with suppress(OSError):
            for each in made:
                each.rmdir()


def _locked(folder: Path) -> int:
    """Opens the folder's lock file and locks it."""
    path = folder / _LOCK
    while True:
        folder.resolve().mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        if _is_taken(descriptor):
            os.close(descriptor)
            raise QspecError(
                f"{folder}: another run is writing here; wait for it to end, or give another folder"
            )
        # A run that was just ending may have removed the file that we locked.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _is_taken(descriptor: int) -> bool:
    """Tries to lock a file. Where the system has no such locks, the run goes ahead without."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as cause:
        return isinstance(cause, BlockingIOError)
    return False
