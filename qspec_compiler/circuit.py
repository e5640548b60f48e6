"""One circuit of an experiment, as the API hands it out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from qspec_backends.errors import import_extra
from qspec_ir.circuits import grid_points, paths
from qspec_ir.program import Program, Run

if TYPE_CHECKING:
    import cirq
    import qiskit


@dataclass(frozen=True, kw_only=True)
class Circuit:
    """A diagram's value at `times` is Σ weight × ⟨observable⟩ over its circuits.

    The observable is (-1)^c[0] for a response. For populations it is each bit of `c`: a site,
    then the trap. `member` counts the members of a disorder ensemble, whose mean the weights take.
    """

    diagram: str
    times: Mapping[str, float]
    weight: complex
    member: int
    _program: Program = field(repr=False)
    _runs: tuple[Run, ...] = field(repr=False)

    def to_qasm3(self, *, unroll: bool = False) -> str:
        from qspec_backends.targets.qasm3 import to_qasm3

        return to_qasm3(self._program, self._runs, unroll=unroll)

    def to_cirq(self, *, unroll: bool = True) -> cirq.Circuit:
        """qsim needs it unrolled."""
        from qspec_backends.targets.cirq_target import to_cirq

        return to_cirq(self._program, self._runs, unroll=unroll)

    def to_qiskit(self, *, unroll: bool = True) -> qiskit.QuantumCircuit:
        import_extra("qiskit", "qiskit")
        from qspec_backends.targets.qiskit_target import to_qiskit

        return to_qiskit(self._program, self._runs, unroll=unroll)


def circuits_of(programs: list[Program]) -> Iterator[Circuit]:
    for member, program in enumerate(programs):
        for point in grid_points(program):
            times = {d.name: d.times[k] for d, k in zip(program.delays, point, strict=True)}
            for path in paths(program):
                yield Circuit(
                    diagram=path.pathways.diagram,
                    times=times,
                    weight=path.weight / len(programs),
                    member=member,
                    _program=program,
                    _runs=path.runs(program, point),
                )
