"""The ledger of exclusions: which rows `where` and `omit` leave out, and why."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools
from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data.options import as_list
from replicatebe.data.records import Records, period_number
from replicatebe.io.cells import folded, labels, number, text
from replicatebe.io.table import Table


class Route(Enum):
    """What left a value out."""

    OMIT = "omit"
    PLAN = "plan"  # a rule of the study's plan
    FLAG = "flag"  # a column of the table
    WHERE = "where"
    EXCLUDE = "exclude"


WHOLE_PROFILES = (Route.OMIT, Route.PLAN)  # the routes that name a subject or a period


class PlannedReason(str):
    """A reason in `omit` that comes from a rule which the plan fixed beforehand."""

    __slots__ = ()


class LedgerEntry(NamedTuple):
    """Some rows that are left out for one reason."""

    route: Route
    reason: str
    rows: Bools


def left_out_by(ledger: Iterable[LedgerEntry], size: int, *routes: Route) -> Bools:
    """Mark the rows that any of some routes leaves out."""
    marks = (entry.rows for entry in ledger if entry.route in routes)
    return reduce(np.logical_or, marks, np.zeros(size, bool))


@dataclass(frozen=True, kw_only=True)
class Omission:
    """A subject, or one period of a subject, that was left out on request."""

    subject: str
    period: int | None  # None for all of them
    reason: str
    endpoint: str | None = None  # likewise

    @property
    def is_planned(self) -> bool:
        """Whether a rule of the plan left it out."""
        return isinstance(self.reason, PlannedReason)

    @property
    def action(self) -> str:
        """What was done, in a word or three."""
        return "excluded as planned" if self.is_planned else "omitted"

    @property
    def key(self) -> str | tuple[Any, ...]:
        """Its key in the option `omit`."""
        if self.endpoint is not None:
            return self.subject, self.period, self.endpoint
        return self.subject if self.period is None else (self.subject, self.period)

    def __str__(self) -> str:
        period = "" if self.period is None else f", period {self.period}"
        endpoint = "" if self.endpoint is None else f", {self.endpoint} only"
        return f"subject {self.subject}{period}{endpoint} ({self.reason})"


def find_omissions(
    records: Records, omit: Mapping[Any, Any] | None, parameters: Table | None
) -> tuple[Omission, ...]:
    """Check the option `omit` against the whole table. parameters: None if there are none yet."""
    omissions = []
    for given, reason in (omit or {}).items():
        if not isinstance(reason, str) or not text(reason):
            raise InputError(
                f"{option('omit')} gives no reason for {given!r}. A report must state one, as in "
                f"{option('omit', {given: 'vomited'})}."
            )
        whom, endpoint = _without_endpoint(given, records.subject.names)
        try:
            subject, period = whom_meant(records, whom, "omit")
        except InputError as error:
            error.unmatched = tuple(("omit", given) for _ in error.unmatched)
            raise
        if endpoint is not None and parameters is not None:
            endpoint = parameters.names[parameters.find_option(endpoint, "omit")]
        tidied = reason if isinstance(reason, PlannedReason) else text(reason)
        omissions.append(Omission(subject=subject, period=period, reason=tidied, endpoint=endpoint))
    return tuple(omissions)


def _without_endpoint(given: Any, ids: Collection[str]) -> tuple[object, str | None]:
    """Take the endpoint off (subject, period, endpoint) or "subject:period:endpoint"."""
    parts = given
    if (
        isinstance(given, str)
        and text(given) not in ids
        and text(given.rpartition(":")[0]) not in ids
    ):
        parts = tuple(given.rsplit(":", 2))
    if not (isinstance(parts, tuple) and len(parts) == 3):
        return given, None
    return (parts[:2] if text(parts[1]) else parts[0]), text(parts[2])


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
            f"{option(name)} has the key {whom!r}; use a subject or (subject, period), "
            "or in omit (subject, period, endpoint)."
        )
    subject, period = map(text, whom) if isinstance(whom, tuple) else (text(whom), None)
    if subject not in ids:
        near = [each for each in ids if _bare(each) == _bare(subject)]
        hint = "Did you mean {}?" if near else "The subjects are {}."
        error = InputError(
            f"{option(name)} names subject {quoted(subject)}, who is not in column "
            f"{quoted(records.column('subject'))}. {hint.format(listing(near or ids))}"
        )
        error.unmatched = ((name, given),)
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
        codes = np.unique(records.period.codes[rows_of(records, subject, None)])
        names = records.period.names
        raise InputError(
            f"{option(name)} names period {quoted(period)} of subject {quoted(subject)}, who has "
            f"rows for period {listing((names[code] for code in codes if code >= 0), str)} only."
        )
    return subject, number


def _bare(subject: str) -> str:
    """Reduce an id to its last number, which is how people speak of 'X-007' and 'RTRT/7'."""
    digits = subject[len(subject.rstrip("0123456789")) :]
    return digits.lstrip("0") or subject.casefold()


def omitted_rows(records: Records, omissions: Iterable[Omission]) -> list[LedgerEntry]:
    """Enter the omitted rows in the ledger."""
    return [
        LedgerEntry(
            Route.PLAN if each.is_planned else Route.OMIT,
            f"{each.action}: {each.reason}",
            rows_of(records, each.subject, each.period),
        )
        for each in omissions
    ]


def rows_with(
    table: Table, column: int, entries: object, findings: Findings, whole: Table | None = None
) -> Bools:
    """Mark the rows that one condition of `where` keeps.

    whole: the table with every parameter. An entry must occur there, if not for this one.
    """
    name, coded = table.names[column], labels(table.columns[column])
    present = _entries(whole or table, name)
    wanted = {_comparable(entry): entry for entry in as_list(entries)}
    if absent := [entry for form, entry in wanted.items() if form not in present]:
        findings.refuse(
            f"{option('where')} asks for {listing(absent)} in column {quoted(name)}, which holds "
            f"{listing(coded.names)}."
        )
    kept = coded.each([_comparable(label) in wanted for label in coded.names], "" in wanted)
    findings.note(
        "rows-chosen",
        f"Only rows with {listing(map(text, wanted.values()))} in column {quoted(name)} were used: "
        f"{kept.sum()} of {len(kept)}.",
    )
    return kept


def _entries(table: Table, name: str) -> set[str]:
    """Give all that a column holds, also where unstacking made one of it for each parameter."""
    entries = set()
    for heading, column in zip(table.names, table.columns, strict=True):
        if heading == name or (table.is_detail(heading) and heading.endswith(f":{name}")):
            coded = labels(column)
            entries |= {*map(_comparable, coded.names), *[""] * bool(coded.codes.min() < 0)}
    return entries


def _comparable(entry: object) -> str:
    word = folded(entry)
    value = number(word)
    # 24.0 is the interval end 24, but subject 01 is not subject 1.
    return text(value) if value is not None and "." in word else word
