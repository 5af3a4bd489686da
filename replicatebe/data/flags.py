"""Columns that mark rows for exclusion: applied if their meaning is known, and else asked about.

A list of names would miss most of them, so a column is judged by its name and label, by its
entries, and by its shape: a flag singles out a few rows.
"""

import re
from collections.abc import Collection
from typing import Literal

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data import names
from replicatebe.data.records import Records
from replicatebe.io.cells import MISSING, Column, Labels, is_number, labels
from replicatebe.io.headings import ANALYTE, PARAMETER, key
from replicatebe.io.table import Table

_YES = frozenset({"y", "yes", "true", "t", "1", "x", "*", "j", "ja", "oui", "si", "wahr", "vrai"})
_NO = MISSING | {"n", "no", "false", "f", "0", "-", "none", "nein", "non", "falsch", "faux"}
_KEPT = _NO | {"keep", "kept", "include", "included", "ok", "not excluded"}
_MARKS = _YES | _NO | {"ok", "nok", "good", "bad", "pass", "passed", "fail", "failed", "in", "out"}

_EXCLUDES = re.compile(r"exclude|excluded|exclusion|excl|omit|omitted|(?:pp|pk)sum(?:fl|xf)|ncaxfl")
_SLOPE_CRITERION = re.compile(r"flag(?:rsq|span|auc.*ext).*")  # Phoenix's, for the terminal slope
_NEEDS_NO_SLOPE = re.compile(r"cmax|tmax|tlag|clast|cmin|auc0?(?:t|last|lst|all|tlast)$")
_MOST_REASONS = 100  # each is a mask over all rows
_MOST_CODES = 6  # a column with more numbers than this is a measurement
_FEW = 0.25  # the largest share of rows that counts as singled out


def known_flags(
    table: Table, response: int, settled: set[int], findings: Findings
) -> tuple[dict[str, Bools], set[int]]:
    """Mark the rows that flags of known meaning exclude, by reason, and give those columns."""
    left_out: dict[str, Bools] = {}
    heeded = set()
    endpoint = key(table.names[response])
    for at, name in enumerate(table.names):
        if at in settled:
            continue
        own = key(name)
        if own == "anl01fl":
            left_out[f"{name} is not Y"] = ~_coded(table, at).among(_YES)
        elif _EXCLUDES.fullmatch(own.removeprefix(endpoint).removesuffix(endpoint)):
            if (reasons := _reasons(name, _coded(table, at))) is None:
                continue
            left_out |= reasons
        elif _SLOPE_CRITERION.fullmatch(own) and _is_phoenix_flag(coded := _coded(table, at)):
            marked = coded.among({"not_accepted"})
            if not _NEEDS_NO_SLOPE.search(endpoint):
                left_out[f"{name}: Not_Accepted"] = marked
            elif marked.any():
                findings.warnings.append(
                    f"Column {quoted(name)} marks row {listing(np.flatnonzero(marked), table.row)} "
                    f"as Not_Accepted. That concerns the terminal slope, so "
                    f"{quoted(table.names[response])} keeps these rows."
                )
        else:
            continue
        heeded.add(at)
    for reason, marked in left_out.items():
        if marked.any():
            findings.notes.append(f"Rows excluded by a flag ({reason}): {marked.sum()}.")
    return left_out, heeded


def _coded(table: Table, at: int) -> Labels:
    return labels(table.columns[at], str.casefold)


def _is_phoenix_flag(coded: Labels) -> bool:
    return {label.casefold() for label in coded.names} <= MISSING | {"accepted", "not_accepted"}


def _reasons(name: str, coded: Labels) -> dict[str, Bools] | None:
    """Mark the rows of each reason; None for codes such as 1 and 2, of which none plainly keeps."""
    reasons = [label for label in coded.names if label.casefold() not in _KEPT]
    if len(reasons) > 1 and not coded.among(_KEPT).any():
        return None
    if len(reasons) > _MOST_REASONS:
        return {f"{name} is set": ~coded.among(_KEPT)}
    return {f"{name}: {why}": coded.among({why.casefold()}) for why in reasons}


def unused_columns(table: Table, used: set[int]) -> list[int]:
    """List the columns that nothing else has accounted for, and that are no measurements."""
    described = {*used, *table.named((*PARAMETER, *ANALYTE, *names.UNIT, *names.INTERVAL))}
    return [
        at
        for at, name in enumerate(table.names)
        if at not in described and not names.is_parameter(name) and _may_be_coded(table.columns[at])
    ]


def _may_be_coded(column: Column) -> bool:
    if column.dtype.kind == "O":
        return True
    return len({value for value in column[:64].tolist() if value == value}) <= _MOST_CODES


def question_flags(
    records: Records, unused: Collection[int], rows: Ints, findings: Findings
) -> None:
    """Ask about, or warn of, each unused column that may mark some of the rows to be analysed."""
    table = records.table
    for at in unused:
        name, label = table.names[at], findings.labels.get(table.names[at], "")
        coded = labels(table.columns[at][rows], str.casefold)
        codes, counts = np.unique(coded.codes, return_counts=True)
        entries = [coded.names[code] if code >= 0 else "" for code in codes]
        if len(entries) < 2:
            continue
        varies = records.varies_within_subjects(rows, coded.codes)
        weight = _suspicion((name, label), entries, counts, varies)
        if weight is None:
            continue
        if other := _other_endpoint(records, name):
            findings.notes.append(
                f"Column {quoted(name)} concerns {quoted(other)}, and was not used."
            )
            continue
        usual = int(counts.argmax())
        column = f"Column {quoted(name)}" + f" (labelled {quoted(label)})" * bool(label)
        evidence = (
            f"it holds {quoted(entries[usual])} in {counts[usual]} rows, but "
            f"{records.cases(rows[coded.codes != codes[usual]], table.columns[at], 4)}. To use "
            f"only some rows, say {option('where', {name: entries[usual]})}, or name the others "
            f"in {option('omit')}. If it marks nothing, say {option('ignore', name)}."
        )
        if weight == "ask":
            findings.faults.append(
                f"{column} is an unfamiliar flag, and may include or exclude: {evidence}"
            )
        else:
            findings.doubt(f"{column} singles out rows, which were all analysed: {evidence}")


def _suspicion(
    wordings: tuple[str, str], entries: list[str], counts: Ints, varies: bool
) -> Literal["ask", "warn"] | None:
    """Weigh a column by its name and label, its entries, and whether it varies within subjects."""
    texts = [entry for entry in entries[:_MOST_REASONS] if not is_number(entry)]
    usual = entries[int(counts.argmax())].casefold()
    is_rare = 1 - counts.max() / counts.sum() <= _FEW
    is_sparse = is_rare and usual in _NO - {"f"}  # which may be female
    is_coded = len(entries) <= _MOST_CODES
    is_yes_or_no = {entry.casefold() for entry in entries} <= _MARKS
    if any(map(names.speaks_of_exclusion, texts)):
        return "ask"
    if any(map(names.is_trait, wordings)) and not any(map(names.speaks_of_exclusion, wordings)):
        return None
    if any(map(names.is_flag, wordings)) and (is_coded or usual in _MARKS):
        return "ask"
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
