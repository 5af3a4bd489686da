"""The coordinates in which Newton's method steps, laid afresh around each point.

The CSH model has G = l l' + d e e'. That is the Cholesky form with its last entry squared and the
larger variance as pivot, so that d >= 0 is the only constraint, and d = 0 is exactly the boundary:
a correlation of +-1 or a zero variance. Within-subject variances are on the log scale. In both
charts the bounded coordinate comes last.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe.engine.batch.tensors import keep, product
from replicatebe.engine.structures import ROUNDING


class Chart(NamedTuple):
    """variances(step) = variances + jacobian @ step, to first order."""

    jacobian: Array  # (5, coordinates, studies)
    unit: Array  # (coordinates, studies): a large step in each coordinate
    distance_to_bound: Array  # (studies,): how far the last coordinate can fall


def _factor(variances: Array) -> tuple[Array, Array, Array]:
    """Split G into l (2, studies), d and the indicator e (2, studies)."""
    between = variances[:3:2]
    share = between / (between + variances[3:])
    other = keep(jnp.where(np.array([[False], [True]]) == (share[0] >= share[1])[None], 1.0, 0.0))
    lead = jnp.sqrt(between[0] * other[1] + between[1] * other[0])
    follow = variances[1] / jnp.where(lead > 0, lead, 1.0)
    total = between[0] * other[0] + between[1] * other[1]
    within = variances[3] * other[0] + variances[4] * other[1]
    rest = total - follow**2
    loading = keep(other * follow[None] + (1 - other) * lead[None])
    return loading, keep(jnp.where(rest > ROUNDING * (total + within), rest, 0.0)), other


def _table(*entries: tuple[int, int, int, float], sources: int) -> np.ndarray:
    """Build a constant (rows, columns, sources, 1) from (row, column, source, factor)."""
    table = np.zeros((5, 5, sources, 1))
    for row, column, source, factor in entries:
        table[row, column, source] = factor
    return table


# Coordinates: log wT, log wR, lT, lR, d. Sources: wT, wR, lT, lR, eT, eR.
_JACOBIAN = _table(
    (3, 0, 0, 1), (4, 1, 1, 1),
    (0, 2, 2, 2), (1, 2, 3, 1), (1, 3, 2, 1), (2, 3, 3, 2),
    (0, 4, 4, 1), (2, 4, 5, 1),
    sources=6,
)  # fmt: skip
# Sources: the gradient by the entries of G, and by log wT and log wR.
_CURVATURE = _table(
    (2, 2, 0, 2), (2, 3, 1, 1), (3, 2, 1, 1), (3, 3, 2, 2), (0, 0, 3, 1), (1, 1, 4, 1), sources=5
)


def chart_around(variances: Array, common: bool) -> Chart:
    """Lay a chart. common: the coordinates are log w and g, both shared by T and R."""
    within = variances[3:]
    total = variances[:3:2] + within
    one = jnp.ones_like(within)
    if common:
        is_within = (np.arange(5) >= 3)[:, None]
        jacobian = jnp.stack([is_within * within[:1], ~is_within * one[:1]], axis=1)
        distance = jnp.where(variances[0] > ROUNDING * total[0], variances[0], 0.0)
        return Chart(jacobian, jnp.stack([one[0], total[0]]), distance)
    loading, rest, other = _factor(variances)
    jacobian = product("abs,s->ab", _JACOBIAN, keep(jnp.concatenate([within, loading, other])))
    unit = jnp.concatenate([one, jnp.sqrt(total), product("t,t->", total, other)[None]])
    return Chart(jacobian, keep(unit), rest)


def chart_curvature(variances: Array, gradient: Array, common: bool) -> Array:
    """Give the part of the Hessian that comes from the chart's not being linear."""
    by_log = gradient[3:] * variances[3:]
    if common:
        return (by_log[0] + by_log[1])[None, None] * np.diag([1.0, 0])[:, :, None]
    return product("abs,s->ab", _CURVATURE, keep(jnp.concatenate([gradient[:3], by_log])))


def take_step(variances: Array, step: Array, common: bool) -> Array:
    """Give the variances a step away."""
    if common:
        between, within = (variances[0] + step[1]).clip(0), variances[3] * jnp.exp(step[0])
        return jnp.stack([between, between, between, within, within])
    loading, rest, other = _factor(variances)
    loading = keep(loading + step[2:4])
    between = loading**2 + (rest + step[4]).clip(0)[None] * other
    within = keep(variances[3:] * jnp.exp(step[:2]))
    return jnp.stack([between[0], loading[0] * loading[1], between[1], *within])
