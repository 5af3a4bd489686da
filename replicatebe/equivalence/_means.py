"""Methods based on a t statistic for means or geometric means.

Samples get two one-sided t tests, with or without the bootstrap. A fit's estimate, standard error
and degrees of freedom give Westlake's and Hsu's intervals, and a posterior probability.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import ConvergenceError, InputError
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._inference import (
    RESAMPLES,
    Student,
    Studentised,
    redraw,
    replicate,
    welch_df,
)
from replicatebe.equivalence._results import Result, both_sides, exponentiated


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
    """Test by the bootstrap t that mean(x) - mean(y), or mean(x) alone, lies within the bounds."""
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
    return replace(
        result,
        method=f"{result.method}, on logs",
        quantity="ratio of geometric means",
        estimate=math.exp(result.estimate),
        bounds=(lower, upper),
        _interval=partial(exponentiated, result._interval),
        _ratio=True,
    )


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
    details = {
        "se": se,
        "t_lower": (estimate - bounds[0]) / se,
        "t_upper": (estimate - bounds[1]) / se,
    }
    pivot: Student | Studentised
    if bootstrap is None:
        pivot = Student(estimate, se, welch_df(*groups))
        details["df"] = pivot.df
    else:
        size = sum(group.size for group in groups)
        draw = partial(_resampled_t, [group - group.mean() for group in groups])
        pivot = Studentised(estimate, se, replicate(draw, size, *bootstrap))
        details |= {"resamples": bootstrap[0], "seed": bootstrap[1]}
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
    variance = sum(group.var(axis=-1, ddof=1) / group.shape[-1] for group in groups)
    return means[0] - sum(means[1:]), np.sqrt(variance)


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
