"""The angles that a program's noise gives, and the times at which its circuits take them."""

import numpy as np

from qspec_ir.circuits import paths
from qspec_ir.draws.sequence import Draws
from qspec_ir.text import from_text

PROGRAM = from_text("""QSPEC_IR 2
DT 1.0
WIRE s1 site
WIRE s2 site
MEASURE occupation s1 s2
DIAGRAMS only
NOISE DRAWS 2000 SEED 0 SPAN 4.0 SUBSTEPS 1 {
    SOURCE {
        ON 1 1.0 2 -0.5
        LINE 0.7 0.3
    }
    PHASE w1 1 0.0 1.0
    PHASE w2 2 0.0 1.0
}
BLOCK step {
    RZ($w1) s1
    RZ($w2) s2
}
DELAY t1 {
    AT 0.0 STEPS 0
    AT 2.0 STEPS 2
}
DELAY t2 {
    AT 2.0 STEPS 2
}
PATHWAYS only 1 {
    REPEAT t1 {
        CYCLE step
    }
    REPEAT t2 {
        CYCLE step
    }
}
""")


def test_draws_are_independent_and_have_the_variance_and_weights_of_their_source():
    draws = Draws(PROGRAM)
    table = draws.angles(0, len(draws))
    first, second = (table[draws.timeline.column(name, 0)] for name in ("w1", "w2"))
    assert len(set(first)) == len(draws)
    np.testing.assert_allclose(first.var(), 0.3 * (np.sin(0.35) / 0.35) ** 2, rtol=0.1)
    np.testing.assert_allclose(second, -0.5 * first, atol=1e-6)


def test_a_later_delay_takes_up_the_noise_where_the_earlier_one_left_it():
    draws, (path,) = Draws(PROGRAM), paths(PROGRAM)
    draw, timeline = draws[0], draws.timeline
    blocks = [name for run in draw.runs(path, (1, 0)) for name in run.blocks]
    taken = [op.args[0] for op in draw.program.ops(blocks) if op.targets == (0,)]
    columns = [timeline.column("w1", step * timeline.step) for step in range(4)]
    np.testing.assert_allclose(taken, draws.angles(0, 1)[columns, 0], atol=1e-6)
