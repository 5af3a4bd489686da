"""The study's sampling schedule, and how each profile departs from it. Arrays only."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.noncompartmental.curves import Curves

FEWEST_PROFILES = 4  # to tell what is usual
SCHEDULED_SHARE = 0.25  # of the profiles, that must have a time for it to be on the schedule
MOST_TIMES = 200
NEAR_PEAK, BEST_LEFT = 0.8, 0.85  # as shares of the typical curve's peak
LOST_AREA_OF_ONE, LOST_AREA_OF_MORE = 0.10, 0.02  # the typical curve's error, by samples lost
# A sample is far from its time by this share of it, if that is also this share of the schedule.
FAR, NOTICEABLE = 0.4, 0.02


@dataclass(frozen=True, eq=False)
class Schedule:
    """The samples after the dose, as profiles by scheduled times."""

    times: Floats  # (times,) since the dose; empty if the profiles share none
    values: Floats  # (profiles, times); NaN where the sample is lost
    typical: Floats  # (profiles, times) the median curve of each one's treatment, with a peak of 1
    off_schedule: Bools  # (profiles,)

    @cached_property
    def lost(self) -> Bools:
        """(profiles, times) The samples that a profile with any sample lacks."""
        absent = np.isnan(self.values)
        return absent & ~absent.all(axis=1, keepdims=True)

    def lost_peak(self) -> Bools:
        """Mark the profiles that lack two samples near the typical peak, or all that come close."""
        best = np.where(self.lost, 0, self.typical).max(axis=1, initial=0)
        several = (self.lost & (self.typical >= NEAR_PEAK)).sum(axis=1) > 1
        return self.lost.any(axis=1) & (several | (best < BEST_LEFT))

    def lost_area(self) -> tuple[Bools, Floats]:
        """Mark those whose losses would bias the typical curve's area, and say by what share."""
        error, rows = np.zeros(len(self.values)), np.flatnonzero(self.lost.any(axis=1))
        # Nothing is lost after a last sample that is already below the limit.
        last = (~self.lost[rows]).cumsum(axis=1).argmax(axis=1) if len(rows) else rows
        is_over = (self.values[rows, last] == 0)[:, None] & (
            np.arange(len(self.times)) > last[:, None]
        )
        lost = self.lost[rows] & ~is_over
        error[rows] = self._area(rows, ~lost) / self._area(rows, np.ones_like(lost)) - 1
        tolerated = np.full(len(error), LOST_AREA_OF_ONE)
        tolerated[rows[lost.sum(axis=1) > 1]] = LOST_AREA_OF_MORE
        return np.abs(error) > tolerated, error

    def _area(self, rows: Ints, kept: Bools) -> Floats:
        area, time, value = np.zeros((3, len(rows)))
        for due, typical, has in zip(self.times, self.typical[rows].T, kept.T, strict=True):
            area += np.where(has, (due - time) * (value + typical) / 2, 0)
            time, value = np.where(has, due, time), np.where(has, typical, value)
        return area

    def zero_at_peak(self) -> Bools:
        """Mark the profiles that drop from high to 0 where the typical curve stays up."""
        values, floor = self.values, np.min(self.values[self.values > 0], initial=np.inf)
        peak = np.fmax.reduce(values, axis=1, initial=0)[:, None]
        was_high = (values[:, :-1] >= 0.3 * peak) & (values[:, :-1] > 5 * floor)
        stays_up = self.typical[:, 1:] >= 0.5 * np.maximum(self.typical[:, :-1], 0.3)
        return (was_high & (values[:, 1:] == 0) & stays_up).any(axis=1)


def find_schedule(curves: Curves, nominal: Floats, arm: Ints) -> Schedule:
    """Lay out curves by their nominal times, or else by the times that most of them share.

    curves, nominal: the samples after the dose, with times since it. arm: (profiles,) treatments.
    """
    sampled = len(pd.unique(curves.profile))
    if not np.isnan(nominal).all():
        times, slot, off = _by_nominal_times(curves, nominal, sampled)
    else:
        times, slot, off = _by_actual_times(curves, sampled)
    if sampled < FEWEST_PROFILES or len(times) > MOST_TIMES:
        times, slot = times[:0], np.full_like(slot, -1)
    values = np.full((curves.profiles, len(times)), np.nan)
    values[curves.profile[slot >= 0], slot[slot >= 0]] = curves.concentration[slot >= 0]
    typical = np.ones_like(values)
    if len(times) and not (values > 0).all():
        some = pd.DataFrame(
            values[:: 1 + len(values) // 2000 * 2], copy=False
        )  # are enough for medians
        medians = some.groupby(arm[:: 1 + len(values) // 2000 * 2]).median().reindex(np.unique(arm))
        typical = medians.fillna(some.median()).loc[arm].to_numpy()
        peak = typical.max(axis=1, keepdims=True)
        typical = np.divide(typical, peak, out=np.ones_like(typical), where=peak > 0)
    return Schedule(times, values, typical, off)


def _by_nominal_times(curves: Curves, nominal: Floats, sampled: int) -> tuple[Floats, Ints, Bools]:
    codes, every = pd.factorize(np.where(nominal > 0, nominal, np.nan), sort=True)
    is_scheduled = np.bincount(codes[codes >= 0], minlength=len(every)) >= SCHEDULED_SHARE * sampled
    slot = np.append(np.where(is_scheduled, is_scheduled.cumsum() - 1, -1), -1)[codes]
    backwards = (np.diff(nominal, prepend=-np.inf) < 0) & (np.diff(curves.profile, prepend=-1) == 0)
    far = _is_far(curves.time, nominal, every.max(initial=0))
    return every[is_scheduled], slot, curves.count(far | backwards) > 0


def _is_far(time: Floats, due: Floats, length: float) -> Bools:
    return np.abs(time - due) > np.maximum(FAR * due, NOTICEABLE * length)


def _by_actual_times(curves: Curves, sampled: int) -> tuple[Floats, Ints, Bools]:
    """Take the schedule from the fullest profiles, and put each sample at the nearest time."""
    counts, nothing = curves.count(curves.profile >= 0), np.zeros(curves.profiles, bool)
    held = np.bincount(counts[counts > 0], minlength=1)
    size = np.flatnonzero(held >= min(SCHEDULED_SHARE * sampled, held.max()))[-1]
    if sampled < FEWEST_PROFILES or size < 3:
        return np.zeros(0), np.full(len(curves.time), -1), nothing
    times = np.median(curves.time[(counts == size)[curves.profile]].reshape(-1, size), axis=0)
    slot = np.searchsorted((times[1:] + times[:-1]) / 2, curves.time)
    place = curves.positions - curves.first(curves.profile >= 0)[curves.profile]
    is_full = (counts == size)[curves.profile]
    # A misdated sample moves a whole run of others up by one place, or lies beyond the last time.
    due = times[np.minimum(place, size - 1)]
    moved = (curves.count(is_full & (slot != place)) > 2) | (
        curves.count(is_full & _is_far(curves.time, due, times[-1])) > 0
    )
    off = moved | (
        curves.count((curves.time > times[-1]) & _is_far(curves.time, times[slot], times[-1])) > 0
    )
    if off.sum() > sampled / 3:  # then the profiles have no schedule in common
        return np.zeros(0), np.full(len(slot), -1), nothing
    return times, np.where(is_full, place, slot), off
