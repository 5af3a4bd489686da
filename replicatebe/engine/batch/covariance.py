"""The covariance V as weights on the reduced statistics, and their derivatives.

`variances` is always (5, studies): between TT, TR and RR, then within T and within R. V is linear
in these, which keeps the derivatives short. `directions` is (5, directions, studies): changes of
the variances along which to differentiate. In products, v runs over the variances, a and b over the
directions, c over the classes, and s, t and u over the two treatments.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe.engine.batch.tensors import column_sum, keep, product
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
    """Lay out V. A class's means have the covariance G + diag(wT / nT, wR / nR)."""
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
