"""What a column holds if it holds times, and which columns behave as times whatever their names."""

import contextlib
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._errors import InputError
from replicatebe._findings import Citation, Findings, listing, quoted
from replicatebe.data.concentrations import NO_SAMPLE, numbers_and_words
from replicatebe.data.date_times import DAY, Moment, moment, serial_seconds
from replicatebe.data.records import Records
from replicatebe.data.sample_layouts import SampleColumns, heading_unit
from replicatebe.data.times import Time, on_one_scale, written_times
from replicatebe.io.cells import MISSING

_FEW_PROFILES = 40


class Form(Enum):
    """How a column gives its times."""

    NUMBER = "numbers"
    DATE_TIME = "date-times"
    CLOCK = "times of day"
    DATE = "dates"


@dataclass(frozen=True, kw_only=True, eq=False)
class Times:
    """One column, read as times."""

    column: int
    form: Form
    values: Floats  # numbers in their unit, and all else in seconds; NaN where there is none
    unit: str = ""
    unreadable: Bools
    predose: Bools  # the entry only says so
    swapped: Floats | None = None  # the values with the month first, if the dates leave that open
    lacks_clock: Bools | None = None  # dates without a time, among date-times


def read_times(records: Records, column: int, dose_time: float, findings: Findings) -> Times:
    """Read a column of numbers, of times with their units, or of dates and clock times."""
    table = records.table
    values, words = numbers_and_words(records, table.columns[column], findings)
    numbers = values[~np.isnan(values)]
    moments = np.array([*map(moment, words.names), Moment()])
    is_moment = ~np.isnan(moments[:-1]).all(axis=1)
    unread = ["" if known else word for word, known in zip(words.names, is_moment, strict=True)]
    written = written_times(unread, [numbers.max(initial=0)])
    predose = words.each([time == Time(None) for time in written], False)
    absent = words.among(MISSING | NO_SAMPLE) & np.isnan(values)

    def times(form: Form, values: Floats, **more: Any) -> Times:
        unreadable = np.isnan(values) & ~absent & ~predose
        return Times(
            column=column, form=form, values=values, unreadable=unreadable, predose=predose, **more
        )

    day, swapped, seconds = moments[words.codes].T
    if not np.isnan(moments[:, :2]).all():
        if np.isnan(day).sum() > np.isnan(swapped).sum():  # some date can only have the month first
            day = swapped
        is_open = (
            np.isnan(day).sum() == np.isnan(swapped).sum() and (np.abs(day - swapped) > 0).any()
        )
        clock, form = (
            np.nan_to_num(seconds),
            Form.DATE if np.isnan(seconds).all() else Form.DATE_TIME,
        )
        other = DAY * swapped + clock if is_open else None
        return times(
            form, DAY * day + clock, swapped=other, lacks_clock=np.isnan(seconds) & ~np.isnan(day)
        )
    if np.isfinite(seconds).sum() > len(numbers):  # or else the few clock times are the strangers
        hours = words.each(
            [time.hours if time and time.unit else np.nan for time in written], np.nan
        )
        return times(Form.CLOCK, np.where(np.isnan(seconds), 3600 * hours, seconds))
    if (serial := serial_seconds(values)) is not None:
        return times(Form.DATE_TIME, serial)

    read = {word: time for word, time in zip(words.names, written, strict=True) if time}
    scaled = on_one_scale(list(read.values()), dose_time, bool(read) and bool(numbers.any()))
    if scaled is None:
        findings.refuse(
            f"Only some times in column {quoted(table.names[column])} have a unit, such as "
            f"{listing(read, most=3)}. Write them all in one unit."
        )
    if len({time.unit for time in read.values() if time.amount}) > 1:
        findings.note(
            "times-in-hours", f"The times in column {quoted(table.names[column])} are in hours."
        )
    if read:
        amounts = dict(zip(read, scaled[0], strict=True))
        values = np.where(
            np.isnan(values),
            words.each([amounts.get(w, np.nan) for w in words.names], np.nan),
            values,
        )
    return times(Form.NUMBER, values, unit=scaled[1] or heading_unit(table, column))


@dataclass(frozen=True)
class ProfileRows:
    """The samples of a table by profile, to judge how a column behaves within them."""

    profile: Ints  # (rows,) of the table
    judged: Bools  # the rows with a concentration

    def each(self, values: Floats, statistic: str) -> Floats:
        """Give every row a statistic of its profile, such as "median"."""
        series = pd.Series(np.where(self.judged, values, np.nan))
        return series.groupby(self.profile).transform(statistic).to_numpy()

    def steps(self, values: Floats, order: Floats | None = None) -> Floats:
        """Give the steps from sample to sample within profiles, by default in the rows' order."""
        rows = np.flatnonzero(self.judged & ~np.isnan(values))
        rows = rows[np.lexsort([rows if order is None else order[rows], self.profile[rows]])]
        return np.diff(values[rows])[np.diff(self.profile[rows]) == 0]

    @cached_property
    def most_samples(self) -> int:
        """The number in the longest profile."""
        return int(np.bincount(self.profile[self.judged], minlength=1).max())

    def is_schedule(self, values: Floats) -> bool:
        """Tell whether the profiles share their times."""
        return len(pd.unique(values[self.judged])) <= 1.5 * self.most_samples

    def counts_samples(self, values: Floats, step: float | None = None) -> bool:
        """Recognise whole numbers in equal steps, as samples, tubes and rows have them."""
        known = values[self.judged]
        if (known % 1 > 0).any() or len(steps := self.steps(values, values)) < 4:
            return False
        return bool(np.mean(steps == (step or np.median(steps))) >= 0.75)

    def distance(self, since_dose: Floats) -> float:
        """Give how far the sample that is nearest to the dose lies from it, on average."""
        return float(np.nanmean(self.each(np.abs(since_dose), "min")[self.judged]))


def other_times(
    records: Records, rows: ProfileRows, unused: Iterable[int], primary: Times, dose_time: float
) -> Iterator[Times]:
    """Read the unused columns that hold dates or clock times, or numbers that keep rising."""
    # A few profiles tell what a column is, which spares reading most columns whole.
    few = rows.judged & (rows.profile <= rows.profile[rows.judged].min(initial=0) + _FEW_PROFILES)
    sample, within = None, ProfileRows(rows.profile[few], few[few])
    for column in unused:
        sample = sample or records.take(few)
        with contextlib.suppress(InputError):  # then it holds no times
            times = read_times(sample, column, dose_time, Findings())
            if times.form is Form.NUMBER:
                order = primary.values[few] if primary.form is not Form.CLOCK else None
                steps = within.steps(times.values, order)
                if (
                    len(steps) < few.sum() / 2
                    or np.mean(steps > 0) < 0.7
                    or within.counts_samples(times.values)
                ):
                    continue
            yield read_times(records, column, dose_time, Findings())


@dataclass(frozen=True)
class TimeReader:
    """What each step in reading the times needs."""

    records: Records
    layout: SampleColumns
    rows: ProfileRows
    dose_time: float  # on the clock of the result
    unused: Set[int]
    others: list[Times]  # those of the unused columns that behave as times
    findings: Findings

    def name(self, times: Times) -> str:
        return self.records.table.names[times.column]

    def cite(self, times: Times, marked: Bools) -> Citation:
        rows = np.flatnonzero(marked & self.rows.judged)
        return self.layout.cite(self.records, rows, self.records.table.columns[times.column])


def as_numbers(times: Times, dose_time: float) -> Floats:
    """Give times that count from the dose. Of those, 1:30 is an hour and a half."""
    values = times.values if times.form is Form.NUMBER else times.values / 3600
    return np.where(
        times.predose, dose_time, np.where(times.form in (Form.NUMBER, Form.CLOCK), values, np.nan)
    )
