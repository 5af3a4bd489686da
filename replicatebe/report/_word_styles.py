"""The named styles of a Word report, which a writer can change and a template can supply."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from docx.document import Document as WordDocument
from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.packuri import PackURI
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.parts.numbering import NumberingPart

from replicatebe._document import Document
from replicatebe.report._word_markup import attribute

FONT, PLAIN_FONT, CODE_FONT = "Arial", "Times New Roman", "Courier New"
INK, BLUE, GREY, RED = "1A1A1A", "1F4E79", "444444", "A32015"
# The border and the fill of the finding, by its tone.
TONES = {
    "good": ("1D6B3C", "F1F8F3"),
    "bad": (RED, "FCF2F1"),
    "open": ("8A5A00", "FFFAF0"),
    "plain": (BLUE, "FFFFFF"),
}
CELL_STYLES = ("Table Text", "Table Text Small", "Table Text Listing")  # the largest first
CELL_MARGIN = 3.0  # points, on each side
_PLAIN_SIZES = {"Title": 12, CELL_STYLES[1]: 9, CELL_STYLES[2]: 8, "Table Note": 9, "footer": 9}
_PLAIN_SIZE = 10
_BUILT_IN = re.compile("Normal|Title|Subtitle|TOC Heading|List Bullet|Strong|Emphasis|[a-z].*")
_LISTS = {
    "heading 1": '<w:numFmt w:val="decimal"/><w:pStyle w:val="{}"/><w:suff w:val="space"/>'
    '<w:lvlText w:val="%1."/>',
    "List Bullet": '<w:numFmt w:val="bullet"/><w:pStyle w:val="{}"/><w:lvlText w:val="•"/>'
    '<w:pPr><w:ind w:left="360" w:hanging="360"/></w:pPr>',
}


@dataclass(frozen=True)
class Styles:
    """What a document has made of our styles, by their names."""

    ids: dict[str, str]  # Word in another language has other ids
    cell_sizes: dict[str, float]  # points
    numbers_headings: bool
    bold_captions: bool


@dataclass(frozen=True)
class _Paragraphs:
    """A paragraph style, in points."""

    size: float
    before: float = 0
    after: float = 0
    bold: bool = False
    keep: bool = False
    colour: str = ""
    font: str = ""
    box: tuple[str, str] | None = None
    last: str = ""  # the properties that Word wants after the spacing


def element(markup: str) -> Any:
    """Parse one element of the w: namespace."""
    return parse_xml(re.sub(r"^<[\w:]+", rf"\g<0> {nsdecls('w')}", markup, count=1))


def add_styles(document: WordDocument, page: Document, keep_own: bool) -> Styles:
    """Define our styles in a document: all of them, or only those that it lacks."""
    sheet = document.styles.element
    own = {(style.name_val or "").lower(): style for style in sheet.style_lst if style.styleId}
    taken = {style.styleId for style in own.values()}
    paragraphs, ids = _paragraph_styles(page), {}
    others = list(_other_styles(page))
    for name in [*paragraphs, *(name for name, *_ in others)]:
        fresh = name.title().replace(" ", "")
        while fresh in taken:
            fresh += "0"
        ids[name] = attribute(own[name.lower()].styleId) if name.lower() in own else fresh

    def define(name: str, kind: str, base: str, content: str) -> None:
        if name.lower() in own:
            sheet.remove(own[name.lower()])
        flags = ' w:default="1"' * (name == "Normal")
        flags += ' w:customStyle="1"' * (not _BUILT_IN.fullmatch(name))
        based = f'<w:basedOn w:val="{ids[base]}"/>' if base else ""
        own[name.lower()] = element(
            f'<w:style w:type="{kind}"{flags} w:styleId="{ids[name]}"><w:name w:val="{name}"/>'
            f"{based}<w:qFormat/>{content}</w:style>"
        )
        sheet.append(own[name.lower()])

    for name, style in paragraphs.items():
        if not (keep_own and name.lower() in own):
            listed = _new_list(document, _LISTS[name].format(ids[name])) if name in _LISTS else ""
            define(name, "paragraph", "Normal" * (name != "Normal"), _properties(style, listed))
    for name, *definition in others:
        if not (keep_own and name.lower() in own):
            define(name, *definition)

    def inherited(name: str, path: str) -> list[Any]:
        """Give a property of a style, of those that it is based on, and of the document."""
        style, values = own[name.lower()], []
        for _ in own:  # not for ever, if a damaged file has a circle
            values += style.xpath(path)
            if (style := style.base_style) is None:
                break
        return [*values, *sheet.xpath(f"w:docDefaults/*/{path}")]

    half_points = {name: [*inherited(name, "w:rPr/w:sz/@w:val"), 20][0] for name in CELL_STYLES}
    numbering = inherited("heading 1", "w:pPr/w:numPr/w:numId/@w:val")
    sizes = {name: float(size) / 2 for name, size in half_points.items()}
    bold = [each.val for each in inherited("caption", "w:rPr/w:b")]
    return Styles(ids, sizes, numbering[:1] not in ([], ["0"]), any(bold[:1]))


def _paragraph_styles(page: Document) -> dict[str, _Paragraphs]:
    """Name a font only in Normal and for code, so that the others follow a template's."""
    finding, caution, level = TONES[page.tone], TONES["open"], '<w:outlineLvl w:val="{}"/>'.format
    styles = {
        "Normal": _Paragraphs(9.5, 5, 4, colour=INK, font=PLAIN_FONT if page.plain_look else FONT),
        "Title": _Paragraphs(20, 0, 2, bold=True),
        "Subtitle": _Paragraphs(9.5, 0, 10, colour=GREY),
        "heading 1": _Paragraphs(13, 16, 5, bold=True, keep=True, colour=BLUE, last=level(0)),
        "heading 2": _Paragraphs(11, 11, 3, bold=True, keep=True, colour=BLUE, last=level(1)),
        "TOC Heading": _Paragraphs(9.5, 10, 2, bold=True, keep=True),
        "toc 1": _Paragraphs(9, 0, 1, colour=BLUE),
        "caption": _Paragraphs(8.5, 7, 4),
        "Figure": _Paragraphs(9.5, 8, 0, keep=True, last='<w:jc w:val="center"/>'),
        "List Bullet": _Paragraphs(9.5, 3, 0),
        "Code": _Paragraphs(8.5, 3, 6, font=CODE_FONT, box=("D4D4D4", "F6F7F8")),
        "Finding": _Paragraphs(14, 4, 2, bold=True, keep=True, box=finding),
        "Finding Text": _Paragraphs(9.5, 0, 8, box=finding),
        "Caution Title": _Paragraphs(9.5, 6, 2, bold=True, keep=True, box=caution),
        "Caution": _Paragraphs(9.5, 0, 3, box=caution),
        "footer": _Paragraphs(8, colour=GREY),
        "Table Note": _Paragraphs(7.5, 3, 6, colour=GREY),
        "Section End": _Paragraphs(1),
    }
    flush_left = '<w:ind w:left="0" w:right="0" w:firstLine="0"/><w:jc w:val="left"/>'
    for name, size in zip(CELL_STYLES, (8.5, 7.5, 6.5), strict=True):
        styles[name] = _Paragraphs(size, size / 7, size / 7, last=flush_left)
    if page.plain_look:
        sizes = _PLAIN_SIZES | {"Section End": 1}
        return {
            name: replace(style, size=sizes.get(name, _PLAIN_SIZE), colour="")
            for name, style in styles.items()
        }
    return styles


def _properties(style: _Paragraphs, listed: str) -> str:
    box = ""
    if style.box:
        box = (
            f'<w:pBdr><w:left w:val="single" w:sz="36" w:space="6" w:color="{style.box[0]}"/>'
            f'</w:pBdr><w:shd w:val="clear" w:color="auto" w:fill="{style.box[1]}"/>'
        )
    spacing = (
        f'<w:spacing w:before="{20 * style.before:.0f}" w:after="{20 * style.after:.0f}" '
        'w:line="240" w:lineRule="auto"/>'
    )
    return (
        f"<w:pPr>{'<w:keepNext/>' * style.keep}{listed}{box}{spacing}{style.last}</w:pPr>"
        f"<w:rPr>{_font(style.font)}{'<w:b/>' * style.bold}{_colour(style.colour)}"
        f'<w:sz w:val="{2 * style.size:.0f}"/></w:rPr>'
    )


def _font(name: str) -> str:
    return f'<w:rFonts w:ascii="{name}" w:hAnsi="{name}"/>' if name else ""


def _colour(code: str) -> str:
    return f'<w:color w:val="{code}"/>' if code else ""


def _other_styles(page: Document) -> Iterator[tuple[str, str, str, str]]:
    """Give the name, kind, base and properties of each."""
    for name in CELL_STYLES:
        yield f"{name} Right", "paragraph", name, '<w:pPr><w:jc w:val="right"/></w:pPr>'
    for name, properties in {
        "Strong": "<w:b/>",
        "Emphasis": "<w:i/>",
        "Alert": "<w:b/>" + _colour("" if page.plain_look else RED),
        "Table Code": _font(CODE_FONT),
    }.items():
        yield name, "character", "", f"<w:rPr>{properties}</w:rPr>"

    def lines(**colours: str) -> str:
        return "".join(
            f'<w:{side} w:val="single" w:sz="4" w:space="0" w:color="{colour}"/>'
            for side, colour in colours.items()
        )

    grid = dict.fromkeys(["top", "left", "bottom", "right", "insideH", "insideV"], "000000")
    borders = lines(**grid) if page.plain_look else lines(top=INK, bottom=INK, insideH="D4D4D4")
    margin = f'w:w="{CELL_MARGIN * 20:.0f}" w:type="dxa"'
    table = (
        f"<w:tblPr><w:tblBorders>{borders}</w:tblBorders><w:tblCellMar><w:left {margin}/>"
        f'<w:right {margin}/></w:tblCellMar></w:tblPr><w:tblStylePr w:type="firstRow"><w:tcPr>'
        f'<w:tcBorders>{lines(bottom=INK)}</w:tcBorders><w:vAlign w:val="bottom"/></w:tcPr>'
        "</w:tblStylePr>"
    )
    yield "Report Table", "table", "", table


def _new_list(document: WordDocument, level: str) -> str:
    """Define a list of one level, and give the property that puts a paragraph in it."""
    part = document.part
    if not any(each.reltype == RELATIONSHIP_TYPE.NUMBERING for each in part.rels.values()):
        name, empty = PackURI("/word/numbering.xml"), element("<w:numbering/>")
        made = NumberingPart(name, CONTENT_TYPE.WML_NUMBERING, empty, part.package)
        part.relate_to(made, RELATIONSHIP_TYPE.NUMBERING)
    lists = part.numbering_part.element
    free = 1 + max(map(int, lists.xpath("w:abstractNum/@w:abstractNumId")), default=0)
    definition = element(
        f'<w:abstractNum w:abstractNumId="{free}"><w:lvl w:ilvl="0"><w:start w:val="1"/>{level}'
        "</w:lvl></w:abstractNum>"
    )
    lists.insert_element_before(definition, "w:num", "w:numIdMacAtCleanup")
    return f'<w:numPr><w:numId w:val="{lists.add_num(free).numId}"/></w:numPr>'
