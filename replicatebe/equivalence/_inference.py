"""Intervals and p-values from Student's distribution, or from seeded resampling."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from replicatebe import _checks
from replicatebe._arrays import Floats, Ints
from replicatebe._errors import InputError
from replicatebe.engine.degrees_of_freedom import satterthwaite
from replicatebe.equivalence._inputs import count_within
from replicatebe.models.inference import Difference


@dataclass(frozen=True)
class Student:
    """The counterpart of Studentised without resampling. Infinite df give the normal test."""

    estimate: float
    se: float
    df: float = math.inf

    def pvalues(self, null: float) -> tuple[float, float]:
        """Give the p-values for the alternatives "greater than null" and "less than null"."""
        return Difference(self.estimate, self.se, self.df).one_sided(null)[1:]

    def interval(self, tail: float) -> tuple[float, float]:
        """Give the equal-tailed interval."""
        half = Difference(self.estimate, self.se, self.df).margin(tail)
        return self.estimate - half, self.estimate + half


def welch_se(*groups: Floats) -> Floats:
    """Give the standard error of a sum or difference of the groups' means, along the last axis."""
    return np.sqrt(sum(group.var(axis=-1, ddof=1) / group.shape[-1] for group in groups))


def _welch_df(*groups: Floats) -> float:
    """Give Satterthwaite's df for a sum or difference of the groups' means."""
    variances = np.array([group.var(ddof=1) / group.size for group in groups])
    uncertainty = np.diag(2 * variances**2 / [group.size - 1 for group in groups])
    return float(satterthwaite(variances.sum(), np.ones(len(groups)), uncertainty))


RESAMPLES = 9_999  # so that alpha * (resamples + 1) is whole at the usual levels
CHUNK_CELLS = 500_000
Draw = Callable[[np.random.Generator, int], Floats]


def replicate(draw: Draw, cells: int, count: int, seed: int, name: str = "resamples") -> Floats:
    """Give count sorted values of draw(generator, how many), each of which needs cells numbers."""
    count = count_within(name, count, 99, 10_000_000)
    generator = np.random.default_rng(_checks.whole("seed", seed, 0))
    step = max(1, CHUNK_CELLS // cells)
    chunks = [draw(generator, min(step, count - done)) for done in range(0, count, step)]
    return np.sort(np.concatenate(chunks))


def redraw(generator: np.random.Generator, values: Floats, count: int) -> Floats:
    """Resample a sample with replacement, as (count, values)."""
    return values[generator.integers(values.size, size=(count, values.size))]


def redraw_rows(generator: np.random.Generator, sizes: Sequence[int], count: int) -> Ints:
    """Resample row numbers within consecutive strata of the given sizes, as (count, rows)."""
    ends = np.cumsum(sizes)
    strata = zip(ends, sizes, strict=True)
    return np.hstack([generator.integers(end - n, end, size=(count, n)) for end, n in strata])


def quantile(ordered: Floats, probability: float, *, up: bool) -> float:
    """Give the order statistic at probability * (B + 1), rounding that position up or down.

    Counting the observed sample as one more draw makes intervals agree with the p-values here.
    """
    position = round(probability * (ordered.size + 1), 6)
    rank = max(math.ceil(position), 1) if up else min(math.floor(position), ordered.size)
    if not 1 <= rank <= ordered.size:
        return -math.inf if rank < 1 else math.inf
    return float(ordered[rank - 1])


@dataclass(frozen=True, eq=False)
class Studentised:
    """An estimate whose t statistic is referred to its resampled values."""

    estimate: float
    se: float
    statistics: Floats  # sorted

    def pvalues(self, null: float) -> tuple[float, float]:
        """Give the p-values for the alternatives "greater than null" and "less than null"."""
        observed = (self.estimate - null) / self.se
        slack = 1e-10 * max(1, abs(observed))  # a resample that ties with the data must count
        above = np.count_nonzero(self.statistics >= observed - slack)
        below = np.count_nonzero(self.statistics <= observed + slack)
        draws = self.statistics.size + 1
        return float(above + 1) / draws, float(below + 1) / draws

    def interval(self, tail: float) -> tuple[float, float]:
        """Give the values that neither one-sided test rejects."""
        high = quantile(self.statistics, 1 - tail, up=True)
        low = quantile(self.statistics, tail, up=False)
        return self.estimate - high * self.se, self.estimate - low * self.se


def pivot_for(
    estimate: float,
    se: float,
    groups: tuple[Floats, ...],
    bounds: tuple[float, float],
    resampling: tuple[Draw, int, int] | None,
) -> tuple[Student | Studentised, dict[str, float]]:
    """Refer a t statistic to Welch's t or to resamples. Also give the details of the result.

    resampling: what draws the statistics, how many of them, and the seed.
    """
    t_lower, t_upper = ((estimate - bound) / se for bound in bounds)
    details = {"se": se, "t_lower": t_lower, "t_upper": t_upper}
    if resampling is None:
        df = _welch_df(*groups)
        return Student(estimate, se, df), details | {"df": df}
    draw, resamples, seed = resampling
    statistics = replicate(draw, sum(group.size for group in groups), resamples, seed)
    return Studentised(estimate, se, statistics), details | {"resamples": resamples, "seed": seed}


@dataclass(frozen=True, eq=False)
class Percentile:
    """Bootstrap estimates, read by the BCa method: the percentile method if both terms are 0."""

    estimates: Floats  # sorted
    bias: float = 0.0
    acceleration: float = 0.0

    def interval(self, tail: float) -> tuple[float, float]:
        """Give the equal-tailed interval."""
        return self._limit(ndtri(tail)), self._limit(-ndtri(tail))

    def _limit(self, z: float) -> float:
        shifted = self.bias + z
        stretch = 1 - self.acceleration * shifted
        if stretch <= 0:
            return math.copysign(math.inf, shifted)
        return quantile(self.estimates, ndtr(self.bias + shifted / stretch), up=z > 0)

    def pvalue(self, margin: float) -> float:
        """Give the smallest tail at which the upper limit is within the margin."""
        within = int(np.searchsorted(self.estimates, margin, side="right"))
        draws = self.estimates.size + 1
        if within == 0 or self.bias == self.acceleration == 0:
            return (draws - within) / draws
        shifted = ndtri(within / draws) - self.bias
        stretch = 1 + self.acceleration * shifted
        if stretch <= 0:
            return float(shifted < 0)
        return float(ndtr(self.bias - shifted / stretch))


def bca(estimates: Floats, observed: float, jackknife: Sequence[Floats]) -> Percentile:
    """Find the BCa terms. jackknife holds the leave-one-out estimates of each stratum."""
    tied = np.isclose(estimates, observed, rtol=1e-10, atol=0)
    below = np.mean((estimates < observed) & ~tied)
    # Scaled by stratum as in Efron and Tibshirani (1993), equation 15.36.
    influence = np.concatenate([(1 - 1 / j.size) * (j.mean() - j) for j in jackknife])
    if not 0 < below < 1 or np.abs(influence).max() <= 1e-12 * abs(observed):
        raise InputError(
            "The BCa correction is undefined here: the resampled distances lie on one side of the "
            'observed one, or no subject affects it. Use method="percentile".'
        )
    acceleration = np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5)
    return Percentile(estimates, float(ndtri(below + tied.mean() / 2)), float(acceleration))
