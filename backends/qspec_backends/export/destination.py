"""Puts an export in place whole, and only where nothing of the user's would be lost."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qspec_backends.errors import BackendError
from qspec_backends.export.manifest import MANIFEST, read_manifest
from qspec_backends.files import staged_files, staged_folder

# File browsers leave these in any folder that they show.
_LITTER = {".DS_Store", "Thumbs.db"}


@contextmanager
def export_folder(folder: Path) -> Iterator[Path]:
    """Makes an empty folder that becomes `folder` if the `with` body succeeds."""
    try:
        if _holds_export(folder):
            with staged_folder(folder) as staging:
                yield staging
                # Files may have arrived while we wrote.
                _holds_export(folder)
                _swap(staging, folder.resolve())
        elif folder.exists():
            with staged_files(folder) as staging:
                yield staging
        else:
            with staged_folder(folder) as staging:
                yield staging
                folder.resolve().parent.mkdir(parents=True, exist_ok=True)
                staging.rename(folder.resolve())
    except OSError as cause:
        raise BackendError(f"{folder}: cannot write there: {cause.strerror}") from None


def _holds_export(folder: Path) -> bool:
    """Tells whether the folder holds an earlier export, and raises if it holds anything else."""
    present = {file.name for file in folder.iterdir()} - _LITTER if folder.is_dir() else set()
    if not present:
        return False
    try:
        manifest = read_manifest(folder)
    except BackendError:
        raise BackendError(
            f"{folder}: the folder is not empty, and not an export that we can replace; "
            "give a new or empty folder"
        ) from None
    ours = {MANIFEST, *(entry["path"] for entry in manifest["programs"])}
    if "angles" in manifest:
        ours.add(manifest["angles"]["path"])
    if foreign := sorted(name for name in present if name not in ours or (folder / name).is_dir()):
        # Counts mean nothing without the manifest that they were measured for.
        raise BackendError(
            f"{folder}: this export also holds {', '.join(foreign[:3])}, which compile did not "
            "write; give another folder, or move your files away"
        )
    if folder.resolve() == Path.cwd():
        raise BackendError(f"{folder}: cannot replace the working folder; run from outside it")
    return True


def _swap(staging: Path, folder: Path) -> None:
    """Puts the new export in place of the old, which is removed with the scratch folder."""
    old = staging.with_name("old")
    try:
        folder.rename(old)
        staging.rename(folder)
    finally:
        if not folder.exists():
            old.rename(folder)
