"""A figure as the files that reports embed. Importing this loads Matplotlib."""

import functools
import io
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from PIL import Image

from replicatebe._document import Drawing
from replicatebe.report._drawing import DPI, drawn, house_style

_PAPER = 0xFFFFFFFF  # opaque white


def image_files(drawings: Iterable[Drawing], forms: Collection[str]) -> Iterator[dict[str, bytes]]:
    """Draw each figure and lay it out once, and give it as "png", "svg" or both."""
    # Figures of one size share their pixels, which would else wait for the garbage collector.
    renderer = functools.lru_cache(maxsize=4)(RendererAgg)

    class Canvas(FigureCanvasAgg):
        def get_renderer(self) -> Any:
            return renderer(*self.get_width_height(), DPI)

    for drawing in drawings:
        with house_style(), warnings.catch_warnings():
            # A character that the font lacks is drawn by the browser, or in a PNG as a box.
            warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
            figure = drawn(drawing)
            figure.set_dpi(DPI)
            Canvas(figure)
            if layout := figure.get_layout_engine():
                layout.execute(figure)
                figure.set_layout_engine(None)
            files = {form: {"png": _png, "svg": _svg}[form](figure) for form in forms}
        yield files
    renderer.cache_clear()


def _png(figure: Figure) -> bytes:
    """Keep 256 colours: enough for a few inks and their edges, at a third of the size."""
    canvas: Any = figure.canvas
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).view(np.uint32)[..., 0]
    inked = pixels != _PAPER  # a tenth of the pixels, so choosing their colours is quick
    colours = pixels[inked].view(np.uint8).reshape(1, -1, 4)[..., :3]
    inks = Image.fromarray(colours).quantize(255, Image.Quantize.FASTOCTREE)
    indices = np.zeros(pixels.shape, np.uint8)
    indices[inked] = np.asarray(inks).ravel() + 1
    image = Image.fromarray(indices)
    image.putpalette([255, 255, 255, *(inks.getpalette() or [])[: 3 * 255]])
    buffer = io.BytesIO()
    image.save(buffer, "png", dpi=(DPI, DPI), compress_level=3)
    return buffer.getvalue()


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    unset = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    figure.savefig(buffer, format="svg", metadata=unset)
    return buffer.getvalue()
