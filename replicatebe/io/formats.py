"""A file of any format as a table of cells, and those as columns of numbers or text."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe._findings import Findings, option, quoted
from replicatebe.io import limits
from replicatebe.io.binary import binary_kind
from replicatebe.io.cells import MISSING, Column, decimal_mark, distinct, is_number, number, text
from replicatebe.io.data_sets import read_data_set
from replicatebe.io.delimited import decode, split
from replicatebe.io.header import table_rows
from replicatebe.io.headings import KNOWN, key
from replicatebe.io.table import ROW, Table
from replicatebe.io.workbooks import read_workbook


def file_content(path: Path) -> bytes:
    """Give a file's bytes, within the limit."""
    try:
        if path.is_dir():
            raise InputError("It is a folder; name a file.")
        with path.open("rb") as file:
            size = path.stat().st_size if path.is_file() else 0
            limits.check_bytes("The file", size, limits.MAX_FILE_BYTES)
            content = file.read(size or limits.MAX_FILE_BYTES + 1)  # a pipe has no size
    except InputError:
        raise
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(f"{why}. Check the path, and that the file may be read.") from error
    limits.check_bytes("The file", len(content), limits.MAX_FILE_BYTES)
    return content


def read_cells(
    content: bytes, sheet: str | None, encoding: str | None, findings: Findings
) -> tuple[Table, bool]:
    """Give the table's cells as they are, and whether a point is the usual decimal mark there."""
    kind = binary_kind(content)
    if sheet is not None and kind != "workbook":
        findings.refuse(f"It is not a workbook, so leave out {option('sheet')}.")
    if kind not in (None, "workbook"):
        names, columns, labels = read_data_set(content, str(kind), encoding, findings)
        return replace(_table(names, columns, range(1, len(columns[0]) + 1)), labels=labels), True
    separator = None
    if kind:
        header, rows = read_workbook(content, sheet, findings)
    else:
        header, rows, separator = split(decode(content, encoding, findings), findings)
    limits.check_size(len(rows), len(header[1]))
    names, rows = table_rows(header, rows, findings)
    by_column = ([cells[position] for _, cells in rows] for position in range(len(names)))
    # Semicolons are what spreadsheets write where the point marks thousands.
    return _table(names, by_column, [number for number, _ in rows]), separator != ";"


def _table(names: list[str], columns: Iterable[list[Any]], rows: Sequence[int]) -> Table:
    limits.check_size(len(rows), len(names))
    kept = [
        (name or f"column {position}", np.array(column, dtype=object))
        for position, (name, column) in enumerate(zip(names, columns, strict=True), 1)
        if name or any(map(text, column))
    ]
    if not kept:
        raise InputError("The table is empty.")
    return Table([name for name, _ in kept], [each for _, each in kept], pd.Index(rows, name=ROW))


_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")
_IDENTIFIER = re.compile(r"0[0-9]+|[0-9]{16,}")  # as a number, it would lose digits


def typed(table: Table, decimal: str | None, point_is_usual: bool, findings: Findings) -> Table:
    """Turn text into numbers wherever that loses nothing. Other text, such as BLQ, is kept."""
    coded = [distinct(column) for column in table.columns]
    entries = [[_trimmed(entry) for entry in distinct_entries] for _, distinct_entries in coded]
    measured = [
        position
        for position, name in enumerate(table.names)
        if key(name) not in KNOWN
        and not any(
            isinstance(each, str) and _IDENTIFIER.fullmatch(each) for each in entries[position]
        )
    ]

    def place(entry: str) -> str:
        position = next(position for position in numeric if entry in entries[position])
        row = int(np.argmax(coded[position][0] == entries[position].index(entry)))
        return f"row {table.row(row)}, column {quoted(table.names[position])}"

    if decimal is None:
        numeric = [position for position in measured if _mostly_numbers(entries[position])]
        written = (
            entry for position in numeric for entry in entries[position] if isinstance(entry, str)
        )
        decimal = decimal_mark(written, place, point_is_usual=point_is_usual)
    if decimal == ",":
        findings.note("decimal-comma", "Numbers have a decimal comma.")
    columns = [
        (
            _measurements(entries[position], decimal)
            if position in measured
            else _labels(entries[position])
        )[codes]
        for position, (codes, _) in enumerate(coded)
    ]
    return replace(table, columns=[_whole_if_possible(column) for column in columns])


def _trimmed(entry: Any) -> str | float:
    return float(entry) if type(entry) in (int, float) else text(entry)


def _mostly_numbers(entries: list[str | float]) -> bool:
    """Tell measurements from remarks, in which '1,2' is no evidence of a decimal comma."""
    sample = [each for each in entries[:50] if text(each).casefold() not in MISSING]
    return 2 * sum(isinstance(each, float) or is_number(each) for each in sample) >= len(sample)


def _measurements(entries: list[str | float], decimal: str) -> Column:
    read = [number(each, decimal) if isinstance(each, str) else each for each in entries]
    words = {
        position: entry
        for position, (entry, value) in enumerate(zip(entries, read, strict=True))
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
