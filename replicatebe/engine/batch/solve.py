"""Fit a batch of studies as `engine.solve` fits one: Newton's method, more starts, then BFGS."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.engine import bfgs
from replicatebe.engine.batch.cells import Batch
from replicatebe.engine.batch.newton import LANES, minimise_in_lanes
from replicatebe.engine.blocks import blocks_of
from replicatebe.engine.runtime.compiled import run
from replicatebe.engine.runtime.padding import padded
from replicatebe.engine.solution import FDA, METHOD_B, Solution, Status, Structure
from replicatebe.engine.solve import MOST_STEPS, improves, needs_restarts
from replicatebe.engine.start import by_moments, other_starts

Newton = Callable[..., tuple[Solution, Bools]]
# The percentage of a block's studies that it does not wait for. They are finished together later.
STRAGGLERS = 20


def solve(batch: Batch, *, common: bool, capacity: int) -> Solution:
    """Fit by REML, and give the estimates of the last effect. If it is aliased they are zero.

    capacity: how many studies the compiled program holds; any number can be fitted with it.
    """
    structure = METHOD_B if common else FDA
    newton = functools.partial(_newton, common=common, capacity=LANES * -(-capacity // LANES))
    solution, thin = newton(batch, None, stragglers=STRAGGLERS)
    _gather(solution, batch, newton)
    _restart(solution, np.flatnonzero(needs_restarts(solution, thin)), batch, newton, structure)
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


def _gather(solution: Solution, batch: Batch, newton: Newton) -> None:
    """Let the unfinished studies go on from where they stand."""
    studies = np.flatnonzero(solution.status == Status.UNFINISHED)
    if len(studies):
        rest, _ = newton(batch.select(studies), solution.variances[:, studies])
        rest = rest._replace(iterations=rest.iterations + solution.iterations[studies])
        for mine, theirs in zip(solution, rest, strict=True):
            mine[..., studies] = theirs


def _adopt(solution: Solution, studies: Ints, other: Solution) -> None:
    """Take other fits of some studies, where they converged and are better."""
    better = improves(other, solution.status[studies], solution.m2reml[studies])
    for mine, theirs in zip(solution, other, strict=True):
        mine[..., studies[better]] = theirs[..., better]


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
            variances, _ = bfgs.minimise_by_bfgs(blocks, start.variances, structure)
            _adopt(solution, study, newton(one, variances[:, None])[0])
