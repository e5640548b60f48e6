"""Lists the circuits that get shots, and makes each into a request with its draws."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qspec_backends.devices.profile import Device
from qspec_backends.devices.signal_loss import timed_path
from qspec_backends.export.drawn_circuits import BoundDraws, Templates
from qspec_backends.samplers.protocol import Request
from qspec_ir.circuits import paths
from qspec_ir.coefficients import Drawn
from qspec_ir.program import Program, Run

# Upper bounds, as OpenQASM in JSON: a statement, an angle in it, and a value in a row of inputs.
_GATE_BYTES = 32
_ANGLE_BYTES = 56
_VALUE_BYTES = 26


class Demand(NamedTuple):
    """What a circuit needs. Its `draws` are 1 if it is the same in all."""

    shots: int
    draws: int
    gates: int
    bytes: int
    bytes_a_draw: int


class Circuits:
    """The circuits of some programs that have shots in a table by (path, *grid).

    `places` has the program, the path and the grid point of each.
    """

    def __init__(
        self, programs: Sequence[Program], shots: NDArray[np.int64], device: Device | None
    ) -> None:
        self.programs, self.shots, self._device = programs, shots, device
        self._paths = [list(paths(program)) for program in programs]
        self._sources = [Templates(p) if p.noise else BoundDraws(p) for p in programs]
        # A circuit runs next to its counterparts, so that a drift of the device hits them alike.
        self.places = [
            (number, path, tuple(point))
            for path, *point in np.argwhere(shots).tolist()
            for number in range(len(programs))
        ]

    def diagram(self, circuit: int) -> str:
        number, path, _ = self.places[circuit]
        return self._paths[number][path].pathways.diagram

    @cached_property
    def demands(self) -> list[Demand]:
        found = []
        for circuit, (number, path, point) in enumerate(self.places):
            program, runs = self._template(circuit)
            ops = [(op, run.times) for run in runs for op in program.ops(run.blocks)]
            names = len(self._names(program, runs))
            size = sum(times * (_GATE_BYTES + _ANGLE_BYTES * len(op.args)) for op, times in ops)
            demand = Demand(
                shots=int(self.shots[path, *point]),
                draws=self.programs[number].draws if names else 1,
                gates=sum(times for _, times in ops),
                bytes=size + _ANGLE_BYTES * (names + len(program.measurement.wires)),
                bytes_a_draw=_VALUE_BYTES * names,
            )
            found.append(demand)
        return found

    def seconds(self) -> list[float] | None:
        """How long one shot of each circuit takes with its measurement, if the device says."""
        if not ((device := self._device) and device.has_times):
            return None
        clocks = [timed_path(program, device) for program in self.programs]
        reading = [
            max(device.duration("measure", (wire,)) for wire in program.measurement.wires)
            for program in self.programs
        ]
        return [
            clocks[k].of_runs(self._paths[k][path].runs(self.programs[k], point)) + reading[k]
            for k, path, point in self.places
        ]

    def request(self, circuit: int, first_draw: int, draws: int) -> Request:
        program, runs = self._template(circuit)
        source, names = self._sources[self.places[circuit][0]], self._names(program, runs)
        maker = self._device.vendor if self._device else None
        if not (names and isinstance(source, Templates)):
            return Request(program, runs, [], np.zeros((1, 0)), maker)
        columns = [int(name.removeprefix("noise_")) for name in names]
        angles = source.draws.angles(first_draw, draws)[columns]
        return Request(program, runs, names, angles.T.astype(float), maker)

    def _template(self, circuit: int) -> tuple[Program, tuple[Run, ...]]:
        number, path, point = self.places[circuit]
        source = self._sources[number]
        return source.program(0), source.runs(0, self._paths[number][path], point)

    @staticmethod
    def _names(program: Program, runs: Sequence[Run]) -> list[str]:
        ops = (op for run in runs if run.times for op in program.ops(run.blocks))
        return list(dict.fromkeys(a.name for op in ops for a in op.args if isinstance(a, Drawn)))
