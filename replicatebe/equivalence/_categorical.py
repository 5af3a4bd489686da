"""Equivalence of categorical data: an ordinal endpoint in three arms, and two category profiles.

The ordinal test is Yoo and Kim's (2020). Its theta is the association between Test and the average
of two Reference batches, divided by that between the batches. Its arrays are (..., 3, categories):
Test, then the two batches.

The test of profiles is that of Ocana and others (2008, section 3.3).
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._arrays import Floats
from replicatebe._document import Block, facts
from replicatebe._errors import InputError
from replicatebe._result import BaseResult
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._inference import Student, replicate
from replicatebe.equivalence._results import DistanceResult, Result, both_sides, clipped

Measure = Literal["delta", "log-alpha"]
MEASURES: tuple[Measure, ...] = ("delta", "log-alpha")
ARMS = ("test", "reference1", "reference2")
MAX_ARM = 10**9


@dataclass(frozen=True, kw_only=True, repr=False)
class OrdinalSampleSize(BaseResult):
    """The size of each arm, with its power by the formula and by simulating the test itself."""

    n: int
    power: float
    simulated_power: float

    def _blocks(self, verbose: bool) -> list[Block]:
        rows = {
            "subjects in each arm": str(self.n),
            "power by the formula": show.percent(self.power),
            "power by simulation": show.percent(self.simulated_power),
        }
        return [facts("result", "Sample size for an ordinal endpoint", rows)]


def ordinal_tost(
    test: ArrayLike,
    reference1: ArrayLike,
    reference2: ArrayLike,
    *,
    margin: float,
    measure: Measure = "delta",
    alpha: float = 0.05,
) -> Result:
    """Test that |theta| is below the margin, from each arm's counts in the ordered categories.

    For arms A and B, "delta" is P(A > B) - P(A < B) and "log-alpha" is log P(A > B) / P(A < B).

    Args:
        test: Test's counts, by category.
        reference1: Those of Reference's first batch.
        reference2: Those of its second batch.
        margin: The equivalence margin.
        measure: "delta" or "log-alpha".
        alpha: The level of the test.

    Examples:
        >>> arms = [150, 200, 150], [200, 200, 100], [50, 200, 250]
        >>> result = equivalence.ordinal_tost(*arms, margin=0.4)
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    measure = check.one_of("measure", measure, MEASURES)
    counts = _arms(test, reference1, reference2)
    sizes = counts.sum(axis=-1)
    if (counts % 1).any() or sizes.min() < 2:
        raise InputError(
            "Each arm needs whole numbers that add up to at least 2. Give the count of subjects "
            "in each category, not proportions."
        )
    theta, se = _defined_theta(counts / sizes[:, None], sizes, measure)
    pivot = Student(theta, se)
    return Result(
        method=f"Three-arm ordinal TOST on {measure}",
        quantity="relative distance theta",
        estimate=theta,
        n=tuple(int(size) for size in sizes),
        bounds=(-margin, margin),
        alpha=alpha,
        **both_sides(pivot.pvalues(-margin)[0], pivot.pvalues(margin)[1]),
        details={"se": se},
        warnings=(
            "This test can pass too often even with 1,000 subjects an arm. Simulate its level "
            "with ordinal_power(..., runs=...) at the margin.",
        ),
        _interval=pivot.interval,
    )


def ordinal_power(
    test: ArrayLike,
    reference1: ArrayLike,
    reference2: ArrayLike,
    *,
    n: int,
    margin: float,
    measure: Measure = "delta",
    alpha: float = 0.05,
    runs: int | None = None,
    seed: int = 1,
) -> float:
    """Give the chance that ordinal_tost passes with n subjects an arm, from their probabilities.

    Without runs this is the large-sample formula, which can be far too high. With runs, that many
    trials are simulated; one in which theta is undefined does not pass.

    Args:
        test: Test's probabilities, by category.
        reference1: Those of Reference's first batch.
        reference2: Those of its second batch.
        n: The subjects in each arm.
        margin: The equivalence margin.
        measure: "delta" or "log-alpha".
        alpha: The level of the test.
        runs: How many trials to simulate.
        seed: The same seed gives the same answer.

    Examples:
        >>> shares = [0.3, 0.4, 0.3], [0.4, 0.4, 0.2], [0.1, 0.4, 0.5]
        >>> result = equivalence.ordinal_power(*shares, n=500, margin=0.4)
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    measure = check.one_of("measure", measure, MEASURES)
    n = check.count_within("n", n, 2, MAX_ARM)
    shares = _probabilities(test, reference1, reference2)
    theta, se = _defined_theta(shares, np.full(3, float(n)), measure)
    if runs is None:
        return _power(theta, se, margin, alpha)
    trials = partial(_simulated_pvalues, shares, n, margin, measure)
    return float(np.mean(replicate(trials, shares.size, runs, seed, "runs") <= alpha))


def ordinal_sample_size(
    test: ArrayLike,
    reference1: ArrayLike,
    reference2: ArrayLike,
    *,
    margin: float,
    power: float = 0.80,
    measure: Measure = "delta",
    alpha: float = 0.05,
    runs: int = 20_000,
    seed: int = 1,
) -> OrdinalSampleSize:
    """Find the smallest arms for which the power formula reaches power, and simulate that size.

    Args:
        test: Test's probabilities, by category.
        reference1: Those of Reference's first batch.
        reference2: Those of its second batch.
        margin: The equivalence margin.
        power: The target.
        measure: "delta" or "log-alpha".
        alpha: The level of the test.
        runs: How many trials to simulate.
        seed: The same seed gives the same answer.

    Examples:
        >>> shares = [0.3, 0.4, 0.3], [0.4, 0.4, 0.2], [0.1, 0.4, 0.5]
        >>> result = equivalence.ordinal_sample_size(*shares, margin=0.4, runs=2000)
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    measure = check.one_of("measure", measure, MEASURES)
    target = _checks.between("power", power, alpha, 1, "0.80")
    shares = _probabilities(test, reference1, reference2)
    theta, sd = _defined_theta(shares, np.ones(3), measure)
    n = bisect_left(
        range(MAX_ARM), target, lo=2, key=lambda n: _power(theta, sd / n**0.5, margin, alpha)
    )
    if abs(theta) >= margin or n == MAX_ARM:
        raise InputError(
            f"These probabilities give theta = {theta:.6g}, which is not clearly within the margin "
            f"of {margin:g}, so no sample size has the power. Revise them or the margin."
        )
    power_for_n = partial(ordinal_power, *shares, n=n, margin=margin, measure=measure, alpha=alpha)
    return OrdinalSampleSize(
        n=n, power=power_for_n(), simulated_power=power_for_n(runs=runs, seed=seed)
    )


def _arms(*arms: ArrayLike) -> Floats:
    rows = [check.sample(arm, name) for arm, name in zip(arms, ARMS, strict=True)]
    if len({row.size for row in rows}) > 1:
        raise InputError(
            f"The arms have {', '.join(str(row.size) for row in rows)} categories. Give each the "
            "same categories in the same order, with 0 for an empty one."
        )
    table = np.array(rows)
    if table.min() < 0:
        raise InputError(
            f"An arm holds {table.min():g}; a category cannot be negative. Correct it."
        )
    return table


def _probabilities(*arms: ArrayLike) -> Floats:
    shares = _arms(*arms)
    for name, total in zip(ARMS, shares.sum(axis=-1), strict=True):
        if abs(total - 1) > 1e-9:
            raise InputError(
                f"{name} adds up to {total:.10g}; give probabilities that add up to 1."
            )
    return shares / shares.sum(axis=-1, keepdims=True)


def _association(a: Floats, b: Floats, measure: str) -> tuple[Floats, Floats, Floats]:
    """Give the association of arm a with arm b, as (..., 1), and its gradients in a and in b."""
    (a_below, a_above), (b_below, b_above) = _either_side(a), _either_side(b)
    wins = (a * b_below).sum(axis=-1, keepdims=True)
    losses = (a * b_above).sum(axis=-1, keepdims=True)
    if measure == "delta":
        return wins - losses, b_below - b_above, a_above - a_below
    gradients = b_below / wins - b_above / losses, a_above / wins - a_below / losses
    return np.log(wins / losses), *gradients


def _either_side(shares: Floats) -> tuple[Floats, Floats]:
    """Give the probability below, and that above, each category. An empty side is exactly 0."""
    lower = np.triu(np.ones((shares.shape[-1],) * 2), 1)
    return shares @ lower, shares @ lower.T


def _theta(shares: Floats, sizes: Floats, measure: str) -> tuple[Floats, Floats]:
    """Give theta and its standard error by the delta method; the error is NaN if undefined."""
    test, first, second = np.moveaxis(shares, -2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        top, by_test, by_reference = _association(test, (first + second) / 2, measure)
        bottom, by_first, by_second = _association(first, second, measure)
        theta = top / bottom
        by_arm = by_test, by_reference / 2 - theta * by_first, by_reference / 2 - theta * by_second
        gradient = np.stack(by_arm, axis=-2) / bottom[..., None]
        centred = gradient - (shares * gradient).sum(axis=-1, keepdims=True)
        se = np.sqrt(((shares * centred**2).sum(axis=-1) / sizes).sum(axis=-1))
    defined = (np.abs(bottom[..., 0]) > 1e-14) & (se > 1e-14) & np.isfinite(se)
    return theta[..., 0], np.where(defined, se, np.nan)


def _defined_theta(shares: Floats, sizes: Floats, measure: str) -> tuple[float, float]:
    theta, se = _theta(shares, sizes, measure)
    if np.isnan(se):
        raise InputError(
            f"theta or its standard error is undefined on {measure}: neither Reference batch tends "
            "to exceed the other, or two arms do not overlap. The method needs batches that differ "
            "and arms that overlap; otherwise compare two arms with brunner_munzel."
        )
    return float(theta), float(se)


def _power(theta: float, se: float, margin: float, alpha: float) -> float:
    z = -ndtri(alpha)
    return max(0.0, float(ndtr((margin - theta) / se - z) - ndtr(z - (margin + theta) / se)))


def _simulated_pvalues(
    shares: Floats, n: int, margin: float, measure: str, generator: np.random.Generator, count: int
) -> Floats:
    counts = generator.multinomial(n, shares, size=(count, 3))
    theta, se = _theta(counts / n, np.full(3, float(n)), measure)
    return ndtr((np.abs(theta) - margin) / se)


def profile_test(
    first: ArrayLike,
    second: ArrayLike,
    *,
    margin: float,
    shared: ArrayLike | None = None,
    alpha: float = 0.05,
) -> DistanceResult:
    """Test that the squared Euclidean distance between two lists' profiles is below the margin.

    Each table has a row per item and a column per category, with 1 for membership; an item may
    be in several. A profile is the share of a list's items in each category. Items on both lists
    go in shared, and in neither of the other tables.

    Args:
        first: The first list's table.
        second: The second list's table.
        margin: The equivalence margin.
        shared: The table of the items on both lists.
        alpha: The level of the test.

    Examples:
        >>> first, second = [[1, 0], [0, 1], [1, 1]] * 9, [[1, 0], [0, 1], [0, 1]] * 9
        >>> result = equivalence.profile_test(first, second, margin=0.2)
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    given = {"first": first, "second": second} | ({} if shared is None else {"shared": shared})
    only_first, only_second, *rest = _memberships(given)
    both = rest[0] if rest else only_first[:0]
    n, m = len(only_first) + len(both), len(only_second) + len(both)
    if min(n, m) < 2:
        raise InputError(f"The lists have {n} and {m} item(s); give at least 2 in each.")
    gap = np.vstack([only_first, both]).mean(axis=0) - np.vstack([only_second, both]).mean(axis=0)
    # Equations 42 to 45, without their matrices: gap is a weighted sum of independent rows.
    parts = (only_first, 1 / n), (only_second, 1 / m), (both, 1 / n - 1 / m)
    se = 2 * math.sqrt(sum(len(t) * w**2 * np.var(t @ gap) for t, w in parts if len(t)))
    if se < 1e-15:
        raise InputError(
            "The profiles are identical, or the items of each list are all alike, so the standard "
            "error is 0 and the normal approximation fails. Report the profiles without a test."
        )
    pivot = Student(float(gap @ gap), se)
    return DistanceResult(
        method="Equivalence of category profiles",
        quantity="squared distance",
        estimate=pivot.estimate,
        n=(n, m),
        bounds=(0.0, margin),
        alpha=alpha,
        pvalue=_pvalue(pivot, margin),
        details={"se": se, "shared": len(both)},
        _interval=partial(clipped, pivot.interval, 0, math.inf),
        _pvalue=partial(_pvalue, pivot),
    )


def _pvalue(pivot: Student, margin: float) -> float:
    return pivot.pvalues(margin)[1]


def _memberships(given: dict[str, ArrayLike]) -> list[Floats]:
    tables = [check.numbers(table, name, dimensions=2) for name, table in given.items()]
    headers = {
        tuple(getattr(table, "column_names", None) or table.columns)  # the first is Arrow's
        for table in given.values()
        if hasattr(table, "columns")
    }
    if len(headers) > 1 or len({table.shape[1] for table in tables}) > 1:
        raise InputError("The tables' columns differ. Give the same categories in the same order.")
    for name, table in zip(given, tables, strict=True):
        if (others := table[(table != 0) & (table != 1)]).size:
            raise InputError(f"{name} holds {others[0]:g}; mark membership with 1, and else 0.")
    return tables
