"""Minimise -2 REML for one study, with the gradient and the observed Hessian from autodiff.

`solve` directs the search. It tries damped Newton's method, then other starting values where the
likelihood may have several maxima, and then BFGS if Newton's method has not converged.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe._arrays import Floats
from replicatebe.engine.likelihood import FixedEffects, minus_2_reml
from replicatebe.engine.runtime.compiled import run
from replicatebe.engine.solution import FDA, METHOD_B, Solution, Status, Structure
from replicatebe.engine.start import FLOOR, Start, other_starts
from replicatebe.engine.statistics import Blocks, padded, sweep_column
from replicatebe.engine.structures import (
    BETWEEN,
    WITHIN,
    Parameterisation,
    parameters_from,
    variances_from,
)

# On g' H^-1 g. It leaves each variance within 3e-7 of its standard error from the optimum.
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
    least_curvature: Array  # the least curvature along a free parameter
    blocked: Array  # the step ends on the bound
    inverse: Array  # of the Hessian of the free parameters, with zeros for the others


def direction(gradient: Array, hessian: Array, held: Array, distance_to_bound: Array) -> Direction:
    """Minimise the local quadratic, without taking the last parameter below its bound.

    Pivots count by their size alone, so that negative curvature also leads downhill.
    """
    free = ~held[:, None] & ~held[None, :]
    gradient, hessian = jnp.where(held, 0.0, gradient), jnp.where(free, hessian, jnp.diag(held))

    def sweep(matrix: Array, column: Any) -> tuple[Array, Array]:
        pivot = matrix[column, column]
        return sweep_column(matrix, column, 1 / jnp.abs(pivot).clip(FLAT / 10)), pivot

    # Sweeping the other parameters leaves their inverse, and how they follow the last one.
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
        least_curvature=jnp.minimum(pivots.min(), jnp.where(on_bound, jnp.inf, curvature)),
        blocked=blocked,
        inverse=free * (others + jnp.where(on_bound, 0.0, give) * jnp.outer(follow, follow)),
    )


def check_step(
    before: Any, m2reml: Array, decrement: Array, least_curvature: Array, landing: Array
) -> tuple[Array, Array]:
    """Say whether a trial point is accepted after the best one `before`, and whether it is the end.

    landing: its step ends on the bound, from inside it.
    """
    nearly = before.decrement < NEARLY
    slack = jnp.where(nearly, NEARLY, 0.0) * (1 + jnp.abs(m2reml))
    accepted = (m2reml <= before.m2reml + slack) & (decrement > -NEARLY)
    stalled = nearly & (decrement > before.decrement / 2) & (decrement < NEARLY)
    return accepted, ((decrement < TOLERANCE) | stalled) & (least_curvature > -FLAT) & ~landing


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
            flat=newton.least_curvature < FLAT,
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
        accepted, arrived = check_step(
            search.best, trial.best.m2reml, newton.decrement, newton.least_curvature, landing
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


def _bfgs_objective(move: Array, start: Array, blocks: Blocks, structure: Structure) -> Any:
    """Give -2 REML, the variances and the gradient, a move away from the start.

    BFGS knows no bounds, so it moves the square root of each parameter that is a variance.
    """
    parameterisation, logs = Parameterisation.around(start), WITHIN[structure.within]
    first = parameters_from(start, parameterisation, *structure)

    def objective(move: Array) -> tuple[Array, Array]:
        move = move[: len(first)]
        parameters = (first + move).at[:logs].set(first[:logs] + jnp.log((1 + move[:logs]) ** 2))
        if BETWEEN[structure.between].bounded:
            # A root of zero has no gradient, so BFGS could never leave it.
            noise = (start[3:] / parameterisation.totals).max()
            least = 0.05 * jnp.where(noise > 0, noise, 1.0)
            parameters = parameters.at[-1].set(first[-1].clip(least) * (1 + move[-1]) ** 2)
        variances = variances_from(parameters, parameterisation, *structure)
        return minus_2_reml(variances, blocks)[0], variances

    return jax.value_and_grad(objective, has_aux=True)(move)


def minimise_by_bfgs(blocks: Blocks, start: Floats, structure: Structure) -> tuple[Floats, int]:
    """Minimise from some variances. Give the variances at the end, and the iterations."""
    from scipy import optimize

    def evaluate(move: Floats) -> Any:
        return run(_bfgs_objective, move, start, blocks, structure=structure)

    origin = np.zeros(5)
    (first, _), _ = evaluate(origin)

    def objective(move: Floats) -> tuple[float, Floats]:
        (m2reml, _), gradient = evaluate(move)
        return (m2reml - first, gradient) if np.isfinite(m2reml) else (np.inf, origin)

    with np.errstate(all="ignore"):
        optimum = optimize.minimize(objective, origin, jac=True, method="BFGS", tol=1e-7)
    (_, variances), _ = evaluate(optimum.x)
    return variances, optimum.nit


MOST_STEPS = 150
# A fit replaces another only if its -2 REML is lower by more than rounding could make it.
BETTER = 1e-7
# A search this long has crossed ground that is far from quadratic, where other optima may lie.
WANDERING = 12


def solve(blocks: Blocks, start: Start, structure: Structure, optimizer: str) -> Solution:
    """Fit by REML, with "newton" or "bfgs" going first."""
    effects = slice(1 - blocks.products.shape[-1], None)
    blocks, floors = padded(blocks), FLOOR * start.variances[3:]
    limit = np.array(MOST_STEPS)
    use = "often" if structure in (FDA, METHOD_B) else "seldom"

    def by_newton(variances: Floats) -> Solution:
        arrays = blocks, variances, floors, limit
        return run(minimise_by_newton, *arrays, use=use, structure=structure)

    def by_bfgs() -> Solution:
        """Newton's method then confirms the end point and settles the boundary."""
        variances, iterations = minimise_by_bfgs(blocks, start.variances, structure)
        solution = by_newton(variances)
        return solution._replace(iterations=solution.iterations + iterations)

    def better(best: Solution, other: Solution) -> Solution:
        return other if improves(other, best.status, best.m2reml) else best

    best = by_newton(start.variances) if optimizer == "newton" else by_bfgs()
    # Under fa0(1) each sign of the correlation has a separate optimum.
    if needs_restarts(best, start.few_df or structure.between == "fa0(1)"):
        for variances in other_starts(best.variances, structure):
            best = better(best, by_newton(variances))
    if best.status == Status.UNFINISHED.value:
        best = better(best, by_bfgs() if optimizer == "newton" else by_newton(start.variances))
    return best._replace(
        coefficients=best.coefficients[effects],
        covariance=best.covariance[effects, effects],
        slopes=best.slopes[:, effects, effects],
    )


def needs_restarts(solution: Solution, few_df: Any) -> Any:
    """Say whether other starts may find a better optimum, for a study or for each of a batch."""
    converged = solution.status == Status.CONVERGED.value
    unfinished = solution.status == Status.UNFINISHED.value
    return unfinished | (converged & (few_df | (solution.iterations >= WANDERING)))


def improves(other: Solution, status: Any, m2reml: Any) -> Any:
    """Say whether another fit converged and is better than one that ended so."""
    margin = np.where(status == Status.UNFINISHED, -1e-4, BETTER)
    # Written as a negation so that a likelihood of NaN loses.
    return (other.status == Status.CONVERGED) & ~(other.m2reml > m2reml - margin)
