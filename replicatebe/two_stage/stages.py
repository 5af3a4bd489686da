"""The estimates of a stage that was run, and the power and size of the next, over many studies."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.engine.statistics import Statistics
from replicatebe.models.choice import Method
from replicatebe.models.inference import Difference, score_at_t, t_at_score
from replicatebe.models.matrices import regress_overall, regress_within_subjects
from replicatebe.planning.power import tost_power


class Anova(NamedTuple):
    """The regression with one residual variance, which exists even where it leaves no df."""

    estimate: Floats
    factor: Floats  # the estimate's variance over the residual one; infinite if there is none
    squares: Floats
    df: Floats


class Stage(NamedTuple):
    """One stage of one endpoint, as arrays over studies."""

    difference: Difference  # by the rule's model; NaN where it cannot be had
    anova: Anova
    subjects: Floats  # with a value
    evaluable: Floats  # with Test and Reference

    @classmethod
    def of(cls, difference: Difference, statistics: Statistics, is_parallel: bool) -> "Stage":
        """Describe studies whose last fixed effect is the treatment."""
        subjects = statistics.doses.any(axis=0) @ statistics.subjects
        evaluable = subjects if is_parallel else statistics.doses.all(axis=0) @ statistics.subjects
        fitted, df = (regress_overall if is_parallel else regress_within_subjects)(statistics)
        factor = np.where(fitted.kept[-1], fitted.inverse[-1, -1], np.inf)
        anova = Anova(fitted.coefficients[-1], factor, fitted.residual, df)
        return cls(difference, anova, subjects, evaluable)

    @property
    def variance(self) -> Floats:
        """The residual variance that would give this SE, whichever model did."""
        return self.difference.se**2 / self.anova.factor

    def to_array(self) -> Floats:
        """Stack the figures as (9, studies)."""
        return np.array(np.broadcast_arrays(*self.difference, *self.anova, *self[2:]))

    @classmethod
    def from_array(cls, rows: Floats) -> "Stage":
        """Undo `to_array`."""
        return cls(Difference(*rows[:3]), Anova(*rows[3:7]), *rows[7:])

    def take(self, studies: Any) -> "Stage":
        """Keep some studies."""
        return self.from_array(self.to_array()[:, studies])


def pooled(first: Anova, second: Anova) -> Difference:
    """Give the ANOVA of both stages, in which they share only the treatment and the variance."""
    factor = 1 / (1 / first.factor + 1 / second.factor)
    estimate = factor * (first.estimate / first.factor + second.estimate / second.factor)
    apart = (first.estimate - second.estimate) ** 2 / (first.factor + second.factor)
    df = first.df + second.df + np.isfinite(second.factor)
    return Difference(estimate, np.sqrt(factor * (first.squares + second.squares + apart) / df), df)


def interaction_pvalue(first: Stage, second: Stage) -> Floats:
    """Test by Welch's t whether the stages' ratios differ. This never steers a decision."""
    a, b = first.difference, second.difference
    variance = a.se**2 + b.se**2
    df = variance**2 / (a.se**4 / a.df + b.se**4 / b.df)
    return 2 * special.stdtr(df, -np.abs(a.estimate - b.estimate) / np.sqrt(variance))


class StageDesign(NamedTuple):
    """A complete stage, which is made of blocks of one subject for each sequence."""

    sequences: int
    factor: float  # of `Anova`, for one block
    df_per_block: int
    df_lost: int

    def df(self, blocks: Any) -> Any:
        """Give the degrees of freedom."""
        return blocks * self.df_per_block - self.df_lost


@functools.lru_cache(maxsize=64)
def stage_design(sequences: tuple[str, ...], method: Method) -> StageDesign:
    """Work out a design's layout. Periods of a third treatment count for nothing."""
    count, periods = len(sequences), max(map(len, sequences))
    letters = np.array([list(sequence.ljust(periods)) for sequence in sequences])
    given = np.isin(letters, ("T", "R"))
    columns = (
        np.dstack([np.tile(np.eye(periods), (count, 1, 1)), letters == "T"]) * given[..., None]
    )
    if periods > 1:
        columns -= columns.sum(axis=1, keepdims=True) / given.sum(axis=1)[:, None, None]
    products = columns[given].T @ columns[given]
    factor = float(np.linalg.pinv(products, 1e-9)[-1, -1])
    if method.model == "C" or periods == 1:
        # Model C has these df, of one contrast for each subject, or on its boundary more.
        return StageDesign(count, factor, count, count)
    return StageDesign(
        count, factor, int(given.sum()) - count, np.linalg.matrix_rank(products, 1e-9)
    )


# The quadrature is then within 1e-4 of the truth at 2 df, and within 1e-6 from 10 df on.
NODES, TAIL = 24, 1e-9

PerLimit = tuple[Any, Any]  # for the test at the lower limit, and for that at the upper one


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
    """The power that a stage is to have, and the tests that it must pass."""

    distances: PerLimit  # from each limit to the planned log ratio, over the residual SD
    scores: PerLimit  # the normal scores that the tests must reach
    power: Any


def required_blocks(
    method: str, target: PowerTarget, stage: StageDesign, fewest: Any, most: Any
) -> Ints:
    """Give the fewest blocks that reach the target power, within some bounds."""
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
    return _smallest_sufficient(is_enough, (alone**2).astype(int) + 2, fewest, most)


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


def _smallest_sufficient(
    is_enough: Callable[[Ints, Ints], Bools], guess: Ints, fewest: Any, most: Any
) -> Ints:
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
