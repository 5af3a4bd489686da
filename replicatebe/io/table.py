"""A table as plain arrays, and the record of the file that it came from."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._arrays import Ints
from replicatebe._errors import InputError
from replicatebe._findings import listing, option, quoted
from replicatebe.io.cells import Column, Level, text
from replicatebe.io.headings import exact_key, key


@dataclass(frozen=True)
class Table:
    """Columns by position, since names may repeat. The arrays are shared: never write to them."""

    names: list[str]
    columns: list[Column]
    index: pd.Index
    # What a file says of a column beside its name, such as a SAS label or a row of units.
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def row(self, position: int) -> str:
        """Name a row as the user finds it."""
        return text(self.index[position])

    def label(self, column: int) -> str:
        """Give all that the file says of a column beside its name."""
        name = self.names[column]
        return f"{self.labels.get(name, '')} {self.units.get(name, '')}".strip()

    def named(self, keys: Collection[str]) -> list[int]:
        """Find the columns with any of these keys, in the order of the keys."""
        by_key = self._by_key
        if by_key.keys().isdisjoint(keys):
            return []
        return [position for each in keys for position in by_key.get(each, ())]

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            columns.setdefault(key(name), []).append(position)
        return columns

    def matches(self, name: object) -> list[int]:
        """Find the columns that a user's name fits best: as typed, in any case, without unit."""
        typed = text(name)
        if typed in self.names:
            return [position for position, heading in enumerate(self.names) if heading == typed]
        for form, wanted in (
            (str.casefold, typed.casefold()),
            (exact_key, exact_key(typed)),
            (key, exact_key(typed)),
        ):
            if wanted and (
                columns := [
                    position
                    for position, heading in enumerate(self.names)
                    if form(heading) == wanted
                ]
            ):
                return columns
        return []

    def find(self, name: object, setting: str) -> int:
        """Find the one column that the user named in an option."""
        columns = self.matches(name)
        if len(columns) == 1:
            return columns[0]
        if columns:
            raise InputError(
                f"{len(columns)} columns fit the name {quoted(name)}: "
                f"{listing(self.names[position] for position in columns)}. Give each a name of its "
                f"own, and use that for {setting}."
            )
        raise InputError(
            f"There is no column {quoted(name)} for {setting}. The columns are {self.listed()}."
        )

    def find_option(self, name: object, role: str) -> int:
        return self.find(name, option(role))

    def listed(self) -> str:
        return listing((name for name in self.names if not self.is_detail(name)), most=60)

    def is_detail(self, name: str) -> bool:
        """Tell whether a column, such as 'Cmax:Units', describes one stacked parameter."""
        return ":" in name and f"{name.rpartition(':')[0]}:{ROW}" in self.names

    def take(self, rows: Ints) -> "Table":
        return replace(
            self, columns=[column[rows] for column in self.columns], index=self.index[rows]
        )

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(dict(enumerate(self.columns)))
        frame.columns, frame.index = self.names, self.index
        return frame


def as_table(frame: pd.DataFrame) -> Table:
    """Copy each column once, so that later edits of the frame change nothing here.

    Named levels of the index count as columns.
    """
    names = [text(name) for name in frame.columns.tolist()]
    # Wrapping each column in a Series would take a tenth of a whole fit.
    arrays = getattr(frame, "_iter_column_arrays", lambda: (s.array for _, s in frame.items()))
    columns = [_array(entries) for entries in arrays()]
    for level, name in enumerate(frame.index.names):
        if name not in (None, ROW) and text(name) not in names:
            names.append(text(name))
            columns.append(_array(frame.index.get_level_values(level).array))
    return Table(names, columns, frame.index)


def _array(entries: Any) -> Column:
    if type(entries) is pd.arrays.NumpyExtensionArray:
        entries = entries.to_numpy()
    dtype = entries.dtype
    if isinstance(dtype, np.dtype):
        return np.array(entries, dtype=dtype if dtype.kind in "iuf" else object)
    if isinstance(dtype, pd.CategoricalDtype):  # as text, so that numbered levels stay levels
        levels = np.array([*(Level(text(each)) for each in dtype.categories), None], dtype=object)
        return levels[entries.codes]
    if dtype.kind == "f":
        return entries.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return np.asarray(entries, dtype=object).copy()


ROW = "row"  # the name of an index that holds the file's row numbers
_ATTRIBUTE = "replicatebe"


@dataclass(frozen=True, kw_only=True)
class FileRecord:
    """The record that `read` leaves."""

    file: str
    folder: str = ""
    sha256: str
    options: dict[str, object]
    findings: list[dict[str, Any]]  # as `Finding.to_dict` gives them
    contents: str  # the fingerprint of the table as it was read
    labels: dict[str, str] = field(default_factory=dict)  # as in Table, like the next
    units: dict[str, str] = field(default_factory=dict)
    # By column, the rows whose ND became NaN. Of a concentration it may mean "not detected".
    nd_rows: dict[str, list[int]] = field(default_factory=dict)


def attach(frame: pd.DataFrame, source: FileRecord) -> None:
    # As text, because pandas copies, compares and serialises attrs at every turn.
    frame.attrs[_ATTRIBUTE] = json.dumps(asdict(source))


def attached(frame: pd.DataFrame) -> FileRecord | None:
    try:
        entries = json.loads(frame.attrs[_ATTRIBUTE])
        # A DataFrame that was stored under 0.2.0 has sentences in place of findings.
        earlier = [
            {"code": "file", "severity": severity, "rows": [], "message": message}
            for severity in ("note", "warning")
            for message in entries.pop(f"{severity}s", ())
        ]
        return FileRecord(**{"findings": earlier} | entries)
    except (AttributeError, KeyError, TypeError, ValueError):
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
