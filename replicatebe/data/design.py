"""The design that some rows make: who had which treatment when, checked and laid out as a grid."""

from typing import Literal, NamedTuple, TypedDict

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._findings import Findings, listing, option, quoted, reservation
from replicatebe.data.analysis_set import Design
from replicatebe.data.lookalikes import UnmodelledColumn, UsedDesign, check_lookalikes
from replicatebe.data.options import StudyOptions
from replicatebe.data.records import Records, check_duplicates, check_people, placed_rows
from replicatebe.data.sequences import (
    Schedule,
    check_one_product_each,
    complete_sequences,
    derive_treatments,
    find_schedule,
    implied_doses,
)
from replicatebe.data.treatments import LETTERS, PRODUCTS, REFERENCE, TEST, assign_doses


class CheckedDesign(NamedTuple):
    """What the design columns say of some rows. The values have no part in it."""

    records: Records  # with completed sequences and derived treatments
    schedule: Schedule | None  # None if the treatments are at fault
    doses: dict[str, int]  # by treatment label
    compared: Bools  # the rows with a value of Test or Reference
    others: Bools  # the rows of a third treatment
    unexplained: list[int]  # the unused columns that are no part of the design
    unmodelled: list[UnmodelledColumn]
    findings: Findings


def check_design(
    records: Records,
    present: Bools,
    wanted: Bools,
    grouped: bool,
    unused: list[int],
    options: StudyOptions,
) -> CheckedDesign:
    """Hold the design columns to each other, and the unused columns to them.

    present: the rows that are not left out whole. wanted: those among them with a value.
    """
    findings = Findings()
    placed = present & placed_rows(records, wanted, grouped, findings)
    if not (wanted := wanted & placed).any():
        findings.refuse()
    rows, earlier_faults = np.flatnonzero(placed), len(findings.faults)
    records = complete_sequences(records, np.flatnonzero(wanted), findings)
    check_people(records, rows, options.get("nested"), grouped, findings)
    check_duplicates(records, rows, findings)
    if not records.treatment:
        records = derive_treatments(records, rows, findings)
    assert records.treatment
    column = records.column("treatment" if "treatment" in records.roles else "sequence")
    doses = assign_doses(
        records.treatment, column, options, lambda: implied_doses(records), findings
    )
    if not doses:
        return CheckedDesign(records, None, {}, wanted, ~wanted, [], [], findings)

    check_one_product_each(records, rows, doses, findings)
    schedule = find_schedule(records, rows, doses, findings)
    others = records.treatment.each(doses, TEST) > REFERENCE
    unexplained, unmodelled = list[int](), list[UnmodelledColumn]()
    # Against a design that is itself at fault, other columns would only repeat that fault.
    if unused and len(findings.faults) == earlier_faults:
        used = UsedDesign(records, np.flatnonzero(wanted), schedule, doses)
        explained, unmodelled = check_lookalikes(used, unused, options, findings)
        unexplained = [each for each in unused if each not in explained]
    by_label = dict(zip(records.treatment.names, doses, strict=True))
    return CheckedDesign(
        records, schedule, by_label, wanted & ~others, others, unexplained, unmodelled, findings
    )


def unmodelled_groups(records: Records, grouped: bool) -> list[UnmodelledColumn]:
    """Give the column of groups, if it has several and the user has not named it."""
    count = len(records.group.names) if records.group and not grouped else 0
    return [UnmodelledColumn(records.column("group"), count)] if count > 1 else []


class Grid(TypedDict):
    """The fields of an AnalysisSet that say who had what, and when."""

    design: Design
    subjects: tuple[str, ...]
    sequence: Ints
    group: Ints
    values: Floats
    test: Bools
    reference: Bools
    rows: Ints


def lay_out(
    checked: CheckedDesign, logs: Floats, positions: Ints, grouped: bool, findings: Findings
) -> Grid:
    """Place each log value, and refuse a design that cannot compare Test with Reference.

    positions: of the checked rows among the endpoint's observations.
    """
    records, schedule = checked.records, checked.schedule
    assert schedule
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
        findings.note(
            "subjects-without-values",
            "Subjects without any usable value are not counted: "
            f"{listing((subject.names[code] for code in unused), most=100)}.",
        )

    periods = tuple(int(period.names[code]) for code in times) if period else (1,)
    kind: Literal["replicate", "crossover", "parallel"]
    if len(periods) == 1:
        kind, names, sequence = "parallel", ["T", "R"], due[:, 0]
        if schedule.doses.shape[1] > 1 or len(schedule.names[0]) > 1:
            message = "Only period {period} has values, so the subjects form parallel groups."
            findings.append(reservation("one-period", message, period=periods[0]))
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
        labels=_labels(checked.doses),
    )
    return Grid(
        design=design,
        subjects=tuple([subject.names[code] for code in people.tolist()]),
        sequence=sequence,
        group=group,
        values=np.where(observed, logs[rows], np.nan),
        test=test,
        reference=reference,
        rows=np.where(observed, positions[rows], -1),
    )


def _labels(doses: dict[str, int]) -> dict[str, str]:
    """Give each letter's label, if there are other arms and each product has one label."""
    by_letter = {LETTERS[dose]: label for label, dose in doses.items()}
    return by_letter if len(doses) == len(by_letter) > 2 else {}


def _in_use(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Give the codes that occur, and each row's position among them."""
    occurs = np.bincount(codes, minlength=size) > 0
    used = occurs.nonzero()[0]
    return used, used.searchsorted(codes)


def _sequences(schedule: Schedule, follows: Ints, findings: Findings) -> tuple[list[str], Ints]:
    taken, followed = _in_use(follows, len(schedule.names))
    spellings = [schedule.names[code] for code in taken]
    names = sorted(set(spellings), key=lambda name: [(LETTERS + "-").index(each) for each in name])
    if len(names) == 1:
        findings.refuse(
            f"The study has only one sequence, {names[0]}, so the effect of treatment cannot be "
            "told from that of period. Check that the table holds all the subjects."
        )
    position = {name: code for code, name in enumerate(names)}
    return names, np.array([position[name] for name in spellings])[followed]


def _groups(
    records: Records, used: Ints, across: Ints, grouped: bool, findings: Findings
) -> tuple[tuple[str, ...], Ints]:
    group = np.zeros(across.max() + 1, np.int64)
    if not (records.group and grouped):
        return (), group
    taken, group[across] = _in_use(records.group.codes[used], len(records.group.names))
    if len(taken) == 1:
        column = quoted(records.column("group"))
        findings.note("one-group", f"Column {column} has one group, so there is none to model.")
        return (), group
    return tuple(records.group.names[code] for code in taken), group
