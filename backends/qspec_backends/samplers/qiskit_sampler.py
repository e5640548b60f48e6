"""Submits jobs to a Qiskit `SamplerV2`: a template with its rows of angles is one unit of a job."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qspec_backends.devices.figures import Limits
from qspec_backends.errors import BackendError
from qspec_backends.samplers.protocol import Bits, Request, Ticket, has_resets
from qspec_backends.targets.qiskit_target import to_qiskit
from qspec_ir.program import Program

# Not a vendor's limit: it bounds what one failure costs, and a job's size in memory.
_EXECUTIONS_A_JOB = 20_000
_QUEUE = 3


class QiskitSampler:
    """The `Vendor` of a `SamplerV2`. It gets native circuits, and nothing transpiles them."""

    takes_several_circuits = True

    def __init__(self, sampler: Any) -> None:
        backend: Any = getattr(sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        self._sampler, self._service = sampler, getattr(backend, "service", None)
        self.name = str(getattr(backend, "name", type(sampler).__name__))
        self.device = backend if hasattr(backend, "target") else None
        self.queue = _QUEUE if self._service else 1
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        self.pause = float(getattr(configuration, "default_rep_delay", None) or 0.0)
        self.limits = Limits(
            circuits_per_job=_EXECUTIONS_A_JOB,
            shots_per_circuit=getattr(configuration, "max_shots", None) or None,
        )
        # IBM runs what it is given. Another provider may compile it again.
        self._has_barriers = "qiskit_ibm_runtime" not in type(sampler).__module__

    def check(self, program: Program) -> None:
        if has_resets(program) and type(self._sampler).__name__ == "StatevectorSampler":
            raise BackendError(
                "StatevectorSampler gives all shots the same outcome of a reset; use the "
                "SamplerV2 of qiskit_aer.primitives"
            )

    def submit(self, requests: Sequence[Request], shots: int) -> Ticket:
        units = []
        for program, runs, names, angles, _ in requests:
            circuit = to_qiskit(program, runs, barriers=self._has_barriers)
            place = {name: column for column, name in enumerate(names)}
            columns = [place[parameter.name] for parameter in circuit.parameters]
            units.append((circuit, angles[:, columns]) if columns else (circuit,))
        return _ticket(self._sampler.run(units, shots=shots))

    def find(self, job_id: str) -> Ticket | None:
        return _ticket(self._service.job(job_id)) if self._service else None


def _ticket(job: Any) -> Ticket:
    def wait() -> Bits:
        tables = (unit.data.c.to_bool_array(order="little") for unit in job.result())
        return np.concatenate([table.reshape(-1, *table.shape[-2:]) for table in tables])

    def has_failed() -> bool:
        status = job.status()
        return getattr(status, "name", status) in ("ERROR", "CANCELLED")

    return Ticket(str(job.job_id()), wait, has_failed)
