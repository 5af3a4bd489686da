"""A file's cells as columns of numbers or text."""

import re
from typing import Any

import numpy as np

from replicatebe.files.cells import MISSING, Column, distinct, text
from replicatebe.files.findings import Findings, quoted
from replicatebe.files.headings import KNOWN, key
from replicatebe.files.numbers import decimal_mark, is_number, number
from replicatebe.files.table import Table

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")
_IDENTIFIER = re.compile(r"0[0-9]+|[0-9]{16,}")  # as a number, it would lose digits


def typed(table: Table, decimal: str | None, point_is_usual: bool, findings: Findings) -> Table:
    """Turn text into numbers wherever that loses nothing. Other text, such as BLQ, is kept."""
    coded = [distinct(column) for column in table.columns]
    entries = [[_trimmed(entry) for entry in found] for _, found in coded]
    measured = [
        at
        for at, name in enumerate(table.names)
        if key(name) not in KNOWN
        and not any(isinstance(each, str) and _IDENTIFIER.fullmatch(each) for each in entries[at])
    ]

    def place(entry: str) -> str:
        at = next(at for at in numeric if entry in entries[at])
        row = int(np.argmax(coded[at][0] == entries[at].index(entry)))
        return f"row {table.row(row)}, column {quoted(table.names[at])}"

    if decimal is None:
        numeric = [at for at in measured if _mostly_numbers(entries[at])]
        written = (entry for at in numeric for entry in entries[at] if isinstance(entry, str))
        decimal = decimal_mark(written, place, point_is_usual=point_is_usual)
    if decimal == ",":
        findings.notes.append("Numbers have a decimal comma.")
    columns = [
        (_measurements(entries[at], decimal) if at in measured else _labels(entries[at]))[codes]
        for at, (codes, _) in enumerate(coded)
    ]
    return Table(table.names, [_whole_if_possible(column) for column in columns], table.index)


def _trimmed(entry: Any) -> str | float:
    return float(entry) if type(entry) in (int, float) else text(entry)


def _mostly_numbers(entries: list[str | float]) -> bool:
    """Tell measurements from remarks, in which '1,2' is no evidence of a decimal comma."""
    sample = [each for each in entries[:50] if text(each).casefold() not in MISSING]
    return 2 * sum(isinstance(each, float) or is_number(each) for each in sample) >= len(sample)


def _measurements(entries: list[str | float], decimal: str) -> Column:
    read = [number(each, decimal) if isinstance(each, str) else each for each in entries]
    words = {
        at: entry
        for at, (entry, value) in enumerate(zip(entries, read, strict=True))
        if value is None and text(entry).casefold() not in MISSING
    }
    if words and all(value is None for value in read):
        return _labels(entries)
    column = np.array([*read, None], dtype=float)  # the last entry is for rows with none
    if words:
        column = column.astype(object)
        column[list(words)] = list(words.values())
    return column


def _labels(entries: list[str | float]) -> Column:
    words = [text(entry) for entry in entries]
    if all(not word or _INTEGER.fullmatch(word) for word in words):
        return np.array([*(word or "nan" for word in words), "nan"], dtype=float)
    return np.array([*(word or None for word in words), None], dtype=object)


def _whole_if_possible(column: Column) -> Column:
    if column.dtype.kind == "f" and (np.abs(column) < 1e15).all() and (column % 1 == 0).all():
        return column.astype(np.int64)
    return column
