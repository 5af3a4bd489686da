"""A table as Word's XML, with its columns fitted to the page."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from replicatebe._arrays import Floats
from replicatebe._document import PrintedTable, Row
from replicatebe.report._word_markup import paragraph, run
from replicatebe.report._word_styles import CELL_MARGIN, CELL_STYLES, Styles

KEPT_WHOLE = 16  # rows; a longer table may break across pages
# Widths in units of the font's size. They suit DejaVu, the widest to stand in for Arial or Times.
_LETTERS = dict.fromkeys("ABCDGHNOQRU", 0.84) | dict.fromkeys(" .,:;-/()'fijlrtI", 0.4)
_LETTERS |= dict.fromkeys("mwMW%", 1.0) | {"\u200b": 0}
_OTHER_LETTER, _BOLD = 0.66, 1.12
_TIGHTEST = 0.95  # of these widths, which are rounded up
_SMALLEST_TYPE = 5  # points
_LONGEST_WORD, _LONGEST_LINE = 16, 42  # that a column makes room for
_GAP = 6  # points more where text follows numbers
_RUN_STYLES = {"header": "Strong", "group": "Strong", "detail": "Emphasis", "alert": "Alert"}


def table_markup(table: PrintedTable, room: float, styles: Styles, plain: bool) -> Iterator[str]:
    """Give row by row a table so many points wide, whose header repeats and rows do not break."""
    least, most = _needs(table)
    margins = 2 * CELL_MARGIN + 1 + _GAP * np.array(_follows_numbers(table.align))
    # Smaller type is better than broken numbers: a smaller style, and failing that a smaller size.
    largest = (room - margins.sum()) / least.sum() / _TIGHTEST
    for name in CELL_STYLES[{"dense": 1, "cases": 2}.get(table.style, 0) :]:
        if (size := styles.cell_sizes[name]) <= largest:
            break
    shrunk = 0 if size <= largest else max(math.floor(2 * _TIGHTEST * largest) / 2, _SMALLEST_TYPE)
    size = shrunk or size
    points = _shared_out(room, least * size + margins, most * size + margins)
    if table.style == "signatures":
        points = np.full(len(table.align), room / len(table.align))
    widths, letters = (20 * points).astype(int).tolist(), ((points - margins) / size).tolist()
    gap = f'<w:tcMar><w:left w:w="{20 * (CELL_MARGIN + _GAP):.0f}" w:type="dxa"/></w:tcMar>'
    sized = [
        f'<w:tcW w:w="{width}" w:type="dxa"/>' + gap * follows
        for width, follows in zip(widths, _follows_numbers(table.align), strict=True)
    ]

    @functools.lru_cache(maxsize=4096)  # a listing repeats most of its cells
    def cell(text: str, column: int | None, row_style: str, keep: bool) -> str:
        if column is None:
            shade = '<w:shd w:val="clear" w:color="auto" w:fill="EEF2F6"/>'
            properties = f'<w:gridSpan w:val="{len(widths)}"/>'
            properties += shade * (row_style == "group" and not plain)
            letter, fits = "l", False
        else:
            letter, properties = table.align[column], sized[column]
            # What cannot wrap keeps its plain hyphens, and so is a number in a spreadsheet too.
            weight = _BOLD if row_style else 1
            fits = "-" not in text or weight * _widest([text]) <= letters[column] + 0.01
        run_style = _RUN_STYLES.get(row_style, "Table Code" * (letter == "c"))
        runs = run(text, run_style and styles.ids[run_style], fits or letter == "c", shrunk)
        content = paragraph(runs, styles.ids[name + " Right" * (letter in "rv")], keep)
        return f"<w:tc><w:tcPr>{properties}</w:tcPr>{content}</w:tc>"

    rows = [Row(table.header, "header")] * bool(table.header) + list(table.rows)
    last = len(rows) - 1
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    yield (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="{styles.ids["Report Table"]}"/>'
        '<w:tblW w:w="5000" w:type="pct"/>'
        '<w:tblLayout w:type="fixed"/>'  # the look is said twice, for older readers too
        f'<w:tblLook w:val="00{2 * bool(table.header)}0" w:firstRow="{int(bool(table.header))}"/>'
        f"</w:tblPr><w:tblGrid>{grid}</w:tblGrid>"
    )
    for position, row in enumerate(rows):
        keep = (
            len(rows) <= KEPT_WHOLE or position < 3 or position == last - 1 or row.style == "group"
        )
        keep = bool(table.note) if position == last else keep
        properties = "<w:cantSplit/>" + "<w:tblHeader/>" * (row.style == "header")
        if table.style == "signatures" and position:
            properties += '<w:trHeight w:val="600"/>'
        columns = [None] if len(row.cells) == 1 else range(len(widths))
        cells = (cell(*each, row.style, keep) for each in zip(row.cells, columns, strict=True))
        yield f"<w:tr><w:trPr>{properties}</w:trPr>{''.join(cells)}</w:tr>"
    yield "</w:tbl>"


def _needs(table: PrintedTable) -> tuple[Floats, Floats]:
    """Give each column's width for what cannot break, and its width if nothing wraps."""
    rows = [row.cells for row in table.rows if len(row.cells) > 1]
    least, most = np.ones((2, len(table.align)))
    weight = _BOLD if any(row.style == "alert" for row in table.rows) else 1
    for column, letter in enumerate(table.align):
        cells, heading = {row[column] for row in rows}, table.header[column : column + 1]
        whole = _widest(cells)
        unbroken = whole if letter in "rn" else _widest(_words(cells))
        widest = max(weight * unbroken, _BOLD * _widest(_words(heading)))
        least[column] = min(widest, _LONGEST_WORD * (1 + (letter == "n")))
        most[column] = min(max(weight * whole, _BOLD * _widest(heading)), _LONGEST_LINE)
    return least, np.maximum(least, most)


def _shared_out(room: float, least: Floats, most: Floats) -> Floats:
    """Share out the page as a browser does: first what cannot break, then the rest."""
    if least.sum() < room < most.sum():
        return least + (most - least) * (room - least.sum()) / (most - least).sum()
    chosen = most if most.sum() <= room else least
    return chosen * room / chosen.sum()


def _follows_numbers(align: str) -> list[bool]:
    return [left in "rv" and right not in "rv" for left, right in itertools.pairwise("l" + align)]


def _words(texts: Iterable[str]) -> set[str]:
    return {word for text in texts for word in text.replace("\u200b", " ").split()}


def _widest(texts: Iterable[str]) -> float:
    lines = (line for text in texts for line in text.split("\n"))
    return max((sum(_LETTERS.get(c, _OTHER_LETTER) for c in line) for line in lines), default=1)
