"""The interim and the final analysis of a real study."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from replicatebe._errors import ConvergenceError, InputError
from replicatebe.analysis.evaluation import Evaluation, converged_fit, evaluate
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.sources import Reread
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.selection import explaining_refusals
from replicatebe.models import anova
from replicatebe.models.inference import Difference, cv_from_variance
from replicatebe.models.matrices import ModelMatrices
from replicatebe.rules.rule import Rule, for_endpoint, method_for, unscaled_limits
from replicatebe.two_stage import combination, decisions, wording
from replicatebe.two_stage.decisions import EndpointInterim, EndpointPlan
from replicatebe.two_stage.pooling import as_groups
from replicatebe.two_stage.protocol import Protocol
from replicatebe.two_stage.reading import require_different_subjects
from replicatebe.two_stage.results import Analysed, Decision, Final, Interim, Tested, TestedEarly
from replicatebe.two_stage.stages import Stage

Result = TypeVar("Result", bound=Analysed[Any])


class Asked(NamedTuple):
    """An endpoint's rule, and how to prepare each stage that is to be analysed."""

    rule: Rule
    readers: Sequence[Reread]


class _First(NamedTuple):
    """Stage 1 of one endpoint, decided."""

    setting: EndpointPlan
    evaluation: Evaluation
    stage: Stage
    look: EndpointInterim


def interim(plan: Protocol, asked: Mapping[str, Asked], given: Mapping[str, Any]) -> Interim:
    """Analyse stage 1."""
    found = _interim(plan, _firsts(plan, asked), given)
    return _unless_omitted(found, lambda: _interim(plan, _firsts(plan, asked, omit=None), given))


def final(plan: Protocol, asked: Mapping[str, Asked], given: Mapping[str, Any]) -> Final:
    """Analyse both stages, or refuse a study that ended with the first."""
    for own in asked.values():
        require_different_subjects(*(reread() for reread in own.readers))

    def whole(**changes: Any) -> Interim | Final:
        firsts = _firsts(plan, asked, **changes)
        early = _interim(plan, firsts, given)
        if early.decision != "continue":
            return early
        endpoints = {
            name: _at_the_end(firsts[name], early[name], own.readers[1](**changes))
            for name, own in asked.items()
        }
        return Final(
            plan=plan,
            decision="pass" if all(endpoints.values()) else "fail",
            endpoints=endpoints,
            interim=early,
            notes=wording.final_notes(early, list(endpoints.values())),
            _given=given,
        )

    found = whole()
    if isinstance(found, Interim):
        raise InputError(wording.ended_early(found))
    return _unless_omitted(found, lambda: whole(omit=None))


def _unless_omitted(found: Result, with_everyone: Any) -> Result:
    """Add a reservation if the subjects whom the user omitted would change the outcome."""
    if any(study.reading.omitted for own in found._each for study in own.analysis_sets):
        with contextlib.suppress(InputError, ConvergenceError):  # their values may be unusable
            if (other := with_everyone().decision) != found.decision:
                text = f"With the omitted subjects and periods, the decision would be: {other}."
                endpoints = {
                    name: dataclasses.replace(own, reservations=(text, *own.reservations))
                    for name, own in found.endpoints.items()
                }
                return dataclasses.replace(found, endpoints=endpoints)
    return found


def _firsts(plan: Protocol, asked: Mapping[str, Asked], **changes: Any) -> dict[str, _First]:
    found = {}
    for name, (rule, readers) in asked.items():
        study = readers[0](**changes)
        sequences = tuple(study.design.sequences)
        setting = EndpointPlan(
            plan, rule, sequences, method_for(rule, study.design.kind, sequences)
        )
        decisions.require_potvin_design(plan, sequences, setting.method)
        evaluation, stage = _evaluated(study, rule, 1)
        found[name] = _First(setting, evaluation, stage, decisions.interim(setting, stage))
    return found


def _evaluated(study: AnalysisSet, rule: Rule, number: int) -> tuple[Evaluation, Stage]:
    try:
        with explaining_refusals(study):
            found = evaluate(study, for_endpoint(rule, study.response, ()), None)
    except (InputError, ConvergenceError) as error:
        raise type(error)(f"Stage {number}: {error}") from None
    statistics = _fit(found)._outcome.estimates.matrices.statistics
    return found, Stage.of(found.estimates.model, statistics, study.design.kind == "parallel")


def _fit(found: Evaluation) -> Fit:
    assert found.fit is not None  # a rule with fixed limits needs it
    return found.fit


def _interim(plan: Protocol, firsts: Mapping[str, _First], given: Mapping[str, Any]) -> Interim:
    course = decisions.interim_decision([first.look for first in firsts.values()])
    endpoints = {name: _at_the_interim(first) for name, first in firsts.items()}
    n2, (setting, *_) = int(course.n2[0]), next(iter(firsts.values()))
    return Interim(
        plan=plan,
        decision=_decision(course),
        n2=n2,
        endpoints=endpoints,
        notes=wording.interim_notes(setting, n2, list(endpoints.values())),
        _given=given,
    )


def _decision(found: decisions.InterimDecision | EndpointInterim) -> Decision:
    return "pass" if found.passed[0] else "continue" if found.n2[0] else "fail"


def _pair(arrays: Any) -> tuple[float, float]:
    lower, upper = np.ravel(arrays).tolist()
    return lower, upper


def _at_the_interim(first: _First) -> TestedEarly:
    own, evaluation, stage, look = first
    plan, fit, alpha = own.plan, _fit(evaluation), float(look.alpha[0])
    power, cv = decisions.interim_power(own, stage), float(cv_from_variance(stage.variance[0]))
    of_combination: dict[str, Any] = {"z": None}
    if not plan.is_potvin:
        of_combination["z"] = _pair(combination.scores(stage.difference, unscaled_limits(own.rule)))
    if not plan.is_potvin and look.n2[0]:
        towards, goal = decisions.conditional_target(own, stage, power)
        of_combination |= {
            "conditional_levels": _pair(special.ndtr(-np.array(goal.scores))),
            "conditional_power": float(goal.power[0]),
            "planned_ratio": math.exp(towards[0]),
        }
    futile = tuple(name for name, holds in look.stops.items() if holds[0])
    untried = decisions.potvin_warnings(plan, own.rule, int(stage.subjects[0]), cv)
    studies = (evaluation.study,)
    return TestedEarly(
        response=evaluation.study.response,
        rule=own.rule,
        decision=_decision(look),
        reason=wording.interim_reason(plan, look, futile),
        ratio=fit.ratio,
        level=1 - 2 * alpha,
        fit=fit,
        n2=int(look.n2[0]),
        cv=cv,
        power=float(power[0]),
        futile=futile,
        reservations=wording.reservations(evaluation, own.rule, studies, look.passed[0], untried),
        warnings=(*untried, *fit.warnings),
        _interval=_pair(stage.difference.interval(alpha)),
        applied_rule=evaluation.rule,
        analysis_sets=studies,
        **of_combination,
    )


def _at_the_end(first: _First, early: TestedEarly, study: AnalysisSet) -> Tested:
    own, evaluation, before, _ = first
    plan, studies, z = own.plan, (evaluation.study, study), None
    if plan.critical_value is None:
        decisions.require_potvin_design(plan, study.design.sequences, own.method)
        fit = converged_fit(ModelMatrices.of(as_groups(*studies)), own.method)
        statistics = ModelMatrices.of(
            study
        ).statistics  # too few subjects for a fit of their own are fine
        second = Stage.of(anova.batch_difference(statistics), statistics, is_parallel=False)
        ratio, interval = fit.ratio, fit.ci(1 - 2 * plan.levels[1])
    else:
        later, second = _evaluated(study, own.rule, 2)
        fit, z = (
            _fit(later),
            _pair(decisions.final_scores(own, before.difference, second.difference)),
        )
        both = [Difference(each.estimate, each.se, each.df) for each in (early.fit, fit)]
        ratio = combination.median_unbiased(plan.weights, plan.critical_value, *both)
        interval = combination.repeated_interval(plan.weights, plan.critical_value, *both)
    passed = bool(decisions.final(own, before, second)[0][0])
    untried = decisions.potvin_warnings(plan, own.rule, int(before.subjects[0]), early.cv)
    doubts = [*untried, *wording.final_doubts(own, studies, (before, second), interval)]
    level, reason = 1 - 2 * plan.stage_levels[1], wording.final_reason(plan, passed)
    if early.passed and not plan.retest:
        doubts += [f"{early.response} would fail if it were tested again."] * (not passed)
        passed, ratio, interval, level, z = True, early.ratio, early.ci(), early.level, early.z
        reason = "It passed at stage 1, and the plan does not test it again."
    return Tested(
        response=early.response,
        rule=own.rule,
        decision="pass" if passed else "fail",
        reason=reason,
        ratio=ratio,
        level=level,
        z=z,
        fit=fit,
        reservations=wording.reservations(evaluation, own.rule, studies, passed, doubts),
        warnings=tuple(dict.fromkeys((*early.warnings, *study.reading.warnings, *fit.warnings))),
        _interval=interval if interval[0] < interval[1] else (math.nan, math.nan),
        applied_rule=evaluation.rule,
        analysis_sets=studies,
    )
