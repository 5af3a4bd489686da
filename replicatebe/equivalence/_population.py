"""Population equivalence from means and total variances: FDA's and Kullback-Leibler's."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
from scipy import optimize, stats

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._inference import RESAMPLES, Percentile, redraw_rows, replicate
from replicatebe.equivalence._inputs import Crossover, crossover, two_by_two
from replicatebe.equivalence._results import DistanceResult, clipped
from replicatebe.models.inference import STANDARD_LIMITS, Difference
from replicatebe.rules.decisions import howe_upper_bound

SIGMA0 = 0.2
THETA_P = (math.log(1.25) ** 2 + 0.02) / SIGMA0**2
SMALLEST_P = 1e-12


def population_test(
    data: Frame,
    response: str,
    *,
    margin: float = THETA_P,
    sigma0: float = SIGMA0,
    alpha: float = 0.05,
    **options: Unpack[StudyOptions],
) -> DistanceResult:
    """Test FDA's criterion ((T - R)^2 + var T - var R) / max(var R, sigma0^2), on logs.

    The variances are total ones. To pass, the upper bound must be within the margin and the
    ratio of geometric means within 0.80-1.25. Test must be spread evenly over the design.

    Args:
        data: The study's table.
        response: The column to analyse.
        margin: The equivalence margin.
        sigma0: The standard deviation beneath which Reference's does not scale.
        alpha: The level of the test.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("full-replicate")
        >>> result = equivalence.population_test(data, "AUC")
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    study = crossover(data, response, options)
    criterion = _criterion(study, check.positive("sigma0", sigma0))
    ratio = math.exp(criterion.difference)
    close = STANDARD_LIMITS[0] <= ratio <= STANDARD_LIMITS[1]
    too_far = (
        f"The ratio T/R, {ratio:.2%}, is outside 80.00-125.00%: the test fails at any p-value."
    )
    return DistanceResult(
        method=f"Population bioequivalence of {response}, "
        f"{'reference' if criterion.scaled else 'constant'}-scaled",
        quantity="criterion",
        estimate=criterion.estimate,
        bounds=(-math.inf, margin),
        alpha=alpha,
        pvalue=criterion.pvalue(margin),
        details={
            "ratio": ratio,
            "variance_test": float(criterion.totals[0]),
            "variance_reference": float(criterion.totals[1]),
            "linearised_bound": criterion.bound(margin, alpha, 1),
        },
        **study.result_fields(*([] if close else [too_far])),
        _interval=criterion.interval,
        _pvalue=criterion.pvalue,
        _constraint_met=close,
    )


def kullback_leibler_test(
    data: Frame,
    response: str,
    *,
    margin: float,
    alpha: float = 0.05,
    resamples: int = RESAMPLES,
    seed: int = 1,
    **options: Unpack[StudyOptions],
) -> DistanceResult:
    """Test that the symmetric divergence between log Test and log Reference is below the margin.

    Both are taken as normal. The bound is a bootstrap percentile, from a 2x2 crossover.

    Args:
        data: The study's table.
        response: The column to analyse.
        margin: The equivalence margin.
        alpha: The level of the test.
        resamples: How many times to resample.
        seed: The same seed gives the same answer.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.kullback_leibler_test(data, "AUC", margin=0.5, resamples=999)
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    study = two_by_two(data, response, options)
    pairs = study.pairs()
    _require_variation(np.diagonal(_moments(pairs, study.sizes)[1]), study)

    def resampled(generator: np.random.Generator, count: int) -> Floats:
        return _divergence(pairs[redraw_rows(generator, study.sizes, count)], study.sizes)

    bootstrap = Percentile(replicate(resampled, pairs.size, resamples, seed))
    return DistanceResult(
        method=f"Kullback-Leibler test of {response}",
        quantity="divergence",
        estimate=float(_divergence(pairs, study.sizes)),
        bounds=(0.0, margin),
        alpha=alpha,
        pvalue=bootstrap.pvalue(margin),
        details={"resamples": resamples, "seed": seed},
        **study.result_fields(),
        _interval=partial(clipped, bootstrap.interval, 0, math.inf),
        _pvalue=bootstrap.pvalue,
    )


def _moments(values: Floats, sizes: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Give the mean of the sequence means, and the pooled covariance, of (..., subjects, k)."""
    parts = np.split(values, np.cumsum(sizes)[:-1], axis=-2)
    means = [part.mean(axis=-2, keepdims=True) for part in parts]
    residuals = np.concatenate([p - mean for p, mean in zip(parts, means, strict=True)], axis=-2)
    covariance = residuals.swapaxes(-1, -2) @ residuals / (sum(sizes) - len(sizes))
    return np.mean(means, axis=0)[..., 0, :], covariance


def _require_variation(variances: Floats, study: Crossover) -> None:
    if check.is_noise(math.sqrt(variances.min()), study.values):
        raise InputError(
            "Test, Reference or their difference does not vary within the sequences, so there is "
            "no bound. Check that these are the measured values."
        )


def _divergence(pairs: Floats, sizes: tuple[int, ...]) -> Floats:
    means, covariance = _moments(pairs, sizes)
    test, reference = covariance[..., 0, 0], covariance[..., 1, 1]
    # The usual form, (d^2 + T + R)(1/T + 1/R)/2 - 2, rearranged so that it cannot round below 0.
    top = (means[..., 0] - means[..., 1]) ** 2 * (test + reference) + (test - reference) ** 2
    bottom = 2 * test * reference
    return np.divide(top, bottom, out=np.full_like(top, math.inf), where=bottom > 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Criterion:
    """Independent statistics behind FDA's criterion. Pairs are for Test, then Reference."""

    difference: float
    se: float
    df: int
    of_means: Floats  # (2, 2) covariance of a subject's two means
    within: Floats  # (2,) what the means lack of the total variances; 0 without replicates
    within_df: Floats  # (2,)
    floor: float  # sigma0 squared

    @property
    def totals(self) -> Floats:
        return np.diagonal(self.of_means) + self.within

    @property
    def scaled(self) -> bool:
        return bool(self.totals[1] > self.floor)

    @property
    def estimate(self) -> float:
        test, reference = self.totals
        return float((self.difference**2 + test - reference) / max(reference, self.floor))

    def bound(self, theta: float, tail: float, side: int) -> float:
        """Bound (criterion - theta) * its denominator from above (side 1) or below (side -1).

        Howe's method needs independent terms, and a subject's T and R are correlated. Their
        weighted variances equal two independent chi-squares, weighted by the eigenvalues below
        (Lee, Shao and Chow, 2004).
        """
        weights = np.array([1.0, -1 - theta * self.scaled])
        eigenvalues = np.linalg.eigvals(weights[:, None] * self.of_means).real
        terms = np.concatenate([eigenvalues, weights * self.within])
        df = np.concatenate([[self.df, self.df], self.within_df])
        quantiles = np.where(side * terms > 0, stats.chi2.ppf(tail, df), stats.chi2.isf(tail, df))
        half_width = Difference(self.difference, self.se, self.df).margin(tail)
        extreme = max(0, abs(self.difference) + side * half_width)
        estimates = np.append(terms, self.difference**2)
        limits = np.append(terms * df / quantiles, extreme**2)
        # A lower bound is the upper bound of the negated terms, negated.
        total = side * howe_upper_bound(*zip(side * estimates, side * limits, strict=True))
        return float(total - (0 if self.scaled else theta * self.floor))

    def interval(self, tail: float) -> tuple[float, float]:
        return self._limit(tail, -1), self._limit(tail, 1)

    def _limit(self, tail: float, side: int) -> float:
        """Find the theta at which the bound is 0."""
        for step in 4.0 ** np.arange(40):
            far = self.estimate + side * step
            if side * self.bound(far, tail, side) < 0:
                return optimize.brentq(self.bound, self.estimate, far, args=(tail, side))
        return side * math.inf

    def pvalue(self, theta: float) -> float:
        """Find the level at which the bound is 0, down to SMALLEST_P."""
        side = 1 if self.estimate < theta else -1

        def excess(log_tail: float) -> float:
            return side * self.bound(theta, math.exp(log_tail), side)

        ends = math.log(SMALLEST_P), math.log(0.5)
        if excess(ends[0]) <= 0:
            tail = SMALLEST_P
        else:
            tail = 0.5 if excess(ends[1]) >= 0 else math.exp(optimize.brentq(excess, *ends))
        return tail if side == 1 else 1 - tail


def _criterion(study: Crossover, sigma0: float) -> _Criterion:
    patterns = np.unique(study.test, axis=0)
    if np.ptp(patterns.sum(axis=0)) or np.ptp(patterns.sum(axis=1)):
        raise InputError(
            "This test needs Test equally often in every sequence and in every period, as in "
            f"TR|RT, TRTR|RTRT or TRR|RTR|RRT, and the design is {study.design}. Use mallows_test."
        )
    arms = study.under(study.test), study.under(~study.test)
    subject_means = np.column_stack([arm.mean(axis=1) for arm in arms])
    means, covariance = _moments(subject_means, study.sizes)
    spread = [_moments(arm - arm.mean(axis=1, keepdims=True), study.sizes)[1] for arm in arms]
    contrast = float(_moments(subject_means @ [[1.0], [-1.0]], study.sizes)[1][0, 0])
    df = sum(study.sizes) - len(study.sizes)
    criterion = _Criterion(
        difference=float(means[0] - means[1]),
        se=math.sqrt(contrast * sum(1 / n for n in study.sizes)) / len(study.sizes),
        df=df,
        of_means=covariance,
        within=np.array([np.diagonal(matrix).mean() for matrix in spread]),
        within_df=np.array([df * max(arm.shape[1] - 1.0, 1.0) for arm in arms]),
        floor=sigma0**2,
    )
    _require_variation(np.append(criterion.totals, contrast), study)
    return criterion
