"""What all the figures share. Matplotlib is loaded when the first one is drawn."""

import contextlib
import functools
import io
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from replicatebe._document import Drawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, BLUE, ORANGE, GREY, PALE = "#1a1a1a", "#1f4e79", "#b45309", "#6b6b6b", "#dfe7ef"
WIDTH = 7.0  # inches: the text of an A4 or Letter page
DPI, SCREEN_DPI = 300, 110
# The treatments differ in shape and fill, so that they can be told apart without colour.
MARKS: dict[str, dict[str, Any]] = {
    "T": {"marker": "o", "color": BLUE, "label": "Test"},
    "R": {"marker": "s", "color": ORANGE, "markerfacecolor": "white", "label": "Reference"},
}
_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.solid_capstyle": "butt",  # so that an interval ends where it ends
    "lines.markersize": 4,
    "text.parse_math": False,  # a dollar sign in a name is no formula
    "svg.fonttype": "none",  # text stays text, in any script that the reader has a font for
    "savefig.dpi": DPI,
    "svg.hashsalt": "replicatebe",
}
_lock = threading.RLock()  # Matplotlib's settings are global


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Set the user's settings aside while drawing, and put them back."""
    from matplotlib import style

    with _lock, style.context(["default", _SETTINGS]):
        yield


def drawn(drawing: Drawing) -> "Figure":
    """Give a figure, drawing it now if that was put off."""
    with house_style():
        return drawing() if callable(drawing) else drawing


def displayable(figure: "Figure") -> "Figure":
    """Let a notebook show a figure, which it otherwise can only once pyplot has been used."""
    figure._repr_png_ = functools.partial(_screen_image, figure)  # type: ignore[attr-defined]
    return figure


def _screen_image(figure: "Figure") -> tuple[bytes, dict[str, int]]:
    buffer = io.BytesIO()
    with house_style():
        figure.savefig(buffer, format="png", dpi=2 * SCREEN_DPI)  # sharp on dense screens too
    return buffer.getvalue(), {"width": round(figure.get_figwidth() * SCREEN_DPI)}


def canvas(height: float) -> "Figure":
    """Start a figure as wide as the page."""
    from matplotlib.figure import Figure

    return Figure(figsize=(WIDTH, height), layout="constrained")


def label(text: str, longest: int = 60) -> str:
    """Fit the user's text for a plot: no control characters, which SVG forbids, and not endless."""
    printable = "".join(c if c.isprintable() or c == "\xa0" else ascii(c)[1:-1] for c in text)
    return printable if len(printable) <= longest else f"{printable[: longest - 1]}…"


def log_ticks(axis: Any, low: float, high: float) -> None:
    """Put a few round numbers on a logarithmic axis, in plain digits."""
    from matplotlib import ticker

    if high / low < 8:
        ticks = np.asarray(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        steps = (1.0, 2.0, 5.0) if high / low < 1000 else (1.0,)
        ticks = np.asarray(ticker.LogLocator(subs=steps, numticks=9).tick_values(low, high))
    axis.set_major_locator(ticker.FixedLocator(ticks[ticks > 0].tolist()))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.8g}"))
    axis.set_minor_locator(ticker.NullLocator())


def legend_below(figure: "Figure", columns: int = 4) -> None:
    """Give one legend, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries = entries | dict(zip(labels, handles, strict=True))
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)
