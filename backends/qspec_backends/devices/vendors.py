"""Vendors' names for gates, and the built-in profiles, which carry no error rates or times."""

from __future__ import annotations

from typing import Any

from qspec_ir.operations import OPERATIONS

ENTANGLERS = ("cx", "cz", "rzz")
GATES = {name for name, record in OPERATIONS.items() if record.matrix} | {"reset"}
GATE_ALIASES = {
    **dict.fromkeys(("r", "phasedx", "phased_x", "u1q"), "prx"),
    **dict.fromkeys(("zz", "zzphase"), "rzz"),
    "cnot": "cx",
    "u": "u3",
    "v": "sx",
    "si": "sdg",
}


def _heron_coupling() -> list[list[int]]:
    """Heron r2, as ibm_fez and ibm_marrakesh: 8 rows of 16 qubits, with 4 bridges between rows."""
    edges = [[20 * row + k, 20 * row + k + 1] for row in range(8) for k in range(15)]
    for row in range(7):
        for number, column in enumerate(range(1 if row % 2 else 3, 16, 4)):
            bridge = 20 * row + 16 + number
            edges += [[20 * row + column, bridge], [bridge, 20 * (row + 1) + column]]
    return edges


def _garnet_coupling() -> list[list[int]]:
    """A square lattice without its corners. Qubit k is IQM's QB(k+1)."""
    rows = (range(1, 3), range(5), range(5), range(5), range(1, 4))
    cells = [(row, column) for row, columns in enumerate(rows) for column in columns]
    return _lattice_coupling(cells)


def _lattice_coupling(cells: list[tuple[int, int]]) -> list[list[int]]:
    return [
        [qubit, cells.index(neighbour)]
        for qubit, (row, column) in enumerate(cells)
        for neighbour in ((row, column + 1), (row + 1, column))
        if neighbour in cells
    ]


def _willow() -> dict[str, list[list[int]]]:
    """Willow's 105 qubits, numbered row by row, and its couplers."""
    spans = [(6, 8), (5, 8), (4, 10), (3, 10), (2, 12), (1, 12), (0, 14)]
    spans += [(14 - last, 14 - first) for first, last in spans[-2::-1]]
    cells = [(row, k) for row, (first, last) in enumerate(spans) for k in range(first, last + 1)]
    return {"grid": [list(cell) for cell in cells], "coupling": _lattice_coupling(cells)}


BRAKET_LIMITS = {"circuits_per_job": 100, "shots_per_job": 200_000, "bytes_per_job": 5_000_000}

BUILT_IN: dict[str, dict[str, Any]] = {
    "ibm-heron": {
        "vendor": "ibm",
        "gates": ["cz", "rz", "sx", "x", "reset"],
        "coupling": _heron_coupling(),
        "loops": False,
        "limits": {"shots_per_job": 10_000_000},
    },
    "quantinuum": {
        "vendor": "quantinuum",
        "gates": ["rzz", "rz", "prx", "reset"],
        "qubits": 56,
        "loops": False,
        "limits": {"circuits_per_job": 1, "shots_per_job": 10_000},
    },
    "iqm": {
        "vendor": "iqm",
        "gates": ["cz", "prx", "reset"],
        "coupling": _garnet_coupling(),
        "loops": False,
        "limits": {**BRAKET_LIMITS, "shots_per_circuit": 20_000},
    },
    "ionq": {
        "vendor": "ionq",
        "gates": ["rzz", "rx", "ry", "rz"],
        "qubits": 36,
        "loops": False,
        "limits": {"shots_per_circuit": 5_000, "least_shots": 100, "gates_per_circuit": 2_000},
    },
    "google-willow": {
        "vendor": "google",
        "gates": ["cz", "u3", "rz", "reset"],
        **_willow(),
        "loops": False,
    },
}
ALIASES = {
    "google": "google-willow",
    "willow": "google-willow",
    "heron": "ibm-heron",
    "ibm": "ibm-heron",
}
