"""Runs a command, and turns what goes wrong into one message and an exit status."""

from __future__ import annotations

import sys
import warnings

from qspec_compiler.cli.commands import app
from qspec_compiler.errors import QspecWarning
from qspec_ir.errors import QspecError

BAD_INPUT = 2


def main(arguments: list[str] | None = None) -> None:
    """Runs `qspec` with these arguments, or else with those of the process."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", QspecWarning)
        warnings.showwarning = _WarningPrinter()
        try:
            app(args=arguments, prog_name="qspec")
        except QspecError as error:
            _fail(str(error))
        except OSError as error:
            _fail(f"{error.filename or 'output'}: {error.strerror or error}")
        except MemoryError:
            _fail("memory ran out; use fewer levels, modes, sites or grid points")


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
