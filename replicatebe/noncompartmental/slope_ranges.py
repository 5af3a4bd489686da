"""The ranges that the user gives for terminal slopes."""

from collections.abc import Mapping

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, warning
from replicatebe.data.exclusions import whom_meant
from replicatebe.data.profiles import Profiles
from replicatebe.data.records import Records
from replicatebe.noncompartmental.curves import Curves
from replicatebe.noncompartmental.settings import time_range

_EXAMPLE = "slopes={('7', 3): (8, 24)}"


_NO_SLOPE = (np.inf, np.inf)  # a range that holds no sample


def slope_ranges(slopes: object, records: Records, profiles: Profiles) -> Floats:
    """Give (profiles, 2) times; NaN for a profile whose slope is left to the best fit."""
    ranges = np.full((len(profiles), 2), np.nan)
    if slopes is None:
        return ranges
    if not isinstance(slopes, Mapping):
        raise InputError(f"slopes is {slopes!r}; map profiles to times, as in {_EXAMPLE}.")
    named = [(whom_meant(records, whom, "slopes"), ends) for whom, ends in slopes.items()]
    for whom, ends in sorted(named, key=lambda each: each[0][1] is not None):  # a period overrides
        ranges[profiles.of_subject(*whom)] = (
            _NO_SLOPE if ends is None else time_range("slopes", ends, _EXAMPLE)
        )
    return ranges


def check_ranges(
    ranges: Floats,
    curves: Curves,
    nominal: Floats,
    in_slope: Bools,
    profiles: Profiles,
    findings: Findings,
) -> None:
    """Refuse a range that gives no slope, and say if one just misses a sample that was due."""
    given = np.isfinite(ranges[:, 0])
    if refused := np.flatnonzero(np.isinf(ranges[:, 0])).tolist():
        findings.note(
            "slope-refused", f"On request, no slope was fitted: {listing(refused, profiles.name)}."
        )
    if not given.any():
        return

    def described(index: int) -> str:
        return f"{profiles.name(index)}, from {ranges[index, 0]:g} to {ranges[index, 1]:g}"

    if len(empty := np.flatnonzero(given & (curves.count(in_slope) == 0))):
        findings.refuse(
            f"Some ranges of slopes have fewer than two positive values, or values that do not "
            f"fall: {listing(empty, described)}. Give the range in actual times, or None for no "
            "slope."
        )
    findings.note(
        "slope-ranges", f"Slopes over given ranges: {listing(np.flatnonzero(given), described)}."
    )
    start, end = ranges[curves.profile].T
    missed = (nominal >= start) & (nominal <= end) & (curves.concentration > 0) & ~in_slope
    if missed.any():
        cases = listing(
            np.flatnonzero(missed),
            lambda index: f"{described(curves.profile[index])}, misses {curves.time[index]:g}",
        )
        message = (
            "Ranges of slopes are in actual times, and some leave out a sample whose nominal time "
            "they hold: {rows}. Widen them if it should count."
        )
        rows = profiles.cite(np.unique(curves.profile[missed]))._replace(text=cases)
        findings.append(warning("slope-range-misses", message, rows))
