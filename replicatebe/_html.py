"""Blocks as HTML, for a report or a notebook. All text is escaped here and nowhere else."""

import base64
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib import resources
from typing import Any

from replicatebe._document import Block, Document, Section
from replicatebe._version import __version__

# A number with a sign or an exponent, or an interval. The bounds let endless text still wrap.
_HYPHENATED = re.compile(r"(?<![\w.-])(?:-?\d[\d.,]{0,20}[%e]?-?)?-\.?\d[\d.]{0,20}(?:e-\d+)?%?")


def html(page: Document, images: Iterable[bytes]) -> bytes:
    """Render a page, given the SVG files of its pictures."""
    # Numbers are written into the text, since those of CSS counters cannot be searched or copied.
    pieces: Iterator[str] = (
        _environment()
        .get_template("page.html")
        .generate(
            page=page,
            version=__version__,
            is_numbered=not page.plain_look,
            next_image=(base64.b64encode(image).decode() for image in images).__next__,
            next_table=itertools.count(1).__next__,
            next_figure=itertools.count(1).__next__,
        )
    )
    buffer = io.BytesIO()  # joining the pieces would hold a long report twice
    buffer.writelines(piece.encode(errors="backslashreplace") for piece in pieces)
    return buffer.getvalue()


def for_notebook(
    shown: Sequence[Block | Section], folded: Sequence[Block | Section], detail: str
) -> str:
    """Render a cell's output, with more blocks that a click unfolds. detail: what those add."""
    template = _environment().get_template("notebook.html")
    text: str = template.render(shown=shown, folded=folded, detail=detail, is_numbered=False)
    return text.encode(errors="backslashreplace").decode()


@functools.cache
def _environment() -> Any:
    import jinja2

    folder = resources.files(__package__) / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    safe = environment.filters["safe"]
    environment.filters["prose"] = lambda text: safe(_prose(text))
    environment.globals["kind"] = lambda block: type(block).__name__
    environment.globals["cells"] = lambda cells, align: safe(_cells(cells, align))
    return environment


def _cells(cells: Iterable[str], align: str) -> str:
    """Give a row's cells, which a template's loop is too slow for in a long listing."""
    return "".join(
        f'<td class="{letter}">{_prose(cell)}</td>'
        for cell, letter in zip(cells, align, strict=True)
    )


def _prose(text: str) -> str:
    """Escape text, and keep its numbers whole without changing a character."""
    text = escape(text, quote=False)
    return _HYPHENATED.sub(r'<span class="whole">\g<0></span>', text) if "-" in text else text
