"""Whether dosing groups agree on the ratio. As ICH M13A asks, this never steers the analysis."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._errors import ConvergenceError, InputError
from replicatebe._plain import public_fields
from replicatebe.analysis.descriptive import statistics_by, values_of
from replicatebe.analysis.evaluation import converged_fit
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.models.choice import Method
from replicatebe.models.effects import design_terms
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import ModelMatrices

SIGNIFICANT = 0.05
_INTERACTION = ("group", "treatment")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Groups:
    """Each group's ratio and the test of their agreement, from a model with group by treatment."""

    column: str
    method: str
    ratios: pd.DataFrame  # group, subjects, ratio, lower, upper; NaN where a group has no estimate
    statistics: pd.DataFrame  # of all the values, by group and treatment
    f: float | None  # None, like the next three, unless two groups have an estimate
    df_numerator: int | None
    df: float | None
    pvalue: float | None

    @property
    def disagree(self) -> bool:
        """Whether the interaction is significant at 5%."""
        return self.pvalue is not None and self.pvalue < SIGNIFICANT

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types."""
        return public_fields(self, disagree=self.disagree)

    def __repr__(self) -> str:
        ratios = "; ".join(
            f"{row.group} ({row.subjects} subjects) "
            + (
                show.NOT_ESTIMABLE
                if np.isnan(row.ratio)
                else f"{show.percent(row.ratio)}, {show.span((row.lower, row.upper))}"
            )
            for row in self.ratios.itertuples()
        )
        return f"Ratios by {self.column!r}: {ratios}. {self.test_sentence}"

    @property
    def test_sentence(self) -> str:
        """The test of the interaction, in words."""
        if self.pvalue is None or self.df is None:
            return "The interaction of group and treatment cannot be tested."
        return (
            f"The interaction of group and treatment has F({self.df_numerator}, "
            f"{show.degrees(self.df)}) = {self.f:.2f}, p {show.pvalue(self.pvalue)}, by "
            f"{self.method}. It has no part in the verdict."
        )


def compare_groups(study: AnalysisSet, method: Method, alpha: float) -> Groups | None:
    """Fit the interaction by the rule's model, or else by least squares; None if neither can."""
    parallel = study.design.kind == "parallel"
    plain = Method("pooled" if parallel else "A", "containment")
    terms = (*design_terms(parallel, grouped=True), _INTERACTION)
    for each in dict.fromkeys([plain if parallel else method, plain]):
        with contextlib.suppress(InputError, ConvergenceError):
            return _compared(study, terms, each, alpha)
    return None


def _compared(
    study: AnalysisSet, terms: tuple[tuple[str, ...], ...], method: Method, alpha: float
) -> Groups:
    # A group in which Test cannot be told from Reference would leave the whole model without a fit.
    names = study.design.groups
    usable = [code for code in range(len(names)) if _has_estimate(study, code)]
    table = pd.DataFrame(
        {"group": names, "subjects": np.bincount(study.group, minlength=len(names))}
    )
    table[["ratio", "lower", "upper"]] = np.nan
    test = None
    if usable:
        matrices = ModelMatrices.with_terms(_of_groups(study, usable), terms)
        fit = converged_fit(matrices, method)
        contrasts = matrices.effects.treatment_differences("group")
        for code, row in zip(usable, contrasts, strict=True):
            contrast = fit.contrast(row)
            interval = Difference(contrast.estimate, contrast.se, contrast.df).interval(alpha)
            table.loc[code, ["ratio", "lower", "upper"]] = [
                np.exp(contrast.estimate or 0.0),
                *interval,
            ]
        test = fit.contrast(contrasts[1:] - contrasts[0]) if len(usable) > 1 else None
    return Groups(
        column=study.reading.columns["group"],
        method=method.title,
        ratios=table,
        statistics=statistics_by(values_of(study), "group"),
        f=test.f if test else None,
        df_numerator=test.df_numerator if test else None,
        df=test.df if test else None,
        pvalue=test.pvalue if test else None,
    )


def _has_estimate(study: AnalysisSet, group: int) -> bool:
    alone = ModelMatrices.of(study.only(study.group == group).without_groups())
    within = study.design.kind != "parallel"
    return not alone.unseen(alone.effects.treatment_difference()[None], within).any()


def _of_groups(study: AnalysisSet, kept: list[int]) -> AnalysisSet:
    """Keep some of the groups."""
    rest = study.only(np.isin(study.group, kept))
    design = replace(rest.design, groups=tuple(study.design.groups[code] for code in kept))
    return replace(rest, design=design, group=np.searchsorted(kept, rest.group))
