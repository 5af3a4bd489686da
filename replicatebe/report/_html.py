"""A report as one HTML page. All text is escaped here and nowhere else."""

import base64
import itertools
from importlib import resources

from replicatebe._document import Document, Drawing
from replicatebe._version import __version__
from replicatebe.report._drawing import saved


def html(page: Document) -> bytes:
    """Render a page."""
    import jinja2

    folder = resources.files(__package__) / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Numbers are written into the text, since those of CSS counters cannot be searched or copied.
    text = environment.get_template("page.html").render(
        page=page,
        version=__version__,
        kind=lambda block: type(block).__name__,
        embedded=_embedded,
        next_table=itertools.count(1).__next__,
        next_figure=itertools.count(1).__next__,
    )
    return text.encode(errors="backslashreplace")


def _embedded(figure: Drawing) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(saved(figure, 'svg')).decode()}"
