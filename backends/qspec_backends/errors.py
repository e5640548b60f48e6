"""Errors of the backends."""

import importlib
from types import ModuleType

from qspec_ir.errors import QspecError

_WHY_MISSING = {
    "qsimcirq": " It has no wheel for Python 3.14 or for Linux on ARM, and is left out there: use"
    " --engine builtin, or build it with a C++ compiler."
}


class BackendError(QspecError):
    """A target, device or engine cannot do what was asked, or was given a file it cannot use."""


class TooLargeError(BackendError):
    """A simulation cannot fit this machine."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or says which extra of this package installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendError(
            f"{module} is not installed.{_WHY_MISSING.get(module, '')} From the project's folder:"
            f" pip install '.[{extra}]'"
        ) from error
