"""The estimates that a rule decides on: FDA's contrasts within subjects, sWR and sWT."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.engine.statistics import ALIASED, REFERENCE, TEST, Statistics
from replicatebe.models.anova import mean_square
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import regress_replicates
from replicatebe.rules.regulations import EXACTLY, FDA_SWITCH, Regulation


class VarianceEstimate(NamedTuple):
    """An estimate of a within-subject variance, over studies. It is NaN where there is none."""

    variance: Any
    df: Any


def contrast_weights(test: Bools, reference: Bools) -> Floats:
    """Weight (periods, subjects) for mean T minus mean R; zero for those not due both."""
    both = test.any(axis=0) & reference.any(axis=0)
    return both * (test / test.sum(axis=0).clip(1) - reference / reference.sum(axis=0).clip(1))


def periods_cancel(weights: Floats) -> bool:
    """Say whether the mean of some sequences' contrasts (periods, sequences) is free of periods."""
    return bool(weights.any() and np.abs(weights.sum(axis=1)).max() < 1e-9)


def replicate_weights(given: Bools) -> Floats:
    """Weight (periods, subjects) for the first dose minus the second; zero for those due one."""
    dose = given.cumsum(axis=0) * given
    return (given.sum(axis=0) > 1) * ((dose == 1) * 1.0 - (dose == 2))


@dataclass(frozen=True, eq=False)
class Subjects:
    """Subject-level data of a batch of studies that share one design."""

    values: Floats  # (studies, periods, subjects); zero where not observed
    observed: Bools | None  # the same shape; None when nothing is missing
    test: Bools  # (periods, subjects)
    reference: Bools
    cell: Ints  # (subjects,) the sequence, or the sequence within the group
    # With groups: (subjects,) each one's group, or -1 if it has no weight in the contrast.
    group: Ints | None = None

    @property
    def contrast(self) -> Floats:
        """Weight (periods, subjects) for mean T minus mean R."""
        weights = contrast_weights(self.test, self.reference)
        return weights if self.group is None else weights * (self.group >= 0)

    def entering(self, weights: Floats) -> Bools:
        """Mark (studies, subjects) those who have every value that a contrast needs."""
        needed = weights != 0
        due = np.broadcast_to(needed.any(axis=0), (len(self.values), len(self.cell)))
        return due if self.observed is None else due & (self.observed | ~needed).all(axis=1)

    def with_both(self) -> Bools:
        """Mark (studies, subjects) those who have a value of Test and one of Reference."""
        observed = np.ones(self.values.shape, bool) if self.observed is None else self.observed
        return np.all([(observed & due).any(axis=1) for due in (self.test, self.reference)], axis=0)

    def _one_way(self, weights: Floats) -> tuple[Floats, Floats, VarianceEstimate]:
        """Analyse a contrast by cell: counts and means (studies, cells), and the mean square."""
        member = (self.cell[:, None] == np.unique(self.cell[weights.any(axis=0)])).astype(float)
        entering = self.entering(weights)
        contrast = np.einsum("bpn,pn->bn", self.values, weights) * entering
        counts = entering @ member
        means = contrast @ member / counts.clip(1)
        deviations = (contrast - means @ member.T) * entering
        squares = np.einsum("bn,bn->b", deviations, deviations)
        df = counts.sum(axis=1) - (counts > 0).sum(axis=1)
        varies = squares > ALIASED * np.einsum("bn,bn->b", contrast, contrast)
        df = np.where((df > 0) & varies, df, np.nan)
        return counts, means, VarianceEstimate(squares / df, df)

    def within_variance(self, given: Bools) -> VarianceEstimate:
        """Estimate a treatment's variance from the subjects who have its first two doses."""
        square, df = self._one_way(replicate_weights(given))[2]
        return VarianceEstimate(square / 2, df)

    def _contrast_by_cell(self) -> tuple[Floats, Floats, VarianceEstimate, Ints]:
        weights = self.contrast
        taking = weights.any(axis=0)
        first = np.unique(self.cell[taking], return_index=True)[1]
        return *self._one_way(weights), 0 * first if self.group is None else self.group[taking][
            first
        ]

    def difference(self) -> Difference:
        """Estimate T - R from complete subjects."""
        return mean_contrast(*self._contrast_by_cell())

    def group_weights(self) -> dict[int, float]:
        """Give each group's share of that estimate, in the first study of the batch."""
        counts, _, _, group = self._contrast_by_cell()
        precision = _precisions(counts, group)[1][0]
        return dict(zip(np.unique(group).tolist(), precision / precision.sum(), strict=True))


def _precisions(counts: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Give each cell's share of its group (cells, groups), and the groups' precisions."""
    member = group[:, None] == np.unique(group)
    share = member / member.sum(axis=0)
    return share, 1 / ((1 / np.where(counts > 0, counts, np.nan)) @ share**2)


def mean_contrast(
    counts: Floats, means: Floats, spread: VarianceEstimate, group: Ints
) -> Difference:
    """Average the cells' mean contrasts (studies, cells). It is NaN if some cell is empty.

    Sequences have equal weights, so that periods cancel. Groups count by their precision.
    """
    share, precision = _precisions(counts, group)
    total = precision.sum(axis=1) if len(group) else np.full(len(counts), np.nan)
    variance = spread.variance / total
    absent = 0 * variance
    estimate = (means @ share * precision).sum(axis=1) / total
    return Difference(estimate + absent, np.sqrt(variance), spread.df + absent)


def anova_variance(statistics: Statistics, treatment: int) -> VarianceEstimate:
    """Estimate a treatment's variance as EMA does, from the ANOVA of its values alone."""
    fitted, df = regress_replicates(statistics, treatment)
    return VarianceEstimate(mean_square(fitted, df), df)


class RuleEstimates(NamedTuple):
    """Arrays over studies; NaN where an estimate is not needed or cannot be had."""

    model: Difference
    contrast: Difference  # FDA's, from complete subjects
    reference: VarianceEstimate
    test: VarianceEstimate

    @classmethod
    def of_model(cls, model: Difference) -> "RuleEstimates":
        """Give what a rule with fixed limits needs."""
        absent = np.broadcast_to(np.nan, len(model.estimate))
        return cls(
            model, Difference(absent, absent, absent), *[VarianceEstimate(absent, absent)] * 2
        )

    def to_array(self) -> Floats:
        """Stack the estimates as (10, studies)."""
        return np.array([array for part in self for array in part])

    @classmethod
    def from_array(cls, rows: Floats) -> "RuleEstimates":
        """Undo `to_array`."""
        return cls(
            Difference(*rows[:3]),
            Difference(*rows[3:6]),
            VarianceEstimate(*rows[6:8]),
            VarianceEstimate(*rows[8:]),
        )


class Estimators(NamedTuple):
    """A batch of studies, as functions that are called only if the rule needs their estimates."""

    studies: int
    contrast: Callable[[], Difference]
    spread_by_contrasts: Callable[[int], VarianceEstimate]  # FDA's, of a treatment
    spread_by_anova: Callable[[int], VarianceEstimate]  # EMA's
    fit: Callable[[Bools], Difference]  # of the marked studies at least

    @classmethod
    def of(
        cls,
        subjects: Subjects,
        statistics: Callable[[], Statistics],
        fit: Callable[[Bools], Difference],
    ) -> "Estimators":
        """Estimate from subjects' values."""

        def by_contrasts(treatment: int) -> VarianceEstimate:
            return subjects.within_variance((subjects.test, subjects.reference)[treatment])

        def by_anova(treatment: int) -> VarianceEstimate:
            return anova_variance(statistics(), treatment)

        return cls(len(subjects.values), subjects.difference, by_contrasts, by_anova, fit)


def fda_scales(variance: Floats) -> Bools:
    """Say whether FDA's rule for highly variable drugs scales at this variance of Reference."""
    return np.sqrt(variance) >= FDA_SWITCH - EXACTLY


def within_variance(
    guideline: Regulation, estimators: Estimators, treatment: int
) -> VarianceEstimate:
    """Estimate a treatment's within-subject variance as the regulator does."""
    return (estimators.spread_by_contrasts if guideline.fda else estimators.spread_by_anova)(
        treatment
    )


def gather(guideline: Regulation, estimators: Estimators) -> RuleEstimates:
    """Estimate what the rule needs."""
    absent = np.broadcast_to(np.nan, estimators.studies)
    contrast, reference, test = (
        Difference(absent, absent, absent),
        *[VarianceEstimate(absent, absent)] * 2,
    )
    needs_model = np.ones(len(absent), dtype=bool)
    if guideline.needs_swr:
        reference = within_variance(guideline, estimators, REFERENCE)
    if guideline.theta is not None:
        contrast = estimators.contrast()
    if guideline.procedure == "fda-hvd":
        needs_model = ~fda_scales(reference.variance)
    if guideline.needs_swt:
        test = within_variance(guideline, estimators, TEST)
    return RuleEstimates(estimators.fit(needs_model), contrast, reference, test)
