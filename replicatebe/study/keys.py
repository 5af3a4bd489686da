"""What identifies a row in a study's files: its subject, period and scheduled time."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._findings import Findings, listing, quoted
from replicatebe.data.records import period_number, plain_ids
from replicatebe.data.times import hours_in, written_time
from replicatebe.io.cells import MISSING, distinct, folded, number, text
from replicatebe.study.files import Delivered
from replicatebe.study.schema import DESIGN_ROLES

PROFILE = ["id", "period"]


def mapped(column: pd.Series, convert: Callable[[Any], Any]) -> pd.Series:
    """Convert each distinct entry once. A missing entry is given to `convert` as None."""
    codes, entries = distinct(column.to_numpy(object))
    return pd.Series(np.array([*map(convert, entries), convert(None)], object)[codes], column.index)


def plain_id(subject: object) -> str:
    """Give the form in which 007, 7 and a spreadsheet's 7.0 are one subject."""
    return plain_ids([re.sub(r"^([0-9]+)\.0$", r"\1", text(subject))])[0]


def amount_of_time(entry: object, unit: str) -> float | None:
    """Read a time such as 1.5 or '90 min' in a unit, or give None."""
    if isinstance(entry, float | int):
        return None if np.isnan(entry) else float(entry)
    if (figure := number(text(entry))) is not None:
        return figure
    time = written_time(text(entry))
    return time.hours / (hours_in(unit) or 1) if time and time.unit else None


def keyed(table: Delivered, time_unit: str, findings: Findings) -> pd.DataFrame:
    """Give the rows with labels as text, periods as numbers, and the columns `id` and `due`."""
    rows = table.rows.copy()
    for role in rows.columns.intersection(
        ["subject", "period", "analyte", "parameter", "event", *DESIGN_ROLES]
    ):
        rows[role] = mapped(rows[role], text)
        is_unknown = mapped(rows[role], _is_blank).astype(bool)
        if role in ("group", "stage"):  # or else it would become a group of its own
            is_unknown |= mapped(rows[role], folded).isin(MISSING) | rows[role].str.startswith("#")
        _require(table, rows, role, is_unknown, "is empty", "Fill it in", findings)
    rows["id"] = mapped(rows["subject"], plain_id)
    if "period" in rows:
        periods = mapped(rows["period"], lambda entry: period_number(text(entry)) or 0)
        is_strange = (periods == 0) & ~mapped(rows["period"], _is_blank).astype(bool)
        _require(
            table,
            rows,
            "period",
            is_strange,
            "has no period",
            "Number the periods from 1",
            findings,
        )
    rows["period"] = periods.astype(int) if "period" in rows else 1
    if "nominal_time" in rows:

        def due(entry: object) -> str:
            amount = amount_of_time(entry, time_unit)
            return folded(entry) if amount is None else f"{amount + 0:.6g}"

        rows["due"] = mapped(rows["nominal_time"], due)
    return rows


def _is_blank(label: object) -> bool:
    """Take a dash or a question mark for a label that is not known."""
    return not any(map(str.isalnum, text(label)))


def _require(
    table: Delivered,
    rows: pd.DataFrame,
    role: str,
    faulty: pd.Series,
    problem: str,
    remedy: str,
    findings: Findings,
) -> None:
    if faulty.any():
        findings.fault(
            f"Column {quoted(table.headings[role])} {problem} in {places(rows[faulty])}. {remedy}."
        )


def places(rows: pd.DataFrame) -> str:
    """Name some rows by their files and numbers."""
    by_file = rows.index.to_frame(name=["file", "row"]).groupby(level=0, sort=False)["row"]
    return "; ".join(
        f"row{'s' * (len(each) > 1)} {listing(each, str)} of {file}" for file, each in by_file
    )


def whose(row: Any) -> str:
    """Name a row's subject, and its period, analyte and scheduled time as far as it has them."""
    parts = [f"subject {text(row['subject'])}"]
    parts += [f"period {row['period']}"] if "period" in row else []
    parts += [row[role] for role in ("analyte", "parameter") if role in row]
    parts += [f"at {row['due']}"] if "due" in row else []
    return ", ".join(parts)


def cases(rows: pd.DataFrame, *without: str) -> str:
    """Name some rows with whose they are, leaving some columns unsaid."""
    told = rows.drop(columns=list(without), errors="ignore")
    return listing(
        range(len(rows)), lambda at: f"{places(rows.iloc[[at]])} ({whose(told.iloc[at])})"
    )


def refuse_repeats(rows: pd.DataFrame, key: Sequence[str], findings: Findings) -> None:
    """Record a fault if several rows have one key."""
    key = [column for column in key if column in rows]
    if len(repeated := rows[rows.duplicated(key, keep=False)]):
        said = ["subject", *key]
        findings.fault(
            "Several rows are for the same thing: "
            + listing(
                repeated.groupby(key, sort=False),
                lambda each: f"{places(each[1])} ({whose(each[1].iloc[0][said])})",
            )
            + ". Keep the right one."
        )


def is_among(rows: pd.DataFrame, others: pd.DataFrame, key: Sequence[str]) -> pd.Series:
    """Mark the rows whose key some other rows have too."""
    known = set(zip(*(others[column].tolist() for column in key), strict=True))
    keys = zip(*(rows[column].tolist() for column in key), strict=True)
    return pd.Series([each in known for each in keys], rows.index, bool)


def looked_up(
    rows: pd.DataFrame, others: pd.DataFrame, key: Sequence[str], column: str
) -> pd.Series:
    """Give each row the entry that the other rows have for its key, or NaN. No row can double."""
    entries = others.drop_duplicates(list(key))[[*key, column]]
    return rows[list(key)].merge(entries, how="left")[column].set_axis(rows.index)
