"""A result laid out once as a `Document`, and that as text for the terminal.

`_html.py` renders the same blocks as HTML, and `report` as Word.
"""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from replicatebe import _format as show
from replicatebe._findings import without_remedies

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NONE = "\N{EN DASH}"
TERMINAL_WIDTH = 96
_ASCII = str.maketrans({NONE: "-", "≥": ">=", "≤": "<="})  # which any terminal can print
ColumnFormat = tuple[str, str, Callable[[Any], str] | None]  # key, heading, print; None for text
# Given as a function, a figure takes memory only while it is rendered.
Drawing: TypeAlias = "Figure | Callable[[], Figure]"


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str


@dataclass(frozen=True)
class Heading:
    """A heading within a section."""

    text: str


@dataclass(frozen=True)
class Code:
    """Lines of Python."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list, which is left out if it is empty. One with a title is boxed, to be seen."""

    items: Sequence[str]
    title: str = ""


@dataclass(frozen=True)
class Row:
    """A row of printed cells. A row of one cell spans the table. A cell may hold line breaks."""

    cells: Sequence[str]
    style: str = ""  # "alert", "group" or "detail"


@dataclass(frozen=True)
class PrintedTable:
    """A numbered table. One without rows is left out."""

    name: str  # for tests and links; the key of `tables` where there is one
    caption: str
    header: Sequence[str]
    # A letter for each column. Left: l, n if unbroken, c for code. Right: r, v if it may wrap.
    align: str
    rows: Sequence[Row]
    note: str = ""
    style: str = ""  # "dense", "cases" (denser still) or "signatures"


@dataclass(frozen=True)
class Picture:
    """A numbered figure."""

    name: str
    caption: str
    figure: Drawing


Block = Text | Heading | Code | Bullets | PrintedTable | Picture


@dataclass(frozen=True)
class Section:
    """A numbered section."""

    title: str
    blocks: Sequence[Block]
    new_page: bool = False
    landscape: bool = False


@dataclass(frozen=True, kw_only=True)
class Document:
    """A whole report: its finding and opening blocks, then the contents and the sections.

    Without a finding, it has neither the finding's box nor the contents.
    """

    title: str
    subtitle: str = ""
    finding: str = ""
    explanation: str = ""
    tone: str = "plain"  # "good", "bad", "open" or "plain"
    opening: Sequence[Block] = ()
    sections: Sequence[Section]
    # Of a regulator's tables: Times at 10 points, a grid, Letter paper, and no numbers of ours.
    plain_look: bool = False

    @property
    def starts_in_landscape(self) -> bool:
        """Whether the title turns with the first section, rather than stand alone on a page."""
        return not (self.finding or self.opening) and any(s.landscape for s in self.sections[:1])


def facts(name: str, caption: str, entries: dict[str, str], note: str = "") -> PrintedTable:
    """Make a table of names and values."""
    return PrintedTable(name, caption, (), "nl", [Row(entry) for entry in entries.items()], note)


def signatures(*roles: str) -> PrintedTable:
    """Make an empty table to be signed."""
    rows = [Row((role, "", "", "")) for role in roles]
    header = ("Role", "Name", "Signature", "Date")
    return PrintedTable("signatures", "Signatures", header, "llll", rows, style="signatures")


def printed(
    name: str,
    caption: str,
    frame: pd.DataFrame,
    columns: list[ColumnFormat],
    note: str = "",
    look: str = "",
) -> PrintedTable:
    """Print some columns of a table."""
    cells = [
        [NONE if pd.isna(value) or value == "" else (style or str)(value) for value in frame[key]]
        for key, _, style in columns
    ]
    header = [heading for _, heading, _ in columns]
    align = "".join("r" if style else "l" for _, _, style in columns)
    rows = [Row(row) for row in zip(*cells, strict=True)]
    return PrintedTable(name, caption, header, align, rows, note, look)


def amount(value: float) -> str:
    """Print a statistic to five significant digits, keeping its trailing zeros."""
    return show.significant(value, 5)


def as_text(blocks: Iterable[Block | Section]) -> str:
    """Render blocks for the terminal, with an empty line between them. Pictures are left out."""
    paragraphs = filter(None, ("\n".join(_lines(block)) for block in blocks))
    return "\n\n".join(paragraphs)


def _lines(block: Block | Section) -> list[str]:
    match block:
        case Section():
            return ["-" * TERMINAL_WIDTH, *_lines(Text(block.title)), "", as_text(block.blocks)]
        case Text() | Heading():
            return [line for part in block.text.split("\n") for line in _wrapped(part)]
        case Code():
            return [block.text]
        case Bullets() if block.items:
            items = (line for item in block.items for line in _wrapped(item, "  - "))
            return [*_wrapped(block.title), *items]
        case PrintedTable() if block.rows:
            notes = (line for part in block.note.split("\n") for line in _wrapped(part, "  "))
            return [*_wrapped(block.caption), *_columns(block), *notes]
    return []


def _wrapped(text: str, start: str = "") -> list[str]:
    indent = " " * len(start)
    return textwrap.wrap(
        text, TERMINAL_WIDTH, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False
    )


def _columns(table: PrintedTable) -> Iterator[str]:
    rows = [table.header] * bool(table.header) + [row.cells for row in table.rows]
    rows = [[_for_terminal(cell) for cell in cells] for cells in rows]
    full = [cells for cells in rows if len(cells) == len(table.align)]
    widths = [max(map(len, column)) for column in zip(*full, strict=True)]
    for cells in rows:
        padded = (
            cell.rjust(width) if letter in "rv" else cell.ljust(width)
            for cell, width, letter in zip(cells, widths, table.align, strict=False)
        )
        line = f"  {'  '.join(padded)}".rstrip()
        if table.header or table.align != "nl" or len(line) <= TERMINAL_WIDTH:
            yield line
        else:  # a table of facts, whose values may be sentences
            yield from _wrapped(cells[-1], line.removesuffix(cells[-1]))


def _for_terminal(cell: str) -> str:
    """Spell out control characters, which would break the columns or steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in cell.translate(_ASCII))


def as_filed(page: Document) -> Document:
    """Take the remedies out of a report's findings. The terminal gives them."""

    def filed(block: Block) -> Block:
        match block:
            case Bullets():
                return replace(block, items=list(map(without_remedies, block.items)))
            case PrintedTable() if block.name == "pk_checks":
                return replace(
                    block,
                    rows=[
                        replace(row, cells=list(map(without_remedies, row.cells)))
                        for row in block.rows
                    ],
                )
            case PrintedTable():
                return replace(block, note="\n".join(map(without_remedies, block.note.split("\n"))))
        return block

    sections = [replace(each, blocks=list(map(filed, each.blocks))) for each in page.sections]
    return replace(page, opening=list(map(filed, page.opening)), sections=sections)
