"""Two one-sided t tests on means and on geometric means, with or without the bootstrap."""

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
from replicatebe.equivalence._resampling import RESAMPLES, Studentised, redraw, replicate
from replicatebe.equivalence._results import Result, both_sides, exponentiated
from replicatebe.equivalence._student import Student, welch_df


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
    check.choice(method, "method", "t", "bootstrap")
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
