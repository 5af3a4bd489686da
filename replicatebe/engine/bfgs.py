"""BFGS on -2 REML, with the gradient from autodiff."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe._arrays import Floats
from replicatebe.engine.blocks import Blocks
from replicatebe.engine.likelihood import minus_2_reml
from replicatebe.engine.runtime.compiled import run
from replicatebe.engine.solution import Structure
from replicatebe.engine.structures import (
    BETWEEN,
    WITHIN,
    Parameterisation,
    parameters_from,
    variances_from,
)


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
