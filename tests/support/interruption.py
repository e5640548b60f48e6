"""Stops a run half way, as Ctrl-C would."""

import pytest

from qspec_compiler.driver.build import Build
from qspec_compiler.driver.execution import Execution
from qspec_compiler.spec.load import load_problem


def interrupt(spec, folder, **options):
    done = []

    def advance(share):
        done.append(share)
        if sum(done) > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Execution(**options).result(Build(load_problem(spec)), folder, False, advance)
