"""Kenward and Roger's (1997) inflated covariance of the fixed effects.

With W = 2 H^-1 the covariance of the parameters, and those on the boundary held,

    linear form      C - sum(W * H_linear)
    SAS's DDFM=KR    C - sum(W * (H_linear + H_theta)) / 2

H_theta is the Hessian of C by the parameters, and H_linear is what it would be if the variances
were linear in them. The first form is the same in any parameters. The second is not, so it takes
those of SAS's code: FA0 with Reference first, and the within-subject variances themselves.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe._arrays import Floats
from replicatebe.engine.likelihood import minus_2_reml
from replicatebe.engine.runtime.compiled import run
from replicatebe.engine.solution import Solution, Structure
from replicatebe.engine.statistics import Blocks, padded
from replicatebe.engine.structures import WITHIN, Parameterisation, between_from, parameters_from


def hessians(variances: Array, blocks: Blocks, structure: Structure) -> Any:
    """Give H, H_theta and H_linear in SAS's parameters, which are on the last two axes."""
    parameterisation = Parameterisation.around(variances)._replace(reference_first=jnp.array(True))
    count = WITHIN[structure.within]
    theta = (
        parameters_from(variances, parameterisation, *structure)
        .at[:count]
        .set(variances[3:][:count])
    )

    def curved(theta: Array) -> Array:
        g = between_from(theta[count:], parameterisation, structure.between)
        return jnp.append(g, jnp.broadcast_to(theta[:count], (2,)))

    def quantities(moved: Array) -> tuple[Array, Array, Array]:
        straight = variances + jax.jvp(curved, (theta,), (moved - theta,))[1]
        m2reml, effects = minus_2_reml(curved(moved), blocks)
        return m2reml, effects.covariance, minus_2_reml(straight, blocks)[1].covariance

    return jax.jacfwd(jax.jacfwd(quantities))(theta)


def inflated_covariance(
    blocks: Blocks, solution: Solution, structure: Structure, linear_form: bool
) -> Floats:
    """Give the linear form, or SAS's."""
    if structure.between == "csh":
        structure = structure._replace(between="fa0(2)")
    hessian, h_theta, h_linear = run(
        hessians, solution.variances, padded(blocks), use="seldom", structure=structure
    )
    count = WITHIN[structure.within]
    free = np.full(len(hessian), solution.between.any())
    free[:count] = solution.within[:count] > 0
    if structure.between != "fa0(1)":
        free[-1] &= not solution.singular
    uncertainty = np.zeros_like(hessian)
    uncertainty[np.ix_(free, free)] = 2 * np.linalg.inv(hessian[np.ix_(free, free)])

    curvature = h_linear if linear_form else (h_linear + h_theta) / 2
    effects = slice(-len(solution.covariance), None)
    return solution.covariance - np.tensordot(curvature[effects, effects], uncertainty)
