"""From one endpoint's values to its `Verdict`, with the sensitivity analyses and findings."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from replicatebe._errors import InputError
from replicatebe._findings import Finding, Severity, each_once, notes_in, warnings_in
from replicatebe.analysis import explanations
from replicatebe.analysis.evaluation import Evaluation, evaluate
from replicatebe.analysis.groups import Groups, compare_groups
from replicatebe.analysis.outliers import Outliers, find_outliers
from replicatebe.analysis.reservations import (
    as_judged,
    as_warnings,
    disagreement,
    exclusions_asked,
    not_restored,
    outside_the_guidance,
    overturning,
    too_few_subjects,
    too_many_without_exposure,
    unadjusted_stages,
)
from replicatebe.analysis.sensitivity import (
    Sensitivity,
    SensitivityAnalysis,
    run,
    sensitivity_analyses,
    sensitivity_table,
)
from replicatebe.analysis.verdict import Verdict
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.selection import Variant, vary
from replicatebe.engine.statistics import REFERENCE, TEST
from replicatebe.models.estimates import optional_cv
from replicatebe.rules.estimates import within_variance
from replicatebe.rules.rule import Rule, for_endpoint, regulation


def judge(
    study: AnalysisSet, rule: Rule, fixed: str | None, context: Sequence[Finding] = ()
) -> Verdict:
    """Give the verdict, or refuse a study that lacks an estimate which the rule needs.

    context: the findings that only the other endpoints and comparisons could show.
    """
    evaluation = evaluate(study, for_endpoint(rule, study.endpoint, study.design.sequences), fixed)
    guideline, decision = regulation(evaluation.rule), evaluation.decision
    variances = [
        within_variance(guideline, evaluation.estimators, treatment)
        for treatment in (REFERENCE, TEST)
    ]
    reference, test = (_optional(spread.variance) for spread in variances)
    marks = dict(evaluation.entered)
    for name, variance in ("cv_wr", reference), ("cv_wt", test):
        if variance is None:
            del marks[name]
    results = [run(evaluation, analysis) for analysis in sensitivity_analyses(evaluation, rule)]
    outliers, without = (guideline.upper_cap is not None and find_outliers(evaluation)) or (
        None,
        None,
    )
    if outliers and outliers.subjects:
        analysis = SensitivityAnalysis("without-outliers", "without the outliers in CVwR")
        rounding = next(place for place, each in enumerate(results) if not each.analysis.refits)
        results.insert(rounding, Sensitivity(analysis, without))
    groups = _groups(evaluation)
    findings, cautions = _findings(evaluation, rule, results, outliers, groups, context)
    uncorrected = [
        each.evaluation for each in results if each.analysis.is_uncorrected and each.evaluation
    ]
    estimate, se, df = (float(array[0]) for array in decision.difference)
    bound = _optional(decision.howe_bound)
    contrast = [float(array[0]) for array in evaluation.estimates.contrast]
    return Verdict(
        response=study.response,
        rule=rule,
        passed=evaluation.passed,
        scaled=evaluation.scaled,
        branch=explanations.branch(evaluation, rule),
        method="FDA's contrasts within subjects"
        if evaluation.by_contrast
        else evaluation.method.title,
        ratio=math.exp(estimate),
        estimate=estimate,
        se=se,
        df=df,
        limits=(float(decision.limits[0][0]), float(decision.limits[1][0])),
        cv_wr=optional_cv(reference),
        cv_wt=optional_cv(test),
        swr=reference and math.sqrt(reference),
        swt=test and math.sqrt(test),
        swr_df=reference and float(variances[0].df[0]),
        swt_df=test and float(variances[1].df[0]),
        howe_bound=bound,
        howe_contrast=None if bound is None else (contrast[0], contrast[1], contrast[2]),
        sd_ratio_upper=_optional(decision.sd_ratio_upper),
        criteria=explanations.criteria_table(evaluation),
        quantiles=explanations.quantiles(evaluation),
        subjects=explanations.subject_table(study, marks),
        sensitivity=sensitivity_table(results),
        outliers=outliers,
        groups=groups,
        uncorrected=judge(uncorrected[-1].study, rule, fixed) if uncorrected else None,
        fit=evaluation.fit,
        design=study.design,
        reading=study.reading,
        endpoint=as_judged(study.endpoint, rule),
        findings=findings,
        notes=tuple(text for text in notes_in(findings) if text not in study.reading.notes),
        warnings=warnings_in(cautions),
        evaluation=evaluation,
    )


def _findings(
    evaluation: Evaluation,
    chosen: Rule,
    results: list[Sensitivity],
    outliers: Outliers | None,
    groups: Groups | None,
    context: Sequence[Finding],
) -> tuple[tuple[Finding, ...], list[Finding]]:
    """Gather all the findings, and apart from them those that are printed as warnings too."""
    study, fit = evaluation.study, evaluation.fit
    cautions = [
        *(fit.findings if fit and not evaluation.by_contrast else study.reading.findings),
        *(fit.matrices.findings if fit else ()),
        *context,
        *not_restored(study),
        *too_many_without_exposure([study]),
        *unadjusted_stages(study, chosen),
        *(too_few_subjects(evaluation, chosen) if evaluation.passed is not None else ()),
        *outside_the_guidance(evaluation, chosen),
        *explanations.outlier_warnings(evaluation, outliers),
    ]
    of_sensitivity = list(overturning(evaluation, results))
    objections = [each for each in of_sensitivity if each.severity is Severity.RESERVATION]
    cautions += [each for each in of_sensitivity if each not in objections]
    asked = list(exclusions_asked(study))
    if evaluation.passed is None:
        asked, cautions = [], as_warnings([*asked, *cautions], could_pass=False)
    elif evaluation.passed or objections:
        objections += disagreement(study, groups)
    else:
        cautions = as_warnings(cautions)
    notes = explanations.notes(evaluation, chosen)
    return each_once([*asked, *objections, *cautions, *notes]), cautions


def _groups(evaluation: Evaluation) -> Groups | None:
    """Compare the groups that are modelled, or else the first that the table has."""
    study = evaluation.study
    if not study.design.groups and study.unmodelled:
        with contextlib.suppress(InputError):  # the sensitivity table says why
            study = vary(study, Variant(group=study.unmodelled[0].name))
    return (
        compare_groups(study, evaluation.method, evaluation.rule.alpha)
        if study.design.groups
        else None
    )


def _optional(values: np.ndarray) -> float | None:
    return None if np.isnan(values[0]) else float(values[0])
