"""-2 REML with its gradient and Hessian, from the sufficient statistics of a batch.

With M = [X y]' V^-1 [X y], C = Mxx^-1, u = (beta, -1) and Q = C + u u', and M_a the derivative
of M along direction a:

    -2 REML   = log|V| + log|Mxx| + u' M u + (N - p) log 2 pi
    gradient  = d log|V| + <Q, M_a>
    Hessian   = d2 log|V| + <Q, M_ab> - tr(C M_a C M_b) - 2 u' M_a C M_b u

Beta is profiled out, as SAS does. These rules run many times faster on a batch than autodiff does.

V^-1 enters as weights on the statistics. `variances` is always (5, studies): between TT, TR and
RR, then within T and within R. V is linear in these, which keeps the derivatives short.
`directions` is (5, directions, studies): changes of the variances along which to differentiate. In
products, v runs over the variances, a and b over the directions, c over the classes, and s, t and
u over the two treatments.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe.engine.batch.tensors import column_sum, keep, product, sweep, traces, unpacked
from replicatebe.engine.statistics import Statistics

# The symmetric 2x2 matrices that go with the entries TT, TR and RR.
ENTRIES = np.array([[[1.0, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
# Which of the five variances is the within-subject one of each treatment.
WITHIN = np.eye(5, 2, -3)[:, :, None]


class CovarianceDesign(NamedTuple):
    """What the numbers of values fix about V."""

    basis: Array  # (5, 2, 2, classes, 1): each class's covariance of means, per unit variance
    given: Array  # (2, 2, classes, studies): which entries of that covariance exist
    subjects: Array  # (classes, studies)
    contrasts: Array  # (2, studies): within T and within R
    means: Array  # (2, studies): subjects with a mean of T, and of R
    log_scale: Array  # (studies,): undoes the scaling of the means, which is not a rotation


def covariance_design(statistics: Statistics) -> CovarianceDesign:
    """Describe V. A class's means have the covariance G + diag(wT / nT, wR / nR)."""
    doses, subjects = jnp.asarray(statistics.doses)[:, :, None], jnp.asarray(statistics.subjects)
    has = jnp.minimum(doses, 1)
    factors = jnp.concatenate([jnp.ones((3, *doses.shape[1:])), 1 / doses.clip(1)])
    return CovarianceDesign(
        basis=ENTRIES[[0, 1, 2, 0, 2], :, :, None, None] * factors[:, None, None],
        given=has[:, None] * has[None] * jnp.minimum(subjects, 1)[None, None],
        subjects=subjects,
        contrasts=product("tc,c->t", doses - has, subjects),
        means=product("tc,c->t", has, subjects),
        log_scale=product("c,c->", jnp.log(doses[0].clip(1) * doses[1].clip(1)), subjects),
    )


class Precision(NamedTuple):
    """The inverse of V, block by block, with zeros for what a study or a class does not have."""

    within: Array  # (2, studies)
    means: Array  # (2, 2, classes, studies)
    log_determinant: Array  # (studies,) of V


def precision(variances: Array, design: CovarianceDesign) -> Precision:
    """Invert V."""
    identity = np.eye(2)[:, :, None, None]
    full = product("vstc,v->stc", design.basis, variances)
    block = keep(jnp.where(design.given > 0, full, identity))
    determinant = keep(block[0, 0] * block[1, 1] - block[0, 1] ** 2)
    adjugate = identity * block[::-1, ::-1] - (1 - identity) * block
    replicated = design.contrasts > 0
    within = jnp.where(replicated, variances[3:], 1.0)
    log_determinant = (
        column_sum(keep(design.subjects * jnp.log(determinant)))
        + column_sum(keep(design.contrasts * jnp.log(within)))
        + design.log_scale
    )
    means = keep(design.given * adjugate * (1 / determinant)[None, None])
    return Precision(keep(replicated / within), means, log_determinant)


def product_weights(within: Array, means: Array) -> Array:
    """Order the blocks of V^-1, or of its derivatives, as the products that they multiply."""
    by_entry = [means[..., 0, 0, :, :], 2 * means[..., 0, 1, :, :], means[..., 1, 1, :, :]]
    return keep(jnp.concatenate([within, *by_entry], axis=-2))


def weight_derivatives(
    inverse: Precision, design: CovarianceDesign, directions: Array
) -> tuple[Array, Array]:
    """Give the weights' derivatives (directions, products, studies), and each class's P E_a."""
    rates = product("vstc,va->astc", design.basis, directions)
    scaled = product("suc,autc->astc", inverse.means, rates)
    means = product("asuc,utc->astc", scaled, inverse.means)
    within = directions[3:].swapaxes(0, 1) * inverse.within[None] ** 2
    return product_weights(-within, -means), scaled


def separable_derivatives(
    inverse: Precision, design: CovarianceDesign, directions: Array, scaled: Array, amounts: Array
) -> tuple[Array, Array]:
    """Differentiate log|V| + sum(weights * amounts), with the amounts held fixed.

    For a class of n subjects with precision P and amounts Q, the gradient by the variances is
    tr(E_v (n - P Q) P), and the Hessian along the directions is tr(P E_a P E_b (2 P Q - n)).
    The contrasts follow the same rule in one dimension.
    """
    by_entry = amounts[2:].reshape(3, *design.subjects.shape)
    full = product("est,ec->stc", ENTRIES[..., None], by_entry)
    spread = product("suc,utc->stc", inverse.means, full)
    counts = design.subjects[None, None] * np.eye(2)[:, :, None, None]
    slope = product("suc,utc->stc", keep(counts - spread), inverse.means)
    gradient = product("vstc,stc->v", design.basis, slope)
    bent = product("btuc,usc->bstc", scaled, keep(2 * spread - counts))
    hessian = product("astc,bstc->ab", scaled, bent)

    w, spread = inverse.within, inverse.within * amounts[:2]
    gradient += product("vt,t->v", WITHIN, w * (design.contrasts - spread))
    curvature = keep(directions[3:] * (w * w * (2 * spread - design.contrasts))[:, None])
    return gradient, hessian + product("ta,tb->ab", directions[3:], curvature)


class LikelihoodData(NamedTuple):
    """A batch of studies, ready for the likelihood."""

    products: Array  # (entries of a triangle, products, studies)
    design: CovarianceDesign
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

    Second derivatives are taken along the optimiser's directions, (5, directions, studies).
    Taken by the variances and transformed afterwards, they would lose twice as many digits when
    subjects differ far more than their repeated values do.
    """
    products, design, kept = data
    effects = len(kept)
    inverse = precision(variances, design)
    weights = product_weights(inverse.within, inverse.means)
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
    weight_slopes, scaled = weight_derivatives(inverse, design, directions)
    amounts = traces(q, products)
    gradient, hessian = separable_derivatives(inverse, design, directions, scaled, amounts)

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
