"""The interim and the final decision, on arrays over studies.

Potvin's methods hold their level only for the designs and settings in which it was simulated, so
the checks for those are here too.
"""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from replicatebe import _format as show
from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._errors import InputError
from replicatebe._findings import Finding, reservation
from replicatebe.models.choice import Method
from replicatebe.models.inference import STANDARD_LIMITS, Difference, t_quantile
from replicatebe.planning.sample_size import LARGEST_STUDY
from replicatebe.rules.decisions import decide
from replicatebe.rules.estimates import RuleEstimates
from replicatebe.rules.regulations import USUAL_ALPHA
from replicatebe.rules.rule import Rule, unscaled_limits
from replicatebe.two_stage import combination
from replicatebe.two_stage.protocol import FEWEST_FOR_POTVIN, TITLES, Protocol, least_n2
from replicatebe.two_stage.stages import (
    PerLimit,
    PowerTarget,
    Stage,
    pooled,
    required_blocks,
    stage_design,
    stage_power,
)


class EndpointPlan(NamedTuple):
    """A plan, as it applies to one endpoint in one design."""

    plan: Protocol
    rule: Rule
    sequences: tuple[str, ...]
    method: Method

    @property
    def least_n2(self) -> int:
        """The smallest stage 2."""
        return least_n2(self.plan, len(self.sequences), self.method)

    def distances(self, log_ratio: Any, unit: Floats) -> PerLimit:
        """Give the distances from a log ratio to the limits."""
        lower, upper = np.log(unscaled_limits(self.rule))
        return (log_ratio - lower) / unit, (upper - log_ratio) / unit


class EndpointInterim(NamedTuple):
    """What stage 1 says of one endpoint."""

    passed: Bools
    failed: Bools  # it could not be analysed
    stops: dict[str, Bools]  # by the name of the rule
    alpha: Floats  # at which it was last tested
    n2: Ints  # 0 unless it goes on


class InterimDecision(NamedTuple):
    """What a study does after stage 1. If it neither passed nor goes on, it fails."""

    passed: Bools
    n2: Ints  # 0 unless it goes on


def interim(endpoint: EndpointPlan, first: Stage) -> EndpointInterim:
    """Pass, stop, or size stage 2."""
    plan, failed = endpoint.plan, np.isnan(first.difference.se)
    passed = _passes(endpoint, first.difference, plan.stage_levels[0])
    alpha = np.full(len(failed), plan.stage_levels[0])
    # Method C looks at the power first, so there even a study that passes needs it.
    asked = np.flatnonzero(~failed & (~passed | (plan.method == "potvin-c")))
    power = np.full(len(failed), np.nan)
    power[asked] = interim_power(endpoint, first.take(asked))
    has_power = power >= plan.power
    if plan.is_potvin:
        alpha[has_power] = interim_power_alpha(plan)
        passed = np.where(
            has_power, _passes(endpoint, first.difference, interim_power_alpha(plan)), passed
        )
    undecided = ~(passed | failed)
    stops = {"power": has_power} if plan.is_potvin or "power" in plan.futility else {}
    stops = {
        name: undecided & holds for name, holds in (stops | _futility_stops(plan, first)).items()
    }

    going = np.flatnonzero(np.logical_and.reduce([undecided, *(~s for s in stops.values())]))
    n2 = np.zeros(len(failed), dtype=int)
    n2[going] = _reestimated_size(endpoint, first.take(going), power[going])
    if "n" in plan.futility:
        stops["n"] = (n2 > 0) & (first.subjects + n2 > plan.futility["n"])
        n2[stops["n"]] = 0
    return EndpointInterim(passed, failed, stops, alpha, n2)


def interim_decision(endpoints: Sequence[EndpointInterim]) -> InterimDecision:
    """All endpoints must pass, so one that stops ends the study, and the largest size holds."""
    goes_on = np.all([endpoint.passed | (endpoint.n2 > 0) for endpoint in endpoints], axis=0)
    passed = np.all([endpoint.passed for endpoint in endpoints], axis=0)
    return InterimDecision(
        passed, np.max([endpoint.n2 for endpoint in endpoints], axis=0) * goes_on
    )


def final(endpoint: EndpointPlan, first: Stage, second: Stage) -> tuple[Bools, Bools]:
    """Mark the studies that pass with both stages, and those that could not be analysed."""
    plan = endpoint.plan
    if plan.critical_value is None:
        difference = pooled(first.anova, second.anova)
        return _passes(endpoint, difference, plan.levels[1]), np.isnan(difference.se)
    lower, upper = final_scores(endpoint, first.difference, second.difference)
    return np.minimum(lower, upper) > plan.critical_value, np.isnan(lower)


def final_scores(endpoint: EndpointPlan, first: Difference, second: Difference) -> Floats:
    """Give the combined scores against both limits."""
    each = (
        np.array(combination.scores(d, unscaled_limits(endpoint.rule))) for d in (first, second)
    )
    return combination.combined(endpoint.plan.weights, *each)


def interim_power_alpha(plan: Protocol) -> float:
    """Give the level for which the interim power is worked out."""
    return plan.alpha if plan.method == "potvin-c" else plan.stage_levels[1]


def interim_power(endpoint: EndpointPlan, first: Stage) -> Floats:
    """Give the power that stage 1 had, at the planned ratio and its observed standard error."""
    _, se, df = first.difference
    df = df[:1] if (df == df[:1]).all() else df  # what depends on it is then worked out once
    t = t_quantile(df, interim_power_alpha(endpoint.plan))
    noncentrality = np.array(endpoint.distances(math.log(endpoint.plan.ratio), se))
    return stage_power(endpoint.plan.power_method, noncentrality, np.array([t, t]), df)


def conditional_target(
    endpoint: EndpointPlan, first: Stage, power: Floats
) -> tuple[Floats, PowerTarget]:
    """Give the log ratio that a combination test plans stage 2 for, and what is left to achieve."""
    plan = endpoint.plan
    assert plan.critical_value is not None
    towards = np.where(first.difference.estimate < 0, -1, 1) * abs(math.log(plan.ratio))
    lower, upper = (
        combination.conditional_critical_value(plan.weights, plan.critical_value, score)
        for score in combination.scores(first.difference, unscaled_limits(endpoint.rule))
    )
    conditional_power = 1 - (1 - plan.power) / (1 - np.where(power < plan.power, power, 0))
    return towards, PowerTarget(
        endpoint.distances(towards, np.sqrt(first.variance)), (lower, upper), conditional_power
    )


def _passes(endpoint: EndpointPlan, difference: Difference, alpha: float) -> Bools:
    """Potvin's methods apply the rule at another level. A combination test rounds nothing."""
    rule = dataclasses.replace(endpoint.rule, alpha=alpha)
    rounding: Any = "estimates" if endpoint.plan.is_potvin else "neither"
    return decide(rule, RuleEstimates.of_model(difference), rounding).passed


def _futility_stops(plan: Protocol, first: Stage) -> dict[str, Bools]:
    stops = {}
    for name in sorted(plan.futility.keys() & {"interval", "ratio"}):
        ratio = np.exp(first.difference.estimate)
        lower, upper = (ratio, ratio) if name == "ratio" else first.difference.interval(plan.alpha)
        stops[name] = (upper < plan.futility[name][0]) | (lower > plan.futility[name][1])
    return stops


def _reestimated_size(endpoint: EndpointPlan, first: Stage, power: Floats) -> Ints:
    plan, least = endpoint.plan, endpoint.least_n2
    stage = stage_design(endpoint.sequences, endpoint.method)
    each, most = stage.sequences, LARGEST_STUDY // stage.sequences
    n2: Any
    if plan.is_potvin:  # the size is that of the pooled study, in which the stage takes a df
        score, stage = -special.ndtri(plan.levels[1]), stage._replace(df_lost=stage.df_lost + 1)
        distances = endpoint.distances(math.log(plan.ratio), np.sqrt(first.variance))
        target = PowerTarget(distances, (score, score), plan.power)
        n2 = each * required_blocks(plan.power_method, target, stage, 2, most) - first.evaluable
    else:
        target = conditional_target(endpoint, first, power)[1]
        n2 = each * required_blocks(plan.power_method, target, stage, least // each, most)
    n2 = np.maximum(n2, least)
    if plan.reserve:
        n2 = each * np.ceil(n2 * (1 + plan.reserve) / each - 1e-9)
    if plan.max_n:
        n2 = np.minimum(n2, (plan.max_n - first.subjects) // each * each).clip(least)
    return n2.astype(int)


# By method, planned ratio and power: the levels of Potvin (2008), Montague (2011), Fuglsang (2013),
# and Schütz, Labes and Fuglsang.
POTVIN_LEVELS = {
    ("potvin-b", 0.95, 0.8): (0.0294, 0.0302),
    ("potvin-b", 0.90, 0.8): (0.0272,),
    ("potvin-b", 0.95, 0.9): (0.0284,),
    ("potvin-c", 0.95, 0.8): (0.0294, 0.0282),
    ("potvin-c", 0.90, 0.8): (0.0280, 0.0270),
    ("potvin-c", 0.95, 0.9): (0.0274,),
    ("potvin-c", 0.90, 0.9): (0.0269,),
}
POTVIN_FIRST_STAGES, POTVIN_CVS = (12, 60), (0.10, 1.00)  # the ends of Potvin's grid


def require_potvin_design(plan: Protocol, sequences: Collection[str], method: Method) -> None:
    """Refuse Potvin's methods for anything but the ANOVA of a 2x2 crossover."""
    if plan.is_potvin and not (set(sequences) <= {"TR", "RT"} and method.model == "A"):
        raise InputError(
            f"{plan.method} is for the 2x2 crossover with model A, and this is "
            f"{'|'.join(sequences)} with model {method.model}. Its levels do not carry over; use "
            "the method maximum."
        )


def potvin_warnings(plan: Protocol, rule: Rule, subjects: int, cv: float) -> list[Finding]:
    """Warn if the levels were not simulated for this plan, first stage and CV."""
    if not plan.is_potvin:
        return []
    ratio = round(math.exp(-abs(math.log(plan.ratio))), 3)
    known = [(level, level) for level in POTVIN_LEVELS.get((plan.method, ratio, plan.power), ())]
    fewest, most = POTVIN_FIRST_STAGES
    departures = {
        f"these levels with a planned ratio of {show.percent(plan.ratio)} and a power of "
        f"{100 * plan.power:g}%": plan.levels not in known,
        f"an alpha of {plan.alpha:g}": plan.alpha != USUAL_ALPHA,
        f"limits of {show.span(unscaled_limits(rule))}": unscaled_limits(rule) != STANDARD_LIMITS,
        f"a first stage of {subjects}": not fewest <= subjects <= most,
        f"a CV of {show.percent(cv)}": not POTVIN_CVS[0] <= round(cv, 4) <= POTVIN_CVS[1],
        f"a second stage of at least {plan.min_n2}": (plan.min_n2 or 0) > FEWEST_FOR_POTVIN,
        f"a cap of {plan.max_n} subjects": plan.max_n is not None,
        "a reserve of subjects": plan.reserve > 0,
    }
    unsimulated = [text for text, holds in departures.items() if holds]
    message = (
        f"The levels of {TITLES[plan.method]} hold only for the settings that they were simulated "
        f"for, and those do not include {', or '.join(unsimulated)}. Show the type I error with "
        "`simulate` at a true ratio on the limit, or use the method maximum."
    )
    return [reservation("levels-not-simulated", message)] * bool(unsimulated)
