"""What a concentration's entry says: a number, below the limit, or missing."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats
from replicatebe._findings import Findings, cited, option, quoted, reservation
from replicatebe.data import sample_names
from replicatebe.data.names import NO, YES
from replicatebe.data.options import as_list
from replicatebe.data.records import Records, first_of_each
from replicatebe.data.sample_layouts import SampleColumns
from replicatebe.data.values import check_excluded, excluded_by_name, numbers_of
from replicatebe.io.cells import (
    BELOW_LIMIT,
    MISSING,
    Column,
    Labels,
    distinct,
    is_number,
    labels,
    text,
)
from replicatebe.io.headings import key
from replicatebe.io.table import Table

LARGEST = 1e50  # no measurement comes near it, and no product of such numbers overflows
_MOST_REMARKS = 1000
# ADaM's derivation types (CDISC's code list C81224). Any other, such as LOCF, is no measurement.
_IMPUTED_BELOW, _IMPUTED_ABOVE = re.compile(r"(?<!u)lo[qd]|blq|zero"), re.compile(r"ulo[qd]")
_MEASURED = MISSING | {"copy", "average"}
NO_SAMPLE = (MISSING - {"nd"}) | {"ns", "nr", "n.s.", "n.r.", "no sample", "not done"}


@dataclass(frozen=True, kw_only=True)
class Concentrations:
    """Each row's concentration."""

    written: Column  # the entries as the user has them
    values: Floats  # 0 where below the limit, NaN where there is no value
    with_named: Floats  # the same, had `exclude` named nothing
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
    unused: Collection[int],
    findings: Findings,
) -> Concentrations:
    """Read the concentrations, and record a fault for each `wanted` entry that is unusable."""
    written = _with_cdisc_text(records.table, records.table.columns[layout.concentration])
    values, words = numbers_and_words(records, written, findings)
    check_excluded(records, values, records.table, exclude, findings)
    named = excluded_by_name(written, values, as_list(exclude))
    ambiguous = words.among({"nd", "n.d.", "n/d"}) & ~named
    missing = np.isnan(values) & words.among(NO_SAMPLE)
    below = words.each([is_below_limit(word) for word in words.names], False) & ~missing
    below |= _marked_below_limit(
        records.table, layout, np.where(below, 0, values), unused, findings
    )
    missing &= ~below
    ambiguous &= ~below
    strange = np.isnan(values) & ~(missing | below | ambiguous)
    below |= ambiguous & (nd == "blq")
    wanted = wanted & ~named

    def refuse(marked: Bools, what: str, remedy: str) -> None:
        if len(rows := np.flatnonzero(marked & wanted)):
            findings.fault(f"{what}: {layout.cite(records, rows, written).text}. {remedy}")

    def leaving_out(marked: Bools) -> str:
        entries = sorted({text(entry)[:60] for entry in written[marked & wanted][:1000]})
        return f"leave them out with {option('exclude', entries[:6])}."

    if nd is None:
        refuse(
            ambiguous,
            "ND may mean not detected or not done",
            f"Say which: {option('nd', 'blq')} or {option('nd', 'missing')}.",
        )
    refuse(
        strange,
        "Some concentrations are not numbers",
        "Write the number, or BLQ if the entry means below the limit. If nothing was measured, "
        f"{leaving_out(strange)}",
    )
    negative = (values < 0) & ~below
    refuse(
        negative,
        "Some concentrations are negative",
        "Correct them, or write BLQ if that is what they stand for. If they are a code for a lost "
        f"sample, {leaving_out(negative)}",
    )
    values[below] = 0
    values[negative] = np.nan
    unnamed = values.copy()
    values[named] = np.nan
    _warn_of_values_under_limit(records, layout, np.where(wanted, values, np.nan), findings)
    absent = {"excluded on request": named, "missing": missing | (ambiguous & (nd == "missing"))}
    return Concentrations(
        written=written,
        values=values,
        with_named=unnamed,
        below_limit=below & ~named,
        absent=absent,
    )


def is_below_limit(word: str) -> bool:
    """Recognise an entry such as BLQ or <0.5."""
    return len(word) < 100 and bool(BELOW_LIMIT.fullmatch(word.casefold()))


def _with_cdisc_text(table: Table, column: Column) -> Column:
    """Bring in the result as text where it says BLQ, or where it has words and no number."""
    for position in table.named(sample_names.CONCENTRATION_AS_TEXT):
        if table.columns[position] is column:
            continue
        words = labels(table.columns[position])
        worded = [not is_number(word) and word.casefold() not in NO_SAMPLE for word in words.names]
        below = [
            is_word and is_below_limit(w) for is_word, w in zip(worded, words.names, strict=True)
        ]
        taken = words.each(below, False) | (words.each(worded, False) & pd.isna(column))
        if taken.any():
            column = np.where(taken, table.columns[position], column.astype(object))
    return column


def _marked_below_limit(
    table: Table, layout: SampleColumns, values: Floats, unused: Collection[int], findings: Findings
) -> Bools:
    """Mark the rows that a flag, ADaM's DTYPE or a word in any column puts below the limit."""
    marked = np.zeros(len(table.index), bool)
    named = [each for each in table.named(sample_names.BELOW_LIMIT_FLAG) if each in unused]
    for column in named if layout.blq_flag is None else [layout.blq_flag]:
        entries = labels(table.columns[column], str.casefold)
        says_so = [word.casefold() in YES or is_below_limit(word) for word in entries.names]
        unclear = np.flatnonzero(~(entries.each(says_so, False) | entries.among(NO)))
        if len(unclear) and layout.blq_flag is not None:
            findings.fault(
                f"Column {quoted(table.names[column])} should say whether a sample is below the "
                f"limit, but has {first_of_each(table, entries, unclear)}. Write 1 or Y for those "
                "that are, and 0, N or nothing for the others."
            )
        marked |= entries.each(says_so, False)
    for column in table.named(["dtype"]):
        kinds = labels(table.columns[column])
        marked |= kinds.each(
            [bool(_IMPUTED_BELOW.search(kind.casefold())) for kind in kinds.names], False
        )
    for column in unused:
        rows = worded_below_limit(table.columns[column]) & ~marked
        # Beside a value that is not among the lowest, the word may be about another result.
        if (
            rows.any()
            and not (values[rows] > np.min(values[~rows & (values > 0)], initial=np.inf)).any()
        ):
            marked |= rows
            if (values[rows] != 0).any() and key(
                table.names[column]
            ) not in sample_names.CONCENTRATION_AS_TEXT:
                message = "By column {column!r}, {count} samples are below the limit."
                findings.note(
                    "marked-below-limit", message, column=table.names[column], count=rows.sum()
                )
    return marked


def worded_below_limit(column: Column) -> Bools:
    """Mark the rows in which a column of remarks, not of numbers, says BLQ or the like."""
    if column.dtype.kind != "O":
        return np.zeros(len(column), bool)
    codes, entries = distinct(column)
    words = [entry for entry in entries[:50] if isinstance(entry, str) and not is_number(entry)]
    if 2 * len(words) < len(entries[:50]) or len(entries) > _MOST_REMARKS:
        return np.zeros(len(column), bool)
    return np.array([*(is_below_limit(text(entry)) for entry in entries), False])[codes]


def derived_samples(table: Table, findings: Findings) -> dict[str, Bools]:
    """Mark, by reason, the records that ADaM's DTYPE shows to be made up from other records."""
    derived = {}
    for column in table.named(["dtype"]):
        kinds = labels(table.columns[column], str.casefold)
        for kind in kinds.names:
            rows = kinds.among({kind.casefold()})
            if _IMPUTED_ABOVE.search(kind.casefold()):
                message = (
                    "Column {column!r} has {kind!r} in row {rows}. The upper limit stands there "
                    "for a higher concentration, so Cmax and the areas are too low."
                )
                citation = cited(map(table.row, np.flatnonzero(rows).tolist()))
                findings.append(
                    reservation(
                        "above-limit", message, citation, column=table.names[column], kind=kind
                    )
                )
            elif not (kind.casefold() in _MEASURED or _IMPUTED_BELOW.search(kind.casefold())):
                derived[f"not measured ({table.names[column]} is {kind})"] = rows
    return derived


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
