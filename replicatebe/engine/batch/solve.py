"""Fit a batch of studies as `engine.solve` fits one: Newton's method, more starts, then BFGS.

Under Method B, `inflated_covariance` then gives Kenward and Roger's (1997) adjustment.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.engine.batch.cells import Batch
from replicatebe.engine.batch.newton import LANES, minimise_in_lanes
from replicatebe.engine.runtime.compiled import run
from replicatebe.engine.solution import FDA, METHOD_B, Solution, Status, Structure
from replicatebe.engine.solve import MOST_STEPS, improves, minimise_by_bfgs, needs_restarts
from replicatebe.engine.start import by_moments, other_starts
from replicatebe.engine.statistics import (
    Statistics,
    blocks_of,
    least_squares,
    padded,
    within_subjects,
)

Newton = Callable[..., tuple[Solution, Bools]]
# The percentage of a block's studies that it does not wait for. They are finished together later.
STRAGGLERS = 20


def solve(batch: Batch, *, common: bool, capacity: int) -> Solution:
    """Fit by REML, and give the estimates of the last effect. If it is aliased they are zero.

    capacity: how many studies the compiled program holds; any number can be fitted with it.
    """
    structure = METHOD_B if common else FDA
    newton = functools.partial(_newton, common=common, capacity=LANES * -(-capacity // LANES))
    solution, few_df = newton(batch, None, stragglers=STRAGGLERS)
    _finish_stragglers(solution, batch, newton)
    _restart(solution, np.flatnonzero(needs_restarts(solution, few_df)), batch, newton, structure)
    _finish_by_bfgs(solution, batch, newton, structure)
    return solution


def _newton(
    batch: Batch, start: Floats | None, *, common: bool, capacity: int, stragglers: int = 0
) -> tuple[Solution, Bools]:
    count = batch.subjects.shape[-1]
    given = np.full((5, count), np.nan) if start is None else start
    parts = []
    for first in range(0, count, capacity):
        window = functools.partial(_window, first=first, capacity=capacity)
        counts = np.array([MOST_STEPS, min(capacity, count - first), stragglers])
        arrays = batch.each(window), window(given), counts
        parts.append(run(minimise_in_lanes, *arrays, use="batches", common=common))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1)[..., :count], *parts)


def _window(array: Floats, first: int, capacity: int) -> Floats:
    """Take some studies, padded with empty ones, which the engine turns away at once."""
    array = array[..., first : first + capacity]
    if array.shape[-1] == capacity:
        return array
    filled = np.zeros((*array.shape[:-1], capacity))
    filled[..., : array.shape[-1]] = array
    return filled


def _finish_stragglers(solution: Solution, batch: Batch, newton: Newton) -> None:
    """Let the unfinished studies go on from where they stand."""
    studies = np.flatnonzero(solution.status == Status.UNFINISHED)
    if len(studies):
        rest, _ = newton(batch.select(studies), solution.variances[:, studies])
        rest = rest._replace(iterations=rest.iterations + solution.iterations[studies])
        for target, source in zip(solution, rest, strict=True):
            target[..., studies] = source


def _adopt(solution: Solution, studies: Ints, other: Solution) -> None:
    """Take other fits of some studies, where they converged and are better."""
    better = improves(other, solution.status[studies], solution.m2reml[studies])
    for target, source in zip(solution, other, strict=True):
        target[..., studies[better]] = source[..., better]


def _restart(
    solution: Solution, studies: Ints, batch: Batch, newton: Newton, structure: Structure
) -> None:
    """Search some studies again from other starts."""
    if not len(studies):
        return
    starts = other_starts(solution.variances[:, studies], structure)
    part = batch.select(np.tile(studies, len(starts)))
    fits, _ = newton(part, np.concatenate(starts, axis=-1))
    for index in range(len(starts)):
        of_start = slice(index * len(studies), (index + 1) * len(studies))
        _adopt(solution, studies, Solution(*(array[..., of_start] for array in fits)))


def _finish_by_bfgs(solution: Solution, batch: Batch, newton: Newton, structure: Structure) -> None:
    """Fit what is unfinished by BFGS, one study at a time. Newton's method then confirms it."""
    for study in np.flatnonzero(solution.status == Status.UNFINISHED)[:, None]:
        one = batch.select(study)
        start = by_moments(one.statistics(), structure)
        if start.status == Status.UNFINISHED:
            blocks = padded(blocks_of(one.statistics(), start.kept))
            variances, _ = minimise_by_bfgs(blocks, start.variances, structure)
            _adopt(solution, study, newton(one, variances[:, None])[0])


def inflated_covariance(statistics: Statistics, solution: Solution) -> Floats:
    """Give C + 2 C sum(A_ab (Q_ab - P_a C P_b)) C as (effects, effects, studies).

    V has the eigenvalue w on the contrasts within subjects and w + n g on a mean of n values, so
    P_a = X' V^-1 V_a V^-1 X and Q_ab = X' V^-1 V_a V^-1 V_b V^-1 X are sums over those spaces.
    """
    products, (test, reference) = statistics.products, statistics.doses
    counts = test + reference
    of_means = np.array([test**2, 2 * test * reference, reference**2]) / counts.clip(1)
    means = np.einsum("ec,ecijs->cijs", of_means, products[2:].reshape(3, -1, *products.shape[1:]))
    spaces = np.concatenate(
        [np.tensordot(within_subjects(statistics)[0], products, 1)[None], means]
    )
    between, within = solution.variances[::3]
    by_between = np.outer([0, *counts], np.ones_like(between))
    rates = np.array([within + 0 * by_between, by_between])  # of each eigenvalue, by log w and by g
    inverse, a = 1 / (within + by_between * between).clip(1e-100), solution.uncertainty

    c = least_squares(np.einsum("es,eijs->ijs", inverse, spaces)).inverse
    spaces = spaces[:, :-1, :-1]
    p = np.einsum("aes,eijs->aijs", rates * inverse**2, spaces)
    q = np.einsum(
        "es,eijs->ijs", np.einsum("aes,abs,bes->es", rates, a, rates) * inverse**3, spaces
    )
    pc = np.einsum("aijs,jks->aiks", p, c)
    bias = q - np.einsum("aijs,ajks->iks", pc, np.einsum("abs,bjks->ajks", a, p))
    return c + 2 * np.einsum("ijs,jks->iks", c, np.einsum("jks,kls->jls", bias, c))
