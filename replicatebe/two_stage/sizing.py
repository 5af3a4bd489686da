"""The power of a stage, and the least size that gives enough of it, on arrays over studies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.models.inference import score_at_t, t_at_score
from replicatebe.planning.exact import tost_power
from replicatebe.two_stage.stages import StageDesign

# The quadrature is then within 1e-4 of the truth at 2 df, and within 1e-6 from 10 df on.
NODES, TAIL = 24, 1e-9

Pair = tuple[Any, Any]  # for the test at the lower limit, and for that at the upper one


def stage_power(method: str, noncentrality: Floats, quantiles: Floats, df: Floats) -> Floats:
    """Give the chance that both tests reject. The arguments are those of `tost_power`."""
    if method == "exact":
        return tost_power(noncentrality, quantiles, df, NODES, TAIL)
    if method == "nct":  # which SciPy gives as NaN where a tail underflows
        misses = np.nan_to_num(special.nctdtr(df, noncentrality, quantiles))
    else:
        misses = special.ndtr(score_at_t(df, quantiles - noncentrality))
    return (1 - misses.sum(axis=0)).clip(0)


class PowerTarget(NamedTuple):
    """What a stage is to achieve."""

    distances: (
        Pair  # from each limit to the planned log ratio, over the residual standard deviation
    )
    scores: Pair  # the normal scores that the tests must reach
    power: Any


def least_blocks(
    method: str, target: PowerTarget, stage: StageDesign, fewest: Any, most: Any
) -> Ints:
    """Give the fewest blocks that reach a goal, within some bounds."""
    figures = np.array(np.broadcast_arrays(*target.distances, *target.scores, target.power))
    figures[:2] /= np.sqrt(stage.factor)

    def is_enough(blocks: Ints, studies: Ints) -> Bools:
        selected, df = figures[:, studies], stage.df(blocks) * 1.0
        noncentrality, quantiles = selected[:2] * np.sqrt(blocks), t_at_score(df, selected[2:4])
        chance, error = normal_approximation_power(noncentrality, quantiles, df)
        close = (np.abs(chance - selected[4]) < error) | (method == "shifted")
        chance[close] = stage_power(method, noncentrality[:, close], quantiles[:, close], df[close])
        return chance >= selected[4]

    # The search starts from what the harder test alone would need, were the variance known.
    alone = ((figures[2:4] + special.ndtri(figures[4])) / figures[:2]).max(axis=0).clip(0, 1e3)
    return _least(is_enough, (alone**2).astype(int) + 2, fewest, most)


def normal_approximation_power(
    noncentrality: Floats, quantiles: Floats, df: Floats
) -> tuple[Floats, Floats]:
    """Approximate the exact power with normal distributions, and say how far off that may be.

    The bound was found by trial, with half as much again to spare, and a test holds it to that.
    """
    squares = quantiles**2 / df
    each = special.ndtr((noncentrality - quantiles * (1 - 1 / (4 * df))) / np.sqrt(1 + squares / 2))
    widest = noncentrality.sum(axis=0) / np.maximum(quantiles.sum(axis=0), 1e-9)
    too_wide = special.ndtr((1 - widest) * np.sqrt(2 * df))  # the chance of such an interval
    error = too_wide + (squares.max(axis=0) / 2).clip(0, 0.25) / df + 1e-5 + (df < 4)
    return each.sum(axis=0) - 1, error


def _least(is_enough: Callable[[Ints, Ints], Bools], guess: Ints, fewest: Any, most: Any) -> Ints:
    """Step away from each study's guess, ever further, and then bisect."""
    short, enough = fewest - 1 + 0 * guess, np.maximum(most, fewest) + 0 * guess
    studies, step = np.flatnonzero(enough - short > 1), 1
    trial = guess.clip(short + 1, enough - 1)[studies]
    while len(studies):
        does = is_enough(trial, studies)
        low = short[studies] = np.where(does, short[studies], trial)
        high = enough[studies] = np.where(does, trial, enough[studies])
        middle, is_open = (low + high) // 2, high - low > 1
        trial = np.where(does, np.maximum(trial - step, middle), np.minimum(trial + step, middle))
        studies, trial, step = studies[is_open], trial[is_open], 2 * step
    return enough
