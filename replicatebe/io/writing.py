"""Tables as CSV that a spreadsheet can open safely, and as SAS transport files."""

import csv
import io
import logging
import os
import re
import tempfile
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe._files import write_whole
from replicatebe.io.cells import number

log = logging.getLogger(__name__)

_FORMULA = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
# The limits of version 5 of the transport format, in bytes.
_XPT_NAME, _XPT_LABEL, XPT_TEXT = 8, 40, 200
_DATA_SET_LABEL = "Pharmacokinetic values as analysed"
# The four dates in a transport file's header, as two pairs, and SAS's day 0 to stand for them.
_DATES, _NO_DATES = (slice(144, 176), slice(464, 496)), b"01JAN60:00:00:00" * 2
_IN_ASCII = str.maketrans({"\u03bc": "u", "\u00df": "ss"})  # mu and sharp s, which lose no accent


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str:
    """Give the table's columns as CSV, and write that to `path` if there is one.

    Numbers keep every digit. Text that a spreadsheet would run gets an apostrophe in front.
    """
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, table.columns))
    writer.writerows(map(_cell, row) for row in table.itertuples(index=False, name=None))
    if path is not None:
        write_whole(path, out.getvalue())
    return out.getvalue()


def _cell(entry: object) -> str:
    if entry is None or entry is pd.NA or entry is pd.NaT:
        return ""
    if isinstance(entry, float | np.floating):
        return "" if np.isnan(entry) else _inert(repr(float(entry)))
    # Where the list separator is a semicolon or a tab, a cell starts after each of those too.
    lines = str(entry).replace("\r\n", "\n").replace("\r", "\n")
    return _inert(lines, "\n;\t")


def _inert(cell: str, breaks: str = "") -> str:
    if breaks:
        return breaks[0].join(_inert(part, breaks[1:]) for part in cell.split(breaks[0]))
    runs = cell.lstrip().lstrip('"').lstrip().startswith(_FORMULA) and number(cell) is None
    return f"'{cell}" if runs else cell


def write_xpt(table: pd.DataFrame, labels: dict[str, str], path: Path) -> None:
    """Write a transport file, and warn if its data set cannot have its name."""
    write_whole(path, xpt_bytes(table, labels, path))
    if (data_set := sas_name(path.stem, [])) != path.stem.upper():
        log.warning(
            f"The data set in {path.name} is named {data_set}, since SAS takes up to {_XPT_NAME} "
            "letters, digits and underscores. FDA expects a file to have its data set's name, so "
            f"for a submission write {data_set.lower()}.xpt, or another name that short."
        )


def xpt_bytes(
    table: pd.DataFrame,
    labels: dict[str, str],
    path: str | Path,
    title: str = _DATA_SET_LABEL,
    is_dated: bool = True,
) -> bytes:
    """Give version 5 of SAS's transport format, which FDA takes. The data set has the file's name.

    A column's name that does not fit is shortened, and stands in its label. Both are ASCII.
    """
    import pyreadstat

    for name, column in table.select_dtypes(exclude="number").items():
        for row, entry in enumerate(column, 1):
            if len(entry.encode(errors="replace")) > XPT_TEXT or "\0" in entry:
                raise InputError(
                    f"Cannot write {path}: row {row} of column {name} holds {entry[:40]!r}..., and "
                    f"a transport file takes plain text of up to {XPT_TEXT} bytes. Shorten it, "
                    "or write a .csv."
                )
    names: list[str] = []
    for name in table:
        names.append(sas_name(name, names))
    try:
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "draft.xpt")
            pyreadstat.write_xport(
                table.set_axis(names, axis=1),
                str(draft),
                column_labels=[in_ascii(labels.get(name, name))[:_XPT_LABEL] for name in table],
                table_name=sas_name(Path(path).stem, []),
                file_label=in_ascii(title)[:_XPT_LABEL],
                file_format_version=5,
            )
            content = bytearray(draft.read_bytes())
    except (OSError, pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise InputError(
            f"Cannot write {path}: {error}. It is made in the temporary folder, which needs room."
        ) from error
    for dates in () if is_dated else _DATES:
        content[dates] = _NO_DATES
    return bytes(content)


def in_ascii(label: str) -> str:
    """Drop accents, and write any other letter as its code, so that the label can be traced."""
    letters = unicodedata.normalize("NFKD", " ".join(label.split())).translate(_IN_ASCII)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain.encode("ascii", "backslashreplace").decode()


def sas_name(name: str, taken: list[str]) -> str:
    """Give the nearest name that version 5 allows, and that is not taken."""
    plain = re.sub(r"^(?![A-Z])", "X", re.sub("[^A-Z0-9_]", "_", in_ascii(name).upper()))
    endings = ("", *map(str, range(2, len(taken) + 2)))
    candidates = (plain[: _XPT_NAME - len(ending)] + ending for ending in endings)
    return next(candidate for candidate in candidates if candidate not in taken)
