"""Runs a command, and turns what goes wrong into one message and an exit status.

Nothing heavy is imported before `main` has taken over the signals.
"""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from qspec_compiler.errors import QspecWarning
from qspec_ir.errors import QspecError

BAD_INPUT = 2
INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> None:
    """Runs `qspec` with these arguments, or else with those of the process."""
    # There is nothing to tidy yet, and a library may turn an interrupt into an ImportError.
    with _when_stopped(lambda number, frame: os._exit(INTERRUPTED)):
        from qspec_compiler.cli.commands import app
        from qspec_compiler.report.waiting import watching

    try:
        with _when_stopped(signal.default_int_handler), warnings.catch_warnings(), watching():
            warnings.simplefilter("always", QspecWarning)
            warnings.showwarning = _WarningPrinter()
            app(args=arguments, prog_name="qspec")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except QspecError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename or 'output'}: {error.strerror or error}")
    except MemoryError:
        _fail("memory ran out; use fewer levels, modes, sites or grid points")


@contextmanager
def _when_stopped(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Handles Ctrl-C, `kill` and a closed terminal alike. What `nohup` ignores stays ignored."""
    stops = [stop for stop in signal.Signals if stop.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    earlier = {
        stop: signal.signal(stop, handler)
        for stop in (stops if threading.current_thread() is threading.main_thread() else ())
        if signal.getsignal(stop) not in (signal.SIG_IGN, None)
    }
    try:
        yield
    finally:
        for stop, restored in earlier.items():
            signal.signal(stop, restored)


def _fail(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)


class _WarningPrinter:
    """Prints each warning once, without Python's file and line."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def __call__(self, message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in self._seen:
            self._seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)
