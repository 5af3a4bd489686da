"""The parts of a report. Each report is laid out once, and `_html` and `_word` render it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from replicatebe import _format as show

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NONE = "\N{EN DASH}"
ColumnFormat = tuple[str, str, Callable[[Any], str] | None]  # key, heading, print; None for text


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
    """A row of printed cells. A row of one cell spans the table."""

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
    figure: "Figure"


Block = Text | Heading | Code | Bullets | PrintedTable | Picture


@dataclass(frozen=True)
class Section:
    """A numbered section."""

    title: str
    blocks: Sequence[Block]
    new_page: bool = False


@dataclass(frozen=True, kw_only=True)
class Document:
    """A whole report: its finding and opening blocks, then the contents and the sections."""

    title: str
    subtitle: str
    finding: str
    explanation: str
    tone: str  # "good", "bad", "open" or "plain"
    opening: Sequence[Block]
    sections: Sequence[Section]


def facts(name: str, caption: str, entries: dict[str, str], note: str = "") -> PrintedTable:
    """Make a table of names and values."""
    return PrintedTable(name, caption, (), "nl", [Row(entry) for entry in entries.items()], note)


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


def capitalised(text: str) -> str:
    """Start with a capital, and leave the rest as it is."""
    return text[:1].upper() + text[1:]
