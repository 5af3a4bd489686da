"""The interim and the final analysis of a real study."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from replicatebe._errors import ConvergenceError, InputError
from replicatebe._findings import Finding, reservation, warning
from replicatebe._format import capitalised
from replicatebe.analysis.evaluation import Evaluation, converged_fit, evaluate
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.plan import AnalysisPlan
from replicatebe.analysis.reservations import (
    as_judged,
    not_computed,
    not_restored,
    too_many_without_exposure,
)
from replicatebe.analysis.sensitivity import of_values
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.selection import Variant, explaining_refusals, vary
from replicatebe.data.source import Frame
from replicatebe.models import anova
from replicatebe.models.inference import Difference, cv_from_variance
from replicatebe.models.matrices import ModelMatrices
from replicatebe.rules.rule import Rule, for_endpoint, method_for, unscaled_limits
from replicatebe.two_stage import combination, decisions, wording
from replicatebe.two_stage.decisions import EndpointInterim, EndpointPlan
from replicatebe.two_stage.protocol import Protocol
from replicatebe.two_stage.reading import Stages, as_groups, in_stage, read_stages
from replicatebe.two_stage.results import Decision, Final, Interim, Tested, TestedEarly
from replicatebe.two_stage.stages import Stage


class _First(NamedTuple):
    """Stage 1 of one endpoint, decided."""

    setting: EndpointPlan
    evaluation: Evaluation
    stage: Stage
    look: EndpointInterim


def analyse_stages(
    protocol: Protocol, plan: AnalysisPlan, sources: Sequence[Frame], column: str | None
) -> Interim | Final:
    """Analyse stage 1, or both stages. A study that ended with the first has no final analysis."""
    stages, options = read_stages(sources, plan, column), {"stage": column, **plan.options}
    result = _decide(protocol, plan, stages, options)
    if len(stages) == 2 and isinstance(result, Interim):
        raise InputError(wording.ended_early(result))
    findings = list(_of_sensitivity(result, plan, stages))
    for name in plan.rules:
        studies = [stage[name] for stage in stages]
        findings += [each for study in studies for each in not_restored(study)]
        findings += too_many_without_exposure(studies)
    endpoints = {
        name: replace(tested, findings=(*findings, *tested.findings))
        for name, tested in result.endpoints.items()
    }
    return replace(result, endpoints=endpoints)  # type: ignore[arg-type]


def _decide(
    protocol: Protocol, plan: AnalysisPlan, stages: Stages, options: Mapping[str, Any]
) -> Interim | Final:
    firsts = {name: _first(protocol, rule, stages[0][name]) for name, rule in plan.rules.items()}
    early = _interim(protocol, firsts, options)
    if len(stages) == 1 or early.decision != "continue":
        return early
    endpoints = {name: _at_the_end(firsts[name], early[name], stages[1][name]) for name in firsts}
    return Final(
        plan=protocol,
        decision="pass" if all(endpoints.values()) else "fail",
        endpoints=endpoints,
        interim=early,
        notes=wording.final_notes(early, list(endpoints.values())),
        options=options,
    )


def _of_sensitivity(
    primary: Interim | Final, plan: AnalysisPlan, stages: Stages
) -> Iterator[Finding]:
    """Decide again with each variant of the values, which applies to all stages and endpoints."""
    variants: dict[str, dict[tuple[int, str], Variant]] = defaultdict(dict)
    analyses = {}
    for number, stage in enumerate(stages):
        for name, study in stage.items():
            for analysis in of_values(study):
                assert analysis.variant
                analyses[analysis.description] = analysis
                variants[analysis.description][number, name] = analysis.variant
    for description, each in variants.items():
        try:
            varied = [
                {
                    name: vary(study, each[n, name]) if (n, name) in each else study
                    for name, study in stage.items()
                }
                for n, stage in enumerate(stages)
            ]
            decision = _decide(primary.plan, plan, varied, {}).decision
        except (InputError, ConvergenceError) as error:
            yield not_computed(analyses[description], str(error), primary.passed)
            continue
        is_objection = decision != primary.decision and analyses[description].can_object
        if is_objection or analyses[description].is_uncorrected:
            message = "{analysis}, the decision would be: {decision}."
            yield (reservation if is_objection else warning)(
                analyses[description].code,
                message,
                analysis=capitalised(description),
                decision=decision,
            )


def _first(plan: Protocol, rule: Rule, study: AnalysisSet) -> _First:
    sequences = tuple(study.design.sequences)
    setting = EndpointPlan(plan, rule, sequences, method_for(rule, study.design.kind, sequences))
    decisions.require_potvin_design(plan, sequences, setting.method)
    evaluation, stage = _evaluated(study, rule, 1)
    return _First(setting, evaluation, stage, decisions.interim(setting, stage))


def _evaluated(study: AnalysisSet, rule: Rule, number: int) -> tuple[Evaluation, Stage]:
    with in_stage(number), explaining_refusals(study):
        evaluation = evaluate(study, for_endpoint(rule, study.endpoint, ()), None)
    statistics, is_parallel = _fit(evaluation).matrices.statistics, study.design.kind == "parallel"
    return evaluation, Stage.of(evaluation.estimates.model, statistics, is_parallel)


def _fit(evaluation: Evaluation) -> Fit:
    assert evaluation.fit is not None  # a rule with fixed limits needs it
    return evaluation.fit


def _interim(plan: Protocol, firsts: Mapping[str, _First], options: Mapping[str, Any]) -> Interim:
    course = decisions.interim_decision([first.look for first in firsts.values()])
    endpoints = {name: _at_the_interim(first) for name, first in firsts.items()}
    n2, (setting, *_) = int(course.n2[0]), next(iter(firsts.values()))
    return Interim(
        plan=plan,
        decision=_decision(course),
        n2=n2,
        endpoints=endpoints,
        notes=wording.interim_notes(setting, n2, list(endpoints.values())),
        options=options,
    )


def _decision(outcome: decisions.InterimDecision | EndpointInterim) -> Decision:
    return "pass" if outcome.passed[0] else "continue" if outcome.n2[0] else "fail"


def _pair(arrays: Any) -> tuple[float, float]:
    lower, upper = np.ravel(arrays).tolist()
    return lower, upper


def _at_the_interim(first: _First) -> TestedEarly:
    setting, evaluation, stage, look = first
    plan, fit, alpha = setting.plan, _fit(evaluation), float(look.alpha[0])
    power, cv = decisions.interim_power(setting, stage), float(cv_from_variance(stage.variance[0]))
    of_combination: dict[str, Any] = {"z": None}
    if not plan.is_potvin:
        of_combination["z"] = _pair(
            combination.scores(stage.difference, unscaled_limits(setting.rule))
        )
    if not plan.is_potvin and look.n2[0]:
        towards, goal = decisions.conditional_target(setting, stage, power)
        of_combination |= {
            "conditional_levels": _pair(special.ndtr(-np.array(goal.scores))),
            "conditional_power": float(goal.power[0]),
            "planned_ratio": math.exp(towards[0]),
        }
    futile = tuple(name for name, holds in look.stops.items() if holds[0])
    untried = decisions.potvin_warnings(plan, setting.rule, int(stage.subjects[0]), cv)
    studies = (evaluation.study,)
    return TestedEarly(
        response=evaluation.study.response,
        rule=setting.rule,
        decision=_decision(look),
        reason=wording.interim_reason(plan, look, futile),
        ratio=fit.ratio,
        level=1 - 2 * alpha,
        fit=fit,
        n2=int(look.n2[0]),
        cv=cv,
        power=float(power[0]),
        futile=futile,
        findings=wording.findings(evaluation, setting.rule, studies, fit, look.passed[0], untried),
        _interval=_pair(stage.difference.interval(alpha)),
        endpoint=as_judged(evaluation.study.endpoint, setting.rule),
        analysis_sets=studies,
        **of_combination,
    )


def _at_the_end(first: _First, early: TestedEarly, study: AnalysisSet) -> Tested:
    setting, evaluation, before, _ = first
    plan, studies, z = setting.plan, (evaluation.study, study), None
    if plan.critical_value is None:
        decisions.require_potvin_design(plan, study.design.sequences, setting.method)
        fit = converged_fit(ModelMatrices.of(as_groups(*studies)), setting.method)
        statistics = ModelMatrices.of(study).statistics  # too few subjects for a fit are fine
        second = Stage.of(anova.batch_difference(statistics), statistics, is_parallel=False)
        ratio, interval = fit.ratio, fit.ci(1 - 2 * plan.levels[1])
    else:
        later, second = _evaluated(study, setting.rule, 2)
        fit, z = (
            _fit(later),
            _pair(decisions.final_scores(setting, before.difference, second.difference)),
        )
        both = [Difference(each.estimate, each.se, each.df) for each in (early.fit, fit)]
        ratio = combination.median_unbiased(plan.weights, plan.critical_value, *both)
        interval = combination.repeated_interval(plan.weights, plan.critical_value, *both)
    passed = bool(decisions.final(setting, before, second)[0][0])
    untried = decisions.potvin_warnings(plan, setting.rule, int(before.subjects[0]), early.cv)
    doubts = [*untried, *wording.final_doubts(setting, studies, (before, second), interval)]
    level, reason = 1 - 2 * plan.stage_levels[1], wording.final_reason(plan, passed)
    if early.passed and not plan.retest:
        doubts += [
            reservation("fails-retest", f"{early.response} would fail if it were tested again.")
        ] * (not passed)
        passed, ratio, interval, level, z = True, early.ratio, early.ci(), early.level, early.z
        reason = "It passed at stage 1, and the plan does not test it again."
    return Tested(
        response=early.response,
        rule=setting.rule,
        decision="pass" if passed else "fail",
        reason=reason,
        ratio=ratio,
        level=level,
        z=z,
        fit=fit,
        findings=wording.findings(evaluation, setting.rule, studies, fit, passed, doubts),
        _interval=interval if interval[0] < interval[1] else (math.nan, math.nan),
        endpoint=as_judged(evaluation.study.endpoint, setting.rule),
        analysis_sets=studies,
    )
