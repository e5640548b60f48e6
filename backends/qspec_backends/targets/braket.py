"""The `braket` target prints Amazon's OpenQASM 3: its own gate names, no includes, no loops.

Braket's devices list neither `U` nor `reset`, and its SDK drops a `reset` without a word, so
neither is ever written.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence

from qspec_backends.errors import BackendError
from qspec_backends.targets.protocol import Style, Target
from qspec_backends.targets.qasm import Dialect, QasmPrinter
from qspec_ir.program import Op, Program, Run

_DIALECT = Dialect(
    "OPENQASM 3.0;\n",
    names={
        "cx": "cnot",
        "sdg": "si",
        "sx": "v",
        "rzz": "zz",
        # Complete damping is a reset, and whatever cannot run it refuses it.
        "reset": "#pragma braket noise amplitude_damping(1.0)",
    },
    notes={
        "reset": "Braket has no reset, so each is written as complete amplitude damping, which only"
        " its density-matrix simulators run. For its hardware, give --device iqm or --device ionq."
    },
)
_IQM = Dialect(
    "OPENQASM 3.0;\n",
    registers="bit[{bits}] c;\n#pragma braket verbatim\nbox {{\n",
    ending="}\n",
    qubit=lambda wire: f"${wire + 1}",
    notes={
        "reset": "A reset is written as measure_ff and cc_prx, which Braket calls experimental:"
        " load and run the programs within EnableExperimentalCapability()."
    },
)
_IQM_OPERATIONS = {"prx", "cz", "reset"}
_RESET = re.compile(r"^reset (\$\d+);$", re.MULTILINE)


class _IqmPrinter(QasmPrinter):
    """Prints a verbatim box on IQM's physical qubits, in which a reset measures and flips."""

    def text(self, runs: Sequence[Run]) -> str:
        keys = itertools.count()

        def feedback(reset: re.Match[str]) -> str:
            key = next(keys)
            return f"measure_ff({key}) {reset[1]};\ncc_prx({math.pi!r}, 0.0, {key}) {reset[1]};"

        return _RESET.sub(feedback, super().text(runs))


def _without_u3(ops: Sequence[Op]) -> Iterator[Op]:
    for op in ops:
        if op.name == "u3":
            theta, phi, lam = op.args
            turns = ("rz", lam), ("ry", theta), ("rz", phi)
            yield from (Op(name, op.targets, (angle,)) for name, angle in turns)
        else:
            yield op


def _printer(program: Program, style: Style) -> QasmPrinter:
    if style.vendor != "iqm":
        return QasmPrinter(program.map_leaves(_without_u3), _DIALECT)
    printer = _IqmPrinter(program, _IQM)
    if others := sorted(printer.operations - _IQM_OPERATIONS - {"discard"}):
        raise BackendError(
            f"IQM through Braket runs only prx, cz and reset, not {', '.join(others)}; "
            "leave those out of the device's gates"
        )
    return printer


TARGET = Target(".qasm", _printer, takes_templates=True)
