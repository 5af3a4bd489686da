"""The samples as they were used, and what was done to any on the way."""

from typing import Any

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.data.records import Records
from replicatebe.io.cells import Labels, joint_codes, text
from replicatebe.noncompartmental.curves import Prepared
from replicatebe.noncompartmental.samples import Samples


def used_samples(samples: Samples, prepared: Prepared, in_slope: Bools) -> pd.DataFrame:
    """List the samples that entered the analysis, indexed by their profile's row in the table."""
    curves, rows = prepared.curves.take(prepared.kept), samples.rows[prepared.kept]
    design = samples.profiles.design
    nominal = samples.clock.nominal[rows]
    moved = curves.time != samples.clock.time[rows]
    return pd.DataFrame(
        {
            "subject": _categories(design["subject"], curves.profile),
            "period": _periods(design.get("period"), curves.profile),
            "treatment": _categories(design.get("treatment"), curves.profile),
            "nominal_time": np.where(moved & ~np.isnan(nominal), curves.time, nominal),
            "time": curves.time,
            "concentration": curves.concentration,
            "below_limit": samples.concentrations.below_limit[rows],
            "in_slope": in_slope,
        },
        index=pd.Index(curves.profile, name="profile"),
    )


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
        "no actual time, so the nominal one was used": samples.clock.borrowed,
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
