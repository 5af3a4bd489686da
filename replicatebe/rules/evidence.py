"""The estimates that a rule decides on. None of them depends on alpha."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe.engine.statistics import REFERENCE, TEST, Statistics
from replicatebe.models.anova import mean_square
from replicatebe.models.inference import Difference
from replicatebe.models.linear import regress_replicates
from replicatebe.rules.contrasts import Subjects, VarianceEstimate
from replicatebe.rules.regulations import EXACTLY, FDA_SWITCH, Regulation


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
            fitted, df = regress_replicates(statistics(), treatment)
            return VarianceEstimate(mean_square(fitted, df), df)

        return cls(len(subjects.values), subjects.difference, by_contrasts, by_anova, fit)


def fda_scales(variance: Floats) -> Bools:
    """Say whether FDA's rule for highly variable drugs scales at this variance of Reference."""
    return np.sqrt(variance) >= FDA_SWITCH - EXACTLY


def within_variance(own: Regulation, source: Estimators, treatment: int) -> VarianceEstimate:
    """Estimate a treatment's within-subject variance as the regulator does."""
    return (source.spread_by_contrasts if own.fda else source.spread_by_anova)(treatment)


def gather(own: Regulation, source: Estimators) -> RuleEstimates:
    """Estimate what the rule needs."""
    absent = np.broadcast_to(np.nan, source.studies)
    contrast, reference, test = (
        Difference(absent, absent, absent),
        *[VarianceEstimate(absent, absent)] * 2,
    )
    needs_model = np.ones(len(absent), dtype=bool)
    if own.needs_swr:
        reference = within_variance(own, source, REFERENCE)
    if own.theta is not None:
        contrast = source.contrast()
    if own.procedure == "fda-hvd":
        needs_model = ~fda_scales(reference.variance)
    if own.needs_swt:
        test = within_variance(own, source, TEST)
    return RuleEstimates(source.fit(needs_model), contrast, reference, test)
