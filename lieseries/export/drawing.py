"""What all pictures share."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lieseries.latex import tex

NORM = r"$\|R\|$ (estimate)"


class Picture(Figure):
    """A figure that pyplot learns of only when it is shown, so that drawing many leaves none open."""

    def show(self, warn: bool = True) -> None:
        """Show the figure as `pyplot.show` does: in a window, or in the notebook."""
        from matplotlib import pyplot

        if self.canvas.manager is None or not pyplot.fignum_exists(self.canvas.manager.num):
            pyplot.figure(FigureClass=lambda **_: self)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def label_of(text: str) -> str:
    """Return names as mathematics where they are letters with subscripts, and as plain text otherwise."""

    def word(match: re.Match[str]) -> str:
        written = tex.source(tex.symbol(match[0]))
        return match[0].replace("$", r"\$") if r"\text" in written else f"${written}$"

    return re.sub(r"[^\s(),]+", word, text)


def panels_of(count: int, width: float = 5.2, height: float = 4.2) -> tuple[Figure, list[Axes]]:
    figure = Picture(figsize=(width * count, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def positive(values: Iterable[float]) -> np.ndarray:
    array = np.array(list(values), dtype=float)
    return np.where((array > 0) & np.isfinite(array), array, np.nan)


def log_scale(axes: Axes) -> None:
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
