"""Write a page's blocks into a Word document."""

import collections
import datetime
import io
from collections.abc import Iterable
from typing import assert_never

from replicatebe._version import __version__
from replicatebe.report._document import (
    Block,
    Bullets,
    Code,
    Document,
    Heading,
    Picture,
    PrintedTable,
    Text,
)
from replicatebe.report._drawing import saved
from replicatebe.report._word import markup
from replicatebe.report._word.markup import clean, element, field, paragraph, run
from replicatebe.report._word.styles import TEXT_WIDTH, blank_document
from replicatebe.report._word.tables import table_markup


def word(page: Document) -> bytes:
    """Render a page as a .docx file."""
    writer = _Writer(page)
    for text, style in [
        (page.title, "Title"),
        (page.subtitle, "Subtitle"),
        (page.finding, "Finding"),
        (page.explanation, "FindingText"),
    ]:
        writer.add(paragraph(run(text), style))
    writer.blocks(page.opening)
    writer.contents([section.title for section in page.sections])
    for number, section in enumerate(page.sections, 1):
        writer.section_title(number, section.title, section.new_page)
        writer.blocks(section.blocks)
    buffer = io.BytesIO()
    writer.document.save(buffer)
    return buffer.getvalue()


class _Writer:
    """A document, and how many tables and figures it has so far."""

    def __init__(self, page: Document) -> None:
        self.document = blank_document(page.tone)
        self.counts: collections.Counter[str] = collections.Counter()
        about, maker = self.document.core_properties, f"replicatebe {__version__}"
        about.title, about.author, about.last_modified_by = page.title, maker, maker
        about.created = about.modified = datetime.datetime.now(datetime.UTC)
        about.comments = ""
        pages = run("Page ") + field("PAGE", "1") + run(" of ") + field("NUMPAGES", "1")
        footer = paragraph(f"{run(maker)}<w:r><w:tab/></w:r>{pages}", "Footer")
        empty = self.document.sections[0].footer.paragraphs[0]._p
        empty.getparent().replace(empty, element(footer))

    def add(self, content: str) -> None:
        self.document.element.body[-1].addprevious(element(content))  # the last holds the layout

    def blocks(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            match block:
                case Text():
                    self.add(paragraph(run(block.text), "Normal", block.text.endswith(":")))
                case Heading():
                    self.add(paragraph(run(block.text), "Heading2"))
                case Code():
                    self.add(paragraph(run(block.text), "Code"))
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
            self.add(paragraph(run(bullets.title), "CautionTitle"))
        for item in bullets.items:
            self.add(paragraph(run(item), "Caution" if bullets.title else "ListBullet"))

    def table(self, table: PrintedTable) -> None:
        if table.rows:
            self.caption("Table", table.caption)
            self.add(table_markup(table))
            if table.note:
                self.add(paragraph(run(table.note), "TableNote"))

    def picture(self, picture: Picture) -> None:
        own = self.document.add_paragraph(style="Figure").add_run()
        shape = own.add_picture(io.BytesIO(saved(picture.figure, "png")), TEXT_WIDTH)
        shape._inline.docPr.set("descr", clean(picture.caption))
        shape._inline.attrib.update({"distL": "0", "distR": "0"})  # or LibreOffice indents it
        self.caption("Figure", picture.caption)

    def caption(self, kind: str, text: str) -> None:
        self.counts[kind] += 1
        number = field(f"SEQ {kind} \\* ARABIC", str(self.counts[kind]))
        content = run(f"{kind} ", "Strong") + number + run(f". {text}")
        self.add(paragraph(content, "Caption", keep_with_next=kind == "Table"))

    def contents(self, titles: list[str]) -> None:
        """Give a table of contents without page numbers, which only Word could work out."""
        self.add(paragraph(run("Contents"), "TOCHeading"))
        for number, title in enumerate(titles, 1):
            link = f'<w:hyperlink w:anchor="_Toc{number}">{run(f"{number}. {title}")}</w:hyperlink>'
            start = markup.field_start(r'TOC \o "1-1" \n \h') * (number == 1)
            self.add(paragraph(start + link + markup.FIELD_END * (number == len(titles)), "toc1"))

    def section_title(self, number: int, title: str, new_page: bool) -> None:
        marked = (
            f'<w:bookmarkStart w:id="{number}" w:name="_Toc{number}"/>{run(title)}'
            f'<w:bookmarkEnd w:id="{number}"/>'
        )
        properties = '<w:pStyle w:val="Heading1"/>' + "<w:pageBreakBefore/>" * new_page
        self.add(f"<w:p><w:pPr>{properties}</w:pPr>{marked}</w:p>")
