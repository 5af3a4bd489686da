"""Methods based on a t statistic for means or geometric means.

Samples get two one-sided t tests, with or without the bootstrap. A fit's estimate, standard error
and degrees of freedom give Westlake's and Hsu's intervals, and a posterior probability. A 2x2
crossover gets the tests of the scaled difference and of carry-over.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Protocol, Unpack, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import ConvergenceError, InputError
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._inference import RESAMPLES, Student, pivot_for, redraw, welch_se
from replicatebe.equivalence._inputs import Crossover, two_by_two
from replicatebe.equivalence._results import Result, as_ratio, both_sides


def bootstrap_tost(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    bounds: tuple[float, float],
    paired: bool = False,
    alpha: float = 0.05,
    resamples: int = RESAMPLES,
    seed: int = 1,
) -> Result:
    """Test by the bootstrap t that mean(x) - mean(y), or mean(x) alone, lies within the bounds.

    Args:
        x: A sample of numbers.
        y: A second sample.
        bounds: The lower and upper equivalence bound.
        paired: Whether x and y are matched by position.
        alpha: The level of the test.
        resamples: How many times to resample.
        seed: The same seed gives the same answer.

    Examples:
        >>> x, y = [4.1, 5.3, 4.8, 6.0, 5.1, 4.4], [4.6, 5.0, 5.5, 4.2, 5.9, 4.7]
        >>> result = equivalence.bootstrap_tost(x, y, bounds=(-1, 1))
    """
    groups = check.samples(x, y, paired)
    return _tost(groups, paired, check.bounds_of(bounds), alpha, (resamples, seed))


def log_tost(
    x: ArrayLike,
    y: ArrayLike,
    *,
    bounds: tuple[float, float] = (0.80, 1.25),
    paired: bool = False,
    method: Literal["t", "bootstrap"] = "t",
    alpha: float = 0.05,
    resamples: int = RESAMPLES,
    seed: int = 1,
) -> Result:
    """Test that the ratio of geometric means, x over y, lies within the bounds.

    Independent samples get Welch's test. The figures in details are on the log scale.

    Args:
        x: A sample of numbers.
        y: A second sample.
        bounds: The lower and upper equivalence bound.
        paired: Whether x and y are matched by position.
        method: "t" or "bootstrap".
        alpha: The level of the test.
        resamples: How many times to resample.
        seed: The same seed gives the same answer.

    Examples:
        >>> x, y = [4.1, 5.3, 4.8, 6.0, 5.1, 4.4], [4.6, 5.0, 5.5, 4.2, 5.9, 4.7]
        >>> result = equivalence.log_tost(x, y)
    """
    method = check.one_of("method", method, ("t", "bootstrap"))
    lower, upper = check.ratio_bounds_of(bounds)
    groups = check.samples(x, check.sample(y, "y"), paired)
    for name, group in zip("xy", groups, strict=True):
        if group.min() <= 0:
            raise InputError(
                f"{name} holds {group.min():g}, which has no logarithm. Correct the value, or "
                "test a difference with bootstrap_tost or wilcoxon_tost."
            )
    logs = tuple(np.log(group) for group in groups)
    bootstrap = (resamples, seed) if method == "bootstrap" else None
    result = _tost(logs, paired, (math.log(lower), math.log(upper)), alpha, bootstrap)
    result = replace(result, method=f"{result.method}, on logs")
    return as_ratio(result, "ratio of geometric means", (lower, upper))


def _tost(
    given: tuple[Floats, ...],
    paired: bool,
    bounds: tuple[float, float],
    alpha: float,
    bootstrap: tuple[int, int] | None,
) -> Result:
    alpha = _checks.alpha(alpha)
    groups = check.unpair(given, paired)
    estimate, se = map(float, _contrast(*groups))
    if check.is_noise(se, *given):
        raise InputError(
            f"The {'differences' if paired else 'values'} do not vary, so there is no standard "
            "error to test against. Check that these are the measured values."
        )
    draw = partial(_resampled_t, [group - group.mean() for group in groups])
    resampling = (draw, *bootstrap) if bootstrap else None
    pivot, details = pivot_for(estimate, se, groups, bounds, resampling)
    design = check.sampling_design(given, paired)
    return Result(
        method=f"{'Bootstrap t' if bootstrap else 't'} TOST, {design}",
        quantity="mean" if len(given) == 1 else "difference of means",
        estimate=estimate,
        n=tuple(group.size for group in groups),
        bounds=bounds,
        alpha=alpha,
        **both_sides(pivot.pvalues(bounds[0])[0], pivot.pvalues(bounds[1])[1]),
        details=details,
        _interval=pivot.interval,
    )


def _contrast(*groups: Floats) -> tuple[Floats, Floats]:
    """Give the first mean less any second, and its standard error, along the last axis."""
    means = [group.mean(axis=-1) for group in groups]
    return means[0] - sum(means[1:]), welch_se(*groups)


def _resampled_t(centred: list[Floats], generator: np.random.Generator, count: int) -> Floats:
    shift, se = _contrast(*(redraw(generator, group, count) for group in centred))
    # A resample of one repeated value has an infinite t, unless it sits on the mean.
    with np.errstate(divide="ignore", invalid="ignore"):
        t = shift / np.where(check.is_noise(se, *centred), 0, se)
    return np.where(check.is_noise(shift / 1000, *centred), 0, t)


@runtime_checkable
class Fitted(Protocol):
    """What is read from the result of replicatebe.fit: T - R on the log scale."""

    @property
    def estimate(self) -> float: ...
    @property
    def se(self) -> float: ...
    @property
    def df(self) -> float: ...
    @property
    def converged(self) -> bool: ...


def westlake_interval(fit: Fitted, level: float = 0.95) -> tuple[float, float]:
    """Give Westlake's interval for T/R, which is symmetric about 1 on the log scale.

    Lying within the limits at level 0.95 is a test at alpha 0.05.

    Args:
        fit: The result of `fit`.
        level: The confidence level.

    Examples:
        >>> fit = rbe.fit(rbe.datasets.load("crossover"), "AUC")
        >>> result = equivalence.westlake_interval(fit)
    """
    contrast, outside = _fitted_contrast(fit), 1 - _checks.between("level", level, 0.5, 1, "0.95")
    widest = max(map(abs, contrast.interval(outside / 4)))
    half = optimize.brentq(lambda half: _outside(contrast, -half, half) - outside, 0, widest)
    return math.exp(-half), math.exp(half)


def hsu_interval(
    fit: Fitted, level: float = 0.95, *, symmetric: bool = False
) -> tuple[float, float]:
    """Give Hsu's interval for T/R: the usual 2 * level - 1 interval, stretched to include 1.

    The symmetric form is stretched further, to be symmetric about 1 on the log scale.

    Args:
        fit: The result of `fit`.
        level: The confidence level.
        symmetric: Whether to give the symmetric form.

    Examples:
        >>> fit = rbe.fit(rbe.datasets.load("crossover"), "AUC")
        >>> result = equivalence.hsu_interval(fit)
    """
    lower, upper = _fitted_contrast(fit).interval(
        1 - _checks.between("level", level, 0.5, 1, "0.95")
    )
    if _checks.boolean("symmetric", symmetric):
        lower, upper = min(lower, -upper), max(upper, -lower)
    return math.exp(min(lower, 0)), math.exp(max(upper, 0))


def posterior_probability(fit: Fitted, limits: tuple[float, float] = (0.80, 1.25)) -> float:
    """Give the posterior probability that T/R lies within the limits (Rodda and Davis, 1980).

    The prior is flat on the means and the log variance. For a mixed model or Welch's test the
    t posterior is an approximation.

    Args:
        fit: The result of `fit`.
        limits: The limits for T/R, as fractions.

    Examples:
        >>> fit = rbe.fit(rbe.datasets.load("crossover"), "AUC")
        >>> result = equivalence.posterior_probability(fit)
    """
    lower, upper = _checks.limits(limits)
    return max(0.0, 1 - _outside(_fitted_contrast(fit), math.log(lower), math.log(upper)))


def _outside(contrast: Student, lower: float, upper: float) -> float:
    """Give the mass beyond two limits, which is the sum of the two one-sided p-values."""
    return contrast.pvalues(lower)[0] + contrast.pvalues(upper)[1]


def _fitted_contrast(fit: Fitted) -> Student:
    if not isinstance(fit, Fitted):
        raise InputError(f"fit is a {type(fit).__name__}; give the result of replicatebe.fit.")
    if not fit.converged:
        raise ConvergenceError(
            "The fit did not converge, so it gives no interval or probability. Check the data, "
            "or try another optimizer."
        )
    se, df = check.positive("The fit's se", fit.se), check.positive("The fit's df", fit.df)
    return Student(fit.estimate, se, df)


LARGEST_T = 10_000  # not far beyond this, SciPy's noncentral t fails
CARRYOVER_WARNING = (
    "Do not let a carry-over test steer the analysis. In a 2x2 it cannot tell carry-over from a "
    "difference between the sequences, and falling back on period 1 inflates the type I error."
)


def scaled_difference_test(
    data: Frame,
    response: str,
    *,
    margin: float,
    alpha: float = 0.05,
    **options: Unpack[StudyOptions],
) -> Result:
    """Test by two noncentral t tests that |T - R| on logs is below margin within-subject SDs.

    Args:
        data: The study's table.
        response: The column to analyse.
        margin: The equivalence margin.
        alpha: The level of the test.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.scaled_difference_test(data, "AUC", margin=0.74)
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    study = two_by_two(data, response, options)
    difference, sd = _pooled(study.half_differences(), study)
    scaled = _Scaled(difference, sd * math.sqrt(2))  # half a difference has half the variance
    return Result(
        method=f"Noncentral t TOST of {response}, 2x2 crossover",
        quantity="(T - R) / within-subject SD",
        estimate=difference.estimate / scaled.sd,
        bounds=(-margin, margin),
        alpha=alpha,
        **both_sides(scaled.above(-margin), scaled.below(margin)),
        details={"t": scaled.t, "df": difference.df, "sd": scaled.sd},
        **study.result_fields(),
        _interval=scaled.interval,
    )


def grizzle_carryover(
    data: Frame, response: str, *, alpha: float = 0.10, **options: Unpack[StudyOptions]
) -> Result:
    """Test whether carry-over differs between the treatments, from each subject's total of logs.

    The test is two-sided. passed means that no difference was detected, not that there is none.

    Args:
        data: The study's table.
        response: The column to analyse.
        alpha: The level of the test.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.grizzle_carryover(data, "AUC")
    """
    alpha = _checks.alpha(alpha)
    study = two_by_two(data, response, options)
    carryover, _ = _pooled(study.by_sequence(study.values.sum(axis=1)), study)
    return Result(
        method=f"Grizzle's carry-over test of {response}",
        quantity="carry-over, T - R",
        estimate=carryover.estimate,
        hypothesis="no-difference",
        bounds=(0.0, 0.0),
        alpha=alpha,
        pvalue=2 * min(carryover.pvalues(0)),
        details={"se": carryover.se, "df": carryover.df},
        **study.result_fields(CARRYOVER_WARNING),
        _interval=carryover.interval,
    )


def wellek_carryover(
    data: Frame,
    response: str,
    *,
    margin: float,
    alpha: float = 0.05,
    **options: Unpack[StudyOptions],
) -> Result:
    """Test by the noncentral F that carry-over is below margin SDs of a subject's total of logs.

    This is more powerful than two one-sided tests, so it can pass while ci() crosses a bound.

    Args:
        data: The study's table.
        response: The column to analyse.
        margin: The equivalence margin.
        alpha: The level of the test.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.wellek_carryover(data, "AUC", margin=0.74)
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    study = two_by_two(data, response, options)
    scaled = _Scaled(*_pooled(study.by_sequence(study.values.sum(axis=1)), study))
    return Result(
        method=f"Wellek's carry-over test of {response}",
        quantity="carry-over / SD of totals",
        estimate=scaled.difference.estimate / scaled.sd,
        bounds=(-margin, margin),
        alpha=alpha,
        pvalue=scaled.within(margin),
        details={"t": scaled.t, "df": scaled.difference.df, "sd": scaled.sd},
        **study.result_fields(CARRYOVER_WARNING),
        _interval=scaled.interval,
    )


def _pooled(sequences: tuple[Floats, ...], study: Crossover) -> tuple[Student, float]:
    """Compare the means of the two sequences, and give their pooled SD."""
    first, second = sequences
    df = first.size + second.size - 2
    sd = math.sqrt((first.size * first.var() + second.size * second.var()) / df)
    estimate = float(first.mean() - second.mean())
    se = sd * math.sqrt(1 / first.size + 1 / second.size)
    if check.is_noise(sd, study.values) or abs(estimate) > LARGEST_T * se:
        raise InputError(
            "The subjects of each sequence do not vary, or hardly, so there is no standard "
            "deviation to test against. Check that these are the measured values."
        )
    return Student(estimate, se, df), sd


@dataclass(frozen=True)
class _Scaled:
    """A difference in units of the SD behind its standard error, so that t is noncentral."""

    difference: Student
    sd: float

    @property
    def t(self) -> float:
        return self.difference.estimate / self.difference.se

    def _noncentrality(self, effect: float) -> float:
        return effect * self.sd / self.difference.se

    def below(self, effect: float) -> float:
        """Give the chance of a smaller t, were this the true effect."""
        return _nct_cdf(self.t, self.difference.df, self._noncentrality(effect))

    def above(self, effect: float) -> float:
        """Give the chance of a larger t, were this the true effect."""
        return _nct_cdf(-self.t, self.difference.df, -self._noncentrality(effect))

    def within(self, effect: float) -> float:
        """Give the chance of a t nearer to 0: the noncentral F's distribution function at t^2."""
        size, shift = abs(self.t), self._noncentrality(effect)
        near, far = (_nct_cdf(t, self.difference.df, shift) for t in (size, -size))
        return max(0.0, near - far)

    def interval(self, tail: float) -> tuple[float, float]:
        """Give the effects that put the observed t in neither tail."""
        df, unit = self.difference.df, self._noncentrality(1)
        return -_upper_limit(-self.t, df, tail) / unit, _upper_limit(self.t, df, tail) / unit


def _nct_cdf(t: float, df: float, shift: float) -> float:
    value = float(stats.nct.cdf(t, df, shift))
    # SciPy gives NaN in some far tails, where the answer is 0 or 1 to within rounding.
    return float(t > shift) if math.isnan(value) else value


def _upper_limit(t: float, df: float, tail: float) -> float:
    """Find the noncentrality that leaves tail below t."""
    reach = 1.0
    while not _nct_cdf(t, df, t + reach) < tail < _nct_cdf(t, df, t - reach):
        reach *= 2
    return optimize.brentq(lambda shift: _nct_cdf(t, df, shift) - tail, t - reach, t + reach)
