"""Each row's subject, period, sequence, treatment and group, and that one id is one person."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._findings import MOST_CASES, Citation, Findings, listing, option, quoted, warning
from replicatebe.data.layouts import summary_rows
from replicatebe.data.options import StudyOptions
from replicatebe.data.roles import time_column
from replicatebe.data.treatments import same_treatment
from replicatebe.io.cells import MISSING, Column, Labels, joint_codes, labels, spread, text
from replicatebe.io.headings import ROLES
from replicatebe.io.limits import MAX_PERIODS
from replicatebe.io.table import Table

_PERIOD = re.compile(r"(?:p|pd|per|prd|period|periode|periodo)?[ ._#:-]*([0-9]{1,6})(?:[.,]0+)?")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "v": 5, "vi": 6}
_REMEDIES = {
    "subject": "Fill it in, or delete the row if it is a summary.",
    "period": "Number the periods 1, 2, 3 and so on.",
}


@dataclass(frozen=True, kw_only=True)
class Records:
    """The labels of each row. A role without a column is None."""

    table: Table
    roles: dict[str, int]
    subject: Labels
    period: Labels | None  # named by number, in order, where the entry could be read
    sequence: Labels | None
    treatment: Labels | None
    group: Labels | None

    def column(self, role: str) -> str:
        return self.table.names[self.roles[role]]

    def whose(self, row: int) -> str:
        """Name a row's subject and period, as far as it has them."""
        parts = [("subject", self.subject.at(row)), ("period", self.period and self.period.at(row))]
        return ", ".join(f"{role} {quoted(label)[1:-1]}" for role, label in parts if label)

    def place(self, row: int) -> str:
        """Say where a row is, and whose it is."""
        whose = self.whose(row)
        return f"row {self.table.row(row)}" + f" ({whose})" * bool(whose)

    def omit_key(self, row: int) -> str | tuple[str, int]:
        """Give the key of `omit` that names a row's subject and period."""
        subject = self.subject.at(row)
        return (subject, int(self.period.at(row))) if self.period else subject

    def cite_profiles(self, rows: Ints) -> Citation:
        """Cite some rows by their subjects and periods."""
        return Citation(tuple(map(self.table.row, rows.tolist())), listing(rows, self.whose))

    def with_groups(self, column: int) -> "Records":
        """Take a column for the dosing groups."""
        group = labels(self.table.columns[column], str.casefold)
        return replace(self, roles=self.roles | {"group": column}, group=group)

    def entries(self, rows: Iterable[int], role: str) -> str:
        """List what some rows hold in the column of a role."""
        return self.cases(rows, self.table.columns[self.roles[role]])

    def cases(self, rows: Iterable[int], column: Column, most: int = MOST_CASES) -> str:
        """List what some rows hold in any column."""
        return listing(rows, lambda row: f"{quoted(text(column[row]))} in {self.place(row)}", most)

    def cite(self, rows: Ints, column: Column | None = None, most: int = MOST_CASES) -> Citation:
        """Cite some rows, with what they hold in a column if one is given."""
        listed = listing(rows, self.place) if column is None else self.cases(rows, column, most)
        return Citation(tuple(map(self.table.row, rows.tolist())), listed)

    def take(self, marked: Bools) -> "Records":
        """Keep some rows, as if the table had no others."""
        if marked.all():
            return self
        rows = np.flatnonzero(marked)
        kept = {role: coded.take(rows) for role in ROLES if (coded := getattr(self, role))}
        return replace(self, table=self.table.take(rows), **kept)

    def varies_within_subjects(self, rows: Ints, codes: Ints) -> bool:
        """Tell whether some subject has more than one of these codes, given for the rows."""
        return bool(len(spread(self.subject.codes[rows], codes, len(self.subject.names))[1]))


def label_rows(table: Table, roles: dict[str, int]) -> Records:
    """Label every row, without judging any."""

    def coded(role: str) -> Labels | None:
        if role not in roles:
            return None
        column = table.columns[roles[role]]
        if role == "period":
            return _periods(column)
        entries = labels(column, same_treatment if role == "treatment" else str.casefold)
        return entries if role == "group" else renamed(entries, _unless_missing(entries.names))

    return Records(
        table=table,
        roles=roles,
        subject=_subjects(table.columns[roles["subject"]]),
        period=coded("period"),
        sequence=coded("sequence"),
        treatment=coded("treatment"),
        group=coded("group"),
    )


def _subjects(column: Column) -> Labels:
    ids = labels(column)
    if column.dtype.kind != "O":
        return ids
    words = [name for name in ids.names if not name[-1].isdigit()]
    marks = {name for name in words if name.casefold() in MISSING}
    if len(words) > len(marks) + 2:  # among ids made of letters, NA and ND are initials
        marks = {name for name in marks if name.casefold() not in ("na", "nd")}
    return renamed(ids, [name * (name not in marks) for name in ids.names]) if marks else ids


def _unless_missing(names: list[str]) -> list[str]:
    return ["" if name.casefold() in MISSING else name for name in names]


def renamed(old: Labels, names: list[str], order: list[str] | None = None) -> Labels:
    """Give each label a new name, where an empty one makes its rows blank."""
    kept = [name for name in names if name] if order is None else order
    if kept == old.names:
        return old
    position = {name: code for code, name in enumerate(kept)}
    return Labels(old.each([position.get(name, -1) for name in names], -1), kept)


def _periods(column: Column) -> Labels:
    written = labels(column)
    numbers = [period_number(name) for name in written.names]
    order = [str(number) for number in sorted({each for each in numbers if each is not None})]
    return renamed(written, [str(number) for number in numbers], order)


def period_number(name: str) -> int | None:
    """Read a period such as '2', 'P2' or 'Period II'."""
    name = name.casefold()
    if match := _PERIOD.fullmatch(name):
        return int(match[1])
    return _ROMAN.get(name.removeprefix("period").strip(" -_"))


def placed_rows(records: Records, needed: Bools, modelled: bool, findings: Findings) -> Bools:
    """Mark the rows whose design is complete. Each `needed` row has to be."""
    placed = ~_summary_rows(records, findings)
    needed = needed & placed
    for role in ("subject", "period", "sequence", "treatment", *(["group"] if modelled else [])):
        coded: Labels | None = getattr(records, role)
        if coded is None or coded.codes.min() >= 0:
            continue
        placed &= coded.codes >= 0
        if len(lacking := np.flatnonzero(needed & (coded.codes < 0))):
            remedy = _REMEDIES.get(role, "Fill it in.")
            findings.fault(
                f"Column {quoted(records.column(role))} gives no {role} for a value: "
                f"{records.entries(lacking, role)}. {remedy}"
            )
    if records.period and len(records.period.names) > MAX_PERIODS:
        findings.refuse(
            f"Column {quoted(records.column('period'))} has {len(records.period.names)} periods, "
            f"and the limit is {MAX_PERIODS}. Name the right column with {option('period')}."
        )
    return placed


def _summary_rows(records: Records, findings: Findings) -> Bools:
    if records.table.columns[records.roles["subject"]].dtype.kind != "O":
        return np.zeros(len(records.subject.codes), bool)
    return summary_rows(records.table, records.subject, findings)


def check_duplicates(records: Records, rows: Ints, findings: Findings) -> None:
    """Refuse two rows for one subject and period, and show what tells them apart."""
    cell = records.subject.codes[rows]
    if records.period:
        cell = cell * len(records.period.names) + records.period.codes[rows]
    counts = np.bincount(cell)
    if counts.max(initial=0) < 2:
        return
    repeated = counts[cell] > 1
    rows, cell = rows[repeated], cell[repeated]
    table = records.table
    separating = {}
    for position, column in enumerate(table.columns):
        coded = labels(column[rows])
        if position != records.roles["response"] and len(spread(cell, coded.codes, len(counts))[1]):
            separating[table.names[position]] = coded.names

    def describe(code: int) -> str:
        same = rows[cell == code]
        return f"{records.place(same[0])} is repeated in row {listing(same[1:], table.row, 4)}"

    if time_column(table) in separating:
        remedy = (
            f"Column {quoted(time_column(table))} suggests concentration-time data. Compute AUC "
            "and Cmax for each subject and period first."
        )
    elif not records.period:
        remedy = (
            f"No period column was found; if this is a crossover, name it with "
            f"{option('period')}. If parallel groups reuse ids, say {option('nested', True)}."
        )
    elif separating:
        fewest = sorted(separating, key=lambda name: len(separating[name]))
        columns = listing(
            fewest, lambda name: f"{quoted(name)} ({listing(separating[name], most=3)})", 5
        )
        example = option("where", {fewest[0]: next(iter(separating[fewest[0]]), "")})
        remedy = f"They differ in {columns}. Correct them, or choose rows, as in {example}."
    else:
        remedy = "No other column tells them apart. Delete or correct the rows that are wrong."
    findings.fault(
        f"There are duplicate rows for one subject{' and period' if records.period else ''}: "
        f"{listing(np.unique(cell), describe)}. {remedy}"
    )


_LEADING_ZEROS = re.compile(r"0(?<![0-9]0)0*(?=[0-9])")


def nest_ids(records: Records, options: StudyOptions, findings: Findings) -> Records:
    """With `nested`, put each subject's group and sequence before the id, as in 'RTRT/1'."""
    if records.table.columns[records.roles["subject"]].dtype.kind == "O":
        _warn_of_near_ids(records.subject.names, findings)
    if not options.get("nested"):
        return records
    within = {"group": records.group, "sequence": records.sequence}
    outer = {role: coded for role, coded in within.items() if coded}
    if not records.period and records.treatment:
        outer["treatment"] = records.treatment
    if not outer:
        findings.refuse(
            f"{option('nested', True)} needs a column to nest the ids in. Name it with "
            f"{option('sequence')} or {option('group')}."
        )
    parts = [*outer.values(), records.subject]
    codes = joint_codes(*(part.codes for part in parts))
    first = np.unique(codes, return_index=True)[1]
    names = ["/".join(part.at(row) for part in parts) for row in first]
    findings.note("nested-ids", f"Subject ids were taken as nested in {' and '.join(outer)}.")
    return replace(records, subject=Labels(np.where(records.subject.codes < 0, -1, codes), names))


def check_people(
    records: Records, rows: Ints, nested: bool | None, grouped: bool, findings: Findings
) -> None:
    """Refuse an id that appears in several sequences or groups."""
    subject = records.subject
    for role, coded in (("group", records.group), ("sequence", records.sequence)):
        idle = role == "group" and not grouped
        if coded is None or (idle and nested is not None):
            continue
        known = rows[coded.codes[rows] >= 0]
        _, torn = spread(subject.codes[known], coded.codes[known], len(subject.names))
        if len(torn):
            cases = listing(torn, lambda code: _memberships(records, coded, known, code))  # noqa: B023
            findings.fault(
                f"One id appears under more than one {role} in column "
                f"{quoted(records.column(role))}: {cases}. Correct the entries, or if these are "
                f"different people, say {option('nested', True)}."
                + (f" If the column is no dosing group, say {option('nested', False)}." * idle)
            )


def _memberships(records: Records, coded: Labels, rows: Ints, subject: int) -> str:
    subject_rows = rows[records.subject.codes[rows] == subject]
    first = subject_rows[np.unique(coded.codes[subject_rows], return_index=True)[1]]
    places = (f"{quoted(coded.at(row))} in row {records.table.row(row)}" for row in first[:4])
    return f"subject {quoted(records.subject.names[subject])} has {' and '.join(places)}"


def plain_ids(ids: Sequence[str]) -> list[str]:
    """Give the form in which ids such as 'S 007' and 's7' agree."""
    # One pass over all the ids together; a trimmed label holds no line end.
    return _LEADING_ZEROS.sub("", "\n".join(ids).casefold().replace(" ", "")).split("\n")


def _warn_of_near_ids(names: list[str], findings: Findings) -> None:
    plain = plain_ids(names)
    if len(set(plain)) >= len(names):
        return
    alike = defaultdict(list)
    for form, name in zip(plain, names, strict=True):
        alike[form].append(quoted(name))
    cases = listing((same for same in alike.values() if len(same) > 1), " and ".join)
    message = (
        "Some subject ids are nearly the same, and were kept apart as different people: {ids}."
    )
    findings.append(warning("similar-ids", message, ids=cases))


def first_of_each(table: Table, coded: Labels, rows: Ints) -> str:
    """Say where each label first stands among some rows."""
    rows = rows[coded.codes[rows] >= 0]
    first = rows[np.unique(coded.codes[rows], return_index=True)[1]]
    return listing(first, lambda row: f"{quoted(coded.at(row))} from row {table.row(row)}")
