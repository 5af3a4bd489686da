"""Whether outliers drive CVwR, by the box plot of R's replicateBE package."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._arrays import Bools, Floats
from replicatebe._plain import public_fields
from replicatebe.analysis.describe import listed
from replicatebe.analysis.evaluation import Evaluation, as_batch
from replicatebe.engine.statistics import REFERENCE
from replicatebe.models.anova import mean_square, within_residuals
from replicatebe.models.inference import cv_from_variance
from replicatebe.models.matrices import ModelMatrices, regress_replicates
from replicatebe.rules.decisions import decide
from replicatebe.rules.estimates import Estimators, gather
from replicatebe.rules.rule import regulation

FENCE = 2.0  # interquartile ranges


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outliers:
    """The verdict again, with outlying subjects left out of CVwR but not out of the interval."""

    subjects: tuple[str, ...]
    residuals: pd.DataFrame  # subject, studentized, outlier
    quartiles: tuple[float, float]
    fences: tuple[float, float]
    cv_wr: float
    limits: tuple[float, float]
    passed: bool
    _decimals: int

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types."""
        return public_fields(self)

    def __repr__(self) -> str:
        if not self.subjects:
            return "No subject is an outlier in CVwR."
        return (
            f"Outliers in CVwR: subject{'s' * (len(self.subjects) > 1)} {listed(self.subjects)}. "
            f"Without them CVwR is {show.percent(self.cv_wr)}, the limits are "
            f"{show.span(self.limits, self._decimals)}, and the endpoint "
            f"{'passes' if self.passed else 'fails'}."
        )


def find_outliers(evaluation: Evaluation) -> tuple[Outliers, Evaluation] | None:
    """Decide again without the outliers in CVwR; None if there are too few subjects to tell."""
    study, rule, estimates = evaluation.study, evaluation.rule, evaluation.estimates
    residuals = reference_residuals(evaluation.matrices)
    known = ~np.isnan(residuals)
    if not known.any():
        return None
    quartiles, fences = box(residuals[known])
    outlying = (residuals < fences[0]) | (residuals > fences[1])
    if outlying.any():
        rest, model = study.only(~outlying), estimates.model
        estimators = Estimators.of(
            as_batch(rest), lambda: ModelMatrices.of(rest).statistics, lambda _: model
        )
        estimates = gather(regulation(rule), estimators)
    decision = decide(rule, estimates)
    if decision.failed[0]:
        return None
    ids = np.array(study.subjects, dtype=object)
    outliers = Outliers(
        subjects=tuple(ids[outlying]),
        residuals=pd.DataFrame(
            {"subject": ids[known], "studentized": residuals[known], "outlier": outlying[known]}
        ),
        quartiles=quartiles,
        fences=fences,
        cv_wr=float(cv_from_variance(estimates.reference.variance[0])),
        limits=(float(decision.limits[0][0]), float(decision.limits[1][0])),
        passed=bool(decision.passed[0]),
        _decimals=regulation(rule).decimals,
    )
    return outliers, replace(evaluation, estimates=estimates, decision=decision)


def reference_residuals(matrices: ModelMatrices) -> Floats:
    """Give each subject's externally studentized residual at the first of two Reference values."""
    fitted, df = regress_replicates(matrices.statistics, REFERENCE)
    used: Bools = matrices.study.reference & matrices.observed
    internal = np.full(used.shape, np.nan)
    if df[0] > 1:
        internal[used] = within_residuals(matrices, used, fitted, mean_square(fitted, df)[0])[2]
    first = internal[np.arange(len(used)), used.argmax(axis=1)]
    return first * np.sqrt((df - 1).clip(0) / (df - first**2).clip(1e-300))


def box(residuals: Floats) -> tuple[tuple[float, float], tuple[float, float]]:
    """Give Tukey's hinges and the fences beyond them."""
    ordered = np.sort(residuals)
    half = (len(ordered) + 1) // 2
    low, high = float(np.median(ordered[:half])), float(np.median(ordered[-half:]))
    return (low, high), (low - FENCE * (high - low), high + FENCE * (high - low))
