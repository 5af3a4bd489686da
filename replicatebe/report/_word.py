"""A report as a Word document.

Its text is written as a string and never parsed: a long listing would take gigabytes as a tree.
"""

import collections
import copy
import datetime
import io
import struct
from collections.abc import Iterable
from typing import assert_never

from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.oxml import serialize_part_xml
from docx.opc.packuri import PackURI
from docx.opc.part import Part
from docx.oxml.ns import nsdecls, nsmap, qn
from docx.shared import Pt

from replicatebe._document import (
    Block,
    Bullets,
    Code,
    Document,
    Heading,
    Picture,
    PrintedTable,
    Section,
    Text,
)
from replicatebe.report._word_markup import (
    FIELD_END,
    attribute,
    clean,
    field,
    field_start,
    paragraph,
    run,
)
from replicatebe.report._word_tables import table_markup
from replicatebe.report._word_template import MAKER, Stationery

_BESIDE_PICTURE = 100  # points of a page's height, for a heading, a few lines and the caption
_FIRST_PICTURE_ID = 100_000  # beyond those in a template's headers
_UNNUMBERED = '<w:numPr><w:ilvl w:val="0"/><w:numId w:val="0"/></w:numPr>'  # whatever the style


def word(page: Document, images: Iterable[bytes], paper: Stationery) -> bytes:
    """Render a page as a .docx file, given the PNG files of its pictures."""
    writer = _Writer(page, images, paper)
    opening = {"Title": page.title, "Subtitle": page.subtitle}
    if page.finding:
        opening |= {"Finding": page.finding, "Finding Text": page.explanation}
    for style, text in opening.items():
        if text:
            writer.add(run(text), style)
    writer.blocks(page.opening)
    if page.finding:
        writer.contents([section.title for section in page.sections])
    for number, section in enumerate(page.sections, 1):
        writer.section(number, section)
    about = paper.document.core_properties
    about.title, about.author, about.last_modified_by = clean(page.title)[:255], MAKER, MAKER
    about.created = about.modified = datetime.datetime.now(datetime.UTC)
    about.comments = ""
    return writer.saved()


class _Writer:
    """The XML of a document so far, and how many tables and figures that has."""

    def __init__(self, page: Document, images: Iterable[bytes], paper: Stationery) -> None:
        self.paper, self.ids, self.plain = paper, paper.styles.ids, page.plain_look
        self.images = iter(images)
        self.setup = paper.landscape if page.starts_in_landscape else paper.usual
        self.body = io.BytesIO()
        start = f'<?xml version="1.0" encoding="UTF-8"?><w:document {nsdecls("w", "r")}><w:body>'
        self.body.write(start.encode())
        self.counts: collections.Counter[str] = collections.Counter()

    def add(self, runs: str, style: str, keep_with_next: bool = False, more: str = "") -> None:
        self.body.write(paragraph(runs, self.ids[style], keep_with_next, more).encode())

    def blocks(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            match block:
                case Text():
                    self.add(run(block.text), "Normal", block.text.endswith(":"))
                case Heading():
                    self.add(run(block.text), "heading 2")
                case Code():
                    self.add(run(block.text, verbatim=True), "Code")
                case Bullets():
                    self.bullets(block)
                case PrintedTable():
                    self.table(block)
                case Picture():
                    self.picture(block)
                case _:
                    assert_never(block)

    def bullets(self, bullets: Bullets) -> None:
        if bullets.items and bullets.title:
            self.add(run(bullets.title), "Caution Title")
        for item in bullets.items:
            self.add(run(item), "Caution" if bullets.title else "List Bullet")

    def table(self, table: PrintedTable) -> None:
        if table.rows:
            self.caption("Table", table.caption)
            markup = table_markup(table, self.setup.width, self.paper.styles, self.plain)
            self.body.writelines(piece.encode() for piece in markup)
            if table.note:
                self.add(run(table.note), "Table Note", more="<w:keepLines/>" * self.plain)

    def picture(self, picture: Picture) -> None:
        """Make a picture as wide as the text, unless it would then be too tall for the page."""
        png, part = next(self.images), self.paper.document.part
        number = self.counts["Figure"] + 1
        name = PackURI(f"/word/media/report-figure{number}.png")
        key = f"figure{number}"
        part.load_rel(RELATIONSHIP_TYPE.IMAGE, Part(name, CONTENT_TYPE.PNG, png), key)
        across, down = struct.unpack_from(">II", png, 16)
        scale = min(self.setup.width / across, (self.setup.height - _BESIDE_PICTURE) / down)
        extent = f'cx="{Pt(scale * across):d}" cy="{Pt(scale * down):d}"'
        named = f'id="{_FIRST_PICTURE_ID + number}" name="Figure {number}"'
        drawing = (
            f'<wp:inline {nsdecls("wp", "a", "pic", "r")} distL="0" distR="0"><wp:extent {extent}/>'
            f'<wp:docPr {named} descr="{attribute(picture.caption)}"/><wp:cNvGraphicFramePr>'
            '<a:graphicFrameLocks noChangeAspect="1"/></wp:cNvGraphicFramePr><a:graphic>'
            f'<a:graphicData uri="{nsmap["pic"]}"><pic:pic><pic:nvPicPr><pic:cNvPr {named}/>'
            f'<pic:cNvPicPr/></pic:nvPicPr><pic:blipFill><a:blip r:embed="{key}"/><a:stretch>'
            '<a:fillRect/></a:stretch></pic:blipFill><pic:spPr><a:xfrm><a:off x="0" y="0"/>'
            f'<a:ext {extent}/></a:xfrm><a:prstGeom prst="rect"/></pic:spPr></pic:pic>'
            "</a:graphicData></a:graphic></wp:inline>"
        )
        self.add(f"<w:r><w:drawing>{drawing}</w:drawing></w:r>", "Figure")
        self.caption("Figure", picture.caption)

    def caption(self, kind: str, text: str) -> None:
        self.counts[kind] += 1
        number = field(f"SEQ {kind} \\* ARABIC", str(self.counts[kind]))
        # In Word, a bold style within another turns the bold off.
        strong = "" if self.paper.styles.bold_captions else self.ids["Strong"]
        numbered = run(f"{kind} ", strong) + number + run(f". {text}")
        content = run(text, strong) if self.plain else numbered
        self.add(content, "caption", keep_with_next=kind == "Table")

    def contents(self, titles: list[str]) -> None:
        """Give a table of contents without page numbers, which only Word could work out."""
        self.add(run("Contents"), "TOC Heading")
        for number, title in enumerate(titles, 1):
            entry = run(f"{number}. " * (not self.plain) + title)
            link = f'<w:hyperlink w:anchor="_Toc{number}">{entry}</w:hyperlink>'
            start = field_start(r'TOC \o "1-1" \n \h') * (number == 1)
            self.add(start + link + FIELD_END * (number == len(titles)), "toc 1")

    def section(self, number: int, section: Section) -> None:
        setup = self.paper.landscape if section.landscape else self.paper.usual
        turns = setup is not self.setup
        if turns:
            self.add("", "Section End", more=self.page_properties())
            self.setup = setup
        title = (
            f"{number}. " * (not (self.plain or self.paper.styles.numbers_headings)) + section.title
        )
        marked = (
            f'<w:bookmarkStart w:id="{number}" w:name="_Toc{number}"/>{run(title)}'
            f'<w:bookmarkEnd w:id="{number}"/>'
        )
        breaks = section.new_page and not turns  # turning the page has begun a new one
        self.add(
            marked, "heading 1", more="<w:pageBreakBefore/>" * breaks + _UNNUMBERED * self.plain
        )
        self.blocks(section.blocks)

    def page_properties(self) -> str:
        """End a run of pages. Only the first has a title page, and starts the page numbers."""
        properties = copy.deepcopy(self.setup.properties)
        if self.counts["runs of pages"]:
            properties.titlePg_val = False
            for numbering in properties.xpath("w:pgNumType"):
                numbering.attrib.pop(qn("w:start"), None)
        self.counts["runs of pages"] += 1
        return serialize_part_xml(properties).decode().partition("?>")[2]

    def saved(self) -> bytes:
        """Save the package with our text in the place of its empty main part."""
        empty = self.paper.document.part
        self.body.write(f"{self.page_properties()}</w:body></w:document>".encode())
        full = Part(empty.partname, empty.content_type, self.body.getvalue())
        full.rels.update(empty.rels)
        for key, relation in list(empty.package.rels.items()):
            if relation.reltype == RELATIONSHIP_TYPE.OFFICE_DOCUMENT:
                empty.package.load_rel(relation.reltype, full, key)
        buffer = io.BytesIO()
        empty.package.save(buffer)
        return buffer.getvalue()
