"""Finds the fonts that can draw the user's labels."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font

from qspec_compiler.errors import QspecWarning
from qspec_compiler.results.populations import Curve

_USUAL = "DejaVu Sans"
LEGEND_SIZE = 8
_LONGEST_LABEL = 24


def legend_font(labels: Sequence[str]) -> FontProperties:
    """The usual font, and after it the installed ones that have the characters which it lacks."""
    families = filter(None, map(_family_with, "".join(labels)))
    return FontProperties(family=list(dict.fromkeys([_USUAL, *families])), size=LEGEND_SIZE)


def legible_labels(curves: Sequence[Curve]) -> list[str]:
    """The curves' labels, cut to fit. One that no font can draw gives way to its site's number."""
    lost = [curve for curve in curves if not all(map(_family_with, curve.label))]
    if lost:
        warnings.warn(
            f"system.labels: no installed font can draw {lost[0].label!r}, so the plot gives such "
            "sites by number; install a font for that script, such as Noto Sans. The table has "
            "the labels",
            QspecWarning,
            stacklevel=2,
        )
    unreadable = {curve.label for curve in lost}
    return [c.place if c.label in unreadable else _shortened(c.label) for c in curves]


def _shortened(label: str) -> str:
    """Cuts the middle, since labels often differ only in their ends."""
    label, half = " ".join(label.split()), _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}"


@cache
def _family_with(character: str) -> str | None:
    if _has(findfont(_USUAL), character):
        return _USUAL
    upright = (f for f in fontManager.ttflist if f.style == "normal" and f.weight == 400)
    # Matplotlib's last resort has a box for every character.
    fonts = sorted((f.name, f.fname) for f in upright if not f.name.startswith("Last Resort"))
    return next((name for name, file in fonts if _has(file, character)), None)


def _has(file: str, character: str) -> bool:
    with suppress(OSError, RuntimeError):
        return bool(FT2Font(file).get_char_index(ord(character)))
    return False
