"""A report as a Word document, in named styles that a writer can change."""

import collections
import datetime
import io
import itertools
import re
from collections.abc import Iterable
from typing import Any, assert_never
from xml.sax.saxutils import escape

import docx
import numpy as np
from docx.document import Document as WordDocument
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_TAB_ALIGNMENT
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Mm, Pt, RGBColor

from replicatebe._arrays import Floats
from replicatebe._document import (
    Block,
    Bullets,
    Code,
    Document,
    Heading,
    Picture,
    PrintedTable,
    Row,
    Text,
)
from replicatebe._version import __version__
from replicatebe.report._drawing import saved

_FORBIDDEN = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def clean(text: str) -> str:
    """Spell out the characters that XML cannot hold, as in \\x00."""
    return _FORBIDDEN.sub(lambda match: ascii(match[0])[1:-1], text)


def element(markup: str) -> Any:
    """Parse one element of the w: namespace."""
    return parse_xml(re.sub(r"^<[\w:]+", rf"\g<0> {nsdecls('w')}", markup))


def run(text: str, style: str = "") -> str:
    """Give a run of text, with its line breaks."""
    properties = f'<w:rPr><w:rStyle w:val="{style}"/></w:rPr>' * bool(style)
    lines = (f'<w:t xml:space="preserve">{escape(line)}</w:t>' for line in clean(text).split("\n"))
    return f"<w:r>{properties}{'<w:br/>'.join(lines)}</w:r>"


def paragraph(runs: str, style: str, keep_with_next: bool = False) -> str:
    """Give a paragraph in a style, which is named without its spaces."""
    properties = f'<w:pStyle w:val="{style}"/>' + "<w:keepNext/>" * keep_with_next
    return f"<w:p><w:pPr>{properties}</w:pPr>{runs}</w:p>"


def field(instruction: str, placeholder: str) -> str:
    """Give a field, such as a page number, with the value that it shows until it is updated."""
    return f"{field_start(instruction)}{run(placeholder)}{FIELD_END}"


def field_start(instruction: str) -> str:
    """Open a field. The instruction is never the user's text."""
    return (
        '<w:r><w:fldChar w:fldCharType="begin"/></w:r>'
        f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
        '<w:r><w:fldChar w:fldCharType="separate"/></w:r>'
    )


FIELD_END = '<w:r><w:fldChar w:fldCharType="end"/></w:r>'


PAGE, MARGIN = (Mm(210), Mm(297)), Mm(17)
TEXT_WIDTH = Mm(176)
FONT, CODE_FONT = "Arial", "Courier New"
INK, BLUE, GREY, RED = "1A1A1A", "1F4E79", "444444", "A32015"
# The border and the fill of the finding, by its tone.
TONES = {
    "good": ("1D6B3C", "F1F8F3"),
    "bad": (RED, "FCF2F1"),
    "open": ("8A5A00", "FFFAF0"),
    "plain": (BLUE, "FFFFFF"),
}
# The style of a table's cells and its size in points, by the table's style.
CELLS = {"dense": ("Table Text Small", 7.5), "cases": ("Table Text Listing", 6.5)}
USUAL_CELLS = ("Table Text", 8.5)
CELL_MARGIN = 3.0  # points, on each side
_HEADING_NUMBERS = 90  # an id that the template does not use


def blank_document(tone: str) -> WordDocument:
    """Start an A4 document with our styles."""
    document = docx.Document()
    section = document.sections[0]
    section.page_width, section.page_height = PAGE
    section.left_margin = section.right_margin = section.top_margin = MARGIN
    section.bottom_margin, section.footer_distance = Mm(20), Mm(10)
    for option in document.settings.element.xpath("//w:compatSetting[@w:name='compatibilityMode']"):
        option.set(f"{{{option.nsmap['w']}}}val", "15")  # or Word opens it as an old document
    _text_styles(document, tone)
    _table_styles(document)
    _number_the_headings(document)
    return document


def _style(
    document: WordDocument, name: str, size: float, before: float = 0, after: float = 0, *,
    bold: bool = False, colour: str = INK, keep: bool = False, font: str = FONT, box: str = "",
) -> Any:  # fmt: skip
    """Define a paragraph style afresh, whether or not the template has one of that name."""
    styles: Any = document.styles
    if name not in styles:
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    style = styles[name]
    for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
        inherited.getparent().remove(inherited)
    for part in box.split("\n") if box else ():
        style.element.get_or_add_pPr().append(element(part))
    style.font.name, style.font.size, style.font.bold = font, Pt(size), bold
    style.font.color.rgb = RGBColor.from_string(colour)
    spacing = style.paragraph_format
    spacing.space_before, spacing.space_after, spacing.keep_with_next = Pt(before), Pt(after), keep
    spacing.line_spacing = 1
    return style


def _bar(border: str, fill: str) -> str:
    return (
        f'<w:pBdr><w:left w:val="single" w:sz="36" w:space="6" w:color="{border}"/></w:pBdr>\n'
        f'<w:shd w:val="clear" w:color="auto" w:fill="{fill}"/>'
    )


def _text_styles(document: WordDocument, tone: str) -> None:
    _style(document, "Normal", 9.5, 5, 4)
    _style(document, "Title", 20, 0, 2, bold=True)
    _style(document, "Subtitle", 9.5, 0, 10, colour=GREY)
    _style(document, "Heading 1", 13, 16, 5, bold=True, colour=BLUE, keep=True)
    _style(document, "Heading 2", 11, 11, 3, bold=True, colour=BLUE, keep=True)
    contents = _style(document, "TOC Heading", 9.5, 10, 2, bold=True, keep=True)
    contents.base_style = document.styles["Normal"]  # not Heading 1, which is numbered
    _style(document, "toc 1", 9, 0, 1, colour=BLUE)
    _style(document, "Caption", 8.5, 7, 4)
    _style(document, "Figure", 9.5, 8, 0, keep=True)
    _style(document, "List Bullet", 9.5, 3, 0)
    _style(document, "Code", 8.5, 3, 6, font=CODE_FONT, box=_bar("D4D4D4", "F6F7F8"))
    _style(document, "Finding", 14, 4, 2, bold=True, keep=True, box=_bar(*TONES[tone]))
    _style(document, "Finding Text", 9.5, 0, 8, box=_bar(*TONES[tone]))
    _style(document, "Caution Title", 9.5, 6, 2, bold=True, keep=True, box=_bar(*TONES["open"]))
    _style(document, "Caution", 9.5, 0, 3, box=_bar(*TONES["open"]))
    tabs = _style(document, "Footer", 8, colour=GREY).paragraph_format.tab_stops
    tabs.clear_all()
    tabs.add_tab_stop(TEXT_WIDTH, WD_TAB_ALIGNMENT.RIGHT)


def _table_styles(document: WordDocument) -> None:
    styles: Any = document.styles
    for name, size in USUAL_CELLS, *CELLS.values():
        _style(document, name, size, size / 7, size / 7)
        right = styles.add_style(f"{name} Right", WD_STYLE_TYPE.PARAGRAPH)
        right.base_style, right.paragraph_format.alignment = styles[name], 2
    _style(document, "Table Note", 7.5, 3, 6, colour=GREY)
    alert = styles.add_style("Alert", WD_STYLE_TYPE.CHARACTER).font
    alert.bold, alert.color.rgb = True, RGBColor.from_string(RED)
    styles.add_style("Table Code", WD_STYLE_TYPE.CHARACTER).font.name = CODE_FONT

    def line(side: str, colour: str) -> str:
        return f'<w:{side} w:val="single" w:sz="4" w:space="0" w:color="{colour}"/>'

    margin = f'w:w="{CELL_MARGIN * 20:.0f}" w:type="dxa"'
    styles.element.append(
        element(
            '<w:style w:type="table" w:customStyle="1" w:styleId="ReportTable">'
            '<w:name w:val="Report Table"/><w:basedOn w:val="TableNormal"/><w:tblPr>'
            f"<w:tblBorders>{line('top', INK)}{line('bottom', INK)}{line('insideH', 'D4D4D4')}"
            f"</w:tblBorders><w:tblCellMar><w:left {margin}/><w:right {margin}/></w:tblCellMar>"
            '</w:tblPr><w:tblStylePr w:type="firstRow">'
            f'<w:tcPr><w:tcBorders>{line("bottom", INK)}</w:tcBorders><w:vAlign w:val="bottom"/>'
            "</w:tcPr></w:tblStylePr></w:style>"
        )
    )


def _number_the_headings(document: WordDocument) -> None:
    numbering = document.part.numbering_part.element
    numbering.insert(
        0,
        element(
            f'<w:abstractNum w:abstractNumId="{_HEADING_NUMBERS}"><w:lvl w:ilvl="0">'
            '<w:start w:val="1"/><w:numFmt w:val="decimal"/><w:pStyle w:val="Heading1"/>'
            '<w:suff w:val="space"/><w:lvlText w:val="%1."/></w:lvl></w:abstractNum>'
        ),
    )
    numbered = document.styles["Heading 1"].element.get_or_add_pPr().get_or_add_numPr()
    numbered.get_or_add_numId().val = numbering.add_num(_HEADING_NUMBERS).numId


KEPT_WHOLE = 16  # rows; a longer table may break across pages
# Widths in units of the font's size. They suit DejaVu Sans, the widest font to stand in for Arial.
_LETTERS = dict.fromkeys(" .,:;-/()'fijlrtI", 0.4) | dict.fromkeys("mwMW%", 1.0) | {"\u200b": 0}
_OTHER_LETTER, _BOLD = 0.66, 1.12
_LONGEST_WORD, _LONGEST_LINE = 16, 42  # that a column makes room for
_GAP = 6  # points more where text follows numbers
_RUN_STYLES = {"header": "Strong", "group": "Strong", "detail": "Emphasis", "alert": "Alert"}


def table_markup(table: PrintedTable) -> str:
    """Give a table whose header repeats on each page, and whose rows do not break."""
    name, size = CELLS.get(table.style, USUAL_CELLS)
    widths = (20 * _widths(table, size)).astype(int).tolist()
    rows = [Row(table.header, "header")] * bool(table.header) + list(table.rows)
    last = len(rows) - 1
    body = []
    for position, row in enumerate(rows):
        keep = (
            len(rows) <= KEPT_WHOLE or position < 3 or position == last - 1 or row.style == "group"
        )
        keep = bool(table.note) if position == last else keep
        properties = "<w:cantSplit/>" + "<w:tblHeader/>" * (row.style == "header")
        if table.style == "signatures" and position:
            properties += '<w:trHeight w:val="600"/>'
        cells = _cells(row, table.align, widths, name.replace(" ", ""), keep)
        body.append(f"<w:tr><w:trPr>{properties}</w:trPr>{cells}</w:tr>")
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        '<w:tbl><w:tblPr><w:tblStyle w:val="ReportTable"/><w:tblW w:w="5000" w:type="pct"/>'
        '<w:tblLayout w:type="fixed"/>'  # the look is said twice, for older readers too
        f'<w:tblLook w:val="00{2 * bool(table.header)}0" w:firstRow="{int(bool(table.header))}"/>'
        f"</w:tblPr><w:tblGrid>{grid}</w:tblGrid>{''.join(body)}</w:tbl>"
    )


def _cells(row: Row, align: str, widths: list[int], style: str, keep: bool) -> str:
    def cell(text: str, letter: str, properties: str) -> str:
        run_style = _RUN_STYLES.get(row.style, "TableCode" * (letter == "c"))
        content = paragraph(run(text, run_style), style + "Right" * (letter in "rv"), keep)
        return f"<w:tc><w:tcPr>{properties}</w:tcPr>{content}</w:tc>"

    if len(row.cells) == 1:
        shade = '<w:shd w:val="clear" w:color="auto" w:fill="EEF2F6"/>' * (row.style == "group")
        return cell(row.cells[0], "l", f'<w:gridSpan w:val="{len(align)}"/>{shade}')
    gap = f'<w:tcMar><w:left w:w="{20 * (CELL_MARGIN + _GAP):.0f}" w:type="dxa"/></w:tcMar>'
    sized = (
        f'<w:tcW w:w="{width}" w:type="dxa"/>' + gap * follows
        for width, follows in zip(widths, _follows_numbers(align), strict=True)
    )
    return "".join(cell(*each) for each in zip(row.cells, align, sized, strict=True))


def _widths(table: PrintedTable, size: float) -> Floats:
    """Share out the page in points, as a browser does: first what cannot break, then the rest."""
    if table.style == "signatures":
        return np.full(len(table.align), TEXT_WIDTH.pt / len(table.align))
    rows = [row.cells for row in table.rows if len(row.cells) > 1]
    least, most = np.ones((2, len(table.align)))
    weight = _BOLD if any(row.style == "alert" for row in table.rows) else 1
    for column, letter in enumerate(table.align):
        cells, heading = {row[column] for row in rows}, table.header[column : column + 1]
        unbroken = cells if letter in "rn" else _words(cells)
        widest = max(weight * _widest(unbroken), _BOLD * _widest(_words(heading)))
        least[column] = min(widest, _LONGEST_WORD * (1 + (letter == "n")))
        most[column] = min(max(weight * _widest(cells), _BOLD * _widest(heading)), _LONGEST_LINE)
    margins = 2 * CELL_MARGIN + 1 + _GAP * np.array(_follows_numbers(table.align))
    least, most = least * size + margins, np.maximum(least, most) * size + margins
    if least.sum() < TEXT_WIDTH.pt < most.sum():
        return least + (most - least) * (TEXT_WIDTH.pt - least.sum()) / (most - least).sum()
    chosen = most if most.sum() <= TEXT_WIDTH.pt else least
    return chosen * TEXT_WIDTH.pt / chosen.sum()


def _follows_numbers(align: str) -> list[bool]:
    return [left in "rv" and right not in "rv" for left, right in itertools.pairwise("l" + align)]


def _words(texts: Iterable[str]) -> set[str]:
    return {word for text in texts for word in text.replace("\u200b", " ").split()}


def _widest(texts: Iterable[str]) -> float:
    return max((sum(_LETTERS.get(c, _OTHER_LETTER) for c in text) for text in texts), default=1)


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
        holder = self.document.add_paragraph(style="Figure").add_run()
        shape = holder.add_picture(io.BytesIO(saved(picture.figure, "png")), TEXT_WIDTH)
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
            start = field_start(r'TOC \o "1-1" \n \h') * (number == 1)
            self.add(paragraph(start + link + FIELD_END * (number == len(titles)), "toc1"))

    def section_title(self, number: int, title: str, new_page: bool) -> None:
        marked = (
            f'<w:bookmarkStart w:id="{number}" w:name="_Toc{number}"/>{run(title)}'
            f'<w:bookmarkEnd w:id="{number}"/>'
        )
        properties = '<w:pStyle w:val="Heading1"/>' + "<w:pageBreakBefore/>" * new_page
        self.add(f"<w:p><w:pPr>{properties}</w:pPr>{marked}</w:p>")
