"""The model: -2 REML as a function of the five variances. No derivative is written anywhere.

    -2 REML = log det V + log det Mxx + (Myy - Myx Mxx^-1 Mxy) + (N - p) log 2 pi

where M = [X y]' V^-1 [X y]. The fixed effects are profiled out, and the constant is SAS's.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from replicatebe.engine.statistics import Blocks


class FixedEffects(NamedTuple):
    """Generalised least squares at some variances."""

    coefficients: Array  # beta = Mxx^-1 Mxy
    covariance: Array  # C = Mxx^-1


def minus_2_reml(variances: Array, blocks: Blocks) -> tuple[Array, FixedEffects]:
    """Evaluate the objective. variances: G's entries TT, TR and RR, then within T and within R."""
    # V_b = Z_b G Z_b' + R_b. A value that a block lacks gets a variance of 1, which adds nothing.
    z_t, z_r = blocks.loadings.T
    r_t, r_r = jnp.where(blocks.present, variances[None, 3:], 1.0).T
    tt = z_t * variances[0] * z_t + r_t
    tr = z_t * variances[1] * z_r
    rr = z_r * variances[2] * z_r + r_r
    determinant = tt * rr - tr**2
    inverse = jnp.array([[rr, -tr], [-tr, tt]]) / determinant[None, None]
    # The likelihood exists only where V is positive definite.
    log_det_v = blocks.counts @ jnp.log(jnp.where(tt > 0, determinant, jnp.nan))

    # With M = L L', L's corner is the root of Myy - Myx Mxx^-1 Mxy, and the rest factors Mxx.
    m = jnp.einsum("stb,bstij->ij", inverse, blocks.products)
    factor = jnp.linalg.cholesky(m)
    l_xx, l_yx, l_yy = factor[:-1, :-1], factor[-1, :-1], factor[-1, -1]
    identity = jnp.eye(len(l_xx))
    log_det_mxx = 2 * jnp.log((l_xx * identity).sum(axis=0)).sum()
    objective = log_det_v + log_det_mxx + l_yy**2 + blocks.residual_df * jnp.log(2 * jnp.pi)

    root = solve_triangular(l_xx, identity, lower=True)
    return objective, FixedEffects(l_yx @ root, root.T @ root)
