"""The slopes that FDA's wide files record, as the numbers of samples."""

from dataclasses import replace

import numpy as np
import pandas as pd

from replicatebe._arrays import Floats
from replicatebe._findings import Findings, option, warning
from replicatebe.io.cells import MISSING, labels
from replicatebe.noncompartmental.curves import pick
from replicatebe.noncompartmental.samples import Samples

NO_SLOPE = (np.inf, np.inf)  # a range that holds no sample
_NEAR = 0.02  # an actual time's share by which a recorded one may differ


def with_recorded_slopes(samples: Samples, findings: Findings) -> tuple[Samples, Floats]:
    """Apply KE_FIRST, KE_LAST and KE_SKIP. Give (profiles, 2) times, or NaN for the best fit."""
    table, layout, curves = samples.records.table, samples.layout, samples.curves
    ranges = np.full((curves.profiles, 2), np.nan)
    columns = [each for name in ("kefirst", "kelast") for each in table.named([name])[:1]]
    if not layout.numbered or len(columns) < 2 or samples.ignored_columns & {*columns}:
        return samples, ranges
    entries = [table.columns[each][samples.rows] for each in columns]
    is_blank = np.all([labels(each).among(MISSING | {"0"}) for each in entries], axis=0)
    if is_blank.all():
        return samples, ranges

    assert layout.heading is not None
    headings, names = table.columns[layout.heading][samples.rows], [table.names[c] for c in columns]
    number = pd.Index(layout.numbered).get_indexer(headings) + 1
    first, last = (pd.to_numeric(each, errors="coerce") for each in entries)
    every = np.arange(1, len(layout.numbered) + 1)
    is_valid = np.isin(first, every) & np.isin(last, every) & (first < last)
    ends = curves.last(curves.concentration > 0)
    ends = ends[(ends >= 0) & ~is_blank[ends]]
    as_time = np.isclose(last[ends], curves.time[ends], _NEAR) & (last[ends] != number[ends])
    if 2 * as_time.sum() > len(ends):
        message = (
            "Columns {columns:list} seem to hold times, not the numbers of samples, and were not "
            f"applied. Give those times in {option('slopes')}, or say {{columns:--ignore}}."
        )
        findings.append(warning("slope-columns", message, columns=names))
        return samples, ranges
    faulty = curves.first(~is_valid & ~is_blank & ~samples.omitted[curves.profile])
    if len(rows := samples.rows[faulty[faulty >= 0]]):
        findings.refuse(
            f"Columns {names[0]!r} and {names[1]!r} should hold two sample numbers from 1 to "
            f"{len(every)}, the lower first, but do not in {samples.records.cite(rows).text}. "
            f"Correct them, or leave the slopes to the best fit with {option('ignore', names)}."
        )

    inside = is_valid & (number >= first) & (number <= last)
    ranges[curves.profile] = NO_SLOPE
    given = curves.count(is_valid) > 0
    for end, points in enumerate((curves.first(inside), curves.last(inside))):
        ranges[given, end] = np.nan_to_num(pick(curves.time, points))[given]
    off_slope = is_valid & ~inside & (curves.time > ranges[curves.profile, 0])
    off_slope &= curves.time < ranges[curves.profile, 1]  # drawn out of order
    for column in {*table.named(["keskip"])[:1]} - samples.ignored_columns:
        skipped = table.columns[column][samples.rows]
        off_slope |= [
            name in str(entry).split() for name, entry in zip(headings, skipped, strict=True)
        ]
        names.append(table.names[column])
    message = "The slopes are those of columns {columns:list}, read as the numbers of samples."
    findings.note("slope-columns", message, columns=names)
    return replace(samples, curves=replace(curves, off_slope=off_slope)), ranges
