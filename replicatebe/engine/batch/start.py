"""The batch form of the moment estimates to start from."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe.engine.batch.cells import triangle
from replicatebe.engine.batch.covariance import CovarianceDesign
from replicatebe.engine.batch.tensors import column_sum, keep, product, sweep, traces, unpacked
from replicatebe.engine.solution import Status
from replicatebe.engine.start import FEW_DF, LEAST_BETWEEN, PILOT_WEIGHT, Start
from replicatebe.engine.statistics import Statistics, overall, within_subjects
from replicatebe.engine.sweep import invert_unless_aliased


def moment_estimates(statistics: Statistics, design: CovarianceDesign, common: bool) -> Start:
    """Estimate by moments, from products that are packed."""
    products = statistics.products
    centring, within_count = within_subjects(statistics)
    centred = product("k,pk->p", centring[:, None], products)
    whole = product("k,pk->p", overall(statistics)[:, None], products)
    scale = keep(whole[triangle(len(whole)).diagonal()])
    effects = len(scale) - 1

    def regress(matrix: Array) -> tuple[Array, Array, Array]:
        swept, pivots = sweep(
            matrix, effects, lambda k, pivot: invert_unless_aliased(pivot, scale[k])
        )
        kept = invert_unless_aliased(pivots, scale[:-1]) > 0
        return swept[-1], kept, column_sum(kept.astype(float))

    pilot = whole + PILOT_WEIGHT * centred
    matrices = unpacked(keep(jnp.stack([products[:, 0], products[:, 1], centred, pilot], axis=1)))
    solved, kept, rank = map(keep, jax.vmap(regress, in_axes=2)(matrices))
    df = keep(jnp.concatenate([design.contrasts, within_count[None]]) - rank[:3])
    squares = solved[:3, -1]
    varies = invert_unless_aliased(squares, scale[-1:]) > 0
    pooled = squares[2] / df[2].clip(1)
    mean_squares = jnp.where(df[:2] > 0, squares[:2] / df[:2].clip(1), pooled[None])
    # Without df of its own, a variance borrows the smallest at hand, which also sets its floor.
    within = jnp.where(
        df[:2] > 0, mean_squares, jnp.minimum(mean_squares[0], mean_squares[1])[None]
    )
    within = keep(jnp.where(design.contrasts > 0, within, 0.0))

    u = keep(jnp.where((np.arange(effects + 1) == effects)[:, None], -1.0, solved[3]))
    moments = traces(u[None] * u[:, None], products[:, 2:]).reshape(3, *design.subjects.shape)
    both = design.given[0, 1]
    pairs = column_sum(both * design.subjects)
    # Residuals are smaller than errors, by the effects that the means had to estimate.
    rows = column_sum(design.means)
    inflation = rows / (rows - rank[3] + jnp.maximum(rank[0], rank[1])).clip(1)
    noise = product("astc,a->stc", design.basis[3:], within) * design.subjects[None, None]
    excess = inflation[None, None] * moments - noise.reshape(4, *both.shape)[np.array([0, 1, 3])]
    between = product("ec,c->e", keep(excess), both) / pairs.clip(1)[None]
    spread = jnp.maximum(between[::2], LEAST_BETWEEN * pooled[None])
    if common:
        level = column_sum(spread) / 2
        variances = jnp.stack([level, level, level, pooled, pooled])
    else:
        # Without replicates nothing else keeps a correlation of 1 from making V singular.
        limit = jnp.sqrt(spread[0] * spread[1]) * jnp.where(column_sum(within) > 0, 1.0, 0.99)
        variances = jnp.stack([spread[0], between[1].clip(-limit, limit), spread[1], *within])

    between_df = column_sum(design.subjects) - (rank[3] - rank[2])
    constant = ~varies[2] if common else ((df > 0) & ~varies).any(axis=0)
    status = jnp.select(
        [(df[2] < (1 if common else 2)) | (between_df < 1) | (pairs < 1), constant],
        [Status.TOO_FEW_SUBJECTS.value, Status.NO_VARIATION.value],
        Status.UNFINISHED.value,
    )
    few_repeats = ((design.contrasts > 0) & (df[:2] <= FEW_DF)).any(axis=0) & (not common)
    thin = few_repeats | (jnp.minimum(between_df, pairs - 2) <= FEW_DF)
    return Start(keep(variances), kept[3], status, thin)
