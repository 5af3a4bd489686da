"""Fit one study: Newton's method, more starts where one is not enough, then BFGS."""

from typing import Any

import numpy as np

from replicatebe._arrays import Floats
from replicatebe.engine import bfgs, newton
from replicatebe.engine.blocks import Blocks
from replicatebe.engine.runtime.compiled import run
from replicatebe.engine.runtime.padding import padded
from replicatebe.engine.solution import FDA, METHOD_B, Solution, Status, Structure
from replicatebe.engine.start import FLOOR, Start, other_starts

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
        return run(
            newton.minimise_by_newton,
            blocks,
            variances,
            floors,
            limit,
            use=use,
            structure=structure,
        )

    def by_bfgs() -> Solution:
        """Newton's method then confirms the end point and settles the boundary."""
        variances, iterations = bfgs.minimise_by_bfgs(blocks, start.variances, structure)
        solution = by_newton(variances)
        return solution._replace(iterations=solution.iterations + iterations)

    def better(best: Solution, other: Solution) -> Solution:
        return other if improves(other, best.status, best.m2reml) else best

    best = by_newton(start.variances) if optimizer == "newton" else by_bfgs()
    # Under fa0(1) each sign of the correlation has an optimum of its own.
    if needs_restarts(best, start.thin or structure.between == "fa0(1)"):
        for variances in other_starts(best.variances, structure):
            best = better(best, by_newton(variances))
    if best.status == Status.UNFINISHED.value:
        best = better(best, by_bfgs() if optimizer == "newton" else by_newton(start.variances))
    return best._replace(
        coefficients=best.coefficients[effects],
        covariance=best.covariance[effects, effects],
        slopes=best.slopes[:, effects, effects],
    )


def needs_restarts(solution: Solution, thin: Any) -> Any:
    """Say whether other starts may find a better optimum, for a study or for each of a batch."""
    converged = solution.status == Status.CONVERGED.value
    unfinished = solution.status == Status.UNFINISHED.value
    return unfinished | (converged & (thin | (solution.iterations >= WANDERING)))


def improves(other: Solution, status: Any, m2reml: Any) -> Any:
    """Say whether another fit converged and is better than one that ended so."""
    margin = np.where(status == Status.UNFINISHED, -1e-4, BETTER)
    # Written as a negation so that a likelihood of NaN loses.
    return (other.status == Status.CONVERGED) & ~(other.m2reml > m2reml - margin)
