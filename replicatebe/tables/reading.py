"""From a file to one long table."""

import hashlib
import os
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe.files.cells import folded, text
from replicatebe.files.column_types import typed
from replicatebe.files.findings import Findings, option
from replicatebe.files.formats import file_content, read_cells
from replicatebe.files.headings import is_unit
from replicatebe.files.source import FileRecord, attach, fingerprint
from replicatebe.files.table import Table, as_table
from replicatebe.tables.layouts import long_if_plain, without_units_row


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a study from delimited text, Excel, SAS or SPSS, as one long table.

    The index holds the file's own row numbers. The options are needed only when the file leaves
    the matter open, and the InputError then says so.

    sheet: the name of a workbook's sheet.
    decimal: the decimal mark of numbers written as text.
    encoding: the encoding of text that is not Unicode, such as "cp1250".
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read() takes the path of a file, not {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} is {decimal!r}; use '.' or ','.")
    options = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    for name, setting in options.items():
        if not isinstance(setting, str | None):
            raise InputError(f"{option(name)} is {setting!r}; give a name, as text.")
    findings = Findings()
    try:
        content = file_content(Path(path))
        cells, point_is_usual = read_cells(content, sheet, encoding, findings)
        body = without_units_row(cells, findings)
        values = typed(body, decimal, point_is_usual, findings)
        frame = long_if_plain(values, findings).frame()
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}. {error}") from error.__cause__
    table = as_table(frame)
    source = FileRecord(
        file=Path(path).name,
        sha256=hashlib.sha256(content).hexdigest(),
        options={name: setting for name, setting in options.items() if setting is not None},
        notes=findings.notes,
        warnings=findings.warnings,
        contents=fingerprint(table.names, table.columns),
        labels=findings.labels,
        units={} if body is cells else _units(cells),
        nd_rows=_nd_rows(body, values),
    )
    attach(frame, source)
    return frame


def _units(cells: Table) -> dict[str, str]:
    first = zip(cells.names, (text(column[0]) for column in cells.columns), strict=True)
    return {name: entry for name, entry in first if is_unit(entry)}


def _nd_rows(cells: Table, values: Table) -> dict[str, list[int]]:
    found = {}
    for name, written, column in zip(cells.names, cells.columns, values.columns, strict=True):
        missing = np.flatnonzero(pd.isna(column))
        if marked := [at for at in missing[written[missing] != ""] if folded(written[at]) == "nd"]:
            found[name] = cells.index[marked].tolist()
    return found
