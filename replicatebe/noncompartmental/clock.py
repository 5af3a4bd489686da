"""Each sample's actual and nominal time.

Names only propose the columns. What they hold decides: a sample number is no time, and an unused
column that behaves as one is either taken, or kept as a rival reading.
"""

from collections.abc import Iterator, Set
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe._findings import Finding, Findings, reservation, warning
from replicatebe.data.records import Records
from replicatebe.data.sample_layouts import SampleColumns
from replicatebe.data.times import hours_in
from replicatebe.noncompartmental.dose_times import since_dose
from replicatebe.noncompartmental.time_columns import (
    Form,
    ProfileRows,
    TimeReader,
    Times,
    as_numbers,
    other_times,
    read_times,
)

_SCALES = np.array([1, 60, 1 / 60, 24, 1 / 24, 1440, 1 / 1440, 3600, 1 / 3600])  # between units


@dataclass(frozen=True, kw_only=True)
class Clock:
    """Each row's times; NaN where it has none."""

    time: Floats
    nominal: Floats
    unit: str
    recoded: dict[str, Bools]  # the rows whose time was changed, by what was done
    rivals: dict[int, Floats]  # by column, the times that it would give
    layout: SampleColumns  # with the columns that were used in the end
    other_columns: frozenset[int]  # those that were understood as times


@np.errstate(over="ignore", invalid="ignore")  # an absurd time is refused by the checks
def read_clock(
    records: Records,
    layout: SampleColumns,
    rows: ProfileRows,
    dose_records: Bools,
    dose_time: float,
    unused: Set[int],
    findings: Findings,
) -> Clock:
    """Read the times, and record a fault for each judged row that has none."""
    actual = read_times(records, layout.time, dose_time, findings)
    scheduled = actual if layout.nominal_time == layout.time else None
    if layout.nominal_time is not None and scheduled is None:
        scheduled = read_times(records, layout.nominal_time, dose_time, findings)
    others = list(other_times(records, rows, unused, actual, dose_time))
    reader = TimeReader(records, layout, rows, dose_time, unused, others, findings)
    actual, scheduled = _by_contents(reader, actual, scheduled)
    if (rows.judged & actual.unreadable).any():
        findings.fault(_no_times(reader, actual).message)
    if scheduled and scheduled is not actual and (rows.judged & scheduled.unreadable).any():
        findings.append(_no_times(reader, scheduled))  # only means and checks need them
    if scheduled is actual:
        findings.note(
            "nominal-times-used", "No column of actual times was used, only the nominal ones."
        )

    nominal = as_numbers(scheduled, dose_time) if scheduled else np.full(len(rows.judged), np.nan)
    in_hours = (nominal - dose_time) * (hours_in(scheduled.unit if scheduled else "") or 1)
    time, unit, dose = since_dose(reader, actual, in_hours, dose_records)
    if scheduled is actual:
        nominal = time
    elif scheduled:
        nominal, unit = _on_the_same_clock(reader, nominal, scheduled.unit, time, unit)

    borrowed = np.isnan(time) & ~actual.unreadable & ~np.isnan(nominal)
    # Software stamps a pre-dose sample a minute late, or counts its time from the dose before.
    late = (nominal <= dose_time) & (time > dose_time)
    late &= 2 * late.sum() < len(late)
    time = np.where(borrowed | late, nominal, time)
    if len(lacking := np.flatnonzero(rows.judged & np.isnan(time) & ~actual.unreadable)):
        findings.fault(
            f"Some concentrations have no time: {layout.cite(records, lacking).text}. Fill it in."
        )
    taken = {"time": actual, "nominal_time": scheduled, "dose_time": dose}
    columns: dict[str, Any] = {role: times and times.column for role, times in taken.items()}
    described = {
        role: reader.name(times)
        for role, times in taken.items()
        if times and layout.heading is None
    }
    used = {layout.time, *columns.values()}
    return Clock(
        time=time,
        nominal=nominal,
        unit=unit,
        recoded={
            "no actual time, so the nominal one was used": borrowed,
            "a pre-dose sample with a time after the dose, so its nominal time was used": late,
        },
        rivals=dict(_rivals(reader, [each for each in others if each.column not in used], time)),
        layout=replace(layout, **columns, described=_without_times(layout) | described),
        other_columns=frozenset(each.column for each in others) | layout.positions,
    )


def _without_times(layout: SampleColumns) -> dict[str, str]:
    return {
        r: name
        for r, name in layout.described.items()
        if r != "nominal_time" or layout.heading is not None
    }


def _no_times(reader: TimeReader, times: Times) -> Finding:
    return warning(
        "no-time",
        "Column {column!r} has entries that are no times: {rows}. Write the time since the dose as "
        "a number, such as 1.5, or all of them as date-times, such as 2026-03-02T08:30.",
        reader.cite(times, times.unreadable),
        column=reader.name(times),
    )


def _by_contents(
    reader: TimeReader, actual: Times, scheduled: Times | None
) -> tuple[Times, Times | None]:
    """Give the columns of actual and nominal times, where their contents overrule their names."""
    rows, layout = reader.rows, reader.layout
    if layout.heading is not None:
        return actual, scheduled
    numbers = [
        each
        for each in reader.others
        if each.form is Form.NUMBER and _is_like_a_schedule(reader, each)
    ]

    def is_count(times: Times) -> bool:
        return times.form is Form.NUMBER and not times.unit and rows.counts_samples(times.values, 1)

    def taken(times: Times, role: str, why: str) -> Times:
        message = f"Column {{column!r}} was taken as the {role}, as {why}."
        reader.findings.note(
            "time-by-contents", message, column=reader.name(times), other=reader.name(actual)
        )
        return times

    is_named = "time" in layout.named or (scheduled is actual and "nominal_time" in layout.named)
    if is_count(actual) and not is_named:
        numbers += [scheduled] if scheduled and not is_count(scheduled) else []
        if numbers:
            scheduled = None if scheduled is actual else scheduled
            actual = taken(numbers[0], "time", "{other!r} only counts the samples")
        elif rows.most_samples > 6:
            message = (
                "Column {column!r} was taken as the time, but it goes up by 1 from sample to "
                "sample. If it does give the times, say {column:--time}; if it counts the samples, "
                "add the times."
            )
            reader.findings.append(
                reservation("sample-number", message, column=reader.name(actual))
            )
    elif (
        scheduled
        and "nominal_time" not in layout.named
        and is_count(scheduled)
        and not is_count(actual)
    ):
        counts_hours = actual.form is Form.NUMBER and _agree(
            reader, actual.values, scheduled.values
        )
        scheduled = scheduled if counts_hours else None

    if actual.form is Form.NUMBER and reader.others and rows.is_schedule(actual.values):
        is_open = "time" not in layout.named and scheduled in (None, actual)
        # Date-times can tell the unit of a schedule that gives none.
        units = [actual.unit] if actual.unit else ["", "min", "d"]
        for other, unit in product(reader.others if is_open else (), units):
            in_hours = (actual.values - reader.dose_time) * (hours_in(unit) or 1)
            if _is_actual(reader, other, actual.values, in_hours):
                scheduled = replace(actual, unit=unit)
                return taken(other, "actual time", "it follows {other!r} closely"), scheduled
    elif scheduled is None and actual.form is Form.NUMBER:
        for other in (each for each in numbers if rows.is_schedule(each.values)):
            due = as_numbers(other, reader.dose_time)
            restated = _on_the_same_clock(reader, due, other.unit, actual.values, actual.unit)[0]
            if _agree(reader, actual.values, restated):
                return actual, taken(other, "nominal time", "{other!r} follows it closely")
    return actual, scheduled


def _is_like_a_schedule(reader: TimeReader, times: Times) -> bool:
    """Tell whether every profile starts near the dose, and most end at about one time."""
    since, rows = as_numbers(times, reader.dose_time) - reader.dose_time, reader.rows
    first, last = (rows.each(since, end)[rows.judged] for end in ("min", "max"))
    length = np.nanmedian(last)
    return bool(
        np.mean(np.abs(first) < 0.1 * length) > 0.9
        and np.mean(np.abs(last - length) < 0.1 * length) > 0.6
    )


def _agree(reader: TimeReader, time: Floats, nominal: Floats) -> bool:
    due, judged = (nominal - reader.dose_time)[reader.rows.judged], reader.rows.judged
    if not (due > 0).any():
        return False
    close = np.abs(time - nominal)[judged] <= 0.1 * due + 0.002 * np.nanmax(due)
    return bool(close[due > 0].mean() >= 0.8)


def _is_actual(reader: TimeReader, other: Times, nominal: Floats, in_hours: Floats) -> bool:
    """Tell whether a column gives the times at which the scheduled samples were really drawn."""
    if other.form is Form.NUMBER:
        differs = not np.allclose(other.values, nominal, 1e-3, equal_nan=True)
        return (
            differs
            and not reader.rows.is_schedule(other.values)
            and _agree(reader, other.values, nominal)
        )
    if other.form is Form.DATE or not reader.rows.steps(other.values).any():
        return False
    if other.swapped is not None:  # if either order of day and month fits, the user must say which
        orders = (replace(other, values=v, swapped=None) for v in (other.values, other.swapped))
        return any(_is_actual(reader, each, nominal, in_hours) for each in orders)
    try:
        quiet = replace(reader, findings=Findings())
        time = since_dose(quiet, other, in_hours, reader.rows.judged & False)[0]
    except InputError:
        return False
    return not quiet.findings.faults and _agree(reader, time, in_hours + reader.dose_time)


def _on_the_same_clock(
    reader: TimeReader, nominal: Floats, nominal_unit: str, time: Floats, unit: str
) -> tuple[Floats, str]:
    """Restate nominal times that are in another unit, or count from another dose. Give the unit."""
    rows, dose_time = reader.rows, reader.dose_time
    if _agree(reader, time, nominal) or np.isnan(time - nominal)[rows.judged].all():
        if not (
            np.abs(time - nominal) > np.nanmax(time[rows.judged] - dose_time, initial=0) / 2
        ).any():
            return nominal, unit or nominal_unit
    elif unit or nominal_unit:
        for scale in _SCALES[1:7]:
            if _agree(
                reader, time, scaled := np.round((nominal - dose_time) * scale + dose_time, 9)
            ):
                hours = (hours_in(nominal_unit) or 0) / scale
                return scaled, unit or next(
                    (u for u in ("min", "h", "d") if np.isclose(hours, hours_in(u) or 0)), ""
                )
    length = rows.each(time, "max") - dose_time
    shift = rows.each(nominal - time, "median")
    # The nominal time of the dose is the one nearest to that shift, if it is near.
    gap = rows.each(np.abs(nominal - dose_time - shift), "min")
    of_dose = rows.each(
        np.where(np.abs(nominal - dose_time - shift) == gap, nominal, np.nan), "min"
    )
    shift = np.where(gap < 0.004 * length, of_dose - dose_time, shift)
    starts_at_dose = np.abs(rows.each(time, "min") - dose_time) < 0.1 * length
    shifted = np.where(
        starts_at_dose & (np.abs(shift) > length / 2), np.round(nominal - shift, 9), nominal
    )
    return shifted if _agree(reader, time, shifted) else nominal, unit or nominal_unit


def _rivals(reader: TimeReader, others: list[Times], time: Floats) -> Iterator[tuple[int, Floats]]:
    """Give the times that other columns would give, on our clock if they only count otherwise."""
    rows, judged = reader.rows, reader.rows.judged & ~np.isnan(time)
    for other in others if "time" not in reader.layout.named else ():
        values = other.values if other.form is Form.NUMBER else other.values / 3600
        if other.form in (Form.DATE, Form.CLOCK) or not rows.steps(values).any():
            continue
        if (
            not (values % 1 > 0).any()
            and np.nanmean(np.abs(np.diff(values - time / 24)[np.diff(rows.profile) == 0]) < 1)
            > 0.9
        ):
            continue  # a study day only follows the time
        spans = [
            np.nanmedian((rows.each(v, "max") - rows.each(v, "median"))[judged])
            for v in (time, values)
        ]
        scale = _SCALES[np.argmin(np.abs(np.log(_SCALES * (spans[1] or 1) / (spans[0] or 1))))]
        aligned = values * scale - rows.each(values * scale - time, "median")
        if _agree(reader, aligned, time):
            yield other.column, np.where(np.isnan(aligned), time, aligned)
        elif other.form is Form.NUMBER and _is_like_a_schedule(reader, other):
            yield other.column, np.where(np.isnan(values), time, values)
