"""From a file or a DataFrame to one table, and where it came from."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe._files import protect_input
from replicatebe._findings import Finding, Findings, Severity, cited, each_once, option
from replicatebe.data.layouts import long_if_plain, without_units_row
from replicatebe.io.cells import folded
from replicatebe.io.formats import file_content, read_cells, typed
from replicatebe.io.limits import check_size
from replicatebe.io.table import ROW, FileRecord, Table, as_table, attach, attached, fingerprint

_WRITTEN_BY_US = frozenset({"SUBJECT", "TRT", "PARAM", "AVAL", "EXCLUDE"})  # by `write_data`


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

    Args:
        path: The file. Its format is recognised by its contents.
        sheet: The name of a workbook's sheet.
        decimal: The decimal mark of numbers written as text.
        encoding: The encoding of text that is not Unicode, such as "cp1250".

    Examples:
        >>> data = rbe.read("study.csv")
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
        values, nd_rows = table_in(content, sheet, decimal, encoding, findings)
        if not _WRITTEN_BY_US.issubset(values.names):  # programs read those back, and rewrite them
            protect_input(Path(path))
        long = long_if_plain(values, findings)
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}. {error}") from error.__cause__
    frame = long.frame()
    table = as_table(frame)
    source = FileRecord(
        file=Path(path).name,
        folder=str(Path(path).parent.resolve()),
        sha256=hashlib.sha256(content).hexdigest(),
        options={name: setting for name, setting in options.items() if setting is not None},
        findings=[finding.to_dict() for finding in each_once(findings)],
        contents=fingerprint(table.names, table.columns),
        labels=dict(long.labels),
        units=dict(long.units),
        nd_rows=nd_rows,
    )
    attach(frame, source)
    return frame


def table_in(
    content: bytes, sheet: str | None, decimal: str | None, encoding: str | None, findings: Findings
) -> tuple[Table, dict[str, list[int]]]:
    """Give a file's table as it is laid out there, and the rows whose ND became NaN."""
    cells, point_is_usual = read_cells(content, sheet, encoding, findings)
    body = without_units_row(cells, findings)
    values = typed(body, decimal, point_is_usual, findings)
    return values, _nd_rows(body, values)


def _nd_rows(cells: Table, values: Table) -> dict[str, list[int]]:
    rows = {}
    for name, written, column in zip(cells.names, cells.columns, values.columns, strict=True):
        missing = np.flatnonzero(pd.isna(column))
        if marked := [
            row for row in missing[written[missing] != ""] if folded(written[row]) == "nd"
        ]:
            rows[name] = cells.index[marked].tolist()
    return rows


Frame = Any  # a pandas DataFrame, or a Polars or Arrow table


@dataclass(frozen=True, kw_only=True, eq=False)
class Origin:
    """Where a table came from."""

    file: str | None = None  # None unless the table is a file's, unchanged since it was read
    folder: str = ""  # of that file; only `file_names` may disclose any of it
    sha256: str  # of that file, or else of the table's contents
    read_options: dict[str, object] = field(default_factory=dict)
    file_sha256: str | None = None  # of the file, even if the table has changed since
    nd_rows: Mapping[str, list[int]] = field(default_factory=dict)  # as in FileRecord
    # For a table of parameters that `nca` made, its result. This package does not look inside.
    concentrations: object = None


def file_names(origins: Sequence[Origin]) -> list[str | None]:
    """Name each input's file, with no more of its folders than tells it from its namesakes."""

    def named(file: str, folder: str) -> str:
        namesakes = {Path(each.folder, file).parts for each in origins if each.file == file}
        shared = len(os.path.commonprefix(list(namesakes)))  # noqa: RUF071, as these are parts
        parts = Path(folder, file).parts[shared:]
        depth = 1
        while len({each[shared:][-depth:] for each in namesakes}) < len(namesakes):
            depth += 1
        return Path(*parts[-depth:]).as_posix() if parts else file

    return [origin.file and named(origin.file, origin.folder) for origin in origins]


def as_frame(data: Frame) -> pd.DataFrame:
    """Give any table as a pandas DataFrame, if it has rows and is within the limits."""
    frame = data if isinstance(data, pd.DataFrame) else _converted(data)
    check_size(*frame.shape)
    if 0 in frame.shape:
        raise InputError("The table has no rows of data.")
    return frame


def _converted(data: Frame) -> pd.DataFrame:
    """Copy column by column, since the libraries' own conversions need pyarrow."""
    import narwhals

    table = narwhals.from_native(data, pass_through=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if not isinstance(table, narwhals.DataFrame):
        kind = f"{type(data).__module__}.{type(data).__name__}".removeprefix("builtins.")
        raise InputError(
            f"The data must be a pandas DataFrame, or a Polars or Arrow table, not {kind}. For a "
            "file, use read(path)."
        )
    check_size(*table.shape)
    categorical = (narwhals.Categorical, narwhals.Enum)
    return pd.DataFrame(
        {
            column.name: (pd.Categorical if column.dtype in categorical else pd.Series)(
                column.to_list()
            )
            for column in table.iter_columns()
        }
    )


def table_of(data: Frame, findings: Findings) -> tuple[Table, Origin]:
    """Copy a user's table, say where it came from, and take up what `read` found there."""
    frame = as_frame(data)
    table, record = as_table(frame), attached(frame)
    contents = fingerprint(table.names, table.columns)
    if record is None:
        return table, Origin(sha256=contents)
    findings.extend(map(_finding, record.findings))
    origin = Origin(sha256=contents, file_sha256=record.sha256, nd_rows=record.nd_rows)
    if not record.file:  # it was joined from a study's files, which have their own record
        origin = Origin(sha256=contents)
    elif record.contents == contents and table.index.name == ROW:
        origin = replace(
            origin,
            file=record.file,
            folder=record.folder,
            sha256=record.sha256,
            read_options=record.options,
        )
    else:
        findings.note("table-changed", "The table was changed after it was read from its file.")
    return replace(table, labels=record.labels, units=record.units), origin


def _finding(recorded: Mapping[str, Any]) -> Finding:
    severity, rows = Severity(recorded["severity"]), cited(recorded["rows"])
    return Finding(recorded["code"], severity, "{text}", rows, {"text": recorded["message"]})
