"""No transpiler finds a cheaper step than ours."""

import pytest

from qspec_backends.targets.qiskit_target import to_qiskit
from qspec_ir.counts import Tally
from qspec_ir.program import Run
from support.errors import compiled
from support.models import absorption, dimer, random_model
from transpilers import TRANSPILERS

MODELS = {f"2x{levels}": dimer(levels, center=0.05) for levels in (2, 4, 8)}
MODELS["7x2"] = random_model(0, 7, (2,) * 7)


@pytest.mark.parametrize("transpiler", TRANSPILERS)
@pytest.mark.parametrize("name", MODELS)
def test_our_steps_cannot_be_improved(name, transpiler):
    program = compiled(MODELS[name], absorption(), 1.0)
    for step in program.repeats[0].cycle:
        theirs, _ = TRANSPILERS[transpiler](to_qiskit(program, (Run((step,)),), measure=False))
        assert Tally(program).blocks((step,))["cx"] <= theirs
