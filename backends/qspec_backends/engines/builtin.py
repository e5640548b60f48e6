"""The default engine evolves only the parts of the density matrix that reach the signal."""

from __future__ import annotations

from qspec_backends.engines.chains import summed_chains
from qspec_backends.engines.density.simulator import DensitySimulator
from qspec_backends.engines.grid_work import GridWork
from qspec_backends.engines.protocol import Engine, Sampling, Work
from qspec_backends.engines.walk import Walk
from qspec_ir.program import Program

# Up to this size a delay of many steps is a matrix power, and costs next to nothing.
_SMALL_STATE = 300
# Calling the kernels for a step takes as long as moving this many elements.
_STEP_OVERHEAD = 4000


def exact_cost(program: Program) -> int:
    """Estimates an exact run's work, as elements of ρ times steps. A core does 4·10⁷ a second."""
    walk = Walk(
        program, DensitySimulator(program, 1), summed_chains(program), len(program.diagrams)
    )
    large = (sweep for sweep in walk.sweeps() if sweep.size > _SMALL_STATE)
    return sum(sweep.steps * (sweep.rows * sweep.size + _STEP_OVERHEAD) for sweep in large)


def _plan(program: Program, sampling: Sampling | None, threads: int) -> Work:
    return GridWork(program, DensitySimulator(program, threads), sampling)


ENGINE: Engine = _plan
