"""From a table to the analysis set of one endpoint."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Literal, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data.analysis_set import AnalysisSet, Design, Exclusion, Reading
from replicatebe.data.exclusions import (
    Omission,
    check_one_analyte,
    check_one_unit,
    chosen_rows,
    find_omissions,
    omitted_rows,
    unit_columns,
)
from replicatebe.data.flags import known_flags, question_flags, unused_columns
from replicatebe.data.layouts import long_for, one_parameter
from replicatebe.data.lookalikes import UsedDesign, check_lookalikes, note_unmodelled
from replicatebe.data.options import StudyOptions, as_list, check_options
from replicatebe.data.records import (
    Records,
    check_duplicates,
    check_people,
    label_rows,
    nest_ids,
    placed_rows,
)
from replicatebe.data.roles import find_response, find_roles
from replicatebe.data.scale import check_twin, to_logs
from replicatebe.data.sequences import (
    Schedule,
    complete_sequences,
    derive_treatments,
    find_schedule,
    implied_doses,
)
from replicatebe.data.source import origin
from replicatebe.data.treatments import LETTERS, PRODUCTS, REFERENCE, TEST, assign_doses
from replicatebe.data.values import check_excluded, excluded_by_name, numbers_of, report_text
from replicatebe.io.cells import text
from replicatebe.io.table import Table, as_table

NOT_CHOSEN = "not chosen"


@dataclass(frozen=True, kw_only=True)
class Rows:
    """The rows that `where` chose, before any check of the design."""

    records: Records
    values: Floats  # as the column has them; NaN for what is no number
    strange: Bools  # neither a number nor missing
    removed: dict[str, Bools]  # by reason, the rows that a flag or `omit` takes out whole
    named: Bools  # the values that `exclude` names
    omissions: tuple[Omission, ...]
    not_chosen: list[Exclusion]
    unused: list[int]  # the columns that have yet to be judged

    @cached_property
    def present(self) -> Bools:
        """Mark the rows that remain, with or without a value."""
        return ~reduce(np.logical_or, self.removed.values(), np.zeros(len(self.named), bool))

    @cached_property
    def missing(self) -> Bools:
        """Mark the rows without a value."""
        return np.isnan(self.values) & ~self.strange

    @property
    def on_request(self) -> dict[str, Bools]:
        """Mark, by reason, all that the table's flags and the user's options leave out."""
        return {**self.removed, "excluded on request": self.named}


def prepare_table(
    frame: pd.DataFrame, response: str, formula: str | None, options: StudyOptions, raw: bool
) -> AnalysisSet:
    """Check one endpoint and lay it out. The arguments are those of `sources.reader`."""
    check_options(options)
    findings = Findings()
    whole = as_table(frame)
    source = origin(frame, whole, findings)
    table = long_for(whole, response, options, findings)
    rows = choose_rows(table, response, options, formula, findings)
    grouped, left_out = options.get("group") is not None, rows.on_request
    try:
        records, schedule, doses, values, base, others = _check(rows, options, raw, findings)
        left_out |= {"missing": rows.missing, "neither Test nor Reference": others}
        grid = lay_out(records, schedule, values, grouped, findings)
    except InputError as error:
        counts = Counter(e.reason for e in [*exclusions(rows.records, left_out), *rows.not_chosen])
        raise after_leaving_out(error, counts, len(rows.values) + len(rows.not_chosen)) from None
    reading = Reading(
        file=source.file,
        sha256=source.sha256,
        read_options=source.read_options,
        columns={
            role: records.column(role) for role in records.roles if grouped or role != "group"
        },
        test=", ".join(label for label, dose in doses.items() if dose == TEST),
        reference=", ".join(label for label, dose in doses.items() if dose == REFERENCE),
        logged=base is not None,
        log_base=base,
        notes=tuple(dict.fromkeys(findings.notes)),
        warnings=tuple(findings.warnings),
        excluded=(*exclusions(records, left_out), *rows.not_chosen),
        omitted=rows.omissions,
        _doubts=tuple(findings.doubts),
    )
    return AnalysisSet(
        response=text(response),
        reading=reading,
        table=records.table,
        unmodelled=tuple(findings.unmodelled),
        options=options,
        file_sha256=source.file_sha256,
        **grid,
    )


class _Checked(NamedTuple):
    records: Records  # with completed sequences and derived treatments
    schedule: Schedule
    doses: dict[str, int]  # by treatment label
    values: Floats  # (rows,) logs, unless raw; NaN where the row has no usable value
    base: str | None  # of the logs that the column held
    others: Bools  # the rows of a third treatment


def _check(rows: Rows, options: StudyOptions, raw: bool, findings: Findings) -> _Checked:
    """Run the checks of design, values and unused columns, and raise all their faults together."""
    records, at = rows.records, rows.records.roles["response"]
    wanted = rows.present & ~(rows.named | rows.missing)
    grouped = options.get("group") is not None
    placed = rows.present & placed_rows(records, wanted, grouped, findings)
    wanted &= placed
    if not wanted.any():
        reasons = rows.on_request | {"missing": rows.missing}
        why = listing((reason for reason, marked in reasons.items() if marked.any()), str)
        findings.stop_at_faults()
        findings.refuse(
            f"Column {quoted(records.column('response'))} has no values to analyse ({why})."
        )

    kept, earlier_faults = np.flatnonzero(placed), len(findings.faults)
    records = complete_sequences(records, np.flatnonzero(wanted), findings)
    check_people(records, kept, options, findings)
    check_duplicates(records, kept, findings)
    if not records.treatment:
        records = derive_treatments(records, kept, findings)
    assert records.treatment
    doses = assign_doses(
        records.treatment,
        records.column("treatment" if "treatment" in records.roles else "sequence"),
        options,
        partial(implied_doses, records),
        findings,
    )
    others = np.zeros_like(wanted)
    if doses:
        schedule = find_schedule(records, kept, doses, findings)
        if max(doses) > REFERENCE:
            others = records.treatment.each(doses, TEST) > REFERENCE
        # Against a design that is itself at fault, other columns would only repeat that fault.
        if rows.unused and len(findings.faults) == earlier_faults:
            used = UsedDesign(records, np.flatnonzero(wanted), schedule, doses)
            unexplained = set(rows.unused) - check_lookalikes(used, rows.unused, options, findings)
            question_flags(records, sorted(unexplained), np.flatnonzero(wanted & ~others), findings)
    wanted &= ~others

    report_text(records, rows.strange & wanted, findings)
    check_one_unit(records.table, at, wanted, findings)
    values, base, logged = np.where(wanted, rows.values, np.nan), None, options.get("logged")
    if not raw:
        values, base = to_logs(records, values, logged, findings)
    check_twin(records, ~np.isnan(values), base, raw or logged is not None, findings)
    if findings.faults or not doses:
        findings.refuse()
    by_label = dict(zip(records.treatment.names, doses, strict=True))
    return _Checked(records, schedule, by_label, values, base, others)


def choose_rows(
    whole: Table, response: str, options: StudyOptions, formula: str | None, findings: Findings
) -> Rows:
    """Find the response's rows in a long table, and apply the flags and the user's choices."""
    table, at = one_parameter(whole, find_response(whole, response))
    where = options.get("where") or {}
    ignored = {table.find_option(name, "ignore") for name in as_list(options.get("ignore"))}
    if ignored:
        names = listing(table.names[each] for each in sorted(ignored))
        findings.notes.append(f"Column {names} was ignored on request.")
    settled = {table.find_option(name, "where") for name in where}
    passed_over = None
    if where:
        kept, same_endpoint = chosen_rows(table, where, findings, whole)
        passed_over = table.take(np.flatnonzero(same_endpoint & ~kept))
        table = table.take(np.flatnonzero(kept))
    if not len(table.index):
        findings.refuse(f"Column {quoted(table.names[at])} has no values to analyse.")
    check_one_analyte(table, settled, findings)
    roles = find_roles(table, at, options, findings)
    records = nest_ids(label_rows(table, roles), options, findings)

    omissions: tuple[Omission, ...] = ()
    if options.get("omit"):  # a subject may have no row of this endpoint, so look in all
        places = {role: whole.names.index(table.names[each]) for role, each in roles.items()}
        everyone = nest_ids(label_rows(whole, places), options, Findings())
        omissions = find_omissions(everyone, options["omit"])
    used = {*settled, *ignored, *roles.values(), *unit_columns(table, at)}
    flagged, heeded = known_flags(table, at, used, findings)
    values, strange = numbers_of(records, at, findings)
    check_excluded(records, values, whole, options.get("exclude"), findings)
    not_chosen = []
    if passed_over:
        everything = np.ones(len(passed_over.index), bool)
        not_chosen = exclusions(label_rows(passed_over, roles), {NOT_CHOSEN: everything})
    return Rows(
        records=records,
        values=values,
        strange=strange,
        removed=omitted_rows(records, omissions) | flagged,
        named=excluded_by_name(table.columns[at], values, options.get("exclude")),
        omissions=omissions,
        not_chosen=not_chosen,
        unused=unused_columns(table, used | heeded | formula_columns(table, formula)),
    )


def formula_columns(table: Table, formula: str | None) -> set[int]:
    """Find the columns that a formula of fixed effects names."""
    if not isinstance(formula, str):
        return set()
    names = re.findall(r"`([^`]*)`|([\w.]+)", formula)
    return {at for backticked, plain in names for at in table.matches(backticked or plain)}


def exclusions(records: Records, left_out: dict[str, Bools]) -> list[Exclusion]:
    """List the values that were left out, each under the first reason that applies."""
    reasons: dict[int, str] = {}
    for reason, marked in left_out.items():
        for row in np.flatnonzero(marked).tolist():
            reasons.setdefault(row, reason)
    column = records.table.columns[records.roles["response"]]
    return [
        Exclusion(
            row=records.table.row(row),
            subject=records.subject.at(row),
            period=int(period) if (period := records.period and records.period.at(row)) else None,
            treatment=records.treatment.at(row) if records.treatment else "",
            value=text(column[row]),
            reason=reasons[row],
        )
        for row in sorted(reasons)
        if records.subject.at(row) or text(column[row])  # an empty row holds nothing to list
    ]


class Grid(TypedDict):
    """The fields of a Study that say who had what, and when."""

    design: Design
    subjects: tuple[str, ...]
    sequence: Ints
    group: Ints
    values: Floats
    test: Bools
    reference: Bools
    rows: Ints


def lay_out(
    records: Records, schedule: Schedule, logs: Floats, grouped: bool, findings: Findings
) -> Grid:
    """Place each log value, and refuse a design that cannot compare Test with Reference."""
    subject, period = records.subject, records.period
    used = np.flatnonzero(~np.isnan(logs))
    people, across = _in_use(subject.codes[used], len(subject.names))
    times, down = _in_use(
        period.codes[used] if period else np.zeros_like(used), schedule.doses.shape[1]
    )
    rows = np.full((len(people), len(times)), -1)
    rows[across, down] = used
    observed = rows >= 0
    follows = schedule.sequence[people]
    due = schedule.doses[:, times][follows]
    test, reference = due == TEST, due == REFERENCE
    for product, dose in PRODUCTS.items():
        if not (observed & (due == dose)).any():
            findings.faults.append(
                f"There is no {product.title()}: column {quoted(records.column('response'))} has "
                "no usable value for it, so the treatments cannot be compared."
            )
    findings.stop_at_faults()
    if len(people) < len(subject.names):
        unused = np.setdiff1d(subject.codes[subject.codes >= 0], people)
        findings.notes.append(
            "Subjects without any usable value are not counted: "
            f"{listing((subject.names[code] for code in unused), most=100)}."
        )

    periods = tuple(int(period.names[code]) for code in times) if period else (1,)
    kind: Literal["replicate", "crossover", "parallel"]
    if len(periods) == 1:
        kind, names, sequence = "parallel", ["T", "R"], due[:, 0]
        if schedule.doses.shape[1] > 1 or len(schedule.names[0]) > 1:
            findings.doubt(
                f"Only period {periods[0]} has values, so the subjects form parallel groups."
            )
        periods = (1,)
    else:
        names, sequence = _sequences(schedule, follows, findings)
        if len(used) == len(people):
            findings.refuse(
                "No subject has more than one value, yet there are several periods. For a "
                f"crossover, check the column named by {option('subject')}; for parallel groups, "
                "remove the period column."
            )
        planned = (schedule.doses[code].tolist() for code in set(follows.tolist()))
        twice = any(doses.count(dose) > 1 for doses in planned for dose in (TEST, REFERENCE))
        kind = "replicate" if twice else "crossover"
    groups, group = _groups(records, used, across, grouped, findings)
    design = Design(
        name="parallel" if kind == "parallel" else "|".join(names),
        kind=kind,
        sequences=dict(zip(names, np.bincount(sequence).tolist(), strict=True)),
        periods=periods,
        groups=groups,
        subjects=len(people),
        observations=len(used),
        missing=int(np.count_nonzero(test | reference)) - len(used),
    )
    return Grid(
        design=design,
        subjects=tuple([subject.names[code] for code in people.tolist()]),
        sequence=sequence,
        group=group,
        values=np.where(observed, logs[rows], np.nan),
        test=test,
        reference=reference,
        rows=rows,
    )


def _in_use(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Give the codes that occur, and each row's position among them."""
    occurs = np.bincount(codes, minlength=size) > 0
    used = occurs.nonzero()[0]
    return used, used.searchsorted(codes)


def _sequences(schedule: Schedule, follows: Ints, findings: Findings) -> tuple[list[str], Ints]:
    taken, own = _in_use(follows, len(schedule.names))
    spellings = [schedule.names[code] for code in taken]
    names = sorted(set(spellings), key=lambda name: [(LETTERS + "-").index(each) for each in name])
    if len(names) == 1:
        findings.refuse(
            f"The study has only one sequence, {names[0]}, so the effect of treatment cannot be "
            "told from that of period. Check that the table holds all the subjects."
        )
    position = {name: code for code, name in enumerate(names)}
    return names, np.array([position[name] for name in spellings])[own]


def _groups(
    records: Records, used: Ints, across: Ints, grouped: bool, findings: Findings
) -> tuple[tuple[str, ...], Ints]:
    group = np.zeros(across.max() + 1, np.int64)
    if not records.group:
        return (), group
    column = records.column("group")
    if not grouped:
        if len(records.group.names) > 1:
            note_unmodelled(column, len(records.group.names), "group", findings)
        return (), group
    taken, group[across] = _in_use(records.group.codes[used], len(records.group.names))
    if len(taken) == 1:
        findings.notes.append(f"Column {quoted(column)} has one group, so there is none to model.")
        return (), group
    return tuple(records.group.names[code] for code in taken), group


def after_leaving_out(error: InputError, counts: Mapping[str, int], rows: int) -> InputError:
    """Open a refusal with the rows that were left out, by reason, of so many in all."""
    reasons = sorted((reason for reason in counts if counts[reason]), key=lambda r: -counts[r])
    if not reasons:
        return error
    parts = listing(reasons, lambda reason: f"{counts[reason]} of {rows} rows ({reason})", 5)
    return InputError(f"Left out first: {parts}. {error}")


@contextlib.contextmanager
def explaining_refusals(study: AnalysisSet) -> Iterator[None]:
    """Do the same for a refusal by a model or a rule."""
    try:
        yield
    except InputError as error:
        counts = Counter(value.reason for value in study.reading.excluded)
        raise after_leaving_out(error, counts, study.design.observations + counts.total()) from None
