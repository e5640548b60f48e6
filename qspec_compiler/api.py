"""What a Python program, and the command line, can ask of the compiler."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from qspec_backends.devices.profile import Device, load_device
from qspec_backends.export.writer import MAX_BYTES
from qspec_compiler.circuit import Circuit, circuits_of
from qspec_compiler.driver.accuracy_warnings import warn_of_limits, warn_of_plan
from qspec_compiler.driver.build import Build
from qspec_compiler.driver.execution import Execution
from qspec_compiler.driver.export import Handover, Points, collect_result
from qspec_compiler.driver.validation import validate
from qspec_compiler.errors import SpecError
from qspec_compiler.report.figures import figures
from qspec_compiler.report.tables import Report
from qspec_compiler.report.terminal import progress as show_progress
from qspec_compiler.report.validation import Validation
from qspec_compiler.results.result import Result
from qspec_compiler.spec.load import load_problem
from qspec_ir.text import to_text

PathLike = str | os.PathLike[str]


def compile(
    spec: PathLike | Mapping[str, Any], overrides: Sequence[str] | Mapping[str, Any] = ()
) -> Compilation:
    """Checks a spec: a TOML or JSON file, or a dict that may hold NumPy arrays.

    `overrides` is like `{"compile.dt": 0.5}` or `["compile.dt=0.5"]`.
    """
    return Compilation(Build(load_problem(spec, overrides)))


def collect(
    folder: PathLike, counts: PathLike | Mapping[str, Any], *, bit_order: str = "little"
) -> Result:
    """The result that these counts of an export's programs give.

    With `bit_order="little"`, `c[0]` is the rightmost bit, as Qiskit prints it; with "big", the
    leftmost.
    """
    source = counts if isinstance(counts, Mapping) else Path(counts)
    return collect_result(Path(folder), source, bit_order)


class Compilation:
    """The circuits of one spec. Get one from `compile`; the work is done when first needed.

    `device` is a profile's name or a device file. `diagrams` and `at` choose a part of the
    experiment, as in `diagrams=["gsb"], at={"t2": [0, 200]}`, with times in the spec's unit.
    """

    def __init__(self, build: Build) -> None:
        self._build = build

    @property
    def dt(self) -> float:
        """The time step, in fs (as written, for natural units)."""
        return self._build.plan.dt

    def report(
        self,
        *,
        device: PathLike | None = None,
        stderr: float | None = None,
        closed_forms: bool = False,
    ) -> Report:
        """Qubits, gates, depth and circuits, and the shots for a standard error of `stderr`."""
        found = figures(
            self._build, device=_profile(device), standard_error=stderr, closed_forms=closed_forms
        )
        self._warn()
        return Report(found)

    def circuits(
        self,
        *,
        diagrams: Sequence[str] = (),
        at: Points | None = None,
        device: PathLike | None = None,
    ) -> Iterator[Circuit]:
        """One at a time, with each draw's angles bound and the spec's parameters as symbols."""
        warn_of_plan(self._build)
        return circuits_of(Handover(self._build, diagrams, at or {}, _profile(device)).program())

    def export(
        self,
        folder: PathLike,
        target: str = "qasm3",
        *,
        unroll: bool = False,
        bind: bool = False,
        diagrams: Sequence[str] = (),
        at: Points | None = None,
        device: PathLike | None = None,
        max_bytes: int = MAX_BYTES,
        progress: bool = False,
    ) -> int:
        """Writes a program for each circuit, and `manifest.json`. Returns how many programs.

        With classical noise each is a template, and `angles.npy` has a row for each draw. `bind`
        writes a plain program for each draw instead.
        """
        handover = Handover(self._build, diagrams, at or {}, _profile(device))
        self._warn()
        with show_progress("Writing", progress) as advance:
            return handover.export(Path(folder), target, unroll, bind, max_bytes, advance)

    def run(
        self,
        folder: PathLike | None = None,
        *,
        engine: str = "builtin",
        shots: int | None = None,
        seed: int | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        resume: bool = False,
        progress: bool = False,
        trajectories: int | None = None,
    ) -> Result:
        """Executes the circuits: exactly, or with `shots` a circuit on average.

        With a folder, the run keeps a checkpoint there, and saves its result there.
        """
        execution = Execution(engine, shots, seed, jobs, scheduler, trajectories)
        # A run that resumes takes its plan from its checkpoint.
        self._warn(of_plan=not resume)
        with show_progress("Running", progress) as advance:
            place = None if folder is None else Path(folder)
            return execution.result(self._build, place, resume, advance)

    def validate(
        self,
        *,
        engine: str = "builtin",
        shots: int | None = None,
        seed: int | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: bool = False,
        trajectories: int | None = None,
        plot: PathLike | None = None,
    ) -> Validation:
        """Compares the circuits with independent solvers, and draws up the error budget.

        `plot` names an image file, in which the circuits' result is drawn beside the solver's.
        """
        execution = Execution(engine, shots, seed, jobs, scheduler, trajectories)
        with show_progress("Validating", progress) as advance:
            checked = validate(self._build, execution, advance)
        if plot is not None:
            from qspec_compiler.report.comparison_plot import save_comparison

            save_comparison(self._build, checked, Path(plot))
        return Validation(checked.verdict)

    def ir(self, after: str | None = None) -> str:
        """The whole experiment as IR text: after a pass that the report lists, or after all."""
        names = []
        for name, program in self._build.stages(symbolic=True):
            if name == after:
                return to_text(program)
            names.append(name)
        if after is not None:
            raise SpecError(f"there is no pass {after!r}; use one of {', '.join(names)}")
        return to_text(program)

    def _warn(self, *, of_plan: bool = True) -> None:
        warn_of_limits(self._build)
        if of_plan:
            warn_of_plan(self._build)


def _profile(device: PathLike | None) -> Device | None:
    return None if device is None else load_device(device)
