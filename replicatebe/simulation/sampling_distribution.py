"""Draw each study's sufficient statistics instead of its subjects, and estimate from them.

This is exact and much faster, but it cannot model dropouts or missing values.

A sequence's mean values are normal. The squares about those means are independent of them, and
fall into independent Wishart matrices: one for each treatment's first dose against its second, one
for its further doses, and one for the means of T and R in each class of sequences. So a study of
any size takes about a dozen random numbers.

X'X is the same in every complete study. So a regression's estimate is a fixed linear form of the
sequences' mean values, and its residual is a fixed quadratic form of them plus the squares about
them. `regressions` works these forms out once for each design.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe.engine.batch.cells import Batch
from replicatebe.engine.statistics import (
    REFERENCE,
    TEST,
    LeastSquares,
    dose_classes,
    overall,
    within_subjects,
)
from replicatebe.models import anova
from replicatebe.models.choice import Method
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import (
    regress_overall,
    regress_replicates,
    regress_within_subjects,
)
from replicatebe.rules.estimates import (
    Estimators,
    VarianceEstimate,
    contrast_weights,
    mean_contrast,
)
from replicatebe.rules.regulations import Regulation
from replicatebe.simulation.generator import TrueParameters, fit_mixed, reducer
from replicatebe.simulation.scenario import Scenario, doses_due
from replicatebe.simulation.sobol import Points

# What rounding leaves of a variance that is explained in full, as a share.
EXPLAINED = 1e-12


def cholesky_factor(covariance: Floats, scale: Floats | None = None) -> Floats:
    """Give the Cholesky factor (size, rank) of a semidefinite matrix.

    Unlike eigenvectors it is unique, so a seed gives the same studies on every machine.
    """
    rest, columns = covariance.copy(), []
    least = EXPLAINED * (covariance.diagonal() if scale is None else scale)
    for index in range(len(rest)):
        if rest[index, index] > least[index]:
            columns.append(rest[index] / np.sqrt(rest[index, index]))
            rest -= np.outer(columns[-1], columns[-1])
    return np.array(columns).reshape(-1, len(rest)).T


def wishart_root(
    random: np.random.Generator | Points, factor: Floats, df: Any, count: int
) -> Floats:
    """Draw X (size, rank, studies), for which X X' is Wishart, by Bartlett's decomposition."""
    rank = factor.shape[1]
    triangle = np.zeros((rank, rank, count))
    for row in range(rank):
        triangle[row, row] = np.sqrt(2 * random.standard_gamma(np.maximum(df - row, 0) / 2, count))
        for column in range(row):  # with fewer df than rows, the matrix is singular
            triangle[row, column] = random.standard_normal(count) * (column < df)
    return np.einsum("sr,rcb->scb", factor, triangle)


class WishartBlock(NamedTuple):
    """Combinations of a subject's values, whose squares and products are one Wishart matrix."""

    factor: Floats  # (endpoints * combinations, rank): a root of their covariance
    repeats: Floats  # (sequences,): how many independent sets of them a subject has


class SamplingDistribution(NamedTuple):
    """The joint distribution of the endpoints' sufficient statistics."""

    sizes: Floats  # (sequences,)
    rows: list[dict[str, slice]]  # for each endpoint, where each named form is among the next two
    mean: Floats
    factor: Floats
    first_doses: list[WishartBlock]  # for T and R
    further_doses: list[WishartBlock]
    classes: list[WishartBlock]


class DrawnStatistics(NamedTuple):
    """One endpoint of a batch of studies. A sum of squares that is always zero is a plain 0."""

    counts: Floats  # (sequences, studies or 1)
    forms: dict[str, Floats]  # (rows, studies): linear forms of the sequences' mean values
    first_doses: list[Any]  # for T and R: squares of the first dose minus the second, halved
    squares: list[Any]  # what they add to the corner of each of `Statistics.products`


def distribution_of(
    scenarios: Sequence[Scenario],
    correlation: Floats,
    forms: Sequence[Mapping[str, Floats]],
    *,
    between: bool,
) -> SamplingDistribution:
    """Work out the distribution for endpoints that share their design.

    forms: for each endpoint, what is wanted of the mean values, as rows over sequences and periods.
    between: without it a subject's mean of R counts as 0, which no comparison within subjects sees.
    """
    given, sizes = doses_due(scenarios[0].sequences), np.array(scenarios[0].sizes, dtype=float)
    test = given[TEST]
    truths = [TrueParameters.of(scenario) for scenario in scenarios]
    loadings = [truth.loadings for truth in truths]

    def factor(each: list[Floats]) -> Floats:
        endpoint = np.repeat(np.arange(len(each)), [len(rows) for rows in each])
        stacked = np.concatenate(each)
        return cholesky_factor(stacked @ stacked.T * correlation[np.ix_(endpoint, endpoint)])

    def block(weights: Floats, repeats: Floats) -> WishartBlock:
        """weights: (combinations, sequences, periods), read at any sequence with repeats."""
        one = repeats.argmax()
        return WishartBlock(
            factor([weights[:, one] @ loading[one] for loading in loadings]), repeats
        )

    doses, dose = given.sum(axis=2), given.cumsum(axis=2) * given
    pairs = ((dose == 1) * 1.0 - (dose == 2)) / np.sqrt(2)
    means = given / doses.clip(1)[..., None]
    if not between:
        means = np.stack([means[TEST] - means[REFERENCE], 0 * test]) * doses.all(axis=0)[:, None]
    member = dose_classes(doses)[1]

    stacks = [np.concatenate(list(named.values())).reshape(-1, *test.shape) for named in forms]
    of_means = [
        np.einsum("rsp,spz,s->rsz", rows, loading, sizes**-0.5).reshape(len(rows), -1)
        for rows, loading in zip(stacks, loadings, strict=True)
    ]
    ends = iter(np.cumsum([len(rows) for named in forms for rows in named.values()]))
    return SamplingDistribution(
        sizes=sizes,
        rows=[
            {name: slice((end := next(ends)) - len(rows), end) for name, rows in named.items()}
            for named in forms
        ],
        mean=np.concatenate([np.tensordot(s, t.mean) for s, t in zip(stacks, truths, strict=True)]),
        factor=factor(of_means),
        first_doses=[block(pairs[[t]], 1.0 * (doses[t] > 1)) for t in (TEST, REFERENCE)],
        # Every contrast of one treatment's doses has the same distribution.
        further_doses=[block(pairs[[t]], (doses[t] - 2).clip(0)) for t in (TEST, REFERENCE)],
        classes=[block(means, 1.0 * (member == index)) for index in range(member.max() + 1)],
    )


def draw_statistics(
    distribution: SamplingDistribution,
    random: np.random.Generator,
    count: int,
    size_factor: Any = 1.0,
) -> list[DrawnStatistics]:
    """Draw each endpoint of some studies.

    size_factor: each study's subjects, as a multiple of `distribution.sizes`.
    """
    counts, endpoints = np.multiply.outer(distribution.sizes, size_factor), len(distribution.rows)
    normals = random.standard_normal((distribution.factor.shape[1], count))
    values = np.einsum("rk,kb->rb", distribution.factor, normals / np.sqrt(size_factor))
    values += distribution.mean[:, None]

    def products(block: WishartBlock, *entries: tuple[int, int]) -> list[list[Any]]:
        """Give some entries of each endpoint's part of a block."""
        if not (block.repeats.any() and block.factor.size):
            return [[0] * len(entries)] * endpoints
        x = wishart_root(random, block.factor, block.repeats @ (counts - 1), count)
        parts = np.split(x, endpoints)
        varies = block.factor.any(axis=1).reshape(endpoints, -1)
        return [
            [np.einsum("cb,cb->b", x[i], x[j]) if does[i] and does[j] else 0 for i, j in entries]
            for x, does in zip(parts, varies, strict=True)
        ]

    first, further = (
        [products(block, (0, 0)) for block in blocks]
        for blocks in (distribution.first_doses, distribution.further_doses)
    )
    classes = [products(block, (0, 0), (0, 1), (1, 1)) for block in distribution.classes]
    return [
        DrawnStatistics(
            counts.reshape(len(counts), -1),
            {name: values[place] for name, place in rows.items()},
            [of[endpoint][0] for of in first],
            [a[endpoint][0] + b[endpoint][0] for a, b in zip(first, further, strict=True)]
            + [of[endpoint][entry] for entry in range(3) for of in classes],
        )
        for endpoint, rows in enumerate(distribution.rows)
    ]


class Regression(NamedTuple):
    """A regression on a design's fixed effects, as forms over sequences and periods."""

    estimate: Floats  # (1, values): the treatment effect
    lack_of_fit: Floats  # (any, values): their squares add up to the means' part of the residual
    weights: Floats  # of the products
    factor: float  # the estimate's variance over the residual variance
    rank: float
    df: float

    def scaled_df(self, size_factor: Any) -> Any:
        """Give the df of a study with `size_factor` times the subjects."""
        return (self.df + self.rank) * size_factor - self.rank


class Regressions(NamedTuple):
    """What a design's sequences and their sizes fix."""

    model: Regression  # Method A, or for parallel groups the pooled test
    reference: Regression  # of the values of Reference alone


def regressions(scenario: Scenario) -> Regressions:
    """Work out the forms for a scenario's design, without its losses."""
    return _regressions(Scenario(design=scenario.design, n=scenario.sizes))


@functools.lru_cache(maxsize=256)
def _regressions(design: Scenario) -> Regressions:
    cells, periods = reducer(design).cells, len(design.sequences[0])
    sizes = np.array(design.sizes, dtype=float)
    nothing = np.zeros((len(sizes), periods, periods, 1))
    empty = cells.reduce(sizes[:, None], nothing[:, 0], nothing).statistics()

    def as_forms(weights: Floats, fitted: LeastSquares, df: Floats) -> Regression:
        xy = weights @ cells.xy * sizes.repeat(periods)
        each = np.tensordot(weights, cells.yy, 1)
        yy = np.einsum("st,spq->sptq", np.diag(sizes), each).reshape(xy.shape[1], -1)
        coefficients = fitted.inverse[..., 0] @ xy
        lack_of_fit = cholesky_factor(
            yy - xy.T @ coefficients, np.full(len(yy), 100 * sizes.sum())
        ).T
        factor = fitted.inverse[-1, -1, 0]
        return Regression(coefficients[-1:], lack_of_fit, weights, factor, fitted.kept.sum(), df[0])

    if periods == 1:
        model = as_forms(overall(empty), *regress_overall(empty))
    else:
        model = as_forms(within_subjects(empty)[0], *regress_within_subjects(empty))
    alone = np.eye(len(empty.products))[REFERENCE]
    return Regressions(model, as_forms(alone, *regress_replicates(empty, REFERENCE)))


def is_regression(method: Method) -> bool:
    """Say whether a method is one of the regressions."""
    return method.model in ("A", "pooled")


def needed_forms(scenario: Scenario, regulation: Regulation, method: Method) -> dict[str, Floats]:
    """Name what a rule's estimates take from the sequences' means, so that no more is drawn."""
    given, (model, reference) = doses_due(scenario.sequences), regressions(scenario)
    test = given[TEST]
    forms = {"means": np.eye(test.size)}
    if is_regression(method):
        forms = {"estimate": model.estimate, "misfit": model.lack_of_fit}
    if regulation.needs_swr and not regulation.fda:
        forms["misfit of Reference"] = reference.lack_of_fit
    if regulation.theta is not None:
        weights = contrast_weights(test.T, given[REFERENCE].T).T
        rows = np.einsum("st,sp->stp", np.eye(len(test)), weights).reshape(len(test), -1)
        forms["contrasts"] = rows[weights.any(axis=1)]
    return forms


def estimators_from_statistics(
    scenario: Scenario, method: Method, drawn: DrawnStatistics, boundary: Bools
) -> Estimators:
    """Give the estimates of drawn statistics. Fits that end on the boundary are marked."""
    model, reference = regressions(scenario)
    doses, studies = doses_due(scenario.sequences).sum(axis=2), len(boundary)
    size_factor = drawn.counts[0] / scenario.sizes[0]

    def mean_square(squares: Any, df: Floats) -> VarianceEstimate:
        df = np.where(df > 0, df, np.nan)
        return VarianceEstimate(*(np.broadcast_to(array, studies) for array in (squares / df, df)))

    def residual(regression: Regression, lack_of_fit: Floats) -> VarianceEstimate:
        squares = _weighted(regression.weights, drawn.squares)
        if len(lack_of_fit):
            squares = squares + size_factor * np.einsum("rb,rb->b", lack_of_fit, lack_of_fit)
        return mean_square(squares, regression.scaled_df(size_factor))

    def by_contrasts(treatment: int) -> VarianceEstimate:
        return mean_square(
            drawn.first_doses[treatment], (doses[treatment] > 1) @ (drawn.counts - 1)
        )

    def contrast() -> Difference:
        both, taking = reducer(scenario).cells.doses.all(axis=0) * 1.0, doses.all(axis=0)
        squares = _weighted(np.concatenate([[0, 0], both, -2 * both, both]), drawn.squares)
        counts, means = drawn.counts[taking], drawn.forms["contrasts"]
        within = mean_square(squares, (counts - 1).sum(axis=0))
        return mean_contrast(counts.T, means.T, within, np.zeros(len(counts), int))

    def fit(needed: Bools) -> Difference:
        if method.mixed:
            return fit_mixed(_batch(scenario, drawn), needed, method, boundary)
        if not is_regression(method):
            return anova.batch_difference(_batch(scenario, drawn).statistics(), method.model)
        variance, df = residual(model, drawn.forms["misfit"])
        se = np.sqrt(variance * (model.factor / size_factor))
        return Difference(drawn.forms["estimate"][0], se, df)

    def by_anova(_: int) -> VarianceEstimate:  # no rule asks this of Test
        return residual(reference, drawn.forms["misfit of Reference"])

    return Estimators(studies, contrast, by_contrasts, by_anova, fit)


def _weighted(weights: Floats, squares: list[Any]) -> Any:
    return sum(
        weight * term
        for weight, term in zip(weights, squares, strict=True)
        if weight and np.ndim(term)
    )


def _batch(scenario: Scenario, drawn: DrawnStatistics) -> Batch:
    studies = drawn.forms["means"].shape[1]
    means = drawn.forms["means"].reshape(len(drawn.counts), -1, studies)
    counts = drawn.counts * np.ones(studies)
    sums = means * counts[:, None]
    batch = reducer(scenario).cells.reduce(counts, sums, sums[:, :, None] * means[:, None])
    for corner, squares in zip(batch.with_y[-1], drawn.squares, strict=True):
        corner += squares
    return batch
