"""Programs that the compiler would not write, and a plain dense simulation to hold them to."""

import numpy as np

from qspec_ir.circuits import grid_points, paths
from qspec_ir.operations import OPERATIONS, RELEASES, gate_matrix
from qspec_ir.text import from_text


def written(wires, measure, stages, weights="1", **blocks):
    """`wires` is like "s site, m mode 3". Operations and options are separated by ";".

    A stage is a choice's options, or "* blocks" for a delay of 0, 1 and 3 steps.
    """
    lines = ["QSPEC_IR 1", "DT 1", *(f"WIRE {wire}" for wire in wires.split(","))]
    lines += [f"MEASURE {measure}", "DIAGRAMS d"]
    for name, ops in blocks.items():
        lines += [f"BLOCK {name} {{", *ops.split(";"), "}"]
    body = []
    for k, stage in enumerate(stages):
        if stage.startswith("*"):
            lines += [f"DELAY t{k} {{", *(f"AT {n} STEPS {n}" for n in (0, 1, 3)), "}"]
            body += [f"REPEAT t{k} {{", f"CYCLE {stage[1:]}", "}"]
        else:
            options = (o if len(o.split()) > 1 else f"{o} 1" for o in stage.split(";"))
            body += ["CHOOSE {", *options, "}"]
    return from_text("\n".join([*lines, f"PATHWAYS d {weights} {{", *body, "}"]))


def dense_values(program):
    """Every circuit gate by gate, on the density matrix of the wires in use."""
    used = {wire for op in program.ops(program.blocks) for wire in op.targets}
    wires = sorted(used.union(program.measurement.wires))
    count, measured = len(wires), program.measurement.wires
    values = np.zeros((len(program.diagrams), *program.shape, len(measured)), dtype=complex)
    for path in paths(program):
        for point in grid_points(program):
            rho = np.eye(1, 4**count, dtype=complex).reshape([2] * 2 * count)
            for run in path.runs(program, point):
                for op in program.ops(run.blocks) * run.times:
                    kets = [wires.index(wire) for wire in op.targets]
                    rho = _applied(op, rho, kets + [ket + count for ket in kets])
            chances = rho.reshape(2**count, -1).diagonal().reshape([2] * count)
            ones = np.array([chances.take(1, wires.index(wire)).sum() for wire in measured])
            read = 1 - 2 * ones if program.measurement.kind == "sign" else ones
            values[program.diagrams.index(path.pathways.diagram), *point] += path.weight * read
    return values


def _applied(op, rho, axes):
    if op.name in RELEASES:
        matrix = np.outer([1, 0, 0, 0], [1, 0, 0, 1])
    else:
        matrix = np.kron(gate := gate_matrix(op.name, op.args), gate.conj())
    inner = range(len(axes), 2 * len(axes))
    moved = np.tensordot(matrix.reshape([2] * 2 * len(axes)), rho, (inner, axes))
    return np.moveaxis(moved, range(len(axes)), axes)


def random_program(seed):
    """Any gates on two sites and a control, in any order of choices and delays, with a mode."""
    rng = np.random.default_rng(seed)
    gates = [record for record in OPERATIONS.values() if record.matrix or record.name == "reset"]

    def block():
        ops = []
        for record in (gates[k] for k in rng.integers(len(gates), size=rng.integers(5))):
            angles = ", ".join(map(str, rng.uniform(-3, 3, record.arguments)))
            targets = " ".join(rng.permutation(["s1", "s2", "a", "e"])[: record.targets])
            ops.append(f"{record.name.upper()}{angles and f'({angles})'} {targets}")
        return ";".join([*ops, "RESET e"])

    blocks = {f"b{k}": block() for k in range(6)}
    blocks |= {"shake": "CX s1 m; RY(0.7) m; CZ a m", "both": "CALL b0; CALL b1", "h": "H a"}
    kinds = ["b2; both 0.5j", "b3", "h", "* b4 shake", "* b5"]
    stages = [*rng.choice(kinds, rng.integers(4)), rng.choice(kinds[3:])]
    stages = [*rng.permutation(stages), *["h"] * rng.integers(2)]
    measure = rng.choice(["sign a", "sign a", "occupation s1 s2", "sign s2 a"])
    return written("s1 site, s2 site, m mode, a control, e collision", measure, stages, **blocks)
