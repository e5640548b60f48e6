"""Gives a plot to a program or a notebook, in place of a file."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from qspec_compiler.errors import SpecError
from qspec_compiler.results.plots.canvas import Target

# A notebook shows a figure at half of its pixels, which keeps it sharp.
_PIXELS_A_POINT = 2


def drawn_on(axes: Axes | None, draw: Callable[[Target], None]) -> Axes:
    """Draws onto the user's axes, or onto those of a new pyplot figure, and returns them."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").add_subplot()
    elif not isinstance(axes, Axes):
        raise SpecError(f"a plot needs one matplotlib Axes, not a {type(axes).__name__}")
    draw(axes)
    return axes


def as_png(draw: Callable[[Target], None]) -> tuple[bytes, dict[str, Any]]:
    """A figure as IPython's `_repr_png_` returns it: the image, and its size."""
    from matplotlib.image import imread

    draw(image := io.BytesIO())
    width = imread(io.BytesIO(image.getvalue())).shape[1]
    return image.getvalue(), {"width": width // _PIXELS_A_POINT}
