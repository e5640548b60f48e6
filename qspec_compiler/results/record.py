"""What a result remembers of its run, so that it opens without its spec being loaded."""

from __future__ import annotations

from dataclasses import dataclass

from qspec_compiler.physics.model import Diagram
from qspec_compiler.presentation import Presentation


@dataclass(frozen=True)
class Record:
    """Stored as JSON under these names and `Presentation`'s: a new field needs a default.

    The points of an `ensemble` share its draws, so their errors are correlated.
    """

    signal: str
    diagrams: tuple[Diagram, ...]
    presentation: Presentation
    engine: str
    shots: int | None
    ensemble: bool
    method: str = ""
