"""Damped Newton's method on -2 REML, with the gradient and the observed Hessian from autodiff."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from replicatebe.engine.blocks import Blocks
from replicatebe.engine.likelihood import FixedEffects, minus_2_reml
from replicatebe.engine.solution import Solution, Status, Structure
from replicatebe.engine.structures import (
    BETWEEN,
    WITHIN,
    Parameterisation,
    parameters_from,
    variances_from,
)
from replicatebe.engine.sweep import sweep_column

# On g' H^-1 g. It leaves each variance within 3e-7 of its own standard error from the optimum.
TOLERANCE = 1e-13
# Below this, rounding can hide a real improvement or stop the decrement from falling further.
NEARLY = 1e-7
# Curvature, per large step squared, that cannot be told from none.
FLAT = 1e-7
LONGEST_STEP = 2.0
BACKTRACK = 0.25


class Derivatives(NamedTuple):
    """The objective and the fixed effects at a point, and their derivatives by the parameters."""

    m2reml: Array
    gradient: Array
    hessian: Array
    effects: FixedEffects
    slopes: Array  # (parameters, effects, effects): of C


def differentiate(
    parameters: Array, parameterisation: Parameterisation, blocks: Blocks, structure: Structure
) -> Derivatives:
    """Take the gradient in reverse mode, and differentiate it and C once more in forward mode."""

    def objective(parameters: Array) -> Any:
        return minus_2_reml(variances_from(parameters, parameterisation, *structure), blocks)

    def first_order(parameters: Array) -> Any:
        (m2reml, effects), gradient = jax.value_and_grad(objective, has_aux=True)(parameters)
        return (gradient, effects.covariance), (m2reml, gradient, effects)

    (hessian, slopes), (m2reml, gradient, effects) = jax.jacfwd(first_order, has_aux=True)(
        parameters
    )
    return Derivatives(m2reml, gradient, hessian, effects, jnp.moveaxis(slopes, -1, 0))


class Direction(NamedTuple):
    """Newton's step from a point, and what it shows about the point."""

    step: Array
    decrement: Array
    weakest: Array  # the least curvature along a free parameter
    blocked: Array  # the step ends on the bound
    inverse: Array  # of the Hessian of the free parameters, with zeros for the others


def direction(gradient: Array, hessian: Array, held: Array, distance_to_bound: Array) -> Direction:
    """Minimise the local quadratic, where the last parameter can fall by no more than `room`.

    Pivots count by their size alone, so that negative curvature also leads downhill.
    """
    free = ~held[:, None] & ~held[None, :]
    gradient, hessian = jnp.where(held, 0.0, gradient), jnp.where(free, hessian, jnp.diag(held))

    def sweep(matrix: Array, column: Any) -> tuple[Array, Array]:
        pivot = matrix[column, column]
        return sweep_column(matrix, column, 1 / jnp.abs(pivot).clip(FLAT / 10)), pivot

    # Sweeping the other parameters leaves their own inverse, and how they follow the last one.
    swept, pivots = jax.lax.scan(sweep, hessian, jnp.arange(len(held) - 1))
    others = jnp.pad(-swept[:-1, :-1], (0, 1))
    follow, curvature = jnp.append(-swept[-1, :-1], 1.0), swept[-1, -1]
    pull, give = follow @ gradient, 1 / jnp.abs(curvature).clip(FLAT / 10)
    step = -others @ gradient - follow * jnp.minimum(pull * give, distance_to_bound)

    # A bound that the likelihood does not press against holds nothing.
    blocked = (pull * give >= distance_to_bound) & (pull > FLAT)
    on_bound = blocked & (distance_to_bound == 0)
    return Direction(
        step=step * LONGEST_STEP / jnp.abs(step).max().clip(LONGEST_STEP),
        decrement=-step @ gradient,
        weakest=jnp.minimum(pivots.min(), jnp.where(on_bound, jnp.inf, curvature)),
        blocked=blocked,
        inverse=free * (others + jnp.where(on_bound, 0.0, give) * jnp.outer(follow, follow)),
    )


def judge(
    before: Any, m2reml: Array, decrement: Array, weakest: Array, landing: Array
) -> tuple[Array, Array]:
    """Say whether a trial point is accepted after the best one `before`, and whether it is the end.

    landing: its step ends on the bound, from inside it.
    """
    nearly = before.decrement < NEARLY
    slack = jnp.where(nearly, NEARLY, 0.0) * (1 + jnp.abs(m2reml))
    accepted = (m2reml <= before.m2reml + slack) & (decrement > -NEARLY)
    stalled = nearly & (decrement > before.decrement / 2) & (decrement < NEARLY)
    return accepted, ((decrement < TOLERANCE) | stalled) & (weakest > -FLAT) & ~landing


class Search(NamedTuple):
    """Where the search stands: at its best point, with a step to try from there."""

    best: Solution
    parameterisation: Parameterisation
    parameters: Array
    step: Array


def minimise_by_newton(
    blocks: Blocks, start: Array, floors: Array, limit: Array, structure: Structure
) -> Solution:
    """Search from some variances, in at most `limit` steps.

    floors: (2,), where a within-subject variance counts as zero. A floor of zero holds it there.
    """
    logs, bounded = WITHIN[structure.within], BETWEEN[structure.between].bounded

    @jax.jit  # so that finding its shapes and running it share one trace
    def examine(variances: Array) -> tuple[Search, Direction]:
        variances = variances.at[3:].max(floors)
        parameterisation = Parameterisation.around(variances)
        parameters = parameters_from(variances, parameterisation, *structure)
        point = differentiate(parameters, parameterisation, blocks, structure)
        on_floor = variances[3:] <= floors * (1 + NEARLY)  # as exp(log(w)) is not quite w
        vanished = on_floor & (floors > 0) & (point.gradient[:logs] > 0)
        held = jnp.pad((vanished | (floors == 0))[:logs], (0, len(parameters) - logs))
        distance_to_bound = parameters[-1] if bounded else jnp.array(jnp.inf)
        newton = direction(point.gradient, point.hessian, held, distance_to_bound)
        solution = Solution(
            status=jnp.array(Status.UNFINISHED.value),
            iterations=jnp.array(0),
            decrement=newton.decrement,
            flat=newton.weakest < FLAT,
            singular=newton.blocked & (distance_to_bound == 0),
            vanished=vanished,
            m2reml=point.m2reml,
            variances=variances,
            uncertainty=2 * newton.inverse,
            coefficients=point.effects.coefficients,
            covariance=point.effects.covariance,
            slopes=point.slopes,
        )
        return Search(solution, parameterisation, parameters, newton.step), newton

    def advance(state: tuple[Array, Array, Search]) -> tuple[Array, Array, Search]:
        steps, variances, search = state
        trial, newton = examine(variances)
        landing = newton.blocked & ~trial.best.singular
        accepted, arrived = judge(
            search.best, trial.best.m2reml, newton.decrement, newton.weakest, landing
        )
        shorter = search._replace(step=BACKTRACK * search.step)
        search = jax.tree.map(functools.partial(jnp.where, accepted | (steps == 0)), trial, shorter)
        status = jnp.where(accepted & arrived, Status.CONVERGED.value, Status.UNFINISHED.value)
        search = search._replace(best=search.best._replace(status=status, iterations=steps))

        parameters = search.parameters + search.step
        if bounded:
            parameters = parameters.at[-1].max(0.0)
        return steps + 1, variances_from(parameters, search.parameterisation, *structure), search

    def unfinished(state: tuple[Array, Array, Search]) -> Array:
        steps, _, search = state
        return (steps <= limit) & (search.best.status != Status.CONVERGED.value)

    nowhere = jax.tree.map(jnp.ones_like, examine.eval_shape(start)[0])
    nowhere = nowhere._replace(best=nowhere.best._replace(m2reml=jnp.inf, decrement=jnp.inf))
    return jax.lax.while_loop(unfinished, advance, (jnp.array(0), start, nowhere))[2].best
