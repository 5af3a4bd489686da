"""Subjects, or single periods of them, that the user leaves out with a reason."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from replicatebe._arrays import Bools
from replicatebe._errors import InputError
from replicatebe.files.cells import text
from replicatebe.files.findings import listing, option, quoted
from replicatebe.tables.records import Records, period_number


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
