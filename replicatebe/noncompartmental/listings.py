"""The samples as they were used, and what was done to any on the way."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.data.records import Records
from replicatebe.io.cells import Labels, joint_codes, text
from replicatebe.noncompartmental.curves import Prepared
from replicatebe.noncompartmental.samples import Samples
from replicatebe.noncompartmental.schedule import Schedule

WINDOW_SHARE, WINDOW_MINUTES = 0.05, 2  # a deviation is listed beyond the greater of the two


class Measured(NamedTuple):
    """Every sample as the table has it, before any policy; (samples,) each."""

    profile: Ints
    nominal_time: Floats
    time: Floats
    concentration: Floats  # NaN if it was lost, and 0 if below the limit
    below_limit: Bools
    left_out: Bools  # it has a value, which a flag or a fault keeps from its profile
    off_slope: Bools  # the user keeps it out of the terminal slope


def measured_samples(samples: Samples) -> Measured:
    """Give the rows that are samples of a profile, with or without a value."""
    profile, clock, entries = samples.profiles.of_row, samples.clock, samples.concentrations
    left_out, off_slope = ~np.isnan(entries.values), np.zeros(len(profile), bool)
    left_out[samples.rows] = False
    if samples.curves.off_slope is not None:
        off_slope[samples.rows] = samples.curves.off_slope
    values = entries.values, entries.below_limit, left_out, off_slope
    columns = profile, clock.nominal, clock.time, *values
    rows = samples.is_sample & (profile >= 0)
    return Measured._make(columns if rows.all() else (column[rows] for column in columns))


def used_samples(samples: Samples, prepared: Prepared, in_slope: Bools) -> pd.DataFrame:
    """List the samples that entered the analysis, indexed by their profile's row in the table."""
    curves, rows = prepared.curves.take(prepared.kept), samples.rows[prepared.kept]
    nominal = samples.clock.nominal[rows]
    moved = curves.time != samples.clock.time[rows]
    columns = {
        "nominal_time": np.where(moved & ~np.isnan(nominal), curves.time, nominal),
        "time": curves.time,
        "concentration": curves.concentration,
        "below_limit": samples.concentrations.below_limit[rows],
        "in_slope": in_slope,
    }
    return _of_profiles(samples, curves.profile, columns)


def changed_samples(samples: Samples, prepared: Prepared) -> pd.DataFrame:
    """List each sample that was recoded or dropped, in the order of the table."""
    measured, size = samples.concentrations, len(samples.profiles.of_row)

    def of_rows(marked: Bools) -> Bools:
        spread = np.zeros(size, bool)
        spread[samples.rows[marked]] = True
        return spread

    dropped = np.zeros(size, bool)
    changes = {}
    for reason, marked in (
        samples.left_out | {why: of_rows(marks) for why, marks in prepared.dropped.items()}
    ).items():
        changes[f"dropped: {reason}"] = marked & ~dropped  # the first reason that applies
        dropped |= marked
    recoded = {
        "below the limit, set to 0": measured.below_limit,
        **samples.clock.recoded,
    } | {what: of_rows(marks) for what, marks in prepared.recoded.items()}
    changes |= {what: marked & ~dropped for what, marked in recoded.items()}

    changes = {what: marked for what, marked in changes.items() if marked.any()}
    rows = np.flatnonzero(np.logical_or.reduce([dropped, *changes.values()]))
    kinds = joint_codes(rows * 0, *(marked[rows].astype(int) for marked in changes.values()))
    examples = rows[np.unique(kinds, return_index=True)[1]]
    words = ["; ".join(what for what, marks in changes.items() if marks[row]) for row in examples]
    time = np.where(np.isnan(samples.clock.time), samples.clock.nominal, samples.clock.time)
    listed = _listing(
        samples.records, rows, time[rows], measured.written[rows], np.array(words, object)[kinds]
    )
    if (others := samples.passed_over) is None:
        return listed
    every = np.arange(len(others.table.index))
    clock = others.table.columns[samples.layout.time]
    time = clock.astype(float) if clock.dtype.kind != "O" else np.full(len(every), np.nan)
    written = others.table.columns[samples.layout.concentration]
    unchosen = _listing(others, every, time, written, ["dropped: not chosen"] * len(every))
    return pd.concat([listed, unchosen], ignore_index=True)


def time_deviations(samples: Samples, dose_time: float, hours: float) -> pd.DataFrame:
    """List the samples drawn outside the usual window. hours: in one unit of time."""
    curves, nominal = samples.curves, samples.clock.nominal[samples.rows]
    deviation, due = curves.time - nominal, nominal - dose_time
    window = np.maximum(WINDOW_SHARE * due, WINDOW_MINUTES / 60 / hours)
    listed = (due > 0) & (np.abs(deviation) > window * (1 + 1e-9))
    figures = {
        "nominal_time": nominal[listed],
        "time": curves.time[listed],
        "deviation": deviation[listed],
    }
    return _of_profiles(samples, curves.profile[listed], figures)


def lost_samples(samples: Samples, schedule: Schedule, dose_time: float) -> pd.DataFrame:
    """List the scheduled samples after the dose that have no value, whether blank or absent."""
    profile, slot = np.nonzero(schedule.lost)
    return _of_profiles(samples, profile, {"nominal_time": schedule.times[slot] + dose_time})


def _of_profiles(samples: Samples, profile: Ints, columns: dict[str, Any]) -> pd.DataFrame:
    design = samples.profiles.design
    whose = {
        "subject": _categories(design["subject"], profile),
        "period": _periods(design.get("period"), profile),
        "treatment": _categories(design.get("treatment"), profile),
    }
    return pd.DataFrame(whose | columns, index=pd.Index(profile, name="profile"))


def _listing(records: Records, rows: Ints, time: Floats, written: Any, change: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "row": pd.array(list(map(text, records.table.index[rows].tolist())), "str"),
            "subject": pd.array(records.subject.each(records.subject.names, "")[rows], "str"),
            "period": _periods(records.period, rows),
            "time": time,
            "entry": pd.array(list(map(text, written.tolist())), "str"),
            "change": pd.array(change, "str"),
        }
    )


def _categories(coded: Labels | None, rows: Ints) -> pd.Categorical:
    if coded is None:
        return pd.Categorical.from_codes(np.zeros_like(rows), [""])
    return pd.Categorical.from_codes(coded.codes[rows], coded.names)


def _periods(coded: Labels | None, rows: Ints) -> Any:
    codes = np.full(len(rows), -1) if coded is None else coded.codes[rows]
    numbers = np.array([*map(int, coded.names if coded else ()), 0])
    return pd.arrays.IntegerArray(numbers[codes], codes < 0)
