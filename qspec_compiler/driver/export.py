"""Hands circuits to others, and takes their counts back."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from qspec_backends.devices.feasibility import gates_over_limit
from qspec_backends.devices.lowering import lower_to_device
from qspec_backends.devices.profile import Device
from qspec_backends.errors import BackendError
from qspec_backends.export.collect import Collected, collect
from qspec_backends.export.manifest import MANIFEST
from qspec_backends.export.selection import select
from qspec_backends.export.writer import export
from qspec_backends.mitigation.scheme import Experiments
from qspec_compiler.driver.build import Build
from qspec_compiler.driver.mitigation import mitigated
from qspec_compiler.driver.shot_budget import shot_budget
from qspec_compiler.errors import QspecWarning, SpecError
from qspec_compiler.lowering.lift import POPULATIONS
from qspec_compiler.physics.model import Axis
from qspec_compiler.problem import Problem
from qspec_compiler.results.result import Result, build_result
from qspec_compiler.spec.load import load_problem
from qspec_ir.program import Program

Points = Mapping[str, float | Sequence[float]]


@dataclass(frozen=True)
class Selection:
    """A part of an experiment, for a device. `at` has times in the spec's unit."""

    build: Build
    diagrams: Sequence[str]
    at: Points
    device: Device | None
    spectrum_error: float | None = None

    def program(self) -> Program:
        """The selected circuits, on the device if there is one. One routing serves all draws."""
        return self.placed(self._narrowed(self.build.lowered(symbolic=True)))

    def mitigated(self, *, symbolic: bool = True) -> Experiments:
        """The circuits that a mitigated result needs, in place of `program`."""
        return mitigated(self.build, self._narrowed, self.placed, self.device, symbolic=symbolic)

    def placed(self, program: Program) -> Program:
        return lower_to_device(program, self.device) if self.device else program

    def _shots(self) -> NDArray[np.int64] | None:
        """The selected circuits' part of the whole experiment's shots, by (path, *grid)."""
        if self.spectrum_error is None:
            return None
        budget = shot_budget(self.build.problem, self.build.program, self.spectrum_error)
        return budget.of_part(self._narrowed(self.build.program))

    def _narrowed(self, program: Program) -> Program:
        scale = self.build.problem.presentation.units.time_scale
        try:
            points = {k: (scale * np.ravel(v).astype(float)).tolist() for k, v in self.at.items()}
        except (TypeError, ValueError):
            raise BackendError(f"`at` needs times for each delay, not {self.at!r}") from None
        diagrams = [self.diagrams] if isinstance(self.diagrams, str) else self.diagrams
        return select(program, diagrams, points)

    def export(
        self,
        folder: Path,
        target: str,
        unroll: bool,
        bind: bool,
        max_bytes: int,
        advance: Callable[[float], None],
        mitigate: bool = False,
    ) -> int:
        device = self.device
        (program, *twins), scheme = self.mitigated() if mitigate else ((self.program(),), None)
        if device and (excess := gates_over_limit(program, device)):
            # The built-in limits are Braket's, and other ways to the device may have none.
            if target == "braket":
                raise BackendError(excess)
            warnings.warn(excess, QspecWarning, stacklevel=3)
        exported = export(
            program,
            folder,
            target,
            unroll=unroll or (device is not None and not device.takes_loops),
            bind=bind,
            vendor=device.vendor if device else None,
            max_bytes=max_bytes,
            scheme=scheme,
            twin=next(iter(twins), None),
            shots=self._shots(),
            context={"spec": self.build.problem.spec, "device": device.name if device else None},
            progress=lambda done, files: advance(1 / files),
        )
        for note in exported.notes:
            warnings.warn(note, QspecWarning, stacklevel=3)
        return exported.files


def collect_result(
    folder: Path, counts: Path | Mapping[str, Any], bit_order: str, partial: bool = False
) -> Result:
    found = collect(
        folder, counts, bit_order=cast(Literal["little", "big"], bit_order), partial=partial
    )
    try:
        problem = _exported_problem(found)
    except SpecError as error:
        raise SpecError(f"{folder / MANIFEST}: {error}; compile again to restore it") from None
    for note in found.notes:
        warnings.warn(note, QspecWarning, stacklevel=3)
    return build_result(problem, found.estimates, dt=found.dt, engine="counts", raw=found.raw)


def _exported_problem(found: Collected) -> Problem:
    """The manifest's spec, narrowed to the diagrams and the points that were exported."""
    if not isinstance(spec := found.context.get("spec"), dict):
        raise SpecError("it holds no spec")
    with warnings.catch_warnings():
        # Compiling has given these already.
        warnings.simplefilter("ignore", QspecWarning)
        problem = load_problem(spec)
    experiment, model = problem.experiment, problem.model
    diagrams = tuple(d for d in experiment.diagrams if d.name in found.diagrams)
    names = tuple(d.name for d in diagrams) if experiment.is_response else (POPULATIONS,)
    bits = 1 if experiment.is_response else model.sites + model.has_trap
    expected = names, [axis.name for axis in experiment.axes], bits
    if (found.diagrams, list(found.axes), found.estimates.values.shape[-1]) != expected:
        raise SpecError("its diagrams, delays or bits are not those of its spec")
    axes = tuple(Axis(name, times) for name, times in found.axes.items())
    return replace(problem, experiment=replace(experiment, diagrams=diagrams, axes=axes))
