"""Draws double-sided Feynman diagrams as text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from qspec_compiler.physics.diagrams import action_weight, wave_vector
from qspec_compiler.physics.excitations import EMISSION, counts_before
from qspec_compiler.physics.model import Diagram

_PANEL_WIDTH = 26
_PANELS_A_ROW = 3
_LEGEND = (
    "Time runs upwards, with the ket on the left. An arrow that points in excites.\n"
    "g: ground state, e: one exciton, f: two, then their number."
)


def draw_diagrams(diagrams: Sequence[Diagram], yields: Sequence[float] = ()) -> str:
    """The diagrams side by side, within 80 columns. With `yields` their action is detected."""
    if not diagrams:
        return "Populations have no diagrams."
    rows = []
    for first in range(0, len(diagrams), _PANELS_A_ROW):
        panels = map(_panel, diagrams[first : first + _PANELS_A_ROW])
        lines = (
            "".join(part.center(_PANEL_WIDTH) for part in parts).rstrip()
            for parts in zip_longest(*panels, fillvalue="")
        )
        rows.append("\n".join(lines))
    action = (
        "Detected by action: a fourth pulse takes the signal's place, on either side.\n"
        f"A diagram that ends in | e g | has the weight {action_weight(yields, 1):g}, "
        f"and in | f e | {action_weight(yields, 2):g}."
    )
    return "\n\n".join([*rows, _LEGEND, *[action] * bool(yields)])


def _panel(diagram: Diagram) -> list[str]:
    word = diagram.word
    counts = counts_before((*word, EMISSION), sites=len(word), lossy=False)
    arrows = [
        _arrow(interaction, f"{'+' if wave_vector(interaction) > 0 else '-'}k{pulse}")
        for pulse, interaction in enumerate(word, start=1)
    ]
    arrows.append(_rung("signal <~~", "+     |", ""))
    ladder = []
    for delay, ((ket, bra),) in enumerate(counts):
        time = f" t{delay}" if 0 < delay <= len(word) else ""
        ladder += [_rung("", f"| {_state(ket)} {_state(bra)} |", time), *arrows[delay : delay + 1]]
    sign = "-" if sum(interaction[0] == "B" for interaction in word) % 2 else "+"
    captions = (" ".join(word), f"{diagram.name} ({sign})")
    return ladder[::-1] + [
        line for caption in captions for line in textwrap.wrap(caption, _PANEL_WIDTH - 2)
    ]


def _arrow(interaction: str, field: str) -> str:
    arrow = "-->" if interaction in ("Ku", "Bd") else "<--"
    if interaction[0] == "K":
        return _rung(f"{field} {arrow}", "+     |", "")
    return _rung("", "|     +", f"{arrow} {field}")


def _rung(left: str, middle: str, right: str) -> str:
    return f"{left:>10}{middle}{right:<9}"


def _state(excitons: int) -> str:
    return "gef"[excitons] if excitons < 3 else str(excitons)
