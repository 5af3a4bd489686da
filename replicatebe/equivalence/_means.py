"""Two one-sided t tests on the means or geometric means of samples, also by the bootstrap."""

import math
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._inference import RESAMPLES, pivot_for, redraw, welch_se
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
