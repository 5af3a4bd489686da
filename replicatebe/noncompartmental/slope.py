"""The terminal slope: ln C regressed on time, by Phoenix's best fit or over the user's range."""

from dataclasses import dataclass

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.data.profile_checks import FEWEST_POINTS
from replicatebe.noncompartmental.curves import Curves, pick
from replicatebe.noncompartmental.settings import Settings

NEAR_TIE = 1e-4  # in adjusted R^2; of the fits this near to the best, the longest is taken


@dataclass(frozen=True, kw_only=True)
class Slopes:
    """Each profile's line, ln C = intercept - rate * time. NaN where there is none."""

    lambda_z: Floats  # (profiles,) as are the next seven
    intercept: Floats
    r2: Floats
    adjusted_r2: Floats
    points: Ints
    lower: Floats  # the time of the first point
    upper: Floats
    rejected_r2: Floats  # the adjusted R^2 of a fit that is under the protocol's least
    used: Bools  # (points,)

    def predicted(self, time: Floats | float) -> Floats:
        return np.exp(self.intercept - self.lambda_z * time)


def terminal_slopes(
    curves: Curves, tmax: Floats, durations: Floats, ranges: Floats, settings: Settings
) -> Slopes:
    """Fit every profile's slope. ranges: (profiles, 2) times, or NaN for the best fit."""
    owner, time = curves.profile, curves.time
    ranged = ~np.isnan(ranges[:, 0])
    eligible = time >= tmax[owner] if settings.route == "bolus" else time > tmax[owner]
    if settings.route == "infusion":
        eligible &= time >= settings.dose_time + durations[owner]
    if settings.slope_start is not None:
        eligible &= time >= settings.slope_start
    if ranged.any():
        in_range = (time >= ranges[owner, 0]) & (time <= ranges[owner, 1])
        eligible = np.where(ranged[owner], in_range, eligible)
    eligible &= curves.concentration > 0
    if curves.off_slope is not None:
        eligible &= ~curves.off_slope
    tail = curves.take(eligible)

    points, rate, intercept, r2 = _fits_to_the_end(tail)
    adjusted = np.where(points > 2, 1 - (1 - r2) * (points - 1) / (points - 2), np.nan)
    falling = (rate > 0) & np.isfinite(rate)
    competing = (
        falling & (points >= FEWEST_POINTS) & (points <= (settings.slope_max_points or np.inf))
    )
    best = pick(adjusted, tail.largest(adjusted, competing))
    near_best = competing & (best[tail.profile] - adjusted < NEAR_TIE)
    whole_range = falling & (np.diff(tail.profile, prepend=-1) != 0)
    start = tail.first(np.where(ranged[tail.profile], whole_range, near_best))
    chosen_r2 = pick(adjusted, start)
    rejected = chosen_r2 < (settings.slope_min_rsq or -np.inf)
    start[rejected] = -1

    lower = pick(tail.time, start)
    used = eligible & (time >= lower[owner])
    return Slopes(
        lambda_z=pick(rate, start),
        intercept=pick(intercept, start),
        r2=pick(r2, start),
        adjusted_r2=pick(adjusted, start),
        points=curves.count(used),
        lower=lower,
        upper=pick(time, curves.last(used)),
        rejected_r2=np.where(rejected, chosen_r2, np.nan),
        used=used,
    )


def _fits_to_the_end(tail: Curves) -> tuple[Floats, Floats, Floats, Floats]:
    """For each point, regress from it to its profile's last: points, rate, intercept and R^2.

    Welford's updates add one point to every profile at a time. Unlike sums of squares, they lose
    no digits on a clock that starts far from 0, and give a flat run a slope of exactly 0.
    """
    x, y = tail.time, np.log(tail.concentration)
    point = tail.last(np.ones(len(x), bool))
    point = point[point >= 0]
    has_earlier = np.diff(tail.profile, prepend=-1) == 0
    points, mean_x, mean_y = np.ones(len(x)), x.copy(), y.copy()
    sxx, sxy, syy = np.zeros((3, len(x)))
    n = 1
    while len(later := point[has_earlier[point]]):
        point, n = later - 1, n + 1
        dx, dy = x[point] - mean_x[later], y[point] - mean_y[later]
        weight = (n - 1) / n
        points[point], mean_x[point], mean_y[point] = (
            n,
            mean_x[later] + dx / n,
            mean_y[later] + dy / n,
        )
        sxx[point] = sxx[later] + weight * dx * dx
        sxy[point] = sxy[later] + weight * dx * dy
        syy[point] = syy[later] + weight * dy * dy
    slope = sxy / sxx
    return points, -slope, mean_y - slope * mean_x, np.minimum(slope * sxy / syy, 1)
