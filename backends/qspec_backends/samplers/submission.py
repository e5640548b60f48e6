"""Submits the jobs that a ledger lacks, and waits for them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from qspec_backends.errors import BackendError
from qspec_backends.samplers.circuits import Circuits
from qspec_backends.samplers.ledger import Ledger
from qspec_backends.samplers.packing import Job
from qspec_backends.samplers.protocol import Ticket, Vendor

# After this many failures in a row the fault is not a job's own, and more would only cost money.
_MOST_FAILURES = 3


class Submission:
    """One attempt at all jobs that are not done. A job that fails does not stop the others."""

    def __init__(
        self, vendor: Vendor, circuits: Circuits, jobs: Sequence[Job], ledger: Ledger
    ) -> None:
        self._vendor, self._circuits, self._jobs, self._ledger = vendor, circuits, jobs, ledger
        self._faults: list[tuple[int, Exception]] = []
        self._in_a_row = 0

    def run(self, advance: Callable[[float], None]) -> None:
        """Returns when every job is in the ledger, and raises if one is not."""
        ledger, count = self._ledger, len(self._jobs)
        pending = deque(number for number in range(count) if not ledger.is_done(number))
        advance(1 - len(pending) / max(count, 1))
        waiting: deque[tuple[int, Ticket]] = deque()
        while waiting or (pending and self._in_a_row < _MOST_FAILURES):
            if pending and len(waiting) < self._vendor.queue and self._in_a_row < _MOST_FAILURES:
                if ticket := self._started(number := pending.popleft()):
                    waiting.append((number, ticket))
            else:
                self._finish(*waiting.popleft())
                advance(1 / count)
        if self._faults:
            (number, cause), done = self._faults[0], sum(map(ledger.is_done, range(count)))
            raise BackendError(
                f"job {number + 1} on {self._vendor.name} gave no result ({type(cause).__name__}: "
                f"{cause}). {done:,} of {count:,} jobs are done and kept; run again with the "
                f"folder {ledger.folder.parent} and resume=True to get only the rest"
            ) from cause

    def _started(self, number: int) -> Ticket | None:
        job, earlier = self._jobs[number], self._ledger.job_id(number)
        try:
            # A job that cannot be reached now may still be paid for, so it is not sent again.
            ticket = self._vendor.find(earlier) if earlier else None
            if ticket is None:
                requests = [self._circuits.request(*batch) for batch in job.batches]
                ticket = self._vendor.submit(requests, job.shots)
        except Exception as cause:
            self._note(number, cause)
            return None
        if ticket.id:
            self._ledger.record_id(number, ticket.id)
        return ticket

    def _finish(self, number: int, ticket: Ticket) -> None:
        job = self._jobs[number]
        try:
            bits = ticket.wait()
        except Exception as cause:
            self._note(number, cause)
            has_failed = False
            with suppress(Exception):
                has_failed = ticket.has_failed()
            if has_failed:
                self._ledger.record_failure(number)
            return
        # Fewer shots than were asked for only widen the error bars.
        if bits.ndim != 3 or len(bits) != job.executions or not bits.size:
            expected = f"{job.executions} executions of {job.shots} shots"
            self._note(number, ValueError(f"it has the shape {bits.shape}, not {expected}"))
            self._ledger.record_failure(number)
            return
        self._ledger.record_bits(number, bits)
        self._in_a_row = 0

    def _note(self, number: int, cause: Exception) -> None:
        self._faults.append((number, cause))
        self._in_a_row += 1
