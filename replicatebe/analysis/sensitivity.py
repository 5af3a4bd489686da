"""Sensitivity analyses: the decision again, under each other choice that could be defended."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools
from replicatebe._errors import ConvergenceError, InputError
from replicatebe.analysis.evaluation import Evaluation, complete, evaluate
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.exclusions import Route
from replicatebe.data.profile_checks import CHECKS
from replicatebe.data.restoration import restoring
from replicatebe.data.selection import Variant, vary
from replicatebe.models.inference import cv_from_variance
from replicatebe.rules.decisions import Rounding, decide
from replicatebe.rules.rule import Rule, for_endpoint, method_for, regulation

_FIGURES = ["ratio", "lower", "upper", "limit_lower", "limit_upper", "cv_wr", "howe_bound"]


@dataclass(frozen=True)
class SensitivityAnalysis:
    """One departure from the primary analysis, listed before anything is fitted."""

    code: str
    description: str  # words to follow "would pass"
    variant: Variant | None = None  # of the rows or groups
    subjects: Bools | None = None  # those who stay
    rule_changes: Mapping[str, Any] = field(default_factory=dict)
    drops_groups: bool = False
    drops_formula: bool = False
    rounding: Rounding = "estimates"
    can_object: bool = True  # another verdict is a reservation
    is_needed: bool = False  # so is a failure to compute it

    @property
    def is_uncorrected(self) -> bool:
        """Whether it undoes a correction, for potency or for the baseline."""
        variant = self.variant or Variant()
        return variant.without_potency or bool(variant.rival and variant.rival.is_uncorrected)

    @property
    def refits(self) -> bool:
        """Whether it changes more than the rounding."""
        return self.rounding == "estimates"


class Sensitivity(NamedTuple):
    """What came of a sensitivity analysis."""

    analysis: SensitivityAnalysis
    evaluation: Evaluation | None
    problem: str = ""  # why it could not be computed


def sensitivity_analyses(primary: Evaluation, chosen: Rule) -> Iterator[SensitivityAnalysis]:
    """List those that apply to a study. chosen: the rule as the user gave it."""
    yield from of_values(primary.study)
    yield from _of_subjects(primary)
    if primary.passed is not None:
        yield from _of_comparison(primary, chosen)
    yield from _of_model(primary)


def run(primary: Evaluation, analysis: SensitivityAnalysis) -> Sensitivity:
    """Compute one, or say why that cannot be done."""
    if not analysis.refits:
        decision = decide(primary.rule, primary.estimates, analysis.rounding)
        return Sensitivity(analysis, replace(primary, decision=decision))
    try:
        study = primary.study if analysis.variant is None else vary(primary.study, analysis.variant)
        study = study if analysis.subjects is None else study.only(analysis.subjects)
        study = study.without_groups() if analysis.drops_groups else study
        rule = replace(primary.rule, **analysis.rule_changes)
        fixed = None if analysis.drops_formula else primary.fixed
        return Sensitivity(analysis, evaluate(study, rule, fixed, supporting=False))
    except (InputError, ConvergenceError) as error:
        return Sensitivity(analysis, None, str(error))


def sensitivity_table(results: Iterable[Sensitivity]) -> pd.DataFrame:
    """Tabulate them. One that cannot be computed has its `problem`, and no figures."""
    rows = [
        {
            "reading": analysis.description,
            **(figures_of(evaluation) if evaluation else {}),
            "problem": problem,
        }
        for analysis, evaluation, problem in results
    ]
    table = pd.DataFrame(rows, columns=["reading", "subjects", *_FIGURES, "passed", "problem"])
    return table.astype({"subjects": "Int64", "passed": "boolean"})


def figures_of(evaluation: Evaluation) -> dict[str, Any]:
    """Give the figures by which a sensitivity analysis is compared with the primary one."""
    decision = evaluation.decision
    values = (
        np.exp(decision.difference.estimate),
        *decision.interval,
        *decision.limits,
        cv_from_variance(evaluation.estimates.reference.variance),
        decision.howe_bound,
    )
    return {
        "subjects": int(evaluation.entered["ratio"][0].sum()),
        **{name: float(value[0]) for name, value in zip(_FIGURES, values, strict=True)},
        "passed": evaluation.passed,
    }


WITH_PLANNED = "with the profiles that the plan excludes"
_ROUTES = {
    Route.PLAN: WITH_PLANNED,
    Route.OMIT: "with the omitted subjects and periods",
    Route.FLAG: "with the values that a column excludes",
    Route.WHERE: "with the rows that were not chosen",
    Route.EXCLUDE: "with the values that were excluded on request",
}


def of_values(study: AnalysisSet) -> Iterator[SensitivityAnalysis]:
    """List those that restore, replace or leave out values. They apply in two stages too."""
    observations, everything = study.observations, restoring(study, tuple(Route))[0]
    by_route = {
        words: restoring(study, [route])[0] for route, words in _ROUTES.items() if everything
    }
    if everything not in by_route.values():
        by_route["with all the values that were left out"] = everything
    for words, rows in by_route.items():
        if rows:
            yield SensitivityAnalysis("with-excluded", words, Variant(restored=rows))

    for rival in observations.annotations.rivals:
        values = rival.values.get(observations.endpoint.parameter, observations.values)
        differs = not np.array_equal(values, observations.values, equal_nan=True)
        if differs or (rival.is_uncorrected and observations.endpoint.parameter in rival.values):
            variant = Variant(rival=rival, restored=everything if rival.restores else ())
            yield SensitivityAnalysis(
                rival.code, rival.description, variant, can_object=not rival.is_uncorrected
            )

    if (potency := study.reading.potency) and potency.corrected:
        # Between close batches it is the correction that a regulator could refuse.
        yield SensitivityAnalysis(
            "without-potency",
            "without the correction for potency",
            Variant(without_potency=True),
            can_object=not potency.is_apart,
        )

    for code, check in CHECKS.items():
        applies = check.analysis_without and study.endpoint.kind not in check.spares
        if applies and (rows := study.flagged_by(code).tolist()):
            variant = Variant(dropped=rows)
            yield SensitivityAnalysis(
                f"without-{code}", check.analysis_without, variant, is_needed=True
            )


def _of_subjects(primary: Evaluation) -> Iterator[SensitivityAnalysis]:
    if primary.study.design.kind == "parallel":
        return
    if not primary.subjects.with_both().all():
        required = primary.rule.require_both
        description = f"{'with' if required else 'without'} the subjects who lack Test or Reference"
        yield SensitivityAnalysis(
            "require-both", description, rule_changes={"require_both": not required}
        )
    if not (kept := complete(primary.subjects)).all():
        description = (
            "with complete subjects only" + ", also for sWR" * regulation(primary.rule).needs_swr
        )
        # Only FDA's guidance can be read as asking for them.
        can_object = regulation(primary.rule).fda
        yield SensitivityAnalysis(
            "complete-subjects", description, subjects=kept, can_object=can_object
        )


def _of_comparison(primary: Evaluation, chosen: Rule) -> Iterator[SensitivityAnalysis]:
    rule, rival = primary.rule, primary.study.endpoint.rival_kind
    yield SensitivityAnalysis("unrounded", "with neither side rounded", rounding="neither")
    rounded_limits = decide(rule, primary.estimates, "both").limits
    if not primary.by_contrast and not np.allclose(rounded_limits, primary.decision.limits, 1e-9):
        yield SensitivityAnalysis("limits-rounded", "with both sides rounded", rounding="both")
    if primary.passed and (successor := regulation(rule).successor):
        name, why = successor
        yield SensitivityAnalysis(
            "superseded", f"under {name}, as {why}", rule_changes={"name": name}
        )
    if rival and chosen.endpoint is None:
        other = for_endpoint(
            replace(chosen, endpoint=rival), primary.study.endpoint, primary.study.design.sequences
        )
        if regulation(other).procedure != regulation(rule).procedure:
            description = f"as a {'partial' if rival == 'pAUC' else 'total'} area"
            changes = {"name": other.name, "endpoint": rival}
            yield SensitivityAnalysis("other-kind", description, rule_changes=changes)


def _of_model(primary: Evaluation) -> Iterator[SensitivityAnalysis]:
    study, design = primary.study, primary.study.design
    usual: dict[str, Any] = dict.fromkeys(("model", "df", "covariance", "within"))
    if method_for(replace(primary.rule, **usual), design.kind, design.sequences) != primary.method:
        yield SensitivityAnalysis("usual-model", "by the rule's own model", rule_changes=usual)
    if primary.fixed is not None:  # a formula fixes how groups enter
        yield SensitivityAnalysis(
            "usual-effects", "with the design's own fixed effects", drops_formula=True
        )
    elif design.groups:
        yield SensitivityAnalysis("without-groups", "without groups", drops_groups=True)
    else:
        # Welch's test has no room for groups.
        changes = {"model": "pooled", "df": None} if design.kind == "parallel" else {}
        for column in study.unmodelled:
            description = f"with the groups of column {column.name!r}"
            yield SensitivityAnalysis(
                "with-groups", description, Variant(group=column.name), rule_changes=changes
            )
