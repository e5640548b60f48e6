"""Exact layers on sites. A collision is an isometry: its ancilla is |0>, and is thrown away."""

from __future__ import annotations

from qspec_compiler.lowering.synthesis.rotations import hop, rotate_fresh
from qspec_ir.coefficients import Coefficient, asin, exp, sqrt
from qspec_ir.errors import IRError
from qspec_ir.program import Op


def angle_for(probability: Coefficient) -> Coefficient:
    """The `ry` that takes |0> to |1> with this probability."""
    return 2 * asin(sqrt(probability))


def site_layer(op: Op, ancilla: int, *, one_exciton: bool) -> list[Op]:
    """Returns the exact gates of a layer on sites.

    With `one_exciton` a trap never finds its reaction centre full.
    """
    if op.name not in ("energy", "hop", "dephase", "relax", "trap"):
        raise IRError(f"{op.name.upper()} is no layer on sites")
    (size,), site = op.args, op.targets[0]
    if op.name == "energy":
        return [Op("rz", (site,), (-size,))]
    if op.name == "hop":
        return hop(site, op.targets[1], [size])
    if op.name == "dephase":
        flip = angle_for((1 - exp(-size / 2)) / 2)
        collision = [Op("ry", (ancilla,), (flip,)), Op("cz", (ancilla, site))]
    else:
        controls = op.targets[:1] if one_exciton else op.targets
        angles = [0.0, angle_for(1 - exp(-size)), 0.0, 0.0][: 2 ** len(controls)]
        collision = rotate_fresh(controls, ancilla, angles)
        collision += [Op("cx", (ancilla, wire)) for wire in op.targets]
    return [*collision, Op("reset", (ancilla,))]
