"""The table's other columns: carried along if they describe a profile, and else judged."""

from collections.abc import Iterable

import numpy as np

from replicatebe._arrays import Ints
from replicatebe.files.cells import Column, distinct, spread, text
from replicatebe.files.findings import Findings, listing, quoted
from replicatebe.files.headings import ROLES, exact_key, key
from replicatebe.noncompartmental import names
from replicatebe.noncompartmental.profiles import DESIGN
from replicatebe.noncompartmental.samples import Samples
from replicatebe.tables.flags import question_flags, unused_columns
from replicatebe.tables.names import TIME, VALUE

# These would make a table of endpoints look like something else, or say a role twice.
_NOT_CARRIED = frozenset().union(
    VALUE, TIME, names.ANALYTE, names.CONCENTRATION_UNIT, names.TIME_UNIT,
    *(ROLES[role] for role in DESIGN),
)  # fmt: skip


def carried_columns(
    samples: Samples, taken: Iterable[str], findings: Findings
) -> dict[str, Column]:
    """Give the columns with one entry for each profile, such as a group or a weight.

    An analysis of the endpoints judges those. A column that may mark single samples is asked
    about here. taken: the names of the columns that were computed.
    """
    records, profile = samples.records, samples.profiles.of_row
    table, group = records.table, records.roles.get("group")
    reserved = set(map(exact_key, taken))
    carried: dict[str, Column] = {}
    settled, passed_over = {*samples.used_columns, *samples.ignored_columns}, []
    for at, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        if at != group and (at in samples.used_columns or key(name) in _NOT_CARRIED):
            settled.add(at)
            continue
        if names.DESCRIPTIVE.fullmatch(key(name)):
            settled.add(at)
        codes = records.group.codes if at == group and records.group else _codes(column)
        rows = np.flatnonzero((codes >= 0) & (profile >= 0))
        source = np.full(len(samples.profiles), -1)
        source[profile[rows]] = rows
        varies = len(spread(profile[rows], codes[rows], len(source))[1])
        if varies or key(name) in reserved or table.names.count(name) > 1:
            passed_over.append(name)
        elif len(rows):
            carried[name] = _taken(column, source)
            if not ((codes < 0) & (source[profile] >= 0))[samples.rows].any():
                settled.add(at)  # or else its blanks tell the samples of a profile apart
    judged = samples.rows[~samples.omitted[profile[samples.rows]]]
    question_flags(records, unused_columns(table, settled), judged, findings)
    findings.stop_at_faults()
    if passed_over:
        findings.notes.append(f"Not carried into the table: column {listing(passed_over, quoted)}.")
    return carried


def _codes(column: Column) -> Ints:
    """Number a column's entries, with -1 for a blank."""
    codes, entries = distinct(column)
    if column.dtype.kind != "O":
        return codes
    blank = [isinstance(entry, str) and not entry.strip() for entry in entries]
    return np.where(np.array([*blank, True])[codes], -1, codes)


def _taken(column: Column, source: Ints) -> Column:
    """Give some rows' entries as numbers or text, which a date then is; NaN for row -1."""
    entries = column[source]
    if entries.dtype.kind == "O":
        plain = (e if isinstance(e, str | float | np.number | int) else text(e) for e in entries)
        entries = np.fromiter(plain, object, len(entries))
    return entries if source.min() >= 0 else np.where(source >= 0, entries, np.nan)
