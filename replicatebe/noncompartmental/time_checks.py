"""Whether the times of a table can be those of its samples since their dose."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._findings import Finding, Findings, listing, option, quoted, reservation
from replicatebe.data.profile_checks import PREDOSE_SHARE
from replicatebe.data.records import Records
from replicatebe.data.sample_layouts import SampleColumns
from replicatebe.io.cells import text
from replicatebe.noncompartmental.curves import Curves, pick
from replicatebe.noncompartmental.settings import Settings

MOST_SAMPLES = 10_000  # in one profile
LARGEST_DEVIATION = 0.1  # of a profile's usual sample from its nominal time, in schedules' lengths


def check_times(
    records: Records,
    layout: SampleColumns,
    curves: Curves,
    rows: Ints,
    nominal: Floats,
    settings: Settings,
    findings: Findings,
) -> None:
    """Refuse repeated times, and times since another dose. rows, nominal: (points,)."""

    def place(point: int) -> str:
        return layout.place(records, rows[point])

    time, everything = curves.time, np.ones(len(rows), bool)
    counts = curves.count(everything)
    if counts.max() > MOST_SAMPLES:
        findings.refuse(
            f"The profile of {place(curves.first(everything)[counts.argmax()])} has more samples "
            f"than the limit of {MOST_SAMPLES:,}. Name the right column with {option('subject')}."
        )
    same_profile = np.diff(curves.profile) == 0
    if len(repeats := np.flatnonzero(same_profile & (np.diff(time) == 0))):
        cases = listing(
            repeats, lambda index: f"time {time[index]:g} in {place(index)} and {place(index + 1)}"
        )
        remedy = _remedy_for_repeats(records, layout, rows[repeats], rows[repeats + 1])
        if time.min() >= 0 and 0.5 < time.max() < 1:
            remedy = (
                "All times lie between 0 and 1, as Excel's times of day do. If they are such, add "
                f"the dates or the nominal times, and name the doses' with {option('dose_time')}."
            )
        findings.refuse(f"A profile has two concentrations at one time: {cases}. {remedy}")
    repeated = same_profile & (np.diff(nominal) == 0) & (time[:-1] > settings.dose_time)
    if repeated.any():
        cases = listing(
            np.flatnonzero(repeated), lambda index: f"{place(index)} and {place(index + 1)}", 4
        )
        message = (
            "Some samples share a nominal time, and were all used: {rows}. Check that they belong "
            "to one dose and one analyte."
        )
        shared = layout.cite(records, rows[1:][repeated])._replace(text=cases)
        findings.append(reservation("nominal-time-shared", message, shared))

    if (early := _before_their_dose(curves, nominal, settings)).any():
        message = (
            "Some samples are timed before their dose, but seem to follow it: {rows}. Check for a "
            "wrong date or time. The parameters take the time as it stands."
        )
        findings.append(reservation("before-dose", message, layout.cite(records, rows[early])))

    first, last = curves.first(everything), curves.last(everything)
    wrong = _start_too_late(pick(time, first), pick(time, last), counts, settings.dose_time)
    if wrong.any():
        cases = listing(first[wrong], lambda index: f"{time[index]:g} in {place(index)}")
        findings.refuse(
            f"The times seem to count from another dose: with the dose at {settings.dose_time:g}, "
            f"some profiles start at {cases}. Give the time since each period's own dose (ARRLT, "
            f"not AFRLT) with {option('time')}, or the time of the dose with "
            f"{option('dose_time')}. If the early samples were lost, leave the profile out with "
            f"{option('omit')}."
        )
    if (wrong := _off_schedule(curves, nominal, settings.dose_time)).any():
        cases = listing(
            last[wrong], lambda index: f"{time[index]:g} for {nominal[index]:g} in {place(index)}"
        )
        findings.refuse(
            f"In some profiles most actual times are far from the nominal ones: {cases}. Both "
            f"must count from that period's dose and not from another dose, in one unit. "
            f"Correct them, or choose other "
            f"columns with {option('time')} and {option('nominal_time')}."
        )
    if not ((time > settings.dose_time) & (time <= settings.interval_end)).any():
        interval = "" if settings.tau is None else f" and up to {settings.interval_end:g}"
        findings.refuse(
            f"No sample lies after the dose at {settings.dose_time:g}{interval}: the times run "
            f"from {time.min():g} to {time.max():g}. Give the time of the dose with "
            f"{option('dose_time')}."
        )


def is_unsound(curves: Curves) -> Bools:
    """Mark the profiles that cannot be analysed at all. Only omitted ones get this far."""
    repeats = np.diff(curves.profile, prepend=-1) == 0
    repeats[1:] &= np.diff(curves.time) == 0
    return (curves.count(repeats) > 0) | (curves.count(curves.profile >= 0) > MOST_SAMPLES)


def _start_too_late(first: Floats, last: Floats, counts: Ints, dose_time: float) -> Bools:
    """Mark profiles that start about when a usual one has ended, as a second period's would."""
    sampled = counts >= 3
    if not sampled.any():
        return sampled
    length = np.median((last - first)[sampled])
    late = sampled & (first - dose_time > 0.9 * length)
    # If all start late, that may be the schedule.
    return late & (first - dose_time > 2 * length) if late[sampled].all() else late


def _off_schedule(curves: Curves, nominal: Floats, dose_time: float) -> Bools:
    known, due = ~np.isnan(nominal), nominal - dose_time
    length, deviation = np.ptp(nominal[known]) if known.any() else 0, np.abs(curves.time - nominal)
    far = (deviation > (LARGEST_DEVIATION * length or np.inf)) | ((due > 0) & (deviation > due / 2))
    return (2 * curves.count(far) > curves.count(known)) & (curves.count(far) > 1)


def _remedy_for_repeats(records: Records, layout: SampleColumns, rows: Ints, others: Ints) -> str:
    table = records.table
    separating = [
        position
        for position, column in enumerate(table.columns)
        if position not in layout.positions
        and all(text(column[a]) != text(column[b]) for a, b in zip(rows[:50], others, strict=False))
    ]
    remedy = "Delete or correct the rows that are wrong."
    if separating:
        position = min(
            separating,
            key=lambda position: pd.Series(map(text, table.columns[position][:999])).nunique(),
        )
        example = option("where", {table.names[position]: text(table.columns[position][rows[0]])})
        remedy = (
            f"They differ in column {quoted(table.names[position])}: choose rows, as in {example}."
        )
    if not records.period:
        remedy += f" If these are different periods, name their column with {option('period')}."
    return remedy


def doubts_about_times(
    name: str, curves: Curves, rows: Ints, dose_time: float
) -> Iterator[Finding]:
    """Look for what times of day, or times in two units, do to most curves. rows: (points,)."""
    everything = np.ones(len(rows), bool)
    first, enough = curves.first(everything), curves.count(everything) >= 5
    if not enough.any():
        return
    start, following = (curves.time[first[enough] + each] for each in (0, 1))
    is_late = (start - dose_time > 4 * (following - start)) & (
        curves.concentration[first[enough]] == 0
    )
    if is_late.mean() > 0.5:
        message = (
            "In column {column!r} the profiles start at about {start:g}, with nothing measurable, "
            "and the next samples follow soon. If these are times of day, name the times of the "
            f"doses with {option('dose_time')}."
        )
        yield reservation("times-of-day", message, column=name, start=np.median(start))

    last, has_predose = curves.last(everything), pick(curves.time, first) <= dose_time
    if (enough & has_predose).any():
        end, before = (pick(curves.time, each) - dose_time for each in (last, last - 1))
        usual_end = np.median(end[enough & has_predose])
        if (moved := enough & ~has_predose & (end > 1.5 * np.maximum(usual_end, before))).any():
            message = (
                "In column {column!r}, {count} profiles have no pre-dose sample, but one long "
                "after the others have ended, such as at {end:g}. If that is the pre-dose sample, "
                "timed from the previous dose, give it its time before this one."
            )
            yield reservation(
                "predose-at-end", message, column=name, count=moved.sum(), end=end[moved][0]
            )

    dosed = curves.time > dose_time
    in_time, in_rows = (
        curves.take(dosed),
        curves.take(dosed).take(np.lexsort([rows[dosed], curves.profile[dosed]])),
    )
    steps_back = in_rows.count(np.append(np.diff(in_rows.time) < 0, False) & _has_next(in_rows))
    if steps_back.any():
        # Rows that are in the order of time but for a step or two show when each sample was drawn.
        is_jumbled = (steps_back <= 3) & (_roughness(in_time) > 1.2 * _roughness(in_rows)) & enough
        is_jumbled &= steps_back < in_rows.count(in_rows.profile >= 0) / 4
        if is_jumbled.sum() > enough.sum() / 3:
            message = (
                "In {count} profiles the rows make a smoother curve as they stand than in the "
                "order of column {column!r}. Check that all its times count from that period's "
                "dose, in one unit, and are no times of day."
            )
            yield reservation("times-out-of-order", message, column=name, count=is_jumbled.sum())


def _before_their_dose(curves: Curves, nominal: Floats, settings: Settings) -> Bools:
    """Mark the samples that are timed before the dose, though they were due or look drawn after."""
    values, is_early = curves.concentration, curves.time < settings.dose_time
    marked = is_early & (nominal > settings.dose_time)
    if settings.tau is None and not settings.baseline and is_early.any():
        peak = pick(values, curves.largest(values, values > 0))[curves.profile]
        follows = _has_next(curves) & (np.roll(curves.time, -1) <= settings.dose_time)
        is_high = (values > PREDOSE_SHARE * peak) & (values > 2 * np.roll(values, -1))
        marked |= follows & is_high & np.isnan(nominal)
    return marked


def _has_next(curves: Curves) -> Bools:
    return np.diff(curves.profile, append=-1) == 0


def _roughness(curves: Curves) -> Floats:
    """Give how far each curve travels up and down, from 0 at the dose to 0 at the end."""
    values, has_next = np.sqrt(curves.concentration), _has_next(curves)
    starts = pick(values, curves.first(curves.profile >= 0))
    return starts + curves.total(np.abs(np.where(has_next, np.roll(values, -1), 0) - values))
