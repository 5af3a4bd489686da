"""Where a table came from, kept with the DataFrame from `read` to `prepare`."""

import hashlib
import json
from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd

from replicatebe.files.cells import Column

ROW = "row"  # the name of an index that holds the file's row numbers
_ATTRIBUTE = "replicatebe"


@dataclass(frozen=True, kw_only=True)
class FileRecord:
    """The record that `read` leaves."""

    file: str
    sha256: str
    options: dict[str, object]
    notes: list[str]
    warnings: list[str]
    contents: str  # the fingerprint of the table as it was read
    labels: dict[str, str] = field(default_factory=dict)  # as in Findings
    units: dict[str, str] = field(default_factory=dict)  # by column, from a row of units
    # By column, the rows whose ND became NaN. Of a concentration it may mean "not detected".
    nd_rows: dict[str, list[int]] = field(default_factory=dict)


def attach(frame: pd.DataFrame, source: FileRecord) -> None:
    # As text, because pandas copies, compares and serialises attrs at every turn.
    frame.attrs[_ATTRIBUTE] = json.dumps(asdict(source))


def attached(frame: pd.DataFrame) -> FileRecord | None:
    try:
        return FileRecord(**json.loads(frame.attrs[_ATTRIBUTE]))
    except (KeyError, TypeError, ValueError):
        return None


def fingerprint(names: list[str], columns: list[Column]) -> str:
    """Give the SHA-256 of a table's names and entries."""
    digest = hashlib.sha256(repr(names).encode())
    for column in columns:
        digest.update(column.dtype.str.encode())
        if column.dtype.kind != "O":
            digest.update(np.ascontiguousarray(column).tobytes())
            continue
        entries = column.tolist()
        try:
            joined = "\x1f".join(entries)
        except TypeError:
            joined = repr(entries)
        digest.update(joined.encode(errors="backslashreplace"))
    return digest.hexdigest()
