"""Puts the numbers of each array file in the place of its path."""

from pathlib import Path

from qspec_compiler.spec.document import Document


def inline_files(document: Document, folder: Path, unit: str) -> list[str]:
    return []
