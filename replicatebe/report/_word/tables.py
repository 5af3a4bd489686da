"""A table as markup. Cell by cell through python-docx, a long listing would take minutes."""

import itertools
from collections.abc import Iterable

import numpy as np

from replicatebe._arrays import Floats
from replicatebe.report._document import PrintedTable, Row
from replicatebe.report._word.markup import paragraph, run
from replicatebe.report._word.styles import CELL_MARGIN, CELLS, TEXT_WIDTH, USUAL_CELLS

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
    for at, row in enumerate(rows):
        keep = len(rows) <= KEPT_WHOLE or at < 3 or at == last - 1 or row.style == "group"
        keep = bool(table.note) if at == last else keep
        properties = "<w:cantSplit/>" + "<w:tblHeader/>" * (row.style == "header")
        if table.style == "signatures" and at:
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
        own = _RUN_STYLES.get(row.style, "TableCode" * (letter == "c"))
        content = paragraph(run(text, own), style + "Right" * (letter in "rv"), keep)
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
    for at, letter in enumerate(table.align):
        cells, heading = {row[at] for row in rows}, table.header[at : at + 1]
        unbroken = cells if letter in "rn" else _words(cells)
        widest = max(weight * _widest(unbroken), _BOLD * _widest(_words(heading)))
        least[at] = min(widest, _LONGEST_WORD * (1 + (letter == "n")))
        most[at] = min(max(weight * _widest(cells), _BOLD * _widest(heading)), _LONGEST_LINE)
    margins = 2 * CELL_MARGIN + 1 + _GAP * np.array(_follows_numbers(table.align))
    least, most = least * size + margins, np.maximum(least, most) * size + margins
    if least.sum() < TEXT_WIDTH.pt < most.sum():
        return least + (most - least) * (TEXT_WIDTH.pt - least.sum()) / (most - least).sum()
    chosen = most if most.sum() <= TEXT_WIDTH.pt else least
    return chosen * TEXT_WIDTH.pt / chosen.sum()


def _follows_numbers(align: str) -> list[bool]:
    return [left in "rv" and own not in "rv" for left, own in itertools.pairwise("l" + align)]


def _words(texts: Iterable[str]) -> set[str]:
    return {word for text in texts for word in text.replace("\u200b", " ").split()}


def _widest(texts: Iterable[str]) -> float:
    return max((sum(_LETTERS.get(c, _OTHER_LETTER) for c in text) for text in texts), default=1)
