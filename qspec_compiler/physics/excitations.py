"""Follows the numbers of excitons on the ket and the bra through a diagram."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Final

ExcitonCounts = tuple[int, int]

EMISSION: Final = "Kd"

_CHANGE = {"Ku": (1, 0), "Kd": (-1, 0), "Bu": (0, 1), "Bd": (0, -1)}


def counts_before(word: Sequence[str], sites: int, lossy: bool) -> list[set[ExcitonCounts]]:
    """The (ket, bra) numbers that can occur before each interaction, and after the last.

    A loss takes one exciton from both sides at once.
    """
    history = [{(0, 0)}]
    for interaction in word:
        on_ket, on_bra = _CHANGE[interaction]
        moved = {(ket + on_ket, bra + on_bra) for ket, bra in history[-1]}
        kept = {counts for counts in moved if min(counts) >= 0 and max(counts) <= sites}
        if lossy:
            kept = {(ket - n, bra - n) for ket, bra in kept for n in range(min(ket, bra) + 1)}
        history.append(kept)
    return history


def has_trace(word: Sequence[str], sites: int, lossy: bool) -> bool:
    """Whether a word, its emission included, can end in a population."""
    return any(ket == bra for ket, bra in counts_before(word, sites, lossy)[-1])
