"""How often x exceeds y: the Brunner-Munzel test, and effect sizes from ranks."""

import math
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._resampling import (
    RESAMPLES,
    Percentile,
    Studentised,
    redraw,
    replicate,
)
from replicatebe.equivalence._results import Estimate, Interval, Result, both_sides, clipped
from replicatebe.equivalence._student import Student, welch_df
from replicatebe.equivalence._wilcoxon import decimals


def brunner_munzel(
    x: ArrayLike,
    y: ArrayLike,
    *,
    bounds: tuple[float, float],
    hypothesis: Literal["equivalence", "minimal-effect"] = "equivalence",
    method: Literal["t", "permutation"] = "t",
    alpha: float = 0.05,
    resamples: int = RESAMPLES,
    seed: int = 1,
) -> Result:
    """Test that P(x > y) + P(x = y) / 2 lies within the bounds or, for a minimal effect, outside.

    The samples are independent, and need not share a shape or a spread.
    """
    check.choice(hypothesis, "hypothesis", "equivalence", "minimal-effect")
    check.choice(method, "method", "t", "permutation")
    alpha, (lower, upper) = _checks.alpha(alpha), check.bounds_of(bounds, 0, 1)
    given = check.sample(x, "x"), check.sample(y, "y")
    first, second = (np.round(group, decimals(*given)) for group in given)
    placements = _placements(first, second)
    estimate, se = map(float, _relative_effect(*placements))
    if se == 0:
        raise InputError(
            "The samples do not overlap, or all values are equal, so the Brunner-Munzel standard "
            "error is 0. Test a shift with wilcoxon_tost instead."
        )
    details = {"se": se, "t_lower": (estimate - lower) / se, "t_upper": (estimate - upper) / se}
    pivot: Student | Studentised
    if method == "t":
        pivot = Student(estimate, se, welch_df(*placements))
        details["df"] = pivot.df
    else:
        draw = partial(_permuted_t, np.concatenate([first, second]), first.size)
        pivot = Studentised(
            estimate, se, replicate(draw, first.size + second.size, resamples, seed)
        )
        details |= {"resamples": resamples, "seed": seed}
    (over_lower, under_lower), (over_upper, under_upper) = map(pivot.pvalues, (lower, upper))
    if hypothesis == "equivalence":
        pvalues = both_sides(over_lower, under_upper)
    else:
        pvalues = both_sides(under_lower, over_upper) | {"pvalue": min(under_lower, over_upper)}
    return Result(
        method=f"Brunner-Munzel {method} test",
        quantity="P(x > y) + P(x = y)/2",
        estimate=estimate,
        n=(first.size, second.size),
        hypothesis=hypothesis,
        bounds=(lower, upper),
        alpha=alpha,
        **pvalues,
        details=details,
        _interval=partial(clipped, pivot.interval, 0, 1),
    )


def rank_effect(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    paired: bool = False,
    measure: Literal["rank-biserial", "concordance", "odds"] = "rank-biserial",
    method: Literal["fisher", "bootstrap"] = "fisher",
    resamples: int = RESAMPLES,
    seed: int = 1,
) -> Estimate:
    """Estimate how far x tends to exceed y, or 0, with a Fisher or a percentile interval.

    From the rank-biserial correlation r, concordance is (1 + r) / 2 and odds (1 + r) / (1 - r).
    Zero differences take part in the ranking, and count for neither side.
    """
    check.choice(measure, "measure", "rank-biserial", "concordance", "odds")
    check.choice(method, "method", "fisher", "bootstrap")
    given = check.samples(x, y, paired)
    groups = tuple(np.round(group, decimals(*given)) for group in check.unpair(given, paired))
    sizes = tuple(group.size for group in groups)
    r = float(_rank_biserial(*groups))
    if abs(r) == 1:
        raise InputError(
            f"Every comparison falls on one side, so the rank-biserial correlation is {r:g} and "
            "neither method gives it an interval. Estimate a shift with wilcoxon_tost instead."
        )
    interval: Interval
    details: dict[str, float]
    if method == "fisher":
        details = {"se": _null_se(*sizes)}
        interval = partial(_from_fisher, Student(math.atanh(r), details["se"]))
    else:
        details = {"resamples": resamples, "seed": seed}
        draws = replicate(partial(_resampled_r, groups), sum(sizes), resamples, seed)
        interval = partial(clipped, Percentile(draws).interval, -1, 1)
    design = check.sampling_design(given, paired)
    return Estimate(
        method=f"Effect size from ranks, {design}, {method.title()} interval",
        quantity=measure,
        estimate=_convert(r, measure),
        n=sizes,
        details=details,
        _interval=partial(_converted, interval, measure),
    )


def _placements(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Give each value's share of the other sample that lies below it, along the last axis."""
    n, m = x.shape[-1], y.shape[-1]
    ranks = rankdata(np.concatenate([x, y], axis=-1), axis=-1)
    return (ranks[..., :n] - rankdata(x, axis=-1)) / m, (ranks[..., n:] - rankdata(y, axis=-1)) / n


def _relative_effect(*placements: Floats) -> tuple[Floats, Floats]:
    variance = sum(share.var(axis=-1, ddof=1) / share.shape[-1] for share in placements)
    return placements[0].mean(axis=-1), np.sqrt(variance)


def _permuted_t(pooled: Floats, n: int, generator: np.random.Generator, count: int) -> Floats:
    # Permuted samples have effect 1/2, yet once studentised they serve for any null value
    # (Pauly, Asendorf and Konietschke, 2016).
    shuffled = generator.permuted(np.tile(pooled, (count, 1)), axis=1)
    effect, se = _relative_effect(*_placements(shuffled[:, :n], shuffled[:, n:]))
    with np.errstate(divide="ignore"):
        return (effect - 0.5) / se


def _rank_biserial(x: Floats, y: Floats | None = None) -> Floats:
    if y is not None:
        return 2 * _placements(x, y)[0].mean(axis=-1) - 1
    ranks = rankdata(np.abs(x), axis=-1)
    return (np.sign(x) * ranks).sum(axis=-1) / ranks.sum(axis=-1)


def _resampled_r(groups: tuple[Floats, ...], generator: np.random.Generator, count: int) -> Floats:
    return _rank_biserial(*(redraw(generator, group, count) for group in groups))


def _null_se(n: int, m: int | None = None) -> float:
    """Give the standard error of r without an effect or ties; Fisher's method takes it for z's."""
    if m is None:
        return math.sqrt(n * (n + 1) * (2 * n + 1) / 6) / (n * (n + 1) / 2)
    return math.sqrt((n + m + 1) / (3 * n * m))


def _from_fisher(z: Student, tail: float) -> tuple[float, float]:
    lower, upper = z.interval(tail)
    return math.tanh(lower), math.tanh(upper)


def _convert(r: float, measure: str) -> float:
    if measure == "odds":
        return (1 + r) / (1 - r) if r < 1 else math.inf
    return (1 + r) / 2 if measure == "concordance" else r


def _converted(interval: Interval, measure: str, tail: float) -> tuple[float, float]:
    lower, upper = interval(tail)
    return _convert(lower, measure), _convert(upper, measure)
