"""Gives the twin's circuits their shots, where the experiment's differ from circuit to circuit."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qspec_ir.program import Program


def twin_shots(program: Program, shots: NDArray[np.int64]) -> NDArray[np.int64]:
    """Returns the twin's shots by (path, *grid), given the experiment's.

    A twin's signal is not where the experiment's is. So wherever a diagram is measured at all,
    every circuit of its twin gets the shots of its busiest one.
    """
    names = np.repeat([f.diagram for f in program.pathways], [f.size for f in program.pathways])
    found = shots.copy()
    for name in set(names):
        found[names == name] = shots[names == name].max(axis=0)
    return found
