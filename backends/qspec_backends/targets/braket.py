"""The `braket` target prints Amazon's OpenQASM 3: its own gate names, no includes, no loops."""

from qspec_backends.targets.protocol import Target
from qspec_backends.targets.qasm import Dialect, QasmPrinter

_DIALECT = Dialect(
    "OPENQASM 3.0;\n", names={"cx": "cnot", "sdg": "si", "sx": "v", "rzz": "zz", "u3": "U"}
)

TARGET = Target(
    ".qasm", lambda program, style: QasmPrinter(program, _DIALECT), takes_templates=True
)
