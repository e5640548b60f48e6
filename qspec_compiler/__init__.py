"""Compiles molecular aggregates to the quantum circuits that simulate their optical spectra.

The names in `__all__` are the public API. Every other module is private.
"""

from qspec_compiler.api import Compilation, collect, compile
from qspec_compiler.circuit import Circuit
from qspec_compiler.errors import QspecWarning, SpecError
from qspec_compiler.examples import example
from qspec_compiler.report.tables import Report
from qspec_compiler.report.validation import Validation
from qspec_compiler.results.result import Result
from qspec_compiler.results.spectrum import Spectrum
from qspec_ir.errors import QspecError

__all__ = [
    "Circuit",
    "Compilation",
    "QspecError",
    "QspecWarning",
    "Report",
    "Result",
    "SpecError",
    "Spectrum",
    "Validation",
    "collect",
    "compile",
    "example",
]
