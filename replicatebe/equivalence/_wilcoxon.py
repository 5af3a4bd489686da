"""Wilcoxon's two one-sided tests for a shift, with the Hodges-Lehmann estimate."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._crossover import two_by_two
from replicatebe.equivalence._results import Result, both_sides, exponentiated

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

    "difference" tests T - R in the response's own units, as for Tmax. "ratio" tests T/R on logs.
    """
    check.choice(scale, "scale", "difference", "ratio")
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
        n=study.sizes,
        excluded=study.excluded,
        warnings=study.warnings + result.warnings,
    )
    if scale == "difference":
        return result
    return replace(
        result,
        quantity="Hodges-Lehmann T/R",
        estimate=math.exp(result.estimate),
        bounds=bounds,
        _interval=partial(exponentiated, result._interval),
        _ratio=True,
    )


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
    check.choice(method, "method", "auto", "normal")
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
