"""Which delays oscillate at optical frequencies, and so become frequency axes."""

from __future__ import annotations

from collections.abc import Sequence

from qspec_compiler.physics.excitations import ExcitonCounts, counts_before
from qspec_compiler.physics.model import Diagram

_FEWEST_POINTS = 3


def delay_counts(diagram: Diagram) -> list[ExcitonCounts]:
    """The numbers of excitons on the ket and the bra during each delay, were none lost.

    A word that takes an exciton which is not there vanishes, and stays in (0, 0) from then on.
    """
    history = counts_before(diagram.word, sites=len(diagram.word), lossy=False)
    return [max(possible, default=(0, 0)) for possible in history[1:]]


def coherence_orders(diagram: Diagram) -> tuple[int, ...]:
    """Ket minus bra excitons, q, in each delay: the response turns as exp(−i q ε t) there."""
    return tuple(ket - bra for ket, bra in delay_counts(diagram))


def unresolved_fields(diagrams: Sequence[Diagram], shape: Sequence[int]) -> dict[int, int]:
    """The fields whose frequency no axis tells, each with a delay beside it that is too short."""
    coherent = frequency_delays(diagrams, [_FEWEST_POINTS] * len(shape))
    short = sorted(set(coherent) - set(frequency_delays(diagrams, shape)))
    return {field: delay for delay in short for field in (delay, delay + 1)}


def frequency_delays(diagrams: Sequence[Diagram], shape: Sequence[int]) -> list[int]:
    """The delays that hold a coherence, and have enough points to be transformed."""
    orders = [coherence_orders(diagram) for diagram in diagrams]
    return [
        delay
        for delay, points in enumerate(shape)
        if points >= _FEWEST_POINTS and any(order[delay] for order in orders)
    ]
