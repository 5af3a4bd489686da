"""A study's files held to each other and joined. What is ordinary is listed, the rest refused."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from replicatebe._findings import Finding, Findings, cited, listing, nearest, quoted
from replicatebe.data.concentrations import NO_SAMPLE
from replicatebe.data.treatments import same_treatment
from replicatebe.io.cells import folded, text
from replicatebe.study.dosing import OF_SUBJECTS, dosing_of
from replicatebe.study.exclusions import departures_of, judged_events
from replicatebe.study.files import Files, units_of
from replicatebe.study.keys import (
    PROFILE,
    cases,
    is_among,
    keyed,
    looked_up,
    mapped,
    places,
    refuse_repeats,
    whose,
)
from replicatebe.study.plan import Departure, StudyPlan
from replicatebe.study.schema import TRAITS

SAMPLE = [*PROFILE, "due"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Delivery:
    """The files, reconciled. Every table spells subjects as the randomisation does."""

    files: Files
    # Each row of the concentrations or parameters of a planned analyte, once, with its design,
    # times and traits. The index has its file and row.
    joined: pd.DataFrame
    dosing: pd.DataFrame  # as from `dosing_of`, and `has_data`
    events: pd.DataFrame  # as from `judged_events`
    subjects: pd.DataFrame  # subject, and the traits that were delivered
    departures: tuple[Departure, ...]
    units: dict[str, str]  # of "time" and "concentration"; none for a table of parameters
    findings: tuple[Finding, ...]


def reconcile(plan: StudyPlan, files: Files) -> Delivery:
    """Join the files, or raise together all that cannot be reconciled."""
    findings = Findings(files.findings, about="The delivery")
    units = units_of(plan, files, findings) if "concentrations" in files.tables else {}
    tables = {
        key: keyed(table, units.get("time", ""), findings) for key, table in files.tables.items()
    }
    findings.stop_at_faults()
    delivered = tables.pop("concentrations" if units else "parameters")
    measured = _planned_analytes(plan, delivered, files.measurements.name, findings)
    randomised = tables.pop("randomisation", None)
    dosing = dosing_of(
        plan, measured if randomised is None else randomised, randomised is not None, findings
    )
    source = files.tables.get("randomisation", files.measurements).name

    standing = (
        measured[mapped(measured["exclude"], text) == ""] if "exclude" in measured else measured
    )
    refuse_repeats(
        standing,
        [*PROFILE, "analyte", "parameter", "due" if "due" in measured else "time"],
        findings,
    )
    no_rows = pd.DataFrame(columns=["subject", *PROFILE, "event"])
    times, events, subjects = (
        tables.get("times"),
        tables.get("events", no_rows),
        tables.get("subjects", no_rows),
    )
    refuse_repeats(subjects, ["id"], findings)
    if times is not None:
        refuse_repeats(times, SAMPLE, findings)
    for rows in measured, events, *([] if times is None else [times]):
        _require_dosed(rows, dosing, source, randomised is not None, findings)
    departures = departures_of(plan, dosing, findings)
    events = judged_events(plan, events, files.tables.get("events"), dosing, findings)

    left_out = _left_out(dosing, departures, events)
    joined = _with_design(measured, times, dosing, left_out, source, findings)
    if times is not None:
        joined = _with_times(joined, times, dosing, left_out, files, findings)
    elif "due" in joined:
        _list_uneven_analytes(joined, findings)
    findings.stop_at_faults()

    dosing = dosing.assign(
        has_data=is_among(dosing, joined[_has_value(joined)], PROFILE).to_numpy()
    )
    _list_absences(dosing, findings)
    traits = [trait for trait in TRAITS if trait in subjects]
    people = dosing.drop_duplicates("id")[["subject", "id"]].reset_index(drop=True)
    if "subjects" in tables:
        _list_demography(subjects, people, files.tables["subjects"].name, findings)
    for trait in traits:
        joined[trait], people[trait] = (
            looked_up(each, subjects, ["id"], trait) for each in (joined, people)
        )
    counts = listing(
        joined["analyte"].value_counts(sort=False).items(), lambda each: f"{each[1]} of {each[0]}"
    )
    message = "Of the {total} rows of {file}, each of these was joined once: {counts}."
    findings.note(
        "joined", message, total=len(delivered), file=files.measurements.name, counts=counts
    )
    return Delivery(
        files=files,
        joined=joined,
        dosing=dosing,
        events=events,
        subjects=people.drop(columns="id"),
        departures=departures,
        units=units,
        findings=tuple(findings),
    )


def _planned_analytes(
    plan: StudyPlan, rows: pd.DataFrame, file: str, findings: Findings
) -> pd.DataFrame:
    """Keep the analytes of the plan, under its names for them."""
    if "analyte" not in rows:
        return rows.assign(analyte=next(iter(plan.rules)))
    planned = {folded(name): name for name in plan.rules}
    names = mapped(rows["analyte"], lambda entry: planned.get(folded(entry)))
    for name in plan.rules:
        if not (names == name).any():
            findings.fault(
                f"{file} has no rows of the analyte {quoted(name)}. "
                f"{nearest(name, rows['analyte'].unique())}"
            )
    findings.stop_at_faults()
    kept = rows.assign(analyte=names)[names.notna()]
    key = [column for column in (*SAMPLE, "parameter") if column in rows]
    for other, its_rows in rows[names.isna()].groupby("analyte"):
        # Another analyte is measured in the same samples. A misspelt one fills the gaps of its own.
        gaps = [
            name
            for name, each in kept.groupby("analyte")
            if not is_among(its_rows, each, key).any()
        ]
        if gaps and is_among(its_rows, kept, ["id"]).any():
            findings.fault(
                f"The analyte {quoted(other)} in {places(its_rows)} is not in the plan, and has "
                f"only samples that {listing(gaps)} lacks. Correct its name, or add it to the plan."
            )
        message = "{file} has {count} rows of {analyte!r}, which the plan does not analyse."
        findings.note("analyte-not-planned", message, file=file, count=len(its_rows), analyte=other)
    return kept


def _require_dosed(
    rows: pd.DataFrame, dosing: pd.DataFrame, source: str, is_randomised: bool, findings: Findings
) -> None:
    is_known = is_among(rows, dosing, ["id"])
    if len(strangers := rows[~is_known].drop_duplicates("id")):
        findings.fault(
            f"Some subjects are not in {source}: {cases(strangers, 'period', 'analyte', 'due')}. "
            "Correct their ids, or add them there."
        )
    # Without a randomisation, nothing says what a dropout's later periods would have been.
    is_due = (
        is_among(rows, dosing, PROFILE)
        if is_randomised
        else rows["period"] <= dosing["period"].max()
    )
    if len(beyond := rows[is_known & ~is_due].drop_duplicates(PROFILE)):
        findings.fault(
            f"{source} has no such period: {cases(beyond, 'analyte', 'due')}. Correct the period "
            "or the sequence; each group's periods count from 1."
        )


def _left_out(
    dosing: pd.DataFrame, departures: Iterable[Departure], events: pd.DataFrame
) -> pd.DataFrame:
    """Give the periods that no analyte takes. A fault in one of those stops nothing."""
    marked = is_among(dosing, events[events["excludes"]], PROFILE).to_numpy().copy()
    for each in departures:
        if each.analyte is None and each.endpoint is None:
            marked |= (
                (dosing["subject"] == each.subject)
                & (each.period is None or dosing["period"] == each.period)
            ).to_numpy()
    return dosing[marked]


def _with_design(
    measured: pd.DataFrame,
    times: pd.DataFrame | None,
    dosing: pd.DataFrame,
    left_out: pd.DataFrame,
    source: str,
    findings: Findings,
) -> pd.DataFrame:
    """Give each row its design, and hold to that whatever the other files say of it."""
    joined = measured.assign(
        subject=looked_up(measured, dosing, ["id"], "subject").fillna(measured["subject"])
    )
    for role in ("treatment", *OF_SUBJECTS):
        holder, key = (
            dosing if role in dosing else measured,
            PROFILE if role == "treatment" else ["id"],
        )
        if role not in holder:
            continue
        joined[role] = looked_up(joined, holder, key, role)
        for rows in (each for each in (measured, times) if each is not None and role in each):
            due = looked_up(rows, holder, key, role)
            differs = due.notna() & (mapped(due, _comparable) != mapped(rows[role], _comparable))
            is_excused = is_among(rows, left_out, PROFILE) & (role == "treatment")
            if len(wrong := rows.assign(planned=due)[differs & ~is_excused].drop_duplicates(key)):
                said = _contradictions(wrong, role)
                findings.fault(
                    f"The {role} contradicts {source if role in dosing else 'the subject'}: "
                    f"{said}. Correct the wrong file. If the wrong product was given, leave that "
                    "period out under [[omit]]."
                )
            if len(misdosed := rows[differs & is_excused]):
                joined[role] = looked_up(joined, misdosed, key, role).fillna(joined[role])
                _list(
                    misdosed, "misdosed", "Dosed against the randomisation, and left out", findings
                )
    return joined


def _contradictions(rows: pd.DataFrame, role: str) -> str:
    def case(at: int) -> str:
        given, planned = (quoted(rows[column].iloc[at]) for column in (role, "planned"))
        return f"{cases(rows.iloc[[at]], 'analyte', 'due')} has {given} for {planned}"

    return listing(range(len(rows)), case)


def _comparable(entry: object) -> str:
    return same_treatment(text(entry)).replace("-", "")


def _has_value(rows: pd.DataFrame) -> pd.Series:
    values = (
        rows[["concentration"]]
        if "concentration" in rows
        else rows.drop(columns=_NO_VALUES, errors="ignore")
    )
    return values.apply(lambda column: ~mapped(column, folded).isin(NO_SAMPLE)).any(axis=1)


_NO_VALUES = [
    "subject",
    *PROFILE,
    "analyte",
    "treatment",
    *OF_SUBJECTS,
    "parameter",
    "unit",
    "exclude",
]


def _with_times(
    joined: pd.DataFrame,
    times: pd.DataFrame,
    dosing: pd.DataFrame,
    left_out: pd.DataFrame,
    files: Files,
    findings: Findings,
) -> pd.DataFrame:
    """Give each sample its times, and account for every sample that one side lacks."""
    clinic, laboratory = files.tables["times"].name, files.measurements.name
    key, needed = (SAMPLE, "time") if "time" in times else (PROFILE, "dose_time")
    drawn = times[~mapped(times[needed], folded).isin(NO_SAMPLE)]
    has_value, is_timed = _has_value(joined), is_among(joined, drawn, key)
    is_excused = is_among(joined, left_out, PROFILE)
    if len(
        untimed := joined[has_value & ~is_timed & ~is_excused & is_among(joined, dosing, PROFILE)]
    ):
        findings.fault(
            f"{clinic} has no time for some samples that have a result: "
            f"{cases(untimed.drop_duplicates(key), 'analyte')}. Add the time there. If the sample "
            "was never drawn, its result belongs to another."
        )
    _list(joined[~has_value & ~is_timed], "never-drawn", "Never drawn", findings, key)
    _list(
        joined[~has_value & is_timed],
        "no-result",
        "Drawn, but without a result",
        findings,
        [*key, "analyte"],
    )

    # A laboratory need not assay a dropout at all.
    dropouts = dosing[~is_among(dosing, drawn, PROFILE).to_numpy()]
    is_unassayed = is_among(drawn, dropouts, ["id"]) & ~is_among(drawn, joined, ["id"])
    is_ordinary = is_unassayed | is_among(drawn, left_out, PROFILE)
    lacking = {}
    for analyte, its_rows in joined.groupby("analyte", sort=False):
        # An analyte may have fewer scheduled times than the study has.
        is_due = (
            is_among(drawn, its_rows, key[2:]) | ~is_among(drawn, joined, key[2:])
            if "due" in key
            else True
        )
        lacking[analyte] = is_due & ~is_among(drawn, its_rows, key)
        if len(lost := drawn[lacking[analyte] & ~is_ordinary & is_among(drawn, dosing, PROFILE)]):
            findings.fault(
                f"{laboratory} has no row of {quoted(analyte)} for some samples that were drawn: "
                f"{cases(lost)}. Add them, with NS for a sample that gave no result, or leave the "
                "period out under [[omit]]."
            )
    unassayed = drawn[pd.DataFrame(lacking).any(axis=1) & is_ordinary]
    _list(
        unassayed, "not-assayed", "Drawn but not assayed, after a dropout or an exclusion", findings
    )
    if "time" in times:
        joined["time"] = looked_up(joined, times, SAMPLE, "time")
    if "dose_time" in times:
        dosed = times[~mapped(times["dose_time"], folded).isin(NO_SAMPLE)]
        distinct = dosed.drop_duplicates([*PROFILE, "dose_time"])
        if len(
            torn := distinct[
                distinct.duplicated(PROFILE, keep=False) & ~is_among(distinct, left_out, PROFILE)
            ]
        ):
            findings.fault(
                f"One period has several times of dosing: {cases(torn, 'due')}. Correct the wrong "
                "one."
            )
        joined["dose_time"] = looked_up(joined, dosed, PROFILE, "dose_time")
    return joined


def _list(
    rows: pd.DataFrame, code: str, what: str, findings: Findings, key: Iterable[str] = PROFILE
) -> None:
    """List all of some samples or periods, as ordinary."""
    if len(rows := rows.drop_duplicates(key := list(key))):
        listed = "; ".join(map(whose, rows[["subject", *key]].to_dict("records")))
        findings.note(
            code,
            f"{what}: {{cases}}.",
            cited(f"{row} of {file}" for file, row in rows.index),
            cases=listed,
        )


def _list_uneven_analytes(joined: pd.DataFrame, findings: Findings) -> None:
    for analyte, its_rows in joined.groupby("analyte", sort=False):
        lacking = joined[is_among(joined, its_rows, ["due"]) & ~is_among(joined, its_rows, SAMPLE)]
        _list(
            lacking.assign(analyte=analyte),
            "no-row",
            "No row, although another analyte has one",
            findings,
            [*SAMPLE, "analyte"],
        )


def _list_absences(dosing: pd.DataFrame, findings: Findings) -> None:
    has_any = is_among(dosing, dosing[dosing["has_data"]], ["id"]).to_numpy()
    _list(dosing[~has_any], "no-data", "Randomised, but without any data", findings, ["id"])
    _list(dosing[has_any & ~dosing["has_data"]], "dropout", "No data, as after a dropout", findings)


def _list_demography(
    subjects: pd.DataFrame, people: pd.DataFrame, file: str, findings: Findings
) -> None:
    _list(
        subjects[~is_among(subjects, people, ["id"])],
        "not-randomised",
        "Described, but not randomised",
        findings,
        ["id"],
    )
    if lacking := people["subject"][~is_among(people, subjects, ["id"])].tolist():
        findings.note(
            "no-demography", "{file} lacks subject {subjects:plain}.", file=file, subjects=lacking
        )
