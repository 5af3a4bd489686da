"""Concentration-time curves as flat arrays, and what a protocol does to their samples."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.noncompartmental.settings import Settings


@dataclass(frozen=True)
class Curves:
    """Points sorted by profile, then by time. A profile may have none.

    The methods reduce (points,) to (profiles,), and no profile's result depends on another's.
    """

    profile: Ints  # (points,) from 0 to profiles - 1
    time: Floats
    concentration: Floats
    profiles: int
    off_slope: Bools | None = None  # the points that the user keeps out of the terminal slope

    @cached_property
    def positions(self) -> Ints:
        return np.arange(len(self.profile))

    def take(self, chosen: Bools | Ints) -> "Curves":
        return Curves(
            self.profile[chosen],
            self.time[chosen],
            self.concentration[chosen],
            self.profiles,
            None if self.off_slope is None else self.off_slope[chosen],
        )

    def count(self, marked: Bools) -> Ints:
        return np.bincount(self.profile[marked], minlength=self.profiles)

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.profile, values, self.profiles).astype(float)

    def first(self, marked: Bools) -> Ints:
        """Give the position of each profile's first marked point, or -1."""
        return self._leading(np.flatnonzero(marked))

    def last(self, marked: Bools) -> Ints:
        """Give the position of each profile's last marked point, or -1."""
        return self._leading(np.flatnonzero(marked)[::-1])

    def largest(self, values: Floats, marked: Bools) -> Ints:
        """Give the position of each profile's largest marked value, the first of equals, or -1."""
        top = np.full(self.profiles, -np.inf)
        np.maximum.at(top, self.profile[marked], values[marked])
        return self.first(marked & (values == top[self.profile]))

    def _leading(self, positions: Ints) -> Ints:
        owners = self.profile[positions]
        leads = np.diff(owners, prepend=-1) != 0
        leading = np.full(self.profiles, -1)
        leading[owners[leads]] = positions[leads]
        return leading


def pick(values: Floats, positions: Ints) -> Floats:
    """Give the values at some positions, and NaN for -1."""
    return np.append(values, np.nan)[positions]


ROUNDING = 1e-12  # a value this near to its baseline, as a share of it, equals it


class Prepared(NamedTuple):
    """The samples after the policies."""

    curves: Curves  # all the points, with their new times and values
    dropped: dict[str, Bools]  # (points,) by reason
    recoded: dict[str, Bools]
    predose: Floats  # (profiles,) the last value up to the dose, whatever became of it
    baseline: Floats  # (profiles,) the mean of those values

    @property
    def kept(self) -> Bools:
        return ~np.logical_or.reduce(list(self.dropped.values()))


def apply_policies(curves: Curves, settings: Settings) -> Prepared:
    """Apply the policies to curves in which a value below the limit is 0."""
    time, value, dose_time = curves.time, curves.concentration, settings.dose_time
    early, is_bolus = time <= dose_time, settings.route == "bolus"
    if is_bolus:  # a sample at the dose time was drawn after it if the curve falls from there
        following = pick(value, curves.first(~early))[curves.profile]
        early &= ~((time == dose_time) & (value > following))
    last_early = curves.last(early)
    moved = np.zeros(len(time), bool)
    if settings.predose == "move" and not is_bolus:
        moved[last_early[last_early >= 0]] = True
        # At steady state, a sample nearer to the dose before is no trough of this one.
        moved &= (time < dose_time) & (dose_time - time < (settings.tau or np.inf) / 2)
        time = np.where(moved, dose_time, time)
    before = early if is_bolus else time < dose_time
    recoded = {"moved to the dose time": moved}
    dropped = {"before the dose": before} | _below_limit(curves, ~before, settings.blq)

    counts = curves.count(early)
    baseline = curves.total(np.where(early, value, 0)) / np.where(counts, counts, np.nan)
    predose = pick(value, last_early)
    if settings.baseline:
        level = baseline[curves.profile]
        corrected = value - level
        dropped["no baseline"] = np.isnan(level)
        recoded["under the baseline, set to 0"] = (corrected < -ROUNDING * level) & (value > 0)
        value = np.where(corrected <= ROUNDING * level, 0, corrected)
    return Prepared(
        replace(curves, time=time, concentration=value), dropped, recoded, predose, baseline
    )


def _below_limit(curves: Curves, dosed: Bools, policy: str) -> dict[str, Bools]:
    """Mark the zeros that a policy drops."""
    if policy == "zero":
        return {}
    measurable = dosed & (curves.concentration > 0)
    zero = dosed & ~measurable

    def time_of(points: np.ndarray) -> Floats:
        return pick(curves.time, points)[curves.profile]

    if policy == "zero-then-missing":
        peak = time_of(curves.largest(curves.concentration, measurable))
        return {"below the limit after Tmax": zero & (curves.time > peak)}
    start, end = time_of(curves.first(measurable)), time_of(curves.last(measurable))
    embedded = zero & (curves.time > start) & (curves.time < end)
    return {"below the limit between measurable values": embedded}
