"""Methods based on ranks.

Wilcoxon's two one-sided tests and the Hodges-Lehmann estimate are for a shift. The Brunner-Munzel
test and the effect sizes are for how often x exceeds y.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.stats import rankdata

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._inference import (
    RESAMPLES,
    Percentile,
    Student,
    pivot_for,
    redraw,
    replicate,
    welch_se,
)
from replicatebe.equivalence._inputs import two_by_two
from replicatebe.equivalence._results import (
    Estimate,
    Interval,
    Result,
    as_ratio,
    both_sides,
    clipped,
    transformed,
)

EXACT_BELOW = 50  # R's rule, as is the normal approximation whenever there are ties
MAX_PAIRS = 25_000_000


def wilcoxon_tost(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    bounds: tuple[float, float],
    paired: bool = False,
    method: Literal["auto", "normal"] = "auto",
    alpha: float = 0.05,
) -> Result:
    """Test that the shift of x from y, or the centre of x alone, lies within the bounds.

    One sample and pairs get the signed-rank test, two samples the rank-sum test. "auto" is exact
    for untied samples of under 50, and else normal, corrected for ties and continuity.

    Args:
        x: A sample of numbers.
        y: A second sample.
        bounds: The lower and upper equivalence bound.
        paired: Whether x and y are matched by position.
        method: "auto" or "normal".
        alpha: The level of the test.

    Examples:
        >>> x, y = [4.1, 5.3, 4.8, 6.0, 5.1, 4.4], [4.6, 5.0, 5.5, 4.2, 5.9, 4.7]
        >>> result = equivalence.wilcoxon_tost(x, y, bounds=(-1, 1))
    """
    groups = check.samples(x, y, paired)
    bounds = check.bounds_of(bounds)
    result = _tost(check.unpair(groups, paired), decimals(*groups), bounds, method, alpha)
    return replace(result, method=f"Wilcoxon TOST, {check.sampling_design(groups, paired)}")


def wilcoxon_crossover(
    data: Frame,
    response: str,
    *,
    bounds: tuple[float, float],
    scale: Literal["difference", "ratio"] = "difference",
    method: Literal["auto", "normal"] = "auto",
    alpha: float = 0.05,
    **options: Unpack[StudyOptions],
) -> Result:
    """Test a 2x2 crossover by ranks, free of any period effect.

    "difference" tests T - R in the response's units, as for Tmax. "ratio" tests T/R on logs.

    Args:
        data: The study's table.
        response: The column to analyse.
        bounds: The lower and upper equivalence bound.
        scale: "difference" or "ratio".
        method: "auto" or "normal".
        alpha: The level of the test.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.wilcoxon_crossover(data, "Tmax", bounds=(-0.5, 0.5))
    """
    scale = check.one_of("scale", scale, ("difference", "ratio"))
    if scale == "difference":
        bounds = shifts = check.bounds_of(bounds)
    else:
        bounds = check.ratio_bounds_of(bounds)
        shifts = math.log(bounds[0]), math.log(bounds[1])
    study = two_by_two(data, response, options, raw=scale == "difference")
    result = _tost(study.half_differences(), decimals(study.values.ravel()), shifts, method, alpha)
    result = replace(
        result,
        method=f"Wilcoxon TOST of {response}, 2x2 crossover",
        quantity="Hodges-Lehmann T - R",
        **study.result_fields(*result.warnings),
    )
    return result if scale == "difference" else as_ratio(result, "Hodges-Lehmann T/R", bounds)


def decimals(*groups: Floats) -> int:
    """Give the decimals at which to judge ties, so that 1.3 - 1.1 ties with 0.4 - 0.2.

    That is 12 digits of a typical value: outliers must not coarsen the rest.
    """
    sizes = np.abs(np.concatenate(groups))
    sizes = sizes[sizes > 0]
    return 11 - math.floor(math.log10(np.median(sizes))) if sizes.size else 11


@dataclass(frozen=True, eq=False)
class _Ranks:
    """One or two samples, to be tested at any shift."""

    groups: tuple[Floats, ...]
    decimals: int
    exact: bool

    def test(self, shift: float, alternative: str) -> tuple[float, float]:
        """Give the statistic, as R defines it, and the p-value."""
        x = np.round(self.groups[0] - shift, self.decimals)
        if len(self.groups) == 1:
            if not x.any():
                return 0.0, 1.0
            exact = self.exact and x.all() and _untied(np.abs(x))
            test = partial(stats.wilcoxon, x, correction=True)
        else:
            y = np.round(self.groups[1], self.decimals)
            both = np.concatenate([x, y])
            if np.ptp(both) == 0:
                return x.size * y.size / 2, 1.0
            exact = self.exact and _untied(both)
            test = partial(stats.mannwhitneyu, x, y)
        outcome = test(alternative=alternative, method="exact" if exact else "asymptotic")
        return float(outcome.statistic), float(outcome.pvalue)

    def shifts(self) -> Floats:
        """Give the Walsh averages of one sample, or the differences between two."""
        x = self.groups[0]
        if len(self.groups) == 1:
            pairs = np.concatenate([x[i] + x[i:] for i in range(x.size)]) / 2
        else:
            pairs = np.subtract.outer(x, self.groups[1]).ravel()
        return np.round(pairs, self.decimals) + 0.0  # no negative zero

    def interval(self, tail: float) -> tuple[float, float]:
        """Invert the tests. They change only at shifts(), so it is enough to try the gaps."""
        steps = np.unique(self.shifts())
        reach = max(np.abs(steps).max(), 10.0 ** (11 - self.decimals))
        gaps = np.concatenate(
            [[steps[0] - reach], (steps[:-1] + steps[1:]) / 2, [steps[-1] + reach]]
        )
        ends = np.concatenate([[-math.inf], steps, [math.inf]])
        trials = range(gaps.size)
        first = bisect_left(trials, True, key=lambda i: self.test(gaps[i], "greater")[1] > tail)
        last = bisect_left(trials, True, key=lambda i: self.test(gaps[i], "less")[1] <= tail)
        return ends[first], ends[last]


def _untied(values: Floats) -> bool:
    return np.unique(values).size == values.size


def _tost(
    groups: tuple[Floats, ...], digits: int, bounds: tuple[float, float], method: str, alpha: float
) -> Result:
    method = check.one_of("method", method, ("auto", "normal"))
    alpha = _checks.alpha(alpha)
    sizes = tuple(group.size for group in groups)
    if sizes[0] * sizes[-1] > MAX_PAIRS:
        raise InputError(
            f"These samples form over {MAX_PAIRS:,} pairs, too many for the Hodges-Lehmann "
            "estimate. Use brunner_munzel or bootstrap_tost."
        )
    exact = method == "auto" and max(sizes) < EXACT_BELOW
    ranks = _Ranks(groups, digits, exact)
    (w_lower, p_lower), (w_upper, p_upper) = map(ranks.test, bounds, ("greater", "less"))
    warnings = []
    if np.isin(np.round(bounds, ranks.decimals), shifts := ranks.shifts()).any():
        warnings.append(
            "Some values tie exactly at a bound, so the interval and the p-value can disagree. "
            "The decision follows the p-value."
        )
    return Result(
        method="Wilcoxon TOST",
        quantity="Hodges-Lehmann estimate",
        estimate=float(np.median(shifts)),
        n=sizes,
        bounds=bounds,
        alpha=alpha,
        **both_sides(p_lower, p_upper),
        details={"w_lower": w_lower, "w_upper": w_upper},
        warnings=tuple(warnings),
        _interval=ranks.interval,
    )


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

    Args:
        x: A sample of numbers.
        y: A second sample.
        bounds: The lower and upper equivalence bound.
        hypothesis: "equivalence" or "minimal-effect".
        method: "t" or "permutation".
        alpha: The level of the test.
        resamples: How many times to resample.
        seed: The same seed gives the same answer.

    Examples:
        >>> x, y = [4.1, 5.3, 4.8, 6.0, 5.1, 4.4], [4.6, 5.0, 5.5, 4.2, 5.9, 4.7]
        >>> result = equivalence.brunner_munzel(x, y, bounds=(0.3, 0.7))
    """
    hypothesis = check.one_of("hypothesis", hypothesis, ("equivalence", "minimal-effect"))
    method = check.one_of("method", method, ("t", "permutation"))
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
    draw = partial(_permuted_t, np.concatenate([first, second]), first.size)
    resampling = None if method == "t" else (draw, resamples, seed)
    pivot, details = pivot_for(estimate, se, placements, (lower, upper), resampling)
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

    Args:
        x: A sample of numbers.
        y: A second sample.
        paired: Whether x and y are matched by position.
        measure: "rank-biserial", "concordance" or "odds".
        method: "fisher" or "bootstrap".
        resamples: How many times to resample.
        seed: The same seed gives the same answer.

    Examples:
        >>> x, y = [4.1, 5.3, 4.8, 6.0, 5.1, 4.4], [4.6, 5.0, 5.5, 4.2, 5.9, 4.7]
        >>> result = equivalence.rank_effect(x, y)
    """
    measure = check.one_of("measure", measure, ("rank-biserial", "concordance", "odds"))
    method = check.one_of("method", method, ("fisher", "bootstrap"))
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
        interval = partial(transformed, math.tanh, Student(math.atanh(r), details["se"]).interval)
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
        _interval=partial(transformed, partial(_convert, measure=measure), interval),
    )


def _placements(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Give each value's share of the other sample that lies below it, along the last axis."""
    n, m = x.shape[-1], y.shape[-1]
    ranks = rankdata(np.concatenate([x, y], axis=-1), axis=-1)
    return (ranks[..., :n] - rankdata(x, axis=-1)) / m, (ranks[..., n:] - rankdata(y, axis=-1)) / n


def _relative_effect(*placements: Floats) -> tuple[Floats, Floats]:
    return placements[0].mean(axis=-1), welch_se(*placements)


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


def _convert(r: float, measure: str) -> float:
    if measure == "odds":
        return (1 + r) / (1 - r) if r < 1 else math.inf
    return (1 + r) / 2 if measure == "concordance" else r
