"""The estimates of complete studies, from their drawn statistics.

X'X is the same in every such study, so a regression is a fixed linear form of the sequences' mean
values, and its residual is a fixed quadratic form of them plus the squares about them.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe.engine.batch.cells import Batch
from replicatebe.engine.statistics import REFERENCE, overall, within_subjects
from replicatebe.engine.sweep import LeastSquares
from replicatebe.models.choice import Method
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import regress, regress_replicates, regress_within_subjects
from replicatebe.rules.estimates import (
    Estimators,
    VarianceEstimate,
    contrast_weights,
    mean_contrast,
)
from replicatebe.rules.regulations import Regulation
from replicatebe.simulation.batch import fit_fixed_effects, fit_mixed, reducer
from replicatebe.simulation.generator import is_test_period
from replicatebe.simulation.law import DrawnStatistics, cholesky_factor
from replicatebe.simulation.scenario import Scenario


class Regression(NamedTuple):
    """A regression on a design's fixed effects, as forms over sequences and periods."""

    estimate: Floats  # (1, values): the treatment effect
    lack_of_fit: Floats  # (any, values): their squares add up to the means' part of the residual
    weights: Floats  # of the products
    factor: float  # the estimate's variance over the residual variance
    rank: float
    df: float

    def scaled_df(self, size_factor: Any) -> Any:
        """Give the df with so many times the subjects."""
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
        model = as_forms(overall(empty), regress(empty, overall(empty)), sizes.sum()[None] - 2)
    else:
        model = as_forms(within_subjects(empty)[0], *regress_within_subjects(empty))
    alone = np.eye(len(empty.products))[REFERENCE]
    return Regressions(model, as_forms(alone, *regress_replicates(empty, REFERENCE)))


def is_regression(method: Method) -> bool:
    """Say whether a method is one of the regressions."""
    return method.model in ("A", "pooled")


def needed_forms(scenario: Scenario, regulation: Regulation, method: Method) -> dict[str, Floats]:
    """Name what a rule's estimates take from the sequences' means, so that no more is drawn."""
    test, (model, reference) = is_test_period(scenario), regressions(scenario)
    forms = {"means": np.eye(test.size)}
    if is_regression(method):
        forms = {"estimate": model.estimate, "misfit": model.lack_of_fit}
    if regulation.needs_swr and not regulation.fda:
        forms["misfit of Reference"] = reference.lack_of_fit
    if regulation.theta is not None:
        weights = contrast_weights(test.T, ~test.T).T
        rows = np.einsum("st,sp->stp", np.eye(len(test)), weights).reshape(len(test), -1)
        forms["contrasts"] = rows[weights.any(axis=1)]
    return forms


def estimators_from_statistics(
    scenario: Scenario, method: Method, drawn: DrawnStatistics, boundary: Bools
) -> Estimators:
    """Give the estimates of drawn statistics. Fits that end on the boundary are marked."""
    model, reference = regressions(scenario)
    test, studies = is_test_period(scenario), len(boundary)
    doses = np.stack([test.sum(axis=1), (~test).sum(axis=1)])
    size_factor = drawn.counts[0] / scenario.sizes[0]

    def spread(squares: Any, df: Floats) -> VarianceEstimate:
        df = np.where(df > 0, df, np.nan)
        return VarianceEstimate(*(np.broadcast_to(array, studies) for array in (squares / df, df)))

    def residual(regression: Regression, lack_of_fit: Floats) -> VarianceEstimate:
        squares = _weighted(regression.weights, drawn.squares)
        if len(lack_of_fit):
            squares = squares + size_factor * np.einsum("rb,rb->b", lack_of_fit, lack_of_fit)
        return spread(squares, regression.scaled_df(size_factor))

    def by_contrasts(treatment: int) -> VarianceEstimate:
        return spread(drawn.first_doses[treatment], (doses[treatment] > 1) @ (drawn.counts - 1))

    def contrast() -> Difference:
        both, taking = reducer(scenario).cells.doses.all(axis=0) * 1.0, doses.all(axis=0)
        squares = _weighted(np.concatenate([[0, 0], both, -2 * both, both]), drawn.squares)
        counts, means = drawn.counts[taking], drawn.forms["contrasts"]
        within = spread(squares, (counts - 1).sum(axis=0))
        return mean_contrast(counts.T, means.T, within, np.zeros(len(counts), int))

    def fit(needed: Bools) -> Difference:
        if method.mixed:
            return fit_mixed(_batch(scenario, drawn), needed, method, boundary)
        if not is_regression(method):
            return fit_fixed_effects(_batch(scenario, drawn).statistics(), method)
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
