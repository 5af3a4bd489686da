"""Areas under the curves, and the concentrations between and after their points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe.noncompartmental.curves import Curves, pick
from replicatebe.noncompartmental.slope import Slopes

# Without a slope, a last sample this near to an area's end stands for it. The minutes are what
# ICH M13A allows a trough; the share, of the time since the dose, guards short areas.
EARLY_MINUTES, EARLY_SHARE = 10, 0.03
_FLAT = 1e-6  # a fall in ln C under which a piece's centre is its middle, to that precision


def trapezoid(width: Floats, left: Floats, right: Floats, logarithmic: Bools | bool) -> Floats:
    """Give h (C1 + C2) / 2, or h (C1 - C2) / ln(C1 / C2) where that is asked for and exists."""
    curved = logarithmic & (left > 0) & (right > 0) & (left != right)
    gap, lesser = np.abs(left - right), np.minimum(left, right)
    return width * np.where(curved, gap / np.log1p(gap / lesser), (left + right) / 2)


@dataclass(frozen=True)
class Areas:
    """Curves that start at the dose, joined by one rule and continued by their slopes."""

    curves: Curves
    slopes: Slopes
    tlast: Floats  # (profiles,)
    log_down: bool
    dose_time: float
    hours: float  # in one unit of time

    def up_to(self, ends: Floats) -> Floats:
        """Give the area from the dose to each profile's own end, which is one of its times."""
        curves = self.curves
        return curves.total(np.where(curves.time < ends[curves.profile], self._pieces, 0))

    def moment_up_to(self, ends: Floats) -> Floats:
        """Give likewise the area under the concentration times the time since the dose."""
        curves, (next_time, right) = self.curves, self._next
        left, width = curves.concentration, next_time - curves.time
        start, fall = curves.time - self.dose_time, np.log(left / right)
        centre = np.where(fall > _FLAT, 1 / fall - 1 / np.expm1(fall), 0.5)
        pieces = np.where(
            self.log_down & (right < left) & (right > 0),
            self._pieces * (start + width * centre),
            width * (start * left + (start + width) * right) / 2,
        )
        return curves.total(np.where(curves.time < ends[curves.profile], pieces, 0))

    def between(self, start: float, end: float) -> Floats:
        """Give a partial area. Well past the last sample it is NaN without a slope."""
        curves, (last_time, last_value) = self.curves, self.last_sample
        first, final = self.value_at(start), self.value_at(end)
        owner, time, next_time = curves.profile, curves.time, self._next[0]
        left = np.where(time < start, first[owner], curves.concentration)
        right = np.where(next_time > end, final[owner], self._next[1])
        width = np.minimum(next_time, end) - np.maximum(time, start)
        # Past Tlast every rule is logarithmic, unless an end is 0.
        pieces = trapezoid(
            width, left, right, (self.log_down & (right < left)) | (time >= self.tlast[owner])
        )
        observed = curves.total(np.where(width > 0, pieces, 0))
        beyond = end - np.maximum(last_time, start)
        tail = trapezoid(beyond, np.where(last_time < start, first, last_value), final, True)
        return observed + np.where(beyond <= 0, 0, tail)

    def value_at(self, when: float) -> Floats:
        """Give each profile's concentration: observed, interpolated, or from the fitted line."""
        curves = self.curves
        before = curves.last(curves.time <= when)
        time, left = pick(curves.time, before), pick(curves.concentration, before)
        next_time, right = (pick(values, before) for values in self._next)
        share = (when - time) / (next_time - time)
        inside = np.where(
            self.log_down & (right < left) & (right > 0),
            left * (right / left) ** share,
            left + share * (right - left),
        )
        reach = min(EARLY_MINUTES / 60 / self.hours, EARLY_SHARE * (when - self.dose_time))
        is_held = np.isnan(self.slopes.lambda_z) & (when - time <= reach * (1 + 1e-9))
        beyond = np.where(is_held, left, self.slopes.predicted(when))
        value = np.where(np.isnan(next_time), beyond, inside)
        return np.where(time == when, left, value)

    @cached_property
    def last_sample(self) -> tuple[Floats, Floats]:
        """Each profile's last time and concentration, even if that is 0."""
        last = self.curves.last(np.isnan(self._next[0]))
        return pick(self.curves.time, last), pick(self.curves.concentration, last)

    @cached_property
    def _next(self) -> tuple[Floats, Floats]:
        """The time and concentration that follow each point; NaN after a profile's last."""
        curves = self.curves
        following = np.where(np.diff(curves.profile, append=-1) == 0, curves.positions + 1, -1)
        return pick(curves.time, following), pick(curves.concentration, following)

    @cached_property
    def _pieces(self) -> Floats:
        left, (next_time, right) = self.curves.concentration, self._next
        return trapezoid(next_time - self.curves.time, left, right, self.log_down & (right < left))
