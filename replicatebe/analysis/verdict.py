"""The verdict on one endpoint."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from replicatebe import _checks
from replicatebe._plain import public_fields
from replicatebe.analysis import printing
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.groups import Groups
from replicatebe.analysis.outliers import Outliers
from replicatebe.data.analysis_set import AnalysisSet, Design, Reading
from replicatebe.models.inference import Difference
from replicatebe.rules.rule import Rule


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Verdict:
    """A rule's decision on one endpoint, and what it rests on. Ratios and CVs are fractions."""

    response: str
    rule: Rule
    passed: bool  # the criteria alone
    reservations: tuple[str, ...]  # what a regulator could object to all the same
    scaled: bool
    branch: str  # which branch of the rule was taken, and why
    method: str  # what gave the ratio and its interval
    ratio: float
    estimate: float
    se: float
    df: float
    limits: tuple[float, float]  # on FDA's scaled branch, those that the criterion implies
    # By the regulator's own estimator. Each of these nine is None if there is no such estimate.
    cv_wr: float | None
    cv_wt: float | None
    swr: float | None
    swt: float | None
    swr_df: float | None
    swt_df: float | None
    howe_bound: float | None
    howe_contrast: tuple[float, float, float] | None  # the estimate, SE and df behind that bound
    sd_ratio_upper: float | None
    criteria: pd.DataFrame  # criterion, value (rounded as the rule says), relation, limit, passed
    quantiles: pd.DataFrame  # use, distribution, probability, df, df2, value
    subjects: pd.DataFrame  # subject, sequence, a mark for each estimate entered, and reason
    sensitivity: pd.DataFrame  # a row for each other defensible reading
    outliers: Outliers | None
    groups: Groups | None
    fit: Fit | None  # on FDA's scaled branch it is supporting only, and None if it failed
    design: Design
    reading: Reading
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    analysis_set: AnalysisSet = field(repr=False)
    applied_rule: Rule  # the rule as it applies to this endpoint
    fixed: str | None
    _reasons: dict[str, str]  # why a subject may be out of each estimate
    _printed_criteria: tuple[tuple[str, str, str, str], ...]  # name, value, condition, outcome

    @property
    def level(self) -> float:
        """The confidence level that the rule uses."""
        return 1 - 2 * self.rule.alpha

    def ci(self, level: float | None = None) -> tuple[float, float]:
        """Give the unrounded confidence interval of T/R, by default at the rule's level."""
        alpha = self.rule.alpha if level is None else _checks.level(level)
        lower, upper = Difference(self.estimate, self.se, self.df).interval(alpha)
        return float(lower), float(upper)

    def to_dict(self) -> dict[str, Any]:
        """Give the verdict as plain JSON types, under the names of its attributes."""
        return public_fields(self, level=self.level, ci=self.ci())

    def summary(self) -> str:
        """Explain the verdict."""
        return printing.of_verdict(self)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return self.summary()
