"""The ranges that the user gives for terminal slopes, and the samples to leave out of them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, warning
from replicatebe.data.exclusions import whom_meant
from replicatebe.data.options import as_list
from replicatebe.data.profiles import Profiles
from replicatebe.data.records import Records
from replicatebe.noncompartmental.curves import Curves
from replicatebe.noncompartmental.parameters import Parameters
from replicatebe.noncompartmental.samples import Samples
from replicatebe.noncompartmental.settings import time_range
from replicatebe.noncompartmental.slope_columns import NO_SLOPE

_EXAMPLE = "slopes={('7', 3): (8, 24)}"
_AS_PRINTED = 1e-5  # a time may be given with the six digits that messages show


def slope_ranges(slopes: object, records: Records, profiles: Profiles, recorded: Floats) -> Floats:
    """Give (profiles, 2) times; NaN for the best fit. `slopes` overrules those recorded."""
    ranges = recorded.copy()
    if slopes is None:
        return ranges
    if not isinstance(slopes, Mapping):
        raise InputError(f"slopes is {slopes!r}; map profiles to times, as in {_EXAMPLE}.")
    named = [(whom_meant(records, whom, "slopes"), ends) for whom, ends in slopes.items()]
    for whom, ends in sorted(named, key=lambda each: each[0][1] is not None):  # a period overrides
        ranges[profiles.of_subject(*whom)] = (
            NO_SLOPE if ends is None else time_range("slopes", ends, _EXAMPLE)
        )
    return ranges


def with_slope_exclusions(samples: Samples, excluded: object, findings: Findings) -> Samples:
    """Mark the samples that `slope_exclude` names: by nominal time, or else by the actual one."""
    if excluded is None:
        return samples
    if not isinstance(excluded, Mapping) or not all(
        _checks.is_number(time) for times in excluded.values() for time in as_list(times)
    ):
        raise InputError(
            f"slope_exclude is {excluded!r}; map profiles to times, as in "
            f"{option('slope_exclude', {('7', 3): [12]})}."
        )
    curves, profiles, nominal = (
        samples.curves,
        samples.profiles,
        samples.clock.nominal[samples.rows],
    )
    due, marked = np.where(np.isnan(nominal), curves.time, nominal), np.zeros(len(nominal), bool)
    for whom, times in excluded.items():
        whose = profiles.of_subject(*whom_meant(samples.records, whom, "slope_exclude"))
        points = np.flatnonzero(whose[curves.profile])
        for time in as_list(times):
            if not len(named := points[np.isclose(due[points], time, _AS_PRINTED, 0)]):
                raise InputError(
                    f"{option('slope_exclude')} has the time {time:g} for {whom!r}, where no "
                    "sample has a value. Use the nominal time if there is one: "
                    f"{listing(np.unique(due[points]), '{:g}'.format, 40) or 'there is none'}."
                )
            marked[named] = True
    if cases := [
        f"{profiles.name(curves.profile[p])}, at {due[p]:g}" for p in np.flatnonzero(marked)
    ]:
        message = "On request, left out of the slope and kept in the areas: {samples}."
        findings.note("slope-exclusions", message, samples="; ".join(cases))
    if curves.off_slope is not None:
        marked |= curves.off_slope
    return replace(samples, curves=replace(curves, off_slope=marked))


def check_ranges(
    ranges: Floats,
    curves: Curves,
    nominal: Floats,
    computed: Parameters,
    samples: Samples,
    findings: Findings,
) -> None:
    """Refuse a range that gives no slope, and say if one just misses a sample that was due."""
    profiles, given = samples.profiles, np.isfinite(ranges[:, 0])
    if refused := np.flatnonzero(np.isinf(ranges[:, 0])).tolist():
        findings.note(
            "slope-refused", f"On request, no slope was fitted: {listing(refused, profiles.name)}."
        )
    if not given.any():
        return

    def described(index: int) -> str:
        return f"{profiles.name(index)}, from {ranges[index, 0]:g} to {ranges[index, 1]:g}"

    is_unfitted = (curves.count(computed.in_slope) == 0) & np.isnan(computed.rejected_r2)
    if len(empty := np.flatnonzero(given & is_unfitted & ~samples.omitted)):
        findings.refuse(
            f"Some ranges of slopes have fewer than two positive values, or values that do not "
            f"fall: {listing(empty, described)}. Give the range in actual times, or None for no "
            f"slope, in {option('slopes')}."
        )
    findings.note(
        "slope-ranges", f"Slopes over given ranges: {listing(np.flatnonzero(given), described)}."
    )
    start, end = ranges[curves.profile].T
    outside = (curves.time < start) | (curves.time > end)
    missed = (nominal >= start) & (nominal <= end) & (curves.concentration > 0) & outside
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
