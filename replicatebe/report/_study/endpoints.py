"""One view of an endpoint, whether it comes from an assessment, a verdict or a fit."""

import itertools
from dataclasses import dataclass
from functools import cached_property

from replicatebe.models.result import Fit
from replicatebe.rules.assessment import Assessment
from replicatebe.rules.rule import regulation
from replicatebe.rules.selection import as_batch
from replicatebe.rules.verdict import Verdict
from replicatebe.study import AnalysisSet

Analysis = Assessment | Verdict | Fit
FIT_LEVEL = 0.90


@dataclass(frozen=True, eq=False)
class EndpointView:
    """An endpoint's values and what was made of them."""

    study: AnalysisSet
    result: Verdict | Fit  # holds the ratio that is reported
    verdict: Verdict | None
    fit: Fit | None
    fit_level: float = FIT_LEVEL  # of the intervals, if there is no verdict

    @property
    def name(self) -> str:
        """The response."""
        return self.result.response

    @property
    def level(self) -> float:
        """The confidence level."""
        return self.verdict.level if self.verdict is not None else self.fit_level

    @property
    def decimals(self) -> int:
        """The decimals of a percentage that the rule rounds to."""
        return regulation(self.verdict.rule).decimals if self.verdict is not None else 2

    @property
    def interval_is_no_criterion(self) -> bool:
        """Whether a rule decided without the confidence interval."""
        return self.verdict is not None and self.limits("confidence limit") is None

    @property
    def by_contrast(self) -> bool:
        """Whether this is FDA's scaled branch, where neither the model nor the interval decides."""
        has_bound = self.verdict is not None and self.verdict.howe_bound is not None
        return has_bound and self.interval_is_no_criterion

    @cached_property
    def analysed(self) -> frozenset[str]:
        """The subjects who entered the ratio. Outside FDA's rules they must have both T and R."""
        if self.verdict is None:
            return frozenset(self.study.subjects)
        table = self.verdict.subjects
        entered = frozenset(table.loc[table["ratio"], "subject"])
        if regulation(self.verdict.rule).fda or self.study.design.kind == "parallel":
            return entered
        has_both = as_batch(self.study).with_both()[0]
        return entered.intersection(itertools.compress(self.study.subjects, has_both))

    def limits(self, criterion: str) -> tuple[float, float] | None:
        """Give the limits of "confidence limit" or "point estimate", if the verdict used any."""
        if self.verdict is None:
            return None
        criteria = self.verdict.criteria
        found = criteria.loc[criteria["criterion"].str.endswith(criterion), "limit"]
        return (float(found.min()), float(found.max())) if len(found) else None


def endpoints(result: Analysis) -> list[EndpointView]:
    """List a result's endpoints."""
    if isinstance(result, Fit):
        return [EndpointView(result._outcome.estimates.matrices.study, result, None, result)]
    verdicts = list(result.values()) if isinstance(result, Assessment) else [result]
    return [
        EndpointView(verdict.analysis_set, verdict, verdict, verdict.fit) for verdict in verdicts
    ]


def analysed_in_any(each: list[EndpointView]) -> frozenset[str]:
    """Give the subjects of the statistics that endpoints share, such as the mean curves."""
    return frozenset().union(*(endpoint.analysed for endpoint in each))
