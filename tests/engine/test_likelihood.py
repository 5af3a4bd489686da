"""The objective's derivatives and the batch engine's rules, against autodiff of a dense REML."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from replicatebe.analysis.plan import prepare
from replicatebe.engine.batch import likelihood
from replicatebe.engine.batch.likelihood import LikelihoodData, evaluate
from replicatebe.engine.likelihood import minus_2_reml
from replicatebe.engine.runtime.compiled import float64_on_cpu
from replicatebe.engine.statistics import blocks_of, padded
from replicatebe.engine.structures import (
    BETWEEN,
    WITHIN,
    Parameterisation,
    parameters_from,
    variances_from,
)
from replicatebe.models.matrices import ModelMatrices

# Both sides are exact formulas in float64, on matrices whose condition is below 1e4.
ROUNDING = 1e-8
DIRECTIONS = np.random.default_rng(0).normal(size=(5, 5))
POINT = np.array([0.5, -0.2, 0.3, 0.1, 0.25])


def study(design):
    random = np.random.default_rng(len(design))
    data = dense.hard_study(random, design).query("subject <= 20").sample(frac=0.85, random_state=1)
    data["PK"] = np.exp(random.normal(size=len(data)))
    return dense.Dense(data), ModelMatrices.of(prepare(data, "PK", logged=False)).statistics


def blocks(statistics):
    return blocks_of(statistics, np.ones(statistics.products.shape[1] - 1, bool))


@pytest.mark.parametrize("design", ["TRTR|RTRT", "TRR|RTR|RRT", "TTTR|RRRT|TRTT", "TT|TR|RT|RR"])
def test_the_objective_equals_the_dense_one_padded_or_not(design):
    model, statistics = study(design)
    m2reml, beta, c = model.evaluate(POINT)
    beta, c = beta[1:], c[1:, 1:]  # the engine's columns are shifted, which moves the intercept
    unpadded = slice(-len(beta), None)
    for form in blocks(statistics), padded(blocks(statistics)):
        with float64_on_cpu():
            value, effects = jax.tree.map(np.asarray, jax.jit(minus_2_reml)(POINT, form))
        assert value == pytest.approx(m2reml, abs=ROUNDING)
        assert effects.coefficients[unpadded] == pytest.approx(beta, abs=ROUNDING)
        assert effects.covariance[unpadded, unpadded] == pytest.approx(c, abs=ROUNDING)


def test_the_objective_does_not_exist_where_a_block_is_negative_definite():
    with float64_on_cpu():
        variances = np.array([-9, 0, -9, 0.1, 0.1])
        assert np.isnan(jax.jit(minus_2_reml)(variances, blocks(study("TRTR|RTRT")[1]))[0])


@pytest.mark.parametrize("between", BETWEEN)
@pytest.mark.parametrize("within", WITHIN)
def test_each_structure_gives_its_variances_back(between, within):
    g = {"fa0(1)": [0.04, -0.1, 0.25], "intercept": [0.3] * 3}.get(between, POINT[:3])
    w = POINT[3:] if within == "separate" and between != "intercept" else [0.1, 0.1]
    with float64_on_cpu():
        variances = jnp.array([*g, *w])
        for first in False, True:
            parameterisation = Parameterisation.around(variances)._replace(reference_first=first)
            parameters = parameters_from(variances, parameterisation, between, within)
            actual = variances_from(parameters, parameterisation, between, within)
            np.testing.assert_allclose(np.asarray(actual), np.asarray(variances), rtol=ROUNDING)


@jax.jit
def by_rules(variances, statistics):
    kept = jnp.ones((statistics.products.shape[1] - 1, 2), bool)
    directions = jnp.broadcast_to(DIRECTIONS[..., None], (5, 5, 2))
    packed = jnp.moveaxis(statistics.products, 0, 2)[np.tril_indices(len(kept) + 1)]
    data = LikelihoodData(packed, likelihood.covariance_design(statistics), kept)
    return evaluate(variances, directions, data)


@pytest.mark.parametrize("design", ["TRR|RTR|RRT", "TT|TR|RT|RR"])
def test_the_batch_rules_equal_the_dense_derivatives(design):
    model, statistics = study(design)

    def value(variances):
        return model.evaluate(variances, jnp)[0]

    def variance(variances):
        return model.evaluate(variances, jnp)[2][-1, -1]

    with float64_on_cpu():
        ours = by_rules(np.tile(POINT[:, None], 2), statistics.select(np.zeros(2, int)))
        ours = jax.tree.map(lambda a: np.asarray(a)[..., -1], ours)
        gradient, hessian, slopes = jax.jit(
            lambda v: (jax.grad(value)(v), jax.hessian(value)(v), jax.grad(variance)(v))
        )(POINT)
    m2reml, beta, c = model.evaluate(POINT)
    for actual, expected in [
        (ours.m2reml, m2reml),
        (ours.coefficients[0], beta[-1]),
        (ours.covariance[0, 0], c[-1, -1]),
        (ours.gradient, gradient),
        (ours.hessian, DIRECTIONS.T @ np.asarray(hessian) @ DIRECTIONS),
        (ours.slopes[:, 0, 0], np.asarray(slopes) @ DIRECTIONS),
    ]:
        np.testing.assert_allclose(actual, np.asarray(expected), rtol=ROUNDING, atol=ROUNDING)
