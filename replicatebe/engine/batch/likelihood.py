"""-2 REML with its gradient and Hessian, from the reduced statistics.

With M = [X y]' V^-1 [X y], C = Mxx^-1, u = (beta, -1) and Q = C + u u', and M_a the derivative
of M along direction a:

    -2 REML   = log|V| + log|Mxx| + u' M u + (N - p) log 2 pi
    gradient  = d log|V| + <Q, M_a>
    Hessian   = d2 log|V| + <Q, M_ab> - tr(C M_a C M_b) - 2 u' M_a C M_b u

Beta is profiled out, as SAS does. These rules run many times faster on a batch than autodiff does.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe.engine.batch import covariance
from replicatebe.engine.batch.tensors import column_sum, keep, product, sweep, traces, unpacked


class LikelihoodData(NamedTuple):
    """A batch of studies, ready for the likelihood."""

    products: Array  # (entries of a triangle, products, studies)
    design: covariance.CovarianceDesign
    kept: Array  # (effects, studies): the columns of X that are not aliased


class Likelihood(NamedTuple):
    """The likelihood at some variances. Aliased columns have zeros throughout."""

    m2reml: Array  # (studies,)
    gradient: Array  # (5, studies): by the variances
    hessian: Array  # (directions, directions, studies)
    coefficients: Array  # (1, studies)
    covariance: Array  # (1, 1, studies): C
    slopes: Array  # (directions, 1, 1, studies): the derivatives of C


def evaluate(variances: Array, directions: Array, data: LikelihoodData) -> Likelihood:
    """Evaluate the likelihood, and the estimates of the last fixed effect.

    Second derivatives are taken along the optimiser's own directions, (5, directions, studies).
    Taken by the variances and transformed afterwards, they would lose twice as many digits when
    subjects differ far more than their repeated values do.
    """
    products, design, kept = data
    effects = len(kept)
    inverse = covariance.precision(variances, design)
    weights = covariance.product_weights(inverse.within, inverse.means)
    total = unpacked(product("k,pk->p", weights, products))
    swept, pivots = sweep(total, effects, lambda k, pivot: kept[k] / jnp.where(kept[k], pivot, 1))
    m2reml = keep(
        inverse.log_determinant
        + jnp.log(math.prod(jnp.where(kept, pivots / (2 * math.pi), 1)))
        + swept[-1, -1]
        + column_sum(design.contrasts + design.means) * math.log(2 * math.pi)
    )

    last = (np.arange(effects + 1) == effects)[:, None]
    u = keep(jnp.where(last, -1.0, swept[-1]))
    q = keep(u[None] * u[:, None] - jnp.where(last[None] | last[:, None], 0.0, swept))
    weight_slopes, scaled = covariance.weight_derivatives(inverse, design, directions)
    amounts = traces(q, products)
    gradient, hessian = covariance.separable_derivatives(
        inverse, design, directions, scaled, amounts
    )

    c = keep(-swept[:-1, :-1])
    m = unpacked(product("ak,pk->pa", weight_slopes, products))[:-1]
    cm = product("ik,kja->aij", c, m[:, :-1])
    mu = product("ija,j->ai", m, u)
    # In two steps, because one sum of so many terms is not vectorised.
    hessian -= column_sum(product("aij,bji->iab", cm, cm))
    hessian -= 2 * product("ai,bi->ab", mu, product("ij,bj->bi", c, mu))

    treatment = slice(effects - 1, effects)
    slopes = product("aik,kj->aij", cm[:, treatment], -c[:, treatment])
    return Likelihood(
        m2reml, keep(gradient), keep(hessian), u[treatment], c[treatment, treatment], slopes
    )
