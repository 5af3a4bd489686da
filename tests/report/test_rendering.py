"""What both renderers owe any document: whole numbers, turned pages and the plain look."""

import io

import docx
import pytest
from docx.enum.section import WD_ORIENTATION
from matplotlib.figure import Figure
from PIL import Image

from replicatebe._document import (
    Bullets,
    Code,
    Document,
    Picture,
    PrintedTable,
    Row,
    Section,
    Text,
    as_text,
)
from replicatebe.report._rendering import rendered

NUMBERS = ["-0.05667", "80.00-125.00%", "7.3e-09", "-0.21--0.05"]
# Each number reaches the end of a line at every offset.
SENTENCES = [f"{'i ' * shift}{f'bound {n} ' * 14}" for n in NUMBERS for shift in range(8)]
CROWDED = [
    *map(Text, SENTENCES),
    Bullets(SENTENCES[::8]),
    PrintedTable("t", SENTENCES[0], (), "ll", [Row([s, s]) for s in SENTENCES[::4]], SENTENCES[8]),
]
TABLE = PrintedTable("t", "A table", ["One\nheading", "Two"], "lr", [Row(["a", "-1.5\n(2-3)"])])
BROKEN_NUMBERS = """numbers => {
    const range = new Range(), walker = document.createTreeWalker(document.body, 4);
    let found = 0, broken = 0;
    while (walker.nextNode()) for (const number of numbers) {
        const node = walker.currentNode;
        for (let at = -1; (at = node.data.indexOf(number, at + 1)) >= 0; found++) {
            range.setStart(node, at);
            range.setEnd(node, at + number.length);
            broken += new Set([...range.getClientRects()].map(box => box.top)).size > 1;
        }
    }
    return [found, broken];
}"""


def document(*blocks, **options):
    return Document(title="Title", sections=[Section("First", blocks)], **options)


def in_word(page):
    return docx.Document(io.BytesIO(rendered(page, [".docx"])[".docx"]))


@pytest.fixture
def in_browser(browser):
    context = browser.new_context(offline=True)

    def show(page):
        tab = context.new_page()
        tab.set_content(rendered(page, [".html"])[".html"].decode())
        return tab

    yield show
    context.close()


def test_a_figure_is_drawn_once_for_both_forms_and_keeps_its_colours():
    drawn = []

    def draw():
        drawn.append(Figure(figsize=(2, 1)))
        drawn[-1].add_axes((0, 0, 0.5, 1), facecolor="#1f4e79", xticks=[], yticks=[])
        return drawn[-1]

    files = rendered(document(Picture("p", "A picture", draw)), [".docx", ".html"])
    assert len(drawn) == 1
    assert files[".html"].count(b"data:image/svg+xml") == 1
    parts = docx.Document(io.BytesIO(files[".docx"])).part.related_parts.values()
    (png,) = [part.blob for part in parts if part.content_type == "image/png"]
    image = Image.open(io.BytesIO(png)).convert("RGB")
    # Colours that are nearly the same are averaged, which may move one by a step or two.
    assert image.getpixel((150, 150)) == pytest.approx((0x1F, 0x4E, 0x79), abs=2)
    assert image.getpixel((450, 150)) == (255, 255, 255)


def test_no_number_breaks_in_a_browser_and_the_text_is_unchanged(in_browser):
    tab = in_browser(document(*CROWDED))
    assert tab.locator("section > p").all_text_contents() == SENTENCES
    for width in 320, 500, 900:
        tab.set_viewport_size({"width": width, "height": 900})
        assert tab.evaluate(BROKEN_NUMBERS, NUMBERS) == [14 * (32 + 4 + 16 + 2), 0]


def test_no_number_breaks_in_the_terminal():
    words = as_text(CROWDED[:-1]).split()
    assert set(words) == {"i", "bound", "-", *NUMBERS}
    assert words.count("-") == 4  # the bullets


def test_word_has_no_hyphen_to_break_at_but_in_code_and_in_cells_with_room():
    text = "EX-101 is non-compartmental: -0.5 in 80.00-125.00%, 1e-09"
    body = in_word(document(Text(text), Code("f(-1, '1-2')"), TABLE)).element.body
    assert body.p_lst[2].text == text.replace("-0.5", "\N{MINUS SIGN}0.5")
    assert [t for t in body.xpath(".//w:t/text()") if "-" in t] == [
        "EX-101 is non-compartmental: \N{MINUS SIGN}0.5 in 80.00",
        "f(-1, '1-2')",
        "-1.5",
        "(2-3)",
    ]


@pytest.mark.parametrize(
    ("columns", "style", "sizes"),
    [(8, "Table Text", 0), (15, "Table Text Listing", 0), (18, "Table Text Listing", 18)],
)
def test_a_crowded_table_gets_smaller_type(columns, style, sizes):
    table = PrintedTable("t", "Wide", (), "r" * columns, [Row(["12.345"] * columns)])
    (word,) = in_word(document(table)).tables
    assert word.cell(0, 0).paragraphs[0].style.name == f"{style} Right"
    assert len(word._tbl.xpath(".//w:sz")) == sizes


def test_a_section_turns_with_its_tables_and_its_footer(in_browser):
    sections = [Section(str(turned), [TABLE], landscape=turned) for turned in (False, True, False)]
    page = Document(title="Title", finding="Found", sections=sections)
    word = in_word(page)
    assert [s.orientation == WD_ORIENTATION.LANDSCAPE for s in word.sections] == [0, 1, 0]
    for section, table, room in zip(word.sections, word.tables, (176, 263, 176), strict=True):
        assert section.page_width.mm - 34 == pytest.approx(room, abs=0.1)  # whole twips
        assert sum(column.width.mm for column in table.columns) == pytest.approx(room, abs=0.1)
        (tab,) = section.footer.paragraphs[0].paragraph_format.tab_stops
        assert tab.position.mm == pytest.approx(room, abs=0.1)
    printed = in_browser(page).pdf(prefer_css_page_size=True)
    assert printed.count(b"/MediaBox [0 0 792 612]") == 1


def test_the_plain_look(in_browser):
    page = document(TABLE, plain_look=True)
    word, tab = in_word(page), in_browser(page)
    assert [p.text for p in word.paragraphs] == ["Title", "First", "A table"]
    assert word.paragraphs[1]._p.xpath("w:pPr/w:numPr/w:numId/@w:val") == ["0"]
    assert tab.locator("h2, caption").all_inner_texts() == ["First", "A table"]
    (s,) = word.sections
    measures = s.page_width, s.page_height, s.top_margin, s.bottom_margin, s.left_margin
    assert [length.inches for length in (*measures, s.right_margin)] == [8.5, 11, 1, 1, 1.25, 1.25]
    assert word.styles["Normal"].font.name == "Times New Roman"
    assert word.styles["Table Text"].font.size.pt == 10
    assert len(word.tables[0].style.element.xpath("w:tblPr/w:tblBorders/*")) == 6
    assert word.tables[0].cell(1, 1).text == tab.locator("td.r").inner_text() == "-1.5\n(2-3)"
    assert tab.locator("th").first.inner_text() == "One\nheading"
    assert tab.locator("nav, .finding").count() == 0
    look = "td => ['fontSize', 'fontFamily', 'borderLeftStyle'].map(k => getComputedStyle(td)[k])"
    size, family, border = tab.locator("td.r").evaluate(look)
    assert (size, family.split(",")[0], border) == ("13.3333px", '"Times New Roman"', "solid")
