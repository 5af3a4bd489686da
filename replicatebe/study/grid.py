"""Checked rows laid out as subjects by periods, and the design that they make."""

from typing import Literal, TypedDict

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.files.findings import Findings, listing, option, quoted
from replicatebe.study.lookalikes import note_unmodelled
from replicatebe.study.sequences import Schedule
from replicatebe.study.study import Design
from replicatebe.tables.records import Records
from replicatebe.tables.treatments import LETTERS, PRODUCTS, REFERENCE, TEST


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
