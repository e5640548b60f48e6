"""Estimates the size of an export from its blocks, without listing its circuits."""

from __future__ import annotations

import math
from functools import cache

from qspec_backends.errors import BackendError
from qspec_backends.targets.protocol import Printer
from qspec_ir.counts import circuit_total, stage_runs
from qspec_ir.program import Program, Run, Stage

_BYTES_AN_ENTRY = 150


def estimate_bytes(program: Program, printer: Printer) -> int:
    """Estimates the bytes of all the program's circuits, with their lines in the manifest."""
    empty = len(printer.render(()))

    @cache
    def printed(run: Run) -> int:
        return len(printer.render((run,))) - empty

    def run_bytes(run: Run) -> int:
        if printer.keeps_loops and run.times > 1:
            return printed(Run(run.blocks, 2))
        return run.times * sum(printed(Run((leaf,))) for leaf in program.leaves(run.blocks))

    @cache
    def mean_bytes(stage: Stage) -> float:
        alternatives = stage_runs(program, stage)
        return sum(run_bytes(run) for runs in alternatives for run in runs) / len(alternatives)

    a_point = sum(family.size * sum(map(mean_bytes, family.stages)) for family in program.pathways)
    fixed = circuit_total(program) * (empty + _BYTES_AN_ENTRY)
    return fixed + round(a_point * math.prod(program.shape))


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def too_large(
    program: Program, size: int, files: int, limit: int, keeps_loops: bool, is_bound: bool
) -> BackendError:
    """Makes the error for an export over its limit, with the ways to shrink it.

    `is_bound` says that each draw has files of its own.
    """
    noise, delays = program.noise, program.delays
    ways = ["Choose diagrams (--diagram)"]
    if delays:
        ways[0] += f" or times (--at {delays[len(delays) // 2].name}=…)"
    if noise and noise.sources:
        ways += ["write templates (-t qasm3 without --bind)"] * is_bound
        ways.append(f"take fewer than {noise.draws:,} draws (compile.draws)")
    elif is_bound:
        ways.append("take fewer members (disorder.members)")
    is_static = noise is None or noise.is_static
    if is_static and not keeps_loops:
        ways.append("keep loops (-t qasm3 without --unroll)")
    ways.append('set compile.dipoles = "collective"')
    ways.append(f"loosen compile.{'tolerance' if is_static else 'total_error'}")
    return BackendError(
        f"the export would take about {format_bytes(size)} in {files:,} files, over the limit of "
        f"{format_bytes(limit)}. {', '.join(ways)}, or raise --max-size"
    )
