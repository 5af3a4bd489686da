"""The empty Word document that a report goes into: ours, or what is kept of the user's."""

import copy
import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import docx
from docx.document import Document as WordDocument
from docx.enum.section import WD_HEADER_FOOTER, WD_ORIENTATION
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml.ns import qn
from docx.shared import Inches, Mm

from replicatebe._document import Document
from replicatebe._errors import InputError
from replicatebe._version import __version__
from replicatebe.report._word_markup import field, paragraph, run
from replicatebe.report._word_styles import Styles, add_styles, element

MAKER = f"replicatebe {__version__}"
_MEASURES = (
    "page_width", "page_height", "left_margin", "right_margin", "top_margin", "bottom_margin",
    "footer",
)  # fmt: skip
_A4 = (Mm(210), Mm(297), Mm(17), Mm(17), Mm(17), Mm(20), Mm(10))
_PLAIN_LETTER = tuple(map(Inches, (8.5, 11, 1.25, 1.25, 1, 1, 0.5)))
_LEAST_ROOM = 144  # points, across and down
# The parts that a template's look needs. Its pictures, comments and notes go with its text.
_KEPT_PARTS = {"styles", "numbering", "settings", "theme", "fontTable", "customXml"}
_HEADERS = "w:headerReference | w:footerReference"


@dataclass(frozen=True)
class PageSetup:
    """A page's properties as Word holds them, and the room for text in points."""

    properties: Any
    width: float
    height: float


@dataclass(frozen=True)
class Stationery:
    """A document without text, for one report."""

    document: WordDocument
    styles: Styles
    usual: PageSetup
    landscape: PageSetup


def stationery(page: Document, template: str | os.PathLike[str] | None = None) -> Stationery:
    """Prepare the document for a page. A template is only read."""
    if template is None:
        return _ours(page)
    try:
        content = Path(template).read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read the template {template}: {cause}. Name a Word document (.docx)."
        ) from error
    try:
        paper = _theirs(docx.Document(io.BytesIO(content)), page)
    except Exception as error:  # a damaged archive or its XML can raise nearly anything
        raise InputError(
            f"The template {template} is damaged, has a password, or is not a Word document "
            "(.docx). Open it in Word, and save it as a Word Document."
        ) from error
    if min(min(each.width, each.height) for each in (paper.usual, paper.landscape)) < _LEAST_ROOM:
        raise InputError(
            f"The template {template} leaves under two inches for the text. Give it a larger page "
            "or smaller margins."
        )
    return paper


def _ours(page: Document) -> Stationery:
    document = docx.Document()
    properties = document.sections[0]._sectPr
    for name, length in zip(_MEASURES, _PLAIN_LETTER if page.plain_look else _A4, strict=True):
        setattr(properties, name, length)
    for option in document.settings.element.xpath("//w:compatSetting[@w:name='compatibilityMode']"):
        option.set(qn("w:val"), "15")  # or Word opens it as an old document
    paper = _emptied(document, properties, add_styles(document, page, keep_own=False))
    pages = run("Page ") + field("PAGE", "1") + run(" of ") + field("NUMPAGES", "1")
    turns = any(section.landscape for section in page.sections)
    for setup in [paper.usual, *[paper.landscape] * turns]:
        tab = f'<w:tabs><w:tab w:val="right" w:pos="{20 * setup.width:.0f}"/></w:tabs>'
        text = f"{run(MAKER)}<w:r><w:tab/></w:r>{pages}"
        footer, relation = document.part.add_footer_part()
        footer.element[:] = [element(paragraph(text, paper.styles.ids["footer"], more=tab))]
        setup.properties.add_footerReference(WD_HEADER_FOOTER.PRIMARY, relation)
    return paper


def _theirs(document: WordDocument, page: Document) -> Stationery:
    """Follow the last upright section, which is neither a cover nor a turned appendix."""
    sections = [section._sectPr for section in document.sections] or [element("<w:sectPr/>")]
    upright = [each for each in sections if each.orientation != WD_ORIENTATION.LANDSCAPE]
    chosen = (upright or sections)[-1]
    # A section without a header or footer of some kind has that of the section before it.
    headers = {
        (header.tag, header.get(qn("w:type"))): header
        for section in sections[: sections.index(chosen) + 1]
        for header in section.xpath(_HEADERS)
    }
    unwanted = f"{_HEADERS} | w:type | w:cols | w:vAlign | w:printerSettings | w:sectPrChange"
    for each in chosen.xpath(unwanted):
        chosen.remove(each)
    chosen[:0] = headers.values()
    for name, length in zip(_MEASURES, _A4, strict=True):
        if getattr(chosen, name) is None:
            setattr(chosen, name, length)
    return _emptied(document, chosen, add_styles(document, page, keep_own=True))


def _emptied(document: WordDocument, properties: Any, styles: Styles) -> Stationery:
    """Remove the text, and every part of the file that only the text needed."""
    part, root = document.part, document.element
    usual, landscape = copy.deepcopy(properties), copy.deepcopy(properties)
    root[:] = [element("<w:body/>")]
    used = set(usual.xpath(".//@r:id"))
    for key, relation in list(part.rels.items()):
        if key not in used and relation.reltype.rpartition("/")[2] not in _KEPT_PARTS:
            del part.rels[key]
    for key, relation in list(part.package.rels.items()):
        if relation.reltype == RELATIONSHIP_TYPE.THUMBNAIL:
            del part.package.rels[key]
    for notes in document.settings.element.xpath("w:footnotePr | w:endnotePr"):
        notes.getparent().remove(notes)
    landscape.page_height, landscape.page_width = sorted([usual.page_width, usual.page_height])
    landscape.orientation = WD_ORIENTATION.LANDSCAPE
    return Stationery(document, styles, _setup(usual), _setup(landscape))


def _setup(page: Any) -> PageSetup:
    width = page.page_width.pt - page.left_margin.pt - page.right_margin.pt
    height = page.page_height.pt - abs(page.top_margin.pt) - abs(page.bottom_margin.pt)
    return PageSetup(page, width - (page.gutter.pt if page.gutter else 0), height)
