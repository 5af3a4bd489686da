"""Unused columns that look like part of the design, which must agree with the columns used."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._findings import Finding, Findings, Severity, note, quoted, reservation
from replicatebe.data import names
from replicatebe.data.records import Records, period_number
from replicatebe.data.sequences import UNKNOWN, Schedule, in_periods
from replicatebe.data.treatments import REFERENCE, TEST, same_treatment, side, spell
from replicatebe.io.cells import Labels, is_number, labels
from replicatebe.io.limits import MAX_SEQUENCES

_OTHER_MEANING = re.compile(r"carry|prev|prior|\blag|resid|concom|date|dt\b|dtc|dur|time")
# Labels of any kind look like a role if they follow it in this share of the rows, and by so many
# standard errors more than chance would: enough for a warning, and enough for a refusal.
_MOSTLY, _UNLIKELY, _IMPLAUSIBLE = 0.75, 2.5, 3.5


class UnmodelledColumn(NamedTuple):
    """A column of groups or stages that the model leaves out."""

    name: str
    levels: int
    is_stage: bool = False

    @property
    def finding(self) -> Finding:
        """The note that says so."""
        message = (
            "Column {column!r} has {levels} {kind}s, which are not in the model. To model them, "
            "say {column:--group}."
            + " A study in two stages needs the levels of its protocol; see TwoStage (two-stage)."
            * self.is_stage
        )
        kind = "stage" if self.is_stage else "group"
        return note("unmodelled", message, column=self.name, levels=self.levels, kind=kind)


class _Likeness(NamedTuple):
    role: str
    wrong: Bools  # the rows that disagree
    is_certain: bool


@dataclass(frozen=True)
class UsedDesign:
    """The design as it was understood, on the rows that are analysed."""

    records: Records
    rows: Ints
    schedule: Schedule
    doses: list[int]  # of each treatment label

    def codes(self, role: str) -> Ints:
        """Give each row's treatment, period or sequence as a code."""
        records = self.records
        if role == "sequence":
            same = np.unique(self.schedule.names, return_inverse=True)[1]
            return same[self.schedule.sequence[records.subject.codes[self.rows]]]
        if role == "period":
            return records.period.codes[self.rows] if records.period else 0 * self.rows
        assert records.treatment
        return records.treatment.each(self.doses, UNKNOWN)[self.rows]

    def known_doses(self) -> dict[str, int]:
        """Give the dose of each spelling that plainly names a treatment."""
        assert self.records.treatment
        pairs = zip(self.records.treatment.names, self.doses, strict=True)
        return {"T": TEST, "R": REFERENCE} | {same_treatment(name): dose for name, dose in pairs}


def check_lookalikes(
    used: UsedDesign, unused: Collection[int], options: Mapping[str, object], findings: Findings
) -> tuple[set[int], list[UnmodelledColumn]]:
    """Hold each column to the part of the design that it looks like.

    Give those columns, and the ones among them that hold groups or stages.
    """
    table, explained, unmodelled = used.records.table, set(), []
    for column in unused:
        name = table.names[column]
        wording = f"{name} {table.label(column)}"
        coded = labels(table.columns[column][used.rows], same_treatment)
        if not 1 < len(coded.names) <= MAX_SEQUENCES or names.is_flag(name):
            continue
        role = names.design_role(wording) or names.design_role(coded.names[0])
        likeness = None
        if not _OTHER_MEANING.search(names.words(wording)):
            likeness = _as_spelled(used, coded, role)
            if not likeness and role not in ("stage", "group") and not names.is_trait(wording):
                likeness = _as_coded(used, coded, role)
        if likeness and likeness.role != "treatment" and names.is_bookkeeping(name):
            continue  # runs follow the periods or the subjects, but not strictly
        if likeness:
            _report(used, column, likeness, options, findings)
        elif role in ("stage", "group"):
            unmodelled.append(UnmodelledColumn(name, len(coded.names), role == "stage"))
        else:
            continue
        explained.add(column)
    return explained, unmodelled


def _as_spelled(used: UsedDesign, coded: Labels, role: str | None) -> _Likeness | None:
    """Compare entries that say what they mean, such as Test, TRTR or Period 2."""
    records, known, given = used.records, used.known_doses(), coded.codes >= 0
    varies = records.varies_within_subjects(used.rows[given], coded.codes[given])
    # A and B, or 1 and 2, label many things besides treatments.
    plain = known if varies or role == "treatment" else {key: known[key] for key in "TR"}
    doses = [UNKNOWN if is_number(name) else _dose(name, plain) for name in coded.names]
    dose = coded.each(doses, UNKNOWN)
    if len(set(doses) - {UNKNOWN}) > 1 and 2 * (dose != UNKNOWN).sum() > given.sum():
        wrong = (dose != UNKNOWN) & (dose != used.codes("treatment"))
        if not varies and records.period:  # as TRT01A, it may describe one period
            periods = used.codes("period")
            wrong = min((wrong & (periods == each) for each in np.unique(periods)), key=np.sum)
        return _Likeness("treatment", wrong, True)
    if not records.period:
        return None
    spellings = [spell(name, known) or [] for name in coded.names]
    if max(map(len, spellings)) >= len(records.period.names) > 1 and sum(map(bool, spellings)) > 1:
        due = in_periods([*spellings, []], records.period)[coded.codes]
        scheduled = used.schedule.doses[used.schedule.sequence[records.subject.codes[used.rows]]]
        wrong = ((due != scheduled) & (due != UNKNOWN) & (scheduled != UNKNOWN)).any(axis=1)
        return _Likeness("sequence", wrong, True)
    numbers = [str(period_number(name)) for name in coded.names]
    if role == "period" and set(numbers) == set(records.period.names):
        codes = coded.each([records.period.names.index(number) for number in numbers], -1)
        return _Likeness("period", given & (codes != used.codes("period")), True)
    return None


def _dose(label: str, known: dict[str, int]) -> int:
    """Read a label such as 'B' or 'Test tablet' as a dose."""
    sides = {side(word) for word in names.words(label).split() if len(word) > 1} - {None}
    return known.get(str(sides.pop()) if len(sides) == 1 else same_treatment(label), UNKNOWN)


def _as_coded(used: UsedDesign, coded: Labels, named: str | None) -> _Likeness | None:
    """Compare any labels with each role that has as many levels, by the best pairing of the two."""
    given = coded.codes >= 0
    codes = coded.codes[given]
    varies = used.records.varies_within_subjects(used.rows[given], codes)
    units = len(codes) if varies else len(np.unique(used.records.subject.codes[used.rows[given]]))
    candidates = []
    for role in ("treatment", "period", "sequence"):
        actual = used.codes(role)[given]
        levels, actual = np.unique(actual, return_inverse=True)
        if len(levels) != len(coded.names):
            continue
        counts = np.zeros((len(levels), len(levels)))
        np.add.at(counts, (codes, actual), 1)
        wrong = np.zeros_like(given)
        wrong[given] = counts.argmax(axis=1)[codes] != actual
        if not wrong.any():
            return _Likeness(role, wrong, True)
        if varies != used.records.varies_within_subjects(used.rows[given], actual):
            continue
        share, chance = 1 - wrong.sum() / len(codes), counts.sum(axis=0).max() / len(codes)
        beyond = (share - chance) / np.sqrt(chance * (1 - chance) / units) * (share >= _MOSTLY)
        if role == named or beyond > _UNLIKELY:
            candidates.append(
                _Likeness(role, wrong, varies and (role == named or beyond > _IMPLAUSIBLE))
            )
    return min(candidates, key=lambda each: each.wrong.sum(), default=None)


def _report(
    used: UsedDesign,
    column: int,
    likeness: _Likeness,
    options: Mapping[str, object],
    findings: Findings,
) -> None:
    records, (role, wrong, is_certain) = used.records, likeness
    if not wrong.any():
        return
    name = records.table.names[column]
    if role in records.roles:
        source = f"column {quoted(records.column(role))}"
    else:
        source = "the sequence" if role == "treatment" else "the treatments"
    contradiction = reservation(
        "contradicts-design",
        "Column {column!r} looks like the {role}, but contradicts {source}: {rows}. Check the "
        "records. If it is the {role}, say {column:--{role}}; if it is not, say {column:--ignore}.",
        records.cite(used.rows[wrong], records.table.columns[column], 6),
        column=name,
        role=role,
        source=source,
    )
    if options.get(role) is not None:  # the user has chosen between the two
        findings.append(replace(contradiction, severity=Severity.WARNING))
    elif is_certain:
        findings.fault(contradiction.message)
    else:
        findings.append(contradiction)
