"""Westlake's and Hsu's intervals and a posterior probability, from a fit's estimate, SE and df."""

import math
from typing import Protocol, runtime_checkable

from scipy import optimize

from replicatebe import _checks
from replicatebe._errors import ConvergenceError, InputError
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._inference import Student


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
