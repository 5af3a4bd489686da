"""Columns that mark rows for exclusion: applied if their meaning is known, and else asked about.

A list of names would miss most of them, so a column is judged by its name and label, by its
entries, and by its shape: a flag singles out a few rows.
"""

import re
from collections.abc import Collection, Set
from typing import Literal

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._findings import Findings, cited, option, quoted, reservation, warning
from replicatebe.data import names
from replicatebe.data.endpoints import Endpoint
from replicatebe.data.exclusions import LedgerEntry, Route
from replicatebe.data.names import NO, YES
from replicatebe.data.records import Records
from replicatebe.io.cells import MISSING, Column, Labels, is_number, labels
from replicatebe.io.headings import ANALYTE, PARAMETER, key
from replicatebe.io.table import Table

_KEPT = NO | {"keep", "kept", "include", "included", "ok", "not excluded"}
_BAD = frozenset({"nok", "bad", "fail", "failed", "out"})
_MARKS = YES | NO | _BAD | {"ok", "good", "pass", "passed", "in"}

_EXCLUDES = re.compile(r"exclude|excluded|exclusion|excl|omit|omitted|(?:pp|pk)sum(?:fl|xf)|ncaxfl")
_SLOPE_CRITERION = re.compile(r"flag(?:rsq|span|auc.*ext).*")  # Phoenix's, for the terminal slope
_ADNCA_REASON = re.compile(r"nca[0-9]+xrs")
_SUMMARY_FLAGS = ("pksumxf", "pksumxfn", "pksumfl")  # ADNCA's, for tables of means only
_MAY_BE_KNOWN = re.compile(r"fl|xf|excl|omit|xrs")
_MOST_REASONS = 100  # each is a mask over all rows
_MOST_CODES = 6  # a column with more numbers than this is a measurement
_FEW = 0.25  # the largest share of rows that counts as singled out


def known_flags(
    table: Table, response: int, endpoint: Endpoint | None, settled: set[int], findings: Findings
) -> tuple[list[LedgerEntry], set[int]]:
    """Give the rows that flags of known meaning exclude, and those columns.

    endpoint: None for concentrations.
    """
    left_out: dict[str, Bools] = {}
    heeded = set()
    stem = key(table.names[response])
    for column, name in enumerate(table.names):
        plain = key(name)
        if column in settled or not _MAY_BE_KNOWN.search(plain):
            continue
        coded = labels(table.columns[column], str.casefold)
        if plain == "anl01fl":
            left_out[f"{name} is not Y"] = ~coded.among(YES)
        elif endpoint is None and plain in _SUMMARY_FLAGS:
            findings.note(
                "summary-flag", f"Column {quoted(name)} is for summaries, and was not used."
            )
        elif _ADNCA_REASON.fullmatch(plain):
            left_out |= _reasons(name, coded, MISSING)
        elif _EXCLUDES.fullmatch(plain.removeprefix(stem).removesuffix(stem)):
            if len(coded.names) > 1 and not coded.among(_KEPT).any():
                continue  # of codes such as 1 and 2, none plainly keeps a row
            left_out |= _reasons(name, coded, _KEPT)
        elif _SLOPE_CRITERION.fullmatch(plain) and _is_phoenix_flag(coded):
            marked = coded.among({"not_accepted"})
            if endpoint is None or endpoint.needs_slope:
                left_out[f"{name}: Not_Accepted"] = marked
            elif marked.any():
                message = (
                    "Column {column!r} marks row {rows} as Not_Accepted. That concerns the "
                    "terminal slope, so {endpoint!r} keeps these rows."
                )
                rows = cited(map(table.row, np.flatnonzero(marked).tolist()))
                findings.append(
                    warning("slope-flag", message, rows, column=name, endpoint=endpoint.parameter)
                )
        else:
            continue
        heeded.add(column)
    for reason, marked in left_out.items():
        if marked.any():
            findings.note("flagged", f"Rows excluded by a flag ({reason}): {marked.sum()}.")
    return [LedgerEntry(Route.FLAG, *entry) for entry in left_out.items()], heeded


def _is_phoenix_flag(coded: Labels) -> bool:
    return {label.casefold() for label in coded.names} <= MISSING | {"accepted", "not_accepted"}


def _reasons(name: str, coded: Labels, kept: Set[str]) -> dict[str, Bools]:
    """Mark the rows of each reason. kept: the entries that give none."""
    reasons = [label for label in coded.names if label.casefold() not in kept]
    if len(reasons) > _MOST_REASONS:
        return {f"{name} is set": ~coded.among(kept)}
    return {f"{name}: {why}": coded.among({why.casefold()}) for why in reasons}


def unused_columns(table: Table, used: set[int]) -> list[int]:
    """List the columns that nothing else has accounted for, and that are no measurements."""
    described = {
        *used,
        *table.named((*PARAMETER, *ANALYTE, *names.UNIT, *names.INTERVAL, *names.OUR_COLUMNS)),
    }
    return [
        column
        for column, name in enumerate(table.names)
        if column not in described
        and not names.is_parameter(name)
        and _may_be_coded(table.columns[column])
    ]


def _may_be_coded(column: Column) -> bool:
    if column.dtype.kind == "O":
        return True
    return len({value for value in column[:64].tolist() if value == value}) <= _MOST_CODES


def question_flags(
    records: Records, unused: Collection[int], rows: Ints, by_shape: bool, findings: Findings
) -> None:
    """Refuse, or warn of, each unused column that may mark some of the rows to be analysed.

    by_shape: also suspect a column that only singles out rows. A laboratory's table has many such.
    """
    table = records.table
    for position in unused:
        name, label = table.names[position], table.label(position)
        coded = labels(table.columns[position][rows], str.casefold)
        codes, counts = np.unique(coded.codes, return_counts=True)
        entries = [coded.names[code] if code >= 0 else "" for code in codes]
        if len(entries) < 2:
            continue
        varies = records.varies_within_subjects(rows, coded.codes)
        weight = _suspicion((name, label), entries, counts, varies, by_shape)
        if weight is None:
            continue
        if other := _other_endpoint(records, name):
            findings.note(
                "other-endpoint",
                f"Column {quoted(name)} concerns {quoted(other)}, and was not used.",
            )
            continue
        usual = int(counts.argmax())
        what = "is an unfamiliar flag, and may include or exclude"
        if weight == "warn":
            what = "singles out rows, which were all analysed"
        suspicion = reservation(
            "possible-flag",
            "Column {column!r}" + " (labelled {label!r})" * bool(label) + f" {what}: "
            "it holds {usual!r} in {count} rows, but {rows}. If it marks nothing, say "
            "{column:--ignore}. If the protocol leaves those rows out, say {where:--where}, or "
            f"name them in {option('omit')}.",
            records.cite(rows[coded.codes != codes[usual]], table.columns[position], 4),
            column=name,
            label=label,
            usual=entries[usual],
            count=counts[usual],
            where={name: entries[usual]},
        )
        if weight == "ask":
            findings.fault(suspicion.message)
        else:
            findings.append(suspicion)


def _suspicion(
    wordings: tuple[str, str], entries: list[str], counts: Ints, varies: bool, by_shape: bool
) -> Literal["ask", "warn"] | None:
    """Weigh a column by its name and label, its entries, and whether it varies within subjects."""
    texts = [entry for entry in entries[:_MOST_REASONS] if not is_number(entry)]
    usual = entries[int(counts.argmax())].casefold()
    is_rare = 1 - counts.max() / counts.sum() <= _FEW
    is_sparse = is_rare and usual in NO - {"f"}  # which may be female
    is_coded = len(entries) <= _MOST_CODES
    is_yes_or_no = {entry.casefold() for entry in entries} <= _MARKS
    remarks = [
        text for text in texts if not names.is_bookkeeping(text) or names.starts_by_excluding(text)
    ]
    if len(remarks) < len(texts) and {text.casefold() for text in remarks} <= {usual, ""}:
        return None  # all that stands out is the laboratory's bookkeeping
    if any(map(names.speaks_of_exclusion, remarks)):
        return "ask"
    rejects = any(map(names.starts_by_excluding, wordings)) or _BAD & {t.casefold() for t in texts}
    if any(map(names.is_bookkeeping, wordings)):
        if not rejects:
            return None
        if is_yes_or_no:
            return "ask"
    if any(map(names.is_trait, wordings)) and not any(map(names.speaks_of_exclusion, wordings)):
        return None
    if any(map(names.is_flag, wordings)) and (is_coded or usual in _MARKS):
        return "ask"
    if not by_shape:
        return (
            "warn" if any(map(names.speaks_of_lost_dose, [*texts, *wordings * is_coded])) else None
        )
    if is_yes_or_no and is_rare and varies:
        return "ask"
    if is_sparse or any(map(names.speaks_of_incident, [*texts, *wordings * is_coded])):
        return "warn"
    if is_yes_or_no:
        return "warn" if is_rare or varies else None
    return "warn" if is_coded and is_rare and varies else None


def _other_endpoint(records: Records, name: str) -> str | None:
    """Give the endpoint that a name such as AUC_excluded speaks of, if that is not the response."""
    spoken = f" {names.words(name)} "
    named = [
        other
        for other in records.table.names
        if other != name and names.is_parameter(other) and f" {names.words(other)} " in spoken
    ]
    is_endpoint = named and re.fullmatch(names.ENDPOINT, key(named[0]))
    return named[0] if is_endpoint and records.column("response") not in named else None
