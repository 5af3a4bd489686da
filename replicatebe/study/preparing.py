"""From a table to a checked study of one endpoint."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe.files.cells import text
from replicatebe.files.findings import Findings, listing, quoted
from replicatebe.files.table import as_table
from replicatebe.study.grid import lay_out
from replicatebe.study.lookalikes import UsedDesign, check_lookalikes
from replicatebe.study.refusals import after_leaving_out
from replicatebe.study.rows import Rows, choose_rows, exclusions
from replicatebe.study.scale import check_twin, to_logs
from replicatebe.study.sequences import (
    Schedule,
    complete_sequences,
    derive_treatments,
    find_schedule,
    implied_doses,
)
from replicatebe.study.study import AnalysisSet, Reading
from replicatebe.tables.flags import question_flags
from replicatebe.tables.frames import origin
from replicatebe.tables.layouts import long_for
from replicatebe.tables.options import StudyOptions, check_options
from replicatebe.tables.people import check_people
from replicatebe.tables.records import Records, check_duplicates, placed_rows
from replicatebe.tables.selection import check_one_unit
from replicatebe.tables.treatments import REFERENCE, TEST, assign_doses
from replicatebe.tables.values import report_text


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
