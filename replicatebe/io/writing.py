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
_XPT_NAME, _XPT_LABEL, _XPT_TEXT = 8, 40, 200
_DATA_SET_LABEL = "Pharmacokinetic values as analysed"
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
    """Write version 5 of SAS's transport format, which FDA takes. The data set has the file's name.

    A column's name that does not fit is shortened, and stands in its label. Both are ASCII.
    """
    import pyreadstat

    for name, column in table.select_dtypes(exclude="number").items():
        for row, entry in enumerate(column, 1):
            if len(entry.encode(errors="replace")) > _XPT_TEXT or "\0" in entry:
                raise InputError(
                    f"Cannot write {path}: row {row} of column {name} holds {entry[:40]!r}..., and "
                    f"a transport file takes plain text of up to {_XPT_TEXT} bytes. Shorten it, "
                    "or write a .csv."
                )
    names: list[str] = []
    for name in table:
        names.append(_sas_name(name, names))
    data_set = _sas_name(path.stem, [])
    try:
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "draft.xpt")
            pyreadstat.write_xport(
                table.set_axis(names, axis=1),
                str(draft),
                column_labels=[_ascii(labels.get(name, name))[:_XPT_LABEL] for name in table],
                table_name=data_set,
                file_label=_DATA_SET_LABEL,
                file_format_version=5,
            )
            content = draft.read_bytes()
    except (OSError, pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise InputError(
            f"Cannot write {path}: {error}. It is made in the temporary folder, which needs room."
        ) from error
    write_whole(path, content)
    if data_set != path.stem.upper():
        log.warning(
            f"The data set in {path.name} is named {data_set}, since SAS takes up to {_XPT_NAME} "
            "letters, digits and underscores. FDA expects a file to have its data set's name, so "
            f"for a submission write {data_set.lower()}.xpt, or another name that short."
        )


def _ascii(label: str) -> str:
    """Drop accents, and write any other letter as its code, so that the label can be traced."""
    letters = unicodedata.normalize("NFKD", " ".join(label.split())).translate(_IN_ASCII)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain.encode("ascii", "backslashreplace").decode()


def _sas_name(name: str, taken: list[str]) -> str:
    plain = re.sub(r"^(?![A-Z])", "X", re.sub("[^A-Z0-9_]", "_", _ascii(name).upper()))
    endings = ("", *map(str, range(2, len(taken) + 2)))
    candidates = (plain[: _XPT_NAME - len(ending)] + ending for ending in endings)
    return next(candidate for candidate in candidates if candidate not in taken)
