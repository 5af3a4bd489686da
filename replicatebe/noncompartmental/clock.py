"""Each sample's actual and nominal time, and whether they count from the right dose."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._findings import Finding, Findings, listing, option, quoted, reservation, warning
from replicatebe.data.concentrations import NO_SAMPLE, numbers_and_words
from replicatebe.data.records import Records
from replicatebe.data.sample_layouts import SampleColumns
from replicatebe.data.times import on_one_scale, written_time
from replicatebe.io.cells import MISSING, text
from replicatebe.noncompartmental.curves import Curves, pick
from replicatebe.noncompartmental.settings import Settings

MOST_SAMPLES = 10_000  # in one profile
LARGEST_DEVIATION = 0.1  # of a profile's usual sample from its nominal time, in schedules' lengths


@dataclass(frozen=True, kw_only=True)
class Clock:
    """Each row's times; NaN where it has none."""

    time: Floats
    nominal: Floats
    borrowed: Bools  # the nominal time stands in for the actual one
    unit: str


def read_clock(
    records: Records, layout: SampleColumns, wanted: Bools, dose_time: float, findings: Findings
) -> Clock:
    """Read the times, and record a fault for each `wanted` row that has none."""
    time, unit, strange = _times(records, layout.time, dose_time, findings)
    findings.faults += [
        each.message for each in _text(records, layout, layout.time, strange & wanted)
    ]
    nominal = time if layout.nominal_time == layout.time else np.full(len(time), np.nan)
    if layout.nominal_time not in (None, layout.time):
        position = int(layout.nominal_time or 0)
        nominal, _, unreadable = _times(records, position, dose_time, findings)
        # Only means and plots need them, unless an actual time is lacking.
        findings.extend(_text(records, layout, position, unreadable & wanted))
    borrowed = np.isnan(time) & ~strange & ~np.isnan(nominal)
    time = np.where(borrowed, nominal, time)
    if len(lacking := np.flatnonzero(wanted & np.isnan(time) & ~strange)):
        findings.fault(
            "Some concentrations have no time: "
            f"{listing(lacking, lambda row: layout.place(records, row))}. Fill it in."
        )
    return Clock(time=time, nominal=nominal, borrowed=borrowed, unit=unit)


def _times(
    records: Records, position: int, dose_time: float, findings: Findings
) -> tuple[Floats, str, Bools]:
    """Give a column's times and their unit if it is written, and mark what cannot be read."""
    values, words = numbers_and_words(records, records.table.columns[position], findings)
    read = {word: time for word in words.names if (time := written_time(word))}
    bare = bool(read) and bool((np.abs(values) > 0).any())
    scaled = on_one_scale(list(read.values()), dose_time, bare)
    if scaled is None:
        findings.refuse(
            f"Only some times in column {quoted(records.table.names[position])} have a unit, such "
            f"as {listing(read, most=3)}. Write them all in one unit."
        )
    amounts = dict(zip(read, scaled[0], strict=True))
    if len({time.unit for time in read.values() if time.amount}) > 1:
        findings.note(
            "times-in-hours",
            f"The times in column {quoted(records.table.names[position])} are in hours.",
        )
    if read:
        written = words.each([amounts.get(word, np.nan) for word in words.names], np.nan)
        values = np.where(np.isnan(values), written, values)
    return values, scaled[1], np.isnan(values) & ~words.among(MISSING | NO_SAMPLE)


def _text(records: Records, layout: SampleColumns, column: int, marked: Bools) -> Iterator[Finding]:
    if marked.any():
        yield warning(
            "no-time",
            "Column {column!r} has entries that are no times: {rows}. Write the time since the "
            "dose as a number, such as 1.5.",
            layout.cite(records, np.flatnonzero(marked), records.table.columns[column]),
            column=records.table.names[column],
        )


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
    if (wrong := _off_schedule(curves, nominal)).any():
        cases = listing(
            last[wrong], lambda index: f"{time[index]:g} for {nominal[index]:g} in {place(index)}"
        )
        findings.refuse(
            f"In some profiles most actual times are far from the nominal ones: {cases}. Both "
            f"must count from that period's dose, in one unit. Correct them, or choose other "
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


def _off_schedule(curves: Curves, nominal: Floats) -> Bools:
    known = ~np.isnan(nominal)
    length = np.ptp(nominal[known]) if known.any() else 0
    far = np.abs(curves.time - nominal) > (LARGEST_DEVIATION * length or np.inf)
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
