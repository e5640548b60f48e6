"""Streams every circuit of an experiment into a folder, with its manifest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qspec_backends.export.destination import export_folder
from qspec_backends.export.manifest import MANIFEST, Entry, describe, writing_manifest
from qspec_backends.export.size import estimate_bytes, too_large
from qspec_backends.registry import load_backend
from qspec_backends.shots import total_weight
from qspec_backends.targets.protocol import Printer, Style, Target
from qspec_ir.circuits import grid_points, paths
from qspec_ir.counts import circuit_total
from qspec_ir.program import Program, Run
from qspec_ir.verify import verify

MAX_BYTES = 2 * 2**30


@dataclass(frozen=True)
class Exported:
    """`files` counts the programs. `bytes` includes the manifest."""

    files: int
    bytes: int
    notes: tuple[str, ...]


def export(
    programs: Sequence[Program],
    folder: Path,
    target: str,
    *,
    unroll: bool = False,
    vendor: str | None = None,
    max_bytes: int = MAX_BYTES,
    context: Mapping[str, Any],
    progress: Callable[[int, int], None] | None = None,
) -> Exported:
    """Several programs are the members of an ensemble. `progress` gets (files done, all files)."""
    backend: Target = load_backend("target", target)
    for program in programs:
        # File names are made of the names that this checks.
        verify(program)
    printers = [backend.printer(program, Style(unroll, vendor)) for program in programs]
    files = len(programs) if backend.whole_experiment else sum(map(circuit_total, programs))
    estimate = _whole_bytes if backend.whole_experiment else estimate_bytes
    if (size := sum(map(estimate, programs, printers))) > max_bytes:
        raise too_large(size, files, max_bytes, printers[0].keeps_loops)
    head = describe(programs) | {
        "target": target,
        "whole_experiment": backend.whole_experiment,
        "context": dict(context),
        "files": files,
    }
    written = 0
    with export_folder(folder) as staging:
        with writing_manifest(staging, head) as manifest:
            for done, (entry, runs) in enumerate(_files(programs, backend), start=1):
                data = printers[entry["member"]].render(runs)
                written += (staging / entry["path"]).write_bytes(data)
                manifest.add(entry)
                if progress:
                    progress(done, files)
        written += (staging / MANIFEST).stat().st_size
    notes = dict.fromkeys(note for printer in printers for note in printer.notes)
    return Exported(files, written, tuple(notes))


def _whole_bytes(program: Program, printer: Printer) -> int:
    return len(printer.render(()))


def _files(programs: Sequence[Program], target: Target) -> Iterator[tuple[Entry, Sequence[Run]]]:
    members = len(programs)
    for member, program in enumerate(programs):
        ending = (f"_m{_padded(member, members)}" if members > 1 else "") + target.suffix
        if target.whole_experiment:
            yield {"path": f"experiment{ending}", "member": member}, ()
            continue
        count, total = sum(family.size for family in program.pathways), total_weight(program)
        points = {p: "-".join(map(_padded, p, program.shape)) for p in grid_points(program)}
        # Numbering the paths across diagrams keeps names apart where the file system ignores case.
        for number, path in enumerate(paths(program)):
            diagram, weight = path.pathways.diagram, path.weight / members
            for point, place in points.items():
                entry: Entry = {
                    "path": f"{diagram}_{place}_{_padded(number, count)}{ending}",
                    "diagram": diagram,
                    "point": list(point),
                    "member": member,
                    "weight": (weight.real + 0.0, weight.imag + 0.0),
                    "shot_share": abs(weight) / total if total else 1 / (count * members),
                }
                yield entry, path.runs(program, point)


def _padded(index: int, count: int) -> str:
    return str(index).zfill(len(str(count - 1)))
