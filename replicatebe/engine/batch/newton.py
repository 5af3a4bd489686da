"""Damped Newton's method on -2 REML, for a batch of studies at once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe.engine.batch import charts, covariance
from replicatebe.engine.batch.cells import Batch
from replicatebe.engine.batch.likelihood import Likelihood, LikelihoodData, evaluate
from replicatebe.engine.batch.start import moment_estimates
from replicatebe.engine.batch.tensors import keep, product, sweep
from replicatebe.engine.newton import BACKTRACK, FLAT, LONGEST_STEP, judge
from replicatebe.engine.solution import Solution, Status
from replicatebe.engine.start import FLOOR
from replicatebe.engine.statistics import Statistics
from replicatebe.engine.sweep import sweep_column

# Studies fitted together, so that they fill SIMD lanes: half as many if their products, of more
# than so many numbers each, would not stay in the CPU's cache.
LANES, SMALL = 64, 250


class Direction(NamedTuple):
    """Newton's step from a point, and what it shows about the point."""

    step: Array  # (coordinates, studies)
    decrement: Array  # (studies,)
    weakest: Array  # (studies,): the least curvature along a free coordinate
    singular: Array  # (studies,): the bound holds the point where it is
    landing: Array  # (studies,): the step ends on the bound, from inside it
    vanished: Array  # (2, studies)
    inverse: Array  # (coordinates, coordinates, studies): of the Hessian of the free coordinates


def direction(
    variances: Array, chart: charts.Chart, point: Likelihood, floor: Array, common: bool
) -> Direction:
    """Minimise the local quadratic within the bound, with any negative curvature reversed."""
    size = len(chart.unit)
    vanished = (variances[3:] <= floor) & (point.gradient[3:] > 0) & (floor > 0)
    held = jnp.pad(vanished | (floor == 0), ((0, 3), (0, 0)))[:size] & (not common)
    unit = keep(jnp.where(held, 0.0, chart.unit))
    units = unit[None] * unit[:, None]
    gradient = keep(product("vi,v->i", chart.jacobian, point.gradient) * unit)
    hessian = (point.hessian + charts.chart_curvature(variances, point.gradient, common)) * units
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
    singular, landing = (
        blocked & (chart.distance_to_bound == 0),
        blocked & (chart.distance_to_bound > 0),
    )
    weakest = jnp.minimum(pivots.min(axis=0), jnp.where(singular, jnp.inf, swept[-1, -1]))
    shrink = keep(LONGEST_STEP / jnp.abs(step).max(axis=0).clip(LONGEST_STEP))
    inverse = -units * sweep_column(swept, size - 1, jnp.where(singular, 0.0, inverse_pivot))
    decrement = -product("i,i->", step, gradient)
    return Direction(
        keep(step * unit * shrink[None]),
        decrement,
        weakest,
        singular,
        landing,
        vanished,
        inverse,
    )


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

    Give the estimates of the last effect, and say which studies are thin, as in `Start`. The search
    ends when only so many `stragglers` are unfinished, and of these it gives only the variances.
    """
    xx = keep((batch.xx[..., None] * batch.counts[None, None]).sum(axis=2))
    statistics = Statistics(keep(jnp.concatenate([xx, batch.with_y])), batch.subjects, batch.doses)
    design = covariance.covariance_design(statistics)
    first = moment_estimates(statistics, design, common)
    data = LikelihoodData(statistics.products, design, first.kept)
    floor = FLOOR * first.variances[3:]
    lowest = jnp.pad(floor, ((3, 0), (0, 0)), constant_values=-jnp.inf)

    @jax.jit  # so that finding its shapes and running it share one trace
    def examine(trial: Array) -> tuple[Likelihood, Direction]:
        chart = charts.chart_around(trial, common)
        point = evaluate(trial, chart.jacobian, data)
        return point, direction(trial, chart, point, floor, common)

    def advance(state: tuple[Array, Search, Any]) -> tuple[Array, Search, Any]:
        count, search, _ = state
        active = search.status == Status.UNFINISHED.value
        # A finished study is evaluated again where it stands, so the last pass serves them all.
        moved = jnp.maximum(charts.take_step(search.best, search.step, common), lowest)
        trial = keep(jnp.where((active & (count > 0) & (count <= limit))[None], moved, search.best))
        point, newton = examine(trial)
        accepted, arrived = judge(
            search, point.m2reml, newton.decrement, newton.weakest, newton.landing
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
        flat=newton.weakest < FLAT,
        singular=newton.singular,
        vanished=newton.vanished,
        m2reml=point.m2reml,
        variances=search.best,
        uncertainty=2 * newton.inverse,
        coefficients=point.coefficients,
        covariance=point.covariance,
        slopes=point.slopes,
    )
    return solution, first.thin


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
