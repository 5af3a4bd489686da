"""Apply one rule to one endpoint of one study, and gather all that the verdict says."""

import contextlib
import math

import numpy as np

from replicatebe._errors import InputError
from replicatebe.engine.statistics import REFERENCE, TEST
from replicatebe.models.variances import optional_cv
from replicatebe.rules import explanations
from replicatebe.rules.evaluation import Evaluation, evaluate
from replicatebe.rules.evidence import within_variance
from replicatebe.rules.groups import Groups, compare_groups
from replicatebe.rules.outliers import find_outliers
from replicatebe.rules.reservations import outside_the_guidance, reservations, too_few_subjects
from replicatebe.rules.rule import Rule, for_endpoint, regulation
from replicatebe.rules.selection import entered
from replicatebe.rules.sensitivity import sensitivity
from replicatebe.rules.verdict import Verdict
from replicatebe.study import AnalysisSet, Reread


def judge(study: AnalysisSet, rule: Rule, fixed: str | None, reread: Reread) -> Verdict:
    """Give the verdict, or refuse a study that lacks an estimate which the rule needs."""
    found = evaluate(study, for_endpoint(rule, study.response, study.design.sequences), fixed)
    own, decision = regulation(found.rule), found.decision
    decisive = None if found.by_contrast else found.fit
    spreads = [within_variance(own, found.source, treatment) for treatment in (REFERENCE, TEST)]
    reference, test = (_optional(spread.variance) for spread in spreads)
    marks = entered(found.rule, found.subjects, found.scaled)
    for name, variance in ("cv_wr", reference), ("cv_wt", test):
        if variance is None:
            del marks[name]
    outliers = None if own.upper_cap is None else find_outliers(found)
    groups = _groups(found, reread)
    readings = sensitivity(found, rule, outliers, reread)
    estimate, se, df = (float(array[0]) for array in decision.difference)
    criteria, printed = explanations.criteria(decision.checks, own.decimals)
    bound = _optional(decision.howe_bound)
    contrast = [float(array[0]) for array in found.estimates.contrast]
    return Verdict(
        response=study.response,
        rule=rule,
        passed=found.passed,
        reservations=reservations(found, rule, readings, groups),
        scaled=found.scaled,
        branch=explanations.branch(found, rule),
        method="FDA's contrasts within subjects" if found.by_contrast else found.method.title,
        ratio=math.exp(estimate),
        estimate=estimate,
        se=se,
        df=df,
        limits=(float(decision.limits[0][0]), float(decision.limits[1][0])),
        cv_wr=optional_cv(reference),
        cv_wt=optional_cv(test),
        swr=reference and math.sqrt(reference),
        swt=test and math.sqrt(test),
        swr_df=reference and float(spreads[0].df[0]),
        swt_df=test and float(spreads[1].df[0]),
        howe_bound=bound,
        howe_contrast=None if bound is None else (contrast[0], contrast[1], contrast[2]),
        sd_ratio_upper=_optional(decision.sd_ratio_upper),
        criteria=criteria,
        quantiles=explanations.quantiles(found),
        subjects=explanations.subject_table(study, marks),
        sensitivity=readings,
        outliers=outliers,
        groups=groups,
        fit=found.fit,
        design=study.design,
        reading=study.reading,
        notes=(
            *(decisive.notes if decisive else ()),
            *explanations.lacking_a_treatment(found),
            *explanations.notes(found, rule),
        ),
        warnings=(
            *(decisive.warnings if decisive else study.reading.warnings),
            *too_few_subjects(found, rule),
            *outside_the_guidance(found, rule),
            *explanations.outlier_warnings(found.rule, found.passed, outliers),
        ),
        analysis_set=study,
        applied_rule=found.rule,
        fixed=fixed,
        _reasons={name: reason for name, (_, reason) in marks.items()},
        _printed_criteria=printed,
    )


def _optional(values: np.ndarray) -> float | None:
    return None if np.isnan(values[0]) else float(values[0])


def _groups(found: Evaluation, reread: Reread) -> Groups | None:
    """Compare the groups that are modelled, or else the first that the table has."""
    study = found.study
    if not study.design.groups and study.unmodelled:
        with contextlib.suppress(InputError):  # the sensitivity table says why
            study = reread(group=study.unmodelled[0])
    return compare_groups(study, found.method, found.rule.alpha) if study.design.groups else None
