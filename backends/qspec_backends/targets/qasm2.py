"""The `qasm2` target prints OpenQASM 2, for `qelib1.inc` or Quantinuum's `hqslib1.inc`."""

from __future__ import annotations

from dataclasses import replace

from qspec_backends.errors import BackendError
from qspec_backends.targets.protocol import Style, Target
from qspec_backends.targets.qasm import PRX_DEFINITION, RZZ_DEFINITION, Dialect, QasmPrinter
from qspec_ir.program import Program

_STANDARD = Dialect(
    'OPENQASM 2.0;\ninclude "qelib1.inc";\n',
    registers="qreg q[{qubits}];\ncreg c[{bits}];\n",
    measure="measure {qubit} -> c[{bit}];\n",
    names={"prx": "r"},
    definitions={
        "prx": PRX_DEFINITION,
        "rzz": RZZ_DEFINITION,
        "sx": "gate sx w { h w; s w; h w; }\n",
    },
)
_QUANTINUUM = replace(
    _STANDARD,
    header='OPENQASM 2.0;\ninclude "hqslib1.inc";\n',
    names={"prx": "U1q", "rz": "Rz", "rzz": "RZZ"},
    definitions={},
)


def _printer(program: Program, style: Style) -> QasmPrinter:
    if symbols := program.symbols():
        raise BackendError(
            f"OpenQASM 2 has no parameters, and {', '.join(symbols)} would be left open; "
            "compile with numbers, or use the target qasm3, braket, cirq or qiskit"
        )
    return QasmPrinter(program, _QUANTINUUM if style.vendor == "quantinuum" else _STANDARD)


TARGET = Target(".qasm", _printer)
