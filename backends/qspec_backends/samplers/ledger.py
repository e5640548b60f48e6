"""Keeps each job's id and its shots on disk, so that nothing is paid for twice."""

from __future__ import annotations

import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from qspec_backends.errors import BackendError
from qspec_backends.samplers.protocol import Bits

FORMAT = 1
FOLDER = "jobs"


class Ledger:
    """The folder `jobs/` of a run: `run.json`, and an `.id` and a `.npz` for each job."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / FOLDER
        self._head = self.folder / "run.json"

    @property
    def has_jobs(self) -> bool:
        return any(self.folder.glob("*.id")) or any(self.folder.glob("*.npz"))

    def settings(self) -> dict[str, Any]:
        """Returns what `begin` stored."""
        try:
            head = json.loads(self._head.read_bytes())
            if head["format"] != FORMAT:
                raise BackendError(f"{self._head}: format {head['format']} needs a newer qspec")
            return dict(head["settings"])
        except BackendError:
            raise
        except (OSError, KeyError, TypeError, ValueError):
            raise self.damaged() from None

    def damaged(self) -> BackendError:
        return BackendError(f"{self._head} is damaged; restore it, or give another folder")

    def begin(self, settings: dict[str, Any]) -> None:
        self._write(self._head, json.dumps({"format": FORMAT, "settings": settings}).encode())

    def job_id(self, job: int) -> str | None:
        path = self._path(job, ".id")
        return path.read_text(encoding="utf-8").strip() if path.exists() else None

    def record_id(self, job: int, job_id: str) -> None:
        self._write(self._path(job, ".id"), f"{job_id}\n".encode())

    def record_failure(self, job: int) -> None:
        """Sets the job's id aside, so that the job is submitted again."""
        if (path := self._path(job, ".id")).exists():
            path.replace(self._path(job, ".failed"))

    def is_done(self, job: int) -> bool:
        return self._path(job, ".npz").exists()

    def record_bits(self, job: int, bits: Bits) -> None:
        file = io.BytesIO()
        np.savez_compressed(file, bits=bits)
        self._write(self._path(job, ".npz"), file.getvalue())

    def bits(self, job: int) -> Bits:
        path = self._path(job, ".npz")
        try:
            with np.load(path, allow_pickle=False) as stored:
                return np.asarray(stored["bits"], dtype=bool)
        except Exception:
            raise BackendError(f"{path} is damaged; delete it and resume, to get it anew") from None

    def _path(self, job: int, suffix: str) -> Path:
        return self.folder / f"{job + 1:06}{suffix}"

    def _write(self, path: Path, data: bytes) -> None:
        partial = path.with_name(f".{path.name}.part")
        try:
            self.folder.mkdir(exist_ok=True)
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except OSError as cause:
            raise BackendError(f"{path}: cannot write there: {cause.strerror or cause}") from None
