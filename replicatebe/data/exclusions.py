"""Which rows the user chooses with `where`, and leaves out with `omit`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from replicatebe._arrays import Bools
from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data.names import INTERVAL, UNIT
from replicatebe.data.options import as_list
from replicatebe.data.records import Records, period_number
from replicatebe.io.cells import folded, labels, number, text
from replicatebe.io.headings import ANALYTE, PARAMETER, key
from replicatebe.io.table import Table


class Part(list[str]):
    """Entries of `where` that choose one part of a study, whose other rows are not left out."""


def chosen_rows(
    table: Table, where: Mapping[str, object], findings: Findings, whole: Table | None = None
) -> tuple[Bools, Bools]:
    """Mark the rows that `where` keeps, and those that at least hold the same endpoint.

    whole: the table with every parameter. An entry must occur there, if not for this one.
    """
    kept, same_endpoint = np.ones((2, len(table.index)), bool)
    for name, setting in where.items():
        at = table.find(name, option("where"))
        coded = labels(table.columns[at])
        present = _entries(whole or table, table.names[at])
        wanted = {_comparable(entry): entry for entry in as_list(setting)}
        if absent := [entry for form, entry in wanted.items() if form not in present]:
            findings.refuse(
                f"{option('where')} asks for {listing(absent)} in column "
                f"{quoted(table.names[at])}, which holds {listing(coded.names)}."
            )
        fits = coded.each([_comparable(label) in wanted for label in coded.names], "" in wanted)
        kept &= fits
        if isinstance(setting, Part) or key(table.names[at]) in (*ANALYTE, *INTERVAL, *PARAMETER):
            same_endpoint &= fits
        findings.notes.append(
            f"Only rows with {listing(map(text, wanted.values()))} in column "
            f"{quoted(table.names[at])} were used: {fits.sum()} of {len(fits)}."
        )
    if not kept.any():
        findings.refuse(f"No row meets all the conditions of {option('where')}.")
    return kept, same_endpoint


def _entries(table: Table, name: str) -> set[str]:
    """Give all that a column holds, also where unstacking made one of it for each parameter."""
    found = set()
    for own, column in zip(table.names, table.columns, strict=True):
        if own == name or (table.is_detail(own) and own.endswith(f":{name}")):
            coded = labels(column)
            found |= {*map(_comparable, coded.names), *[""] * bool(coded.codes.min() < 0)}
    return found


def _comparable(entry: object) -> str:
    word = folded(entry)
    value = number(word)
    # 24.0 is the interval end 24, but subject 01 is not subject 1.
    return text(value) if value is not None and "." in word else word


def check_one_analyte(table: Table, settled: set[int], findings: Findings) -> None:
    """Refuse to pool analytes or matrices, unless `where` names their column."""
    for at in table.named(ANALYTE):
        names = labels(table.columns[at], str.casefold).names
        if len(names) > 1 and at not in settled:
            findings.faults.append(
                f"Column {quoted(table.names[at])} holds {listing(names)}, and one analyte in one "
                f"matrix is analysed at a time. Choose, as in "
                f"{option('where', {table.names[at]: names[0]})}."
            )
    findings.stop_at_faults()


def unit_columns(table: Table, response: int) -> list[int]:
    """Find the column of an endpoint's units, if there is one."""
    own = key(table.names[response])
    return table.named((f"{own}unit", f"{own}units", f"{own}u", *UNIT))[:1]


def check_one_unit(table: Table, response: int, wanted: Bools, findings: Findings) -> None:
    """Refuse values of one endpoint in different units."""
    for at in unit_columns(table, response):
        coded = labels(table.columns[at], lambda unit: unit.casefold().replace(" ", ""))
        rows = np.flatnonzero(wanted & (coded.codes >= 0))
        codes, first = np.unique(coded.codes[rows], return_index=True)
        if len(codes) > 1:
            cases = [f"{quoted(coded.at(row))} from row {table.row(row)}" for row in rows[first]]
            findings.faults.append(
                f"The units of {quoted(table.names[response])} are mixed in column "
                f"{quoted(table.names[at])}: {listing(cases, str)}. Convert them to one unit."
            )
        elif len(codes):
            findings.notes.append(f"The unit is {quoted(coded.names[codes[0]])}.")


@dataclass(frozen=True, kw_only=True)
class Omission:
    """A subject, or one period of a subject, that was left out on request."""

    subject: str
    period: int | None  # None for all of them
    reason: str

    @property
    def key(self) -> str | tuple[str, int]:
        """Its key in the option `omit`."""
        return self.subject if self.period is None else (self.subject, self.period)

    def __str__(self) -> str:
        period = "" if self.period is None else f", period {self.period}"
        return f"subject {self.subject}{period} ({self.reason})"


class UnknownSubjectError(InputError):
    """An option names a subject whom the table does not have."""

    whom: object  # the option's key


def find_omissions(records: Records, omit: Mapping[Any, Any] | None) -> tuple[Omission, ...]:
    """Check the option `omit` against the rows of the whole table."""
    found = []
    for whom, reason in (omit or {}).items():
        if not isinstance(reason, str) or not text(reason):
            raise InputError(
                f"{option('omit')} gives no reason for {whom!r}. A report must state one, as in "
                f"{option('omit', {whom: 'vomited'})}."
            )
        subject, period = whom_meant(records, whom, "omit")
        found.append(Omission(subject=subject, period=period, reason=text(reason)))
    return tuple(found)


def omitted_rows(records: Records, omissions: tuple[Omission, ...]) -> dict[str, Bools]:
    """Mark the omitted rows, by reason."""
    marks: dict[str, Bools] = {}
    for each in omissions:
        reason = f"omitted: {each.reason}"
        marks[reason] = rows_of(records, each.subject, each.period) | marks.get(reason, False)
    return marks


def rows_of(records: Records, subject: str, period: int | None) -> Bools:
    """Mark the rows of a subject, or of one of its periods."""
    rows = records.subject.each([name == subject for name in records.subject.names], False)
    if period is None or not records.period:
        return rows
    return rows & records.period.among({str(period)})


def whom_meant(records: Records, whom: object, name: str) -> tuple[str, int | None]:
    """Read a key of the option `name`: a subject, (subject, period), or "subject:period"."""
    ids, given = records.subject.names, whom
    if isinstance(whom, str) and ":" in whom and text(whom) not in ids:
        whom = tuple(whom.rsplit(":", 1))
    if isinstance(whom, tuple) and len(whom) != 2:
        raise InputError(
            f"{option(name)} has the key {whom!r}; use a subject or (subject, period)."
        )
    subject, period = map(text, whom) if isinstance(whom, tuple) else (text(whom), None)
    if subject not in ids:
        near = [each for each in ids if _bare(each) == _bare(subject)]
        hint = "Did you mean {}?" if near else "The subjects are {}."
        error = UnknownSubjectError(
            f"{option(name)} names subject {quoted(subject)}, who is not in column "
            f"{quoted(records.column('subject'))}. {hint.format(listing(near or ids))}"
        )
        error.whom = given
        raise error
    if period is None:
        return subject, None
    if not records.period:
        raise InputError(
            f"{option(name)} names period {quoted(period)} of subject {quoted(subject)}, but the "
            "table has no column of periods. Name the subject alone."
        )
    number = period_number(period)
    if number is None or not rows_of(records, subject, number).any():
        own = np.unique(records.period.codes[rows_of(records, subject, None)])
        names = records.period.names
        raise InputError(
            f"{option(name)} names period {quoted(period)} of subject {quoted(subject)}, who has "
            f"rows for period {listing((names[code] for code in own if code >= 0), str)} only."
        )
    return subject, number


def _bare(subject: str) -> str:
    """Reduce an id to its last number, which is how people speak of 'X-007' and 'RTRT/7'."""
    digits = subject[len(subject.rstrip("0123456789")) :]
    return digits.lstrip("0") or subject.casefold()
