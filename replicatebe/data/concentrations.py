"""What a concentration's entry says: a number, below the limit, or missing."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats
from replicatebe._findings import Findings, option, reservation
from replicatebe.data import sample_names
from replicatebe.data.options import as_list
from replicatebe.data.records import Records
from replicatebe.data.sample_layouts import SampleColumns
from replicatebe.data.values import check_excluded, excluded_by_name, numbers_of
from replicatebe.io.cells import BELOW_LIMIT, MISSING, Column, Labels, is_number, labels, text
from replicatebe.io.table import Table

LARGEST = 1e50  # no measurement comes near it, and no product of such numbers overflows
NO_SAMPLE = (MISSING - {"nd"}) | {"ns", "nr", "n.s.", "n.r.", "no sample", "not done"}
# What only looks like a word for below the limit: >LLOQ, or a tag such as <lost>.
_LOOKALIKE = re.compile(r">|above|not? |<(?![= (]*(?:[0-9.,]|b?l?lo[qd]|b[lq][lq]|$))")


@dataclass(frozen=True, kw_only=True)
class Concentrations:
    """Each row's concentration."""

    written: Column  # the entries as the user has them
    values: Floats  # 0 where below the limit, NaN where there is no value
    below_limit: Bools  # by a word such as BLQ
    absent: dict[str, Bools]  # rows without a value, by reason


def numbers_and_words(
    records: Records, column: Column, findings: Findings
) -> tuple[Floats, Labels]:
    """Give a column's numbers, and its other entries as labels, which are blank for numbers."""
    plain = np.full(len(column), np.nan)
    rest = column
    if column.dtype.kind == "O":  # numbers with a few BLQ among them need no parsing
        floats = np.fromiter((type(entry) is float for entry in column), bool, len(column))
        plain[floats], rest = column[floats], np.where(floats, None, column)  # type: ignore[call-overload]
    alone = replace(records, table=Table([""], [rest], records.table.index))
    values = numbers_of(alone, 0, findings)[0]
    values = np.where(np.isnan(values), plain, values)
    values[np.abs(values) > LARGEST] = np.nan
    others = np.flatnonzero(np.isnan(values))
    words = labels(column[others])
    codes = np.full(len(column), -1)
    codes[others] = words.codes
    return values, Labels(codes, words.names)


def concentrations(
    records: Records,
    layout: SampleColumns,
    wanted: Bools,
    nd: str | None,
    exclude: object,
    findings: Findings,
) -> Concentrations:
    """Read the concentrations, and record a fault for each `wanted` entry that is unusable."""
    written = _with_cdisc_text(records.table, records.table.columns[layout.concentration])
    values, words = numbers_and_words(records, written, findings)
    check_excluded(records, values, records.table, exclude, findings)
    named = excluded_by_name(written, values, as_list(exclude))
    ambiguous = words.among({"nd", "n.d.", "n/d"}) & ~named
    missing = np.isnan(values) & words.among(NO_SAMPLE)
    below = words.each([_is_below_limit(word) for word in words.names], False) & ~missing
    below |= _marked_below_limit(records.table)
    missing &= ~below
    ambiguous &= ~below
    strange = np.isnan(values) & ~(missing | below | ambiguous)
    below = (below | (ambiguous & (nd == "blq"))) & ~named
    wanted = wanted & ~named

    def refuse(marked: Bools, what: str, remedy: str) -> None:
        if len(rows := np.flatnonzero(marked & wanted)):
            findings.fault(f"{what}: {layout.cite(records, rows, written).text}. {remedy}")

    def leaving_out(marked: Bools) -> str:
        entries = sorted({text(entry)[:60] for entry in written[marked & wanted][:1000]})
        return f"to leave them out, say {option('exclude', entries[:6])}."

    if nd is None:
        refuse(
            ambiguous,
            "ND may mean not detected or not done",
            f"Say which: {option('nd', 'blq')} or {option('nd', 'missing')}.",
        )
    refuse(
        strange,
        "Some concentrations are not numbers",
        f"Write a number, BLQ or nothing; or {leaving_out(strange)}",
    )
    negative = (values < 0) & ~below
    refuse(
        negative,
        "Some concentrations are negative",
        f"Correct them, or write BLQ if that is what they stand for; or {leaving_out(negative)}",
    )
    values[below] = 0
    values[named | negative] = np.nan
    _warn_of_values_under_limit(records, layout, np.where(wanted, values, np.nan), findings)
    absent = {"excluded on request": named, "missing": missing | (ambiguous & (nd == "missing"))}
    return Concentrations(written=written, values=values, below_limit=below, absent=absent)


def _is_below_limit(word: str) -> bool:
    word = word.casefold()
    return bool(BELOW_LIMIT.fullmatch(word[:100])) and not _LOOKALIKE.match(word)


def _with_cdisc_text(table: Table, column: Column) -> Column:
    """Bring in the result as text where it says BLQ, or where it has words and no number."""
    for position in table.named(sample_names.CONCENTRATION_AS_TEXT):
        if table.columns[position] is column:
            continue
        words = labels(table.columns[position])
        worded = [not is_number(word) and word.casefold() not in NO_SAMPLE for word in words.names]
        below = [
            is_word and _is_below_limit(w) for is_word, w in zip(worded, words.names, strict=True)
        ]
        taken = words.each(below, False) | (words.each(worded, False) & pd.isna(column))
        if taken.any():
            column = np.where(taken, table.columns[position], column.astype(object))
    return column


def _marked_below_limit(table: Table) -> Bools:
    """Mark the rows that a column BLQ flags, or that ADaM's DTYPE shows to be imputed from it."""
    marked = np.zeros(len(table.index), bool)
    for position in table.named(sample_names.BELOW_LIMIT_FLAG):
        marked |= labels(table.columns[position]).among(
            {"1", "y", "yes", "true", "x", "blq", "bql"}
        )
    for position in table.named(["dtype"]):
        kinds = labels(table.columns[position])
        marked |= kinds.each(["LOQ" in kind.upper() for kind in kinds.names], False)
    return marked


def _warn_of_values_under_limit(
    records: Records, layout: SampleColumns, values: Floats, findings: Findings
) -> None:
    table = records.table
    for position in table.named(sample_names.QUANTIFICATION_LIMIT)[:1]:
        if table.columns[position].dtype.kind == "O":
            continue
        if len(rows := np.flatnonzero((values > 0) & (values < table.columns[position]))):
            message = (
                "Some concentrations are under the limit in column {column!r}, and were used as "
                "measured: {rows}. If they were imputed, write BLQ in their place."
            )
            findings.append(
                reservation(
                    "under-the-limit",
                    message,
                    layout.cite(records, rows),
                    column=table.names[position],
                )
            )
