"""Damped Newton's method on -2 REML, for a batch of studies at once.

The search starts from moment estimates, and steps in a `Chart`, which is a set of coordinates laid
afresh around each point. The CSH model has G = l l' + d e e'. That is the Cholesky form with its
last entry squared and the larger variance as pivot, so that d >= 0 is the only constraint, and
d = 0 is exactly the boundary: a correlation of +-1 or a zero variance. Within-subject variances
are on the log scale. Under both models the bounded coordinate comes last.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe.engine.batch import likelihood
from replicatebe.engine.batch.cells import Batch, triangle
from replicatebe.engine.batch.likelihood import (
    CovarianceDesign,
    Likelihood,
    LikelihoodData,
    evaluate,
)
from replicatebe.engine.batch.tensors import column_sum, keep, product, sweep, traces, unpacked
from replicatebe.engine.solution import Solution, Status
from replicatebe.engine.solve import BACKTRACK, FLAT, LONGEST_STEP, check_step
from replicatebe.engine.start import FEW_DF, FLOOR, LEAST_BETWEEN, PILOT_WEIGHT, Start
from replicatebe.engine.statistics import (
    Statistics,
    invert_unless_aliased,
    overall,
    sweep_column,
    within_subjects,
)
from replicatebe.engine.structures import ROUNDING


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
    # A variance without df borrows the smallest at hand, which also sets its floor.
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
    few_df = few_repeats | (jnp.minimum(between_df, pairs - 2) <= FEW_DF)
    return Start(keep(variances), kept[3], status, few_df)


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


# Studies fitted together, so that they fill SIMD lanes: half as many if their products, of more
# than so many numbers each, would not stay in the CPU's cache.
LANES, SMALL = 64, 250


class Direction(NamedTuple):
    """Newton's step from a point, and what it shows about the point."""

    step: Array  # (coordinates, studies)
    decrement: Array  # (studies,)
    least_curvature: Array  # (studies,): the least curvature along a free coordinate
    singular: Array  # (studies,): the bound holds the point where it is
    landing: Array  # (studies,): the step ends on the bound, from inside it
    vanished: Array  # (2, studies)
    inverse: Array  # (coordinates, coordinates, studies): of the Hessian of the free coordinates


def direction(
    variances: Array, chart: Chart, point: Likelihood, floor: Array, common: bool
) -> Direction:
    """Minimise the local quadratic within the bound, with any negative curvature reversed."""
    size = len(chart.unit)
    vanished = (variances[3:] <= floor) & (point.gradient[3:] > 0) & (floor > 0)
    held = jnp.pad(vanished | (floor == 0), ((0, 3), (0, 0)))[:size] & (not common)
    unit = keep(jnp.where(held, 0.0, chart.unit))
    units = unit[None] * unit[:, None]
    gradient = keep(product("vi,v->i", chart.jacobian, point.gradient) * unit)
    hessian = (point.hessian + chart_curvature(variances, point.gradient, common)) * units
    hessian += np.eye(size)[:, :, None] * held[None]

    def invert(_: Any, pivot: Array) -> Array:
        return 1 / jnp.abs(pivot).clip(FLAT / 10)

    swept, pivots = sweep(keep(hessian), size - 1, invert)
    last = (np.arange(size) == size - 1)[:, None]
    # How the other coordinates follow the bounded one, and their step if it stays where it is.
    follow = keep(jnp.where(last, 1.0, -swept[-1]))
    held_inverse = keep(jnp.where(last[None] | last[:, None], 0.0, -swept))
    inverse_pivot = invert(None, swept[-1, -1])
    pull = product("i,i->", follow, gradient)
    fall = jnp.minimum(pull * inverse_pivot, chart.distance_to_bound / unit[-1])
    step = keep(-product("ij,j->i", held_inverse, gradient) - follow * keep(fall)[None])

    # A bound that the likelihood does not press against holds nothing.
    blocked = (fall >= chart.distance_to_bound / unit[-1]) & (pull > FLAT)
    singular = blocked & (chart.distance_to_bound == 0)
    landing = blocked & (chart.distance_to_bound > 0)
    least_curvature = jnp.minimum(pivots.min(axis=0), jnp.where(singular, jnp.inf, swept[-1, -1]))
    shrink = keep(LONGEST_STEP / jnp.abs(step).max(axis=0).clip(LONGEST_STEP))
    inverse = -units * sweep_column(swept, size - 1, jnp.where(singular, 0.0, inverse_pivot))
    decrement = -product("i,i->", step, gradient)
    step = keep(step * unit * shrink[None])
    return Direction(step, decrement, least_curvature, singular, landing, vanished, inverse)


class Search(NamedTuple):
    """Where each study's search stands."""

    best: Array  # (5, studies)
    m2reml: Array
    decrement: Array
    step: Array  # to try next from best
    status: Array
    iterations: Array


def minimise(
    batch: Batch, given: Array, limit: Array, stragglers: Array, common: bool
) -> tuple[Solution, Array]:
    """Fit in at most `limit` steps, from the given variances or, where NaN, from moments.

    Give the estimates of the last effect, and mark the studies with few df, as in `Start`. The
    search ends when only so many `stragglers` are unfinished; for these it gives only variances.
    """
    xx = keep((batch.xx[..., None] * batch.counts[None, None]).sum(axis=2))
    statistics = Statistics(keep(jnp.concatenate([xx, batch.with_y])), batch.subjects, batch.doses)
    design = likelihood.covariance_design(statistics)
    first = moment_estimates(statistics, design, common)
    data = LikelihoodData(statistics.products, design, first.kept)
    floor = FLOOR * first.variances[3:]
    lowest = jnp.pad(floor, ((3, 0), (0, 0)), constant_values=-jnp.inf)

    @jax.jit  # so that finding its shapes and running it share one trace
    def examine(trial: Array) -> tuple[Likelihood, Direction]:
        chart = chart_around(trial, common)
        point = evaluate(trial, chart.jacobian, data)
        return point, direction(trial, chart, point, floor, common)

    def advance(state: tuple[Array, Search, Any]) -> tuple[Array, Search, Any]:
        count, search, _ = state
        active = search.status == Status.UNFINISHED.value
        # A finished study is evaluated again where it stands, so the last pass serves them all.
        moved = jnp.maximum(take_step(search.best, search.step, common), lowest)
        trial = keep(jnp.where((active & (count > 0) & (count <= limit))[None], moved, search.best))
        point, newton = examine(trial)
        accepted, arrived = check_step(
            search, point.m2reml, newton.decrement, newton.least_curvature, newton.landing
        )
        accepted = keep(active & accepted)
        search = Search(
            best=jnp.where(accepted[None], trial, search.best),
            m2reml=jnp.where(accepted, point.m2reml, search.m2reml),
            decrement=jnp.where(accepted, newton.decrement, search.decrement),
            step=jnp.where(accepted[None], newton.step, BACKTRACK * search.step),
            status=jnp.where(accepted & arrived, Status.CONVERGED.value, search.status),
            iterations=search.iterations + (active & (count > 0) & (count <= limit)),
        )
        return count + 1, search, (point, newton)

    def unfinished(state: tuple[Array, Search, Any]) -> Array:
        count, search, _ = state
        # One pass beyond the limit returns a study that is still searching to its best point.
        searching = (search.status == Status.UNFINISHED.value).sum() > stragglers
        return (count == 0) | ((count <= limit + (limit > 0)) & searching)

    initial = jnp.where(jnp.isnan(given), first.variances, jnp.maximum(given, lowest))
    far = jnp.full_like(initial[0], jnp.inf)
    step = jnp.zeros_like(initial[: 2 if common else 5])
    search = Search(initial, far, far, step, first.status, jnp.zeros_like(first.status))
    blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), examine.eval_shape(initial))
    _, search, (point, newton) = jax.lax.while_loop(
        unfinished, advance, (jnp.array(0), search, blank)
    )

    solution = Solution(
        status=search.status,
        iterations=search.iterations,
        decrement=jnp.abs(newton.decrement),
        flat=newton.least_curvature < FLAT,
        singular=newton.singular,
        vanished=newton.vanished,
        m2reml=point.m2reml,
        variances=search.best,
        uncertainty=2 * newton.inverse,
        coefficients=point.coefficients,
        covariance=point.covariance,
        slopes=point.slopes,
    )
    return solution, first.few_df


def minimise_in_lanes(
    batch: Batch, given: Array, counts: Array, common: bool
) -> tuple[Solution, Array]:
    """Do the same a few studies at a time.

    counts: the limit of steps, the studies to fit, and the percentage that may be stragglers.
    """
    limit, studies, percent = counts
    size = batch.with_y.shape[1] * (len(batch.xx) + len(batch.with_y))
    width = LANES if size <= SMALL else LANES // 2

    @jax.jit
    def block(index: Array) -> tuple[Solution, Array]:
        def lanes(array: Array) -> Array:
            return keep(jax.lax.dynamic_slice_in_dim(array, index * width, width, axis=-1))

        return minimise(batch.each(lanes), lanes(given), limit, width * percent // 100, common)

    # The loop fills one table, since XLA is much slower to fill an array for each field.
    def fill(index: Array, table: Array) -> Array:
        rows = [field.reshape(-1, width) for field in jax.tree.leaves(block(index))]
        part = jnp.concatenate(rows, dtype=float)
        return jax.lax.dynamic_update_slice_in_dim(table, part, index * width, axis=-1)

    blocks = -(-studies // width)
    fields, tree = jax.tree.flatten(block.eval_shape(blocks))
    ends = np.cumsum([field.size // width for field in fields])
    blank = jnp.zeros((ends[-1], given.shape[-1]))
    table = jax.lax.fori_loop(jnp.zeros_like(blocks), blocks, fill, blank)
    parts = zip(jnp.split(table, ends[:-1]), fields, strict=True)
    return jax.tree.unflatten(
        tree, [rows.reshape(*field.shape[:-1], -1).astype(field.dtype) for rows, field in parts]
    )
