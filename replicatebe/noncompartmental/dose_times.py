"""The time since each profile's dose, from numbers, times of day or date-times."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe._findings import Findings, option, quoted
from replicatebe.data import sample_names
from replicatebe.data.date_times import DAY
from replicatebe.data.times import hours_in
from replicatebe.noncompartmental.time_columns import (
    Form,
    ProfileRows,
    TimeReader,
    Times,
    as_numbers,
    read_times,
)

_WIDEST_WINDOW = 6  # hours from its nominal time, within which a clock time's day is certain


def since_dose(
    reader: TimeReader, actual: Times, nominal_hours: Floats, dose_records: Bools
) -> tuple[Floats, str, Times | None]:
    """Give the times on the clock of the result, their unit, and any column of the doses' times."""
    rows, layout, dose_time = reader.rows, reader.layout, reader.dose_time
    dose = None
    if layout.dose_time is not None:
        dose = read_times(reader.records, layout.dose_time, dose_time, reader.findings)
    may_be_durations = True
    if actual.form is Form.NUMBER and _are_day_fractions(reader, actual, nominal_hours, dose):
        # Sorted times of day rise from 0 too, so only a schedule can show them to be durations.
        may_be_durations = not np.isnan(nominal_hours).all()
        actual = replace(actual, form=Form.CLOCK, values=np.round(actual.values * DAY))
    if actual.form is Form.NUMBER:
        doses, dose = _numbered_doses(reader, actual, dose, dose_records)
        time = actual.values if doses is None else np.round(actual.values - doses + dose_time, 9)
        return np.where(actual.predose, dose_time, time), actual.unit, dose

    dose = dose or _dose_clock(reader, actual, nominal_hours)
    may_be_durations &= dose is None and actual.form is Form.CLOCK
    if may_be_durations and _are_durations(rows, actual, nominal_hours):
        return as_numbers(actual, dose_time), "h", None
    if dose is None or actual.form is Form.DATE:
        what = "dates without a time of day" if actual.form is Form.DATE else actual.form.value
        reader.findings.refuse(
            f"Column {quoted(reader.name(actual))} holds {what}, such as "
            f"{reader.cite(actual, rows.judged & (rows.judged.cumsum() <= 2)).text}, and not times "
            f"since the dose. Name the column of the doses' times with {option('dose_time')}, or "
            f"one of times since the dose with {option('time')}."
        )
    hours = _elapsed(reader, actual, dose, nominal_hours)
    return np.where(actual.predose, dose_time, hours + dose_time), "h", dose


def _are_day_fractions(
    reader: TimeReader, actual: Times, nominal_hours: Floats, dose: Times | None
) -> bool:
    """Recognise Excel's times of day, which run from 0 to 1."""
    values = actual.values[reader.rows.judged]
    if (values < 0).any() or (values >= 1).any() or (hours_in(actual.unit) or 0) >= 24:
        return False
    if dose is not None and (dose.form is not Form.NUMBER or (dose.values > 0).any()):
        return True
    # They start far from 0. Or the dose was near midnight, and then some come just before it, or
    # the next days' samples come among the first.
    steps = reader.rows.steps(actual.values)
    is_round_the_clock = (
        reader.rows.distance(actual.values) > 0.2
        or (values > 0.9).any()
        or ((values > 0.3).any() and len(steps) and 0.05 < np.mean(steps <= 0) < 0.35)
    )
    return bool((nominal_hours > 2).any() or (reader.rows.most_samples > 4 and is_round_the_clock))


def _are_durations(rows: ProfileRows, actual: Times, nominal_hours: Floats) -> bool:
    """Tell 0:30, 1:00, 24:00 since the dose from times of day."""
    if not np.isnan(nominal_hours[rows.judged]).all():
        deviation = np.abs(actual.values / 3600 - nominal_hours)[rows.judged]
        # After a dose near midnight, only the samples on other days tell the two apart.
        return bool(np.nanmedian(deviation) < 0.5 and np.mean(deviation > 12) < 0.02)
    starts_at_dose = rows.distance(actual.values) <= 3600
    return starts_at_dose and bool(
        (actual.values >= DAY).any() or (rows.steps(actual.values) > 0).all()
    )


def _of_each_profile(reader: TimeReader, dose: Times, values: Floats) -> Floats:
    """Spread a dose's time over its profile, of whose rows one is enough to have it."""
    every = ProfileRows(reader.rows.profile, reader.rows.profile >= 0)
    first, last = every.each(values, "min"), every.each(values, "max")
    for marked, problem in ((np.isnan(first), "no time"), (first < last, "several times")):
        if (marked & reader.rows.judged).any():
            periods = f" If there are several periods, name their column with {option('period')}."
            reader.findings.refuse(
                f"Column {quoted(reader.name(dose))} gives some profiles {problem} for their dose: "
                f"{reader.cite(dose, marked).text}. Give each profile the time of the dose that it "
                f"follows.{'' if reader.records.period else periods}"
            )
    return first


def _numbered_doses(
    reader: TimeReader, actual: Times, dose: Times | None, dose_records: Bools
) -> tuple[Floats | None, Times | None]:
    """Give each row its dose's time from a column or from dose records, if the table has either."""
    rows, table, findings = reader.rows, reader.records.table, reader.findings
    if dose is not None:
        if dose.form is not Form.NUMBER:
            findings.refuse(
                f"Column {quoted(reader.name(dose))} holds {dose.form.value}, but "
                f"{quoted(reader.name(actual))} holds numbers. Name the samples' date-times with "
                f"{option('time')}, or leave out {option('dose_time')} if these count from the "
                "dose."
            )
        return _of_each_profile(reader, dose, dose.values), dose
    candidates: list[tuple[Floats, Times | None]] = []
    for column in set(sample_names.time_columns(table, "dose_time")) & reader.unused:
        with contextlib.suppress(InputError):
            quiet = replace(reader, findings=Findings())
            times = read_times(reader.records, column, reader.dose_time, quiet.findings)
            if times.form is Form.NUMBER:
                candidates.append((_of_each_profile(quiet, times, times.values), times))
    if dose_records.any():
        candidates.append((_recorded_doses(reader, actual.values, dose_records), None))
    for doses, dose in candidates:
        # Times that already count from the dose are nearer to it as they stand.
        if (doses != reader.dose_time)[rows.judged].any() and (
            rows.distance(actual.values - doses) < rows.distance(actual.values - reader.dose_time)
        ):
            source = "its dose record" if dose is None else "column {column!r}"
            message = f"Each profile's times count from its own dose, as {source} gives it."
            findings.note("dose-times", message, column=dose and reader.name(dose))
            return doses, dose
    return None, None


def _recorded_doses(reader: TimeReader, time: Floats, dose_records: Bools) -> Floats:
    """Of each profile's dose records, take the one that the most samples follow."""
    table, rows = reader.records.table, reader.rows
    if (
        len(repeats := table.named(("addl", "ii"))) == 2
    ):  # NONMEM's further doses and their interval
        count, interval = (
            np.nan_to_num(pd.to_numeric(table.columns[c], errors="coerce")) for c in repeats
        )
        time = np.where(dose_records, time + count * interval, time)
    frame = pd.DataFrame({"profile": rows.profile, "time": time, "is_sample": rows.judged})
    frame["dose"] = frame["time"].where(dose_records)
    frame = frame[dose_records | rows.judged].sort_values(["profile", "time", "is_sample"])
    frame["dose"] = frame.groupby("profile")["dose"].ffill()
    followers = frame.groupby(["profile", "dose"])["is_sample"].sum()
    doses = followers.sort_values(kind="stable").reset_index().groupby("profile")["dose"].last()
    return doses.reindex(rows.profile).fillna(reader.dose_time).to_numpy()


def _dose_clock(reader: TimeReader, actual: Times, nominal_hours: Floats) -> Times | None:
    """Find the doses' times by the column's name, or else as those that give the nominal times."""
    rows, named = reader.rows, sample_names.time_columns(reader.records.table, "dose_time")
    candidates = [each for each in reader.others if each.form in (Form.DATE_TIME, Form.CLOCK)]
    for dose in sorted(candidates, key=lambda each: each.column not in named):
        if dose is actual or rows.steps(dose.values).any():
            continue
        hours = (actual.values - rows.each(dose.values, "min")) / 3600
        deviation = np.abs((hours - nominal_hours + 12) % 24 - 12)[rows.judged]
        if dose.column in named or np.mean(deviation < 0.1) > 0.5:
            message = "Column {column!r} was taken as the time of the dose."
            reader.findings.note("dose-times", message, column=reader.name(dose))
            return dose
    return None


def _elapsed(reader: TimeReader, actual: Times, dose: Times, nominal_hours: Floats) -> Floats:
    """Give the hours from the dose to each sample, and refuse those that are left open."""
    findings, judged = reader.findings, reader.rows.judged
    if dose.form is Form.NUMBER and np.nanmax(dose.values, initial=0) < 1:
        dose = replace(dose, form=Form.CLOCK, values=np.round(dose.values * DAY))
    if dose.form in (Form.NUMBER, Form.DATE):
        findings.refuse(
            f"Column {quoted(reader.name(dose))} holds {dose.form.value}, but the samples have "
            f"{actual.form.value}. Give the doses their time of day too, as in 2026-03-02T08:00."
        )
    if actual.form is Form.CLOCK and np.isnan(nominal_hours[judged]).all():
        actual = _with_dates(reader, actual)
    doses = _of_each_profile(reader, dose, dose.values)
    if actual.form is Form.CLOCK:
        hours = (actual.values - doses) / 3600
        hours += 24 * np.round((nominal_hours - hours) / 24)
        if (
            judged
            & (
                open_day := ~(np.abs(hours - nominal_hours) <= _WIDEST_WINDOW)
                & ~np.isnan(actual.values)
            )
        ).any():
            findings.refuse(
                f"Column {quoted(reader.name(actual))} holds times of day whose day cannot be "
                f"told: {reader.cite(actual, open_day).text}. Give each its date, or a nominal "
                f"time within {_WIDEST_WINDOW} hours of it."
            )
        return hours

    def hours_by(samples: Floats, doses: Floats) -> Floats:
        if dose.form is Form.CLOCK:  # on the day that puts it nearest to the profile's first sample
            doses = doses + DAY * np.round((reader.rows.each(samples, "min") - doses) / DAY)
        return (samples - doses) / 3600

    readings = [hours_by(actual.values, doses)]
    if actual.swapped is not None or dose.swapped is not None:
        other_doses = (
            doses if dose.swapped is None else _of_each_profile(reader, dose, dose.swapped)
        )
        readings.append(
            hours_by(actual.values if actual.swapped is None else actual.swapped, other_doses)
        )
        # If one column has proved its order, the other has the same.
        is_open = (
            actual.swapped is not None and dose.swapped is not None
        ) or dose.form is Form.CLOCK
        if is_open and (judged & (differs := np.abs(readings[0] - readings[1]) > 0)).any():
            findings.refuse(
                f"The dates in column {quoted(reader.name(actual))} may have the day or the month "
                f"first, and that changes the times: {reader.cite(actual, differs).text}. Write "
                "them as 2026-03-02 or 02Mar2026."
            )
    hours = min(readings, key=lambda each: np.nansum(np.abs(each[judged])))
    if actual.lacks_clock is not None:  # it is midnight, as Excel gives it, or is not known
        hours = np.where(actual.lacks_clock & ~(np.abs(hours - nominal_hours) < 1), np.nan, hours)
    return hours


def _with_dates(reader: TimeReader, clock: Times) -> Times:
    """Join times of day to the one column of dates with which they rise in every profile."""
    joined = [
        replace(clock, form=Form.DATE_TIME, values=dates.values + clock.values,
                swapped=None if dates.swapped is None else dates.swapped + clock.values)
        for dates in reader.others
        if dates.form is Form.DATE and reader.rows.steps(dates.values).any()
    ]  # fmt: skip
    rising = [each for each in joined if np.mean(reader.rows.steps(each.values) > 0) > 0.9]
    return rising[0] if len(rising) == 1 else clock
