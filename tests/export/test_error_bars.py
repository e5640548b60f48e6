"""The error bars of `collect`, against repeated experiments, with weights far from 1."""

import json
from dataclasses import replace

import numpy as np
import pytest

from qspec_backends.export.collect import collect
from qspec_backends.export.writer import export
from qspec_ir.program import Delay
from qspec_ir.text import from_text

TEXT = """QSPEC_IR 2
DT 1.0
WIRE s site
MEASURE sign s
DIAGRAMS small large
NOISE DRAWS 3 SEED 0 SPAN 1.0 SUBSTEPS 1 {
    SOURCE {
        ON 1 1.0
        LINE 0.1 1.0
    }
    PHASE w 1 0.0 1.0
}
BLOCK step {
    RX($w) s
}
DELAY t1 {
    AT 0.0 STEPS 0
    AT 1.0 STEPS 1
}
PATHWAYS small 0.3+0.4j {
    REPEAT t1 {
        CYCLE step
    }
}
PATHWAYS large 3+4j {
    REPEAT t1 {
        CYCLE step
    }
}
"""
NOISY = from_text(TEXT)
PLAIN = replace(NOISY.map_leaves(lambda ops: (op._replace(args=(0.5,)) for op in ops)), noise=None)
SHOTS, EXPERIMENTS = 200, 1500


def exported(program, folder):
    export(program, folder, "qasm3", context={})
    return json.loads((folder / "manifest.json").read_text())["programs"]


def table(rng, chance):
    ones = int(rng.binomial(SHOTS, chance))
    return {"0": SHOTS - ones, "1": ones}


@pytest.mark.parametrize("program", [PLAIN, NOISY], ids=["circuits", "templates"])
def test_the_variances_are_those_of_repeated_experiments(program, tmp_path):
    # Each grid point is an experiment of its own: half with no step, and so no drawn angle.
    steps = (0, 1) * EXPERIMENTS
    delay = Delay("t1", tuple(map(float, steps)), steps, (None,) * len(steps))
    rng = np.random.default_rng(0)
    # The diagrams share their draws, so their errors are correlated.
    chances = rng.uniform(0.1, 0.9, (len(steps), program.draws))
    counts = {
        e["path"]: [table(rng, c) for c in chances[e["point"][0]]]
        if e.get("drawn")
        else table(rng, 0.3)
        for e in exported(replace(program, delays=(delay,)), tmp_path)
    }
    found = collect(tmp_path, counts).estimates
    values, claimed = (a.reshape(2, EXPERIMENTS, 2) for a in (found.values, found.variance))
    claimed_of_sum = found.variance_of_sum.reshape(EXPERIMENTS, 2).mean(axis=0)
    # A variance from 1,500 samples has a standard deviation of 4%.
    np.testing.assert_allclose(claimed.mean(axis=1), values.var(axis=1), rtol=0.2)
    np.testing.assert_allclose(claimed_of_sum, values.sum(axis=0).var(axis=0), rtol=0.2)


def test_diagrams_that_move_together_add_their_errors_and_not_their_variances(tmp_path):
    tables = [{"0": 1 - chance, "1": chance} for chance in (0.1, 0.5, 0.6)]
    found = collect(tmp_path, {e["path"]: tables for e in exported(NOISY, tmp_path)}).estimates
    np.testing.assert_allclose(found.variance_of_sum, np.sqrt(found.variance).sum(axis=0) ** 2)


def test_shot_shares_follow_the_size_of_complex_weights(tmp_path):
    small, large = PLAIN.pathways
    program = replace(PLAIN, pathways=(replace(small, weights=(-1.25j,)), large))
    shares = {entry["diagram"]: entry["shot_share"] for entry in exported(program, tmp_path)}
    assert shares == pytest.approx({"small": 0.2, "large": 0.8})
