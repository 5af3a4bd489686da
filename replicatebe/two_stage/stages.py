"""What the decisions need to know of a stage that was run, and of one that is to be."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from replicatebe._arrays import Floats
from replicatebe.engine.statistics import Statistics, overall
from replicatebe.models.choice import Method
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import regress, regress_within_subjects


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
        if is_parallel:
            fitted = regress(statistics, overall(statistics))
            df, evaluable = subjects - fitted.kept.sum(axis=0), subjects
        else:
            fitted, df = regress_within_subjects(statistics)
            evaluable = statistics.doses.all(axis=0) @ statistics.subjects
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
