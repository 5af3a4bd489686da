"""The reasons, notes and reservations of a study in two stages."""

import math
from collections.abc import Iterator, Sequence

from replicatebe._findings import Finding, each_once, reservation
from replicatebe.analysis.evaluation import Evaluation
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.groups import SIGNIFICANT
from replicatebe.analysis.reservations import (
    as_warnings,
    evaluable,
    exclusions_asked,
    outside_the_guidance,
    too_few_evaluable,
)
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.planning.sample_size import LARGEST_STUDY
from replicatebe.rules.rule import Rule
from replicatebe.two_stage.decisions import EndpointInterim, EndpointPlan
from replicatebe.two_stage.protocol import TITLES, Protocol, futility_rule
from replicatebe.two_stage.results import Interim, Tested, TestedEarly
from replicatebe.two_stage.stages import Stage, interaction_pvalue

# A final analysis does not see the interim that was run, but repeats it under its own plan.
_SAME_PLAN = "give the final analysis the same method and settings as the interim had"


def interim_reason(plan: Protocol, look: EndpointInterim, futile: Sequence[str]) -> str:
    """Say why one endpoint passes, stops or goes on."""
    interval = f"The {100 * (1 - 2 * look.alpha[0]):.4g}% interval"
    if look.passed[0]:
        unadjusted = plan.method == "potvin-c" and look.alpha[0] == plan.alpha
        why = f", and needs no adjustment because {futility_rule(plan, 'power')}" * bool(unadjusted)
        return f"{interval} lies within the limits{why}."
    if futile:
        why = ", and ".join(futility_rule(plan, name) for name in futile)
        return f"{interval} is not within the limits, and the plan stops because {why}."
    return (
        f"{interval} is not within the limits, and no rule stops the study. It needs "
        f"{look.n2[0]} more subjects."
    )


def final_reason(plan: Protocol, passed: bool) -> str:
    """Say why one endpoint passes or fails at the end."""
    if plan.critical_value is None:
        interval = f"{100 * (1 - 2 * plan.levels[1]):.4g}% interval of the pooled stages"
        return f"The {interval} {'lies' if passed else 'is not'} within the limits."
    how = "exceeds {:.4f} at both limits" if passed else "does not exceed {:.4f} at both limits"
    return f"The combined score {how.format(plan.critical_value)}."


def ended_early(interim: Interim) -> str:
    """Word the refusal of a final analysis."""
    remedy = "Report the interim analysis."
    if not interim.passed and interim.plan.futility:
        remedy += " If the protocol's rules of futility are not binding, give the plan futility={}."
    ended = "passed" if interim.passed else "stopped"
    return (
        f"The study {ended} at stage 1 under {TITLES[interim.plan.method]}, so it has no final "
        f"analysis. {interim.reason} {remedy} If your interim analysis went on, {_SAME_PLAN}."
    )


def interim_notes(setting: EndpointPlan, n2: int, each: Sequence[TestedEarly]) -> tuple[str, ...]:
    """Say what the size of stage 2 rests on."""
    if not n2:
        return ()
    plan, n1 = setting.plan, each[0].analysis_sets[0].design.subjects
    notes = [
        f"Stage 2 is sized for {'|'.join(setting.sequences)}, with sequences as equal as can be "
        "and " + (f"{100 * plan.reserve:g}% more for losses." if plan.reserve else "no losses.")
    ]
    if n2 == setting.least_n2:
        notes.append(f"{n2} is the least second stage of this plan.")
    if n1 + n2 + len(setting.sequences) > (most := plan.max_n or LARGEST_STUDY):
        notes.append(f"The study is at its cap of {most:,} subjects, so it may lack the power.")
    if early := [endpoint.response for endpoint in each if endpoint.passed]:
        again = "is tested again with both stages" if plan.retest else "is not tested again"
        notes.append(f"What has passed ({', '.join(early)}) {again}.")
    return tuple(notes)


def final_notes(early: Interim, each: Sequence[Tested]) -> tuple[str, ...]:
    """Say what the estimate is, and how stage 2 compares with its plan."""
    plan, n2 = early.plan, max(tested.analysis_sets[1].design.subjects for tested in each)
    notes = ["The ratio is the median unbiased estimate. It describes, and decides nothing."]
    if plan.is_potvin:
        notes = ["The ratio is that of the pooled stages, with no correction for the interim look."]
    if n2 != early.n2:
        effect = "allows any size" if not plan.is_potvin else "was simulated for the size it gives"
        notes.append(
            f"Stage 2 has {n2} subjects with a value, and this plan gives {early.n2} from stage 1; "
            f"{TITLES[plan.method]} {effect}. If your interim analysis gave another size than "
            f"{early.n2}, {_SAME_PLAN}."
        )
    return tuple(notes)


def final_doubts(
    plan: EndpointPlan,
    studies: Sequence[AnalysisSet],
    stages: Sequence[Stage],
    interval: tuple[float, float],
) -> Iterator[Finding]:
    """Name what a regulator could object to in stage 2."""
    (first, last), subjects = (study.design for study in studies), int(stages[1].subjects[0])
    endpoint = studies[0].response
    if interval[0] >= interval[1]:
        message = (
            "The stages conflict so strongly on {endpoint} that there is no repeated interval: its "
            "ends, {ends[0]:percent} and {ends[1]:percent}, cross."
        )
        yield reservation("stages-conflict", message, endpoint=endpoint, ends=interval)
    elif (pvalue := interaction_pvalue(*stages)[0]) < SIGNIFICANT:
        message = (
            "The stages disagree on {endpoint}: their ratios are {ratios[0]:percent} and "
            "{ratios[1]:percent}, and the difference has p {pvalue:pvalue}."
        )
        ratios = [math.exp(stage.difference.estimate[0]) for stage in stages]
        yield reservation(
            "stages-disagree", message, endpoint=endpoint, ratios=ratios, pvalue=pvalue
        )
    if subjects < plan.least_n2:
        message = "Stage 2 has {count} subjects with a value, and the plan's least is {fewest}."
        yield reservation("stage-too-small", message, count=subjects, fewest=plan.least_n2)
    if first.kind != last.kind or not last.sequences.keys() <= first.sequences.keys():
        message = "Stage 1 has the design {first}, and stage 2 has {second}."
        yield reservation("designs-differ", message, first=first.name, second=last.name)


def findings(
    first: Evaluation,
    rule: Rule,
    studies: Sequence[AnalysisSet],
    fit: Fit,
    passed: bool,
    doubts: Sequence[Finding],
) -> tuple[Finding, ...]:
    """Gather an endpoint's findings. One that does not pass has few reservations."""
    gathered = [finding for study in studies for finding in exclusions_asked(study)]
    gathered += [
        *(first.fit or fit).findings,
        *(each for study in studies for each in study.reading.findings),
        *fit.findings,
    ]
    if not passed:
        return each_once([*gathered, *as_warnings(doubts)])
    counts, (who, *_) = zip(*map(evaluable, studies), strict=True)
    gathered += too_few_evaluable(sum(counts), who, rule)
    return each_once([*gathered, *outside_the_guidance(first, rule), *doubts])
