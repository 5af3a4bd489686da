"""Intervals, the two one-sided tests and their quantiles, for one study or a batch."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from replicatebe import _format as show
from replicatebe._plain import public_fields

# So many studies make a batch. A real study always takes SciPy's own value.
MANY = 200
FEWEST_SMOOTH_DF = 5
# A series is used only if it gives SciPy's values to this share.
AGREEMENT = 1e-13
HILL_DF = 10  # from here on, and short of the far tails, Hill's series is right to 1e-6


def _by_df(quantile: Callable[..., Any], *dfs: Any) -> Any:
    """Evaluate a function of one or two degrees of freedom once for each value that they take."""
    if not all(np.size(df) > 1 for df in dfs):
        return quantile(*dfs)
    if all((df == df[0]).all() for df in dfs):
        return quantile(*(df[:1] for df in dfs))
    key = dfs[0] if len(dfs) == 1 else dfs[0] + 1j * dfs[1]
    _, first, place = np.unique(key, return_index=True, return_inverse=True, equal_nan=False)
    return quantile(*(df[first] for df in dfs))[place]


def chi2_quantile(df: Any, alpha: float) -> Any:
    """Give the 1 - alpha quantile of chi-square."""
    return _by_df(lambda each_df: special.chdtri(each_df, alpha), df)


def f_quantile(numerator: Any, denominator: Any, alpha: float) -> Any:
    """Give the alpha quantile of F."""
    return _by_df(lambda t, r: special.fdtri(t, r, alpha), numerator, denominator)


def t_quantile(df: Any, alpha: float) -> Any:
    """Give the 1 - alpha quantile of t."""
    if isinstance(df, float):
        return -special.stdtrit(df, alpha)
    varied = np.size(df) >= MANY and not (df == df[0]).all()
    series = _series(alpha) if varied else None
    if series is None:
        return _by_df(lambda each_df: -special.stdtrit(each_df, alpha), df)
    quantiles, few = series(1 / np.maximum(df, FEWEST_SMOOTH_DF)), df < FEWEST_SMOOTH_DF
    quantiles[few] = -special.stdtrit(df[few], alpha)
    return quantiles


def score_at_t(df: Any, t: Any) -> Any:
    """Give the normal score that has the tail of a value of t."""

    def exact(df: Any, t: Any) -> Any:  # from the small tail, which keeps its digits
        return np.copysign(special.ndtri(np.maximum(special.stdtr(df, -np.abs(t)), 1e-300)), t)

    def hill(df: Any, t: Any) -> Any:
        square = (df - 0.5) * np.log1p(t * t / df)
        return np.copysign(np.sqrt(square) * _hills_factor(df, square), t)

    return _for_many(hill, exact, df, t, (df >= HILL_DF) & (t * t < 3 * df))


def t_at_score(df: Any, score: Any) -> Any:
    """Undo `score_at_t`."""

    def exact(df: Any, score: Any) -> Any:
        return np.copysign(special.stdtrit(df, special.ndtr(-np.abs(score).clip(0, 20))), score)

    def hill(df: Any, score: Any) -> Any:
        square = score * score
        for _ in range(3):
            square = np.square(score / _hills_factor(df, square))
        return np.copysign(np.sqrt(df * np.expm1(square / (df - 0.5))), score)

    return _for_many(hill, exact, df, score, (df >= HILL_DF) & (score * score < 1.3 * df))


def _hills_factor(df: Any, y: Any) -> Any:
    """Give the series of Hill (1970), Algorithm 395."""
    b = 48 * np.square(df - 0.5)
    return 1 + (y + 3 - (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)) / b


def _for_many(
    quick: Callable[..., Any], exact: Callable[..., Any], df: Any, value: Any, is_safe: Any
) -> Any:
    if np.size(value) < MANY:
        return exact(df, value)
    quantiles, rest = quick(df, np.where(is_safe, value, 0)), ~is_safe
    quantiles[rest] = exact(np.broadcast_to(df, rest.shape)[rest], value[rest])
    return quantiles


@functools.lru_cache(maxsize=64)
def _series(alpha: float) -> Chebyshev | None:
    """Interpolate the quantile, which is smooth in 1 / df."""

    def exact(inverse: Any) -> Any:
        return -special.stdtrit(1 / inverse, alpha)

    series = Chebyshev.interpolate(exact, 16, (0, 1 / FEWEST_SMOOTH_DF))
    trials = np.linspace(1e-6, 1 / FEWEST_SMOOTH_DF, 50)
    return series if np.allclose(series(trials), exact(trials), AGREEMENT, 0) else None


STANDARD_LIMITS = (0.80, 1.25)


def cv_from_variance(variance: Any) -> Any:
    """Give the coefficient of variation of a value whose log has this variance."""
    with np.errstate(over="ignore"):
        return np.sqrt(np.expm1(variance))


def variance_from_cv(cv: Any) -> Any:
    """Give the variance of the log of a value with this coefficient of variation."""
    return np.log1p(np.square(cv))


class Difference(NamedTuple):
    """An estimate of log T - log R. Each field is a number, or an array over studies."""

    estimate: Any
    se: Any
    df: Any

    def margin(self, alpha: float) -> Any:
        """Give the half-width of the 1 - 2 alpha interval."""
        return t_quantile(self.df, alpha) * self.se

    def one_sided(self, null: float) -> tuple[float, float, float]:
        """Give one study's t against a null value, and the p-values for "greater" and "less"."""
        t = (self.estimate - null) / self.se
        return t, float(special.stdtr(self.df, -t)), float(special.stdtr(self.df, t))

    def interval(self, alpha: float) -> tuple[Any, Any]:
        """Give the 1 - 2 alpha interval of the ratio T/R."""
        margin = self.margin(alpha)
        with np.errstate(over="ignore"):
            return np.exp(self.estimate - margin), np.exp(self.estimate + margin)


@dataclass(frozen=True, kw_only=True, repr=False)
class Tost:
    """Schuirmann's two one-sided tests. Nothing is rounded; a regulator's rule may round."""

    limits: tuple[float, float]
    alpha: float
    df: float
    t_lower: float
    t_upper: float
    pvalue_lower: float  # against a ratio at or below the lower limit
    pvalue_upper: float  # against a ratio at or above the upper limit
    pvalue: float  # the greater of the two
    passed: bool

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types."""
        return public_fields(self)

    def __repr__(self) -> str:
        return (
            f"TOST against {show.span(self.limits)}: p {show.pvalue(self.pvalue)} "
            f"(lower {show.pvalue(self.pvalue_lower)}, upper {show.pvalue(self.pvalue_upper)}), "
            f"{'passed' if self.passed else 'not passed'} at alpha {self.alpha:g}"
        )


def two_one_sided_tests(difference: Difference, limits: tuple[float, float], alpha: float) -> Tost:
    """Test one study's ratio against both limits."""
    t_lower, lower, _ = difference.one_sided(math.log(limits[0]))
    t_upper, _, upper = difference.one_sided(math.log(limits[1]))
    return Tost(
        limits=limits,
        alpha=alpha,
        df=difference.df,
        t_lower=t_lower,
        t_upper=t_upper,
        pvalue_lower=lower,
        pvalue_upper=upper,
        pvalue=max(lower, upper),
        passed=max(lower, upper) <= alpha,
    )
