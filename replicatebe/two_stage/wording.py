"""The reasons, notes and reservations of a study in two stages."""

import math
from collections.abc import Iterator, Sequence

from replicatebe import _format as show
from replicatebe.analysis import reservations as objections
from replicatebe.analysis.evaluation import Evaluation
from replicatebe.analysis.groups import SIGNIFICANT
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.planning.sample_size import LARGEST_STUDY
from replicatebe.rules.rule import Rule
from replicatebe.two_stage.decisions import EndpointInterim, EndpointPlan
from replicatebe.two_stage.protocol import TITLES, Protocol
from replicatebe.two_stage.results import Interim, Tested, TestedEarly
from replicatebe.two_stage.stages import Stage, interaction_pvalue


def interim_reason(plan: Protocol, look: EndpointInterim, futile: Sequence[str]) -> str:
    """Say why one endpoint passes, stops or goes on."""
    interval = f"The {100 * (1 - 2 * look.alpha[0]):.4g}% interval"
    if look.passed[0]:
        unadjusted = plan.method == "potvin-c" and look.alpha[0] == plan.alpha
        why = f", and needs no adjustment because {plan._futile('power')}" * bool(unadjusted)
        return f"{interval} lies within the limits{why}."
    if futile:
        why = ", and ".join(map(plan._futile, futile))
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


def ended_early(found: Interim) -> str:
    """Word the refusal of a final analysis."""
    remedy = "Report the interim analysis."
    if not found.passed and found.plan.futility:
        remedy += " If the protocol's rules of futility are not binding, give the plan futility={}."
    ended = "passed" if found.passed else "stopped"
    return f"The study {ended} at stage 1, so it has no final analysis. {found.reason} {remedy}"


def interim_notes(own: EndpointPlan, n2: int, each: Sequence[TestedEarly]) -> tuple[str, ...]:
    """Say what the size of stage 2 rests on."""
    if not n2:
        return ()
    plan, n1 = own.plan, each[0].analysis_sets[0].design.subjects
    notes = [
        f"Stage 2 is sized for {'|'.join(own.sequences)}, with sequences as equal as can be and "
        + (f"{100 * plan.reserve:g}% more for losses." if plan.reserve else "no losses.")
    ]
    if n2 == own.least_n2:
        notes.append(f"{n2} is the least second stage of this plan.")
    if n1 + n2 + len(own.sequences) > (most := plan.max_n or LARGEST_STUDY):
        notes.append(f"The study is at its cap of {most:,} subjects, so it may lack the power.")
    if early := [endpoint.response for endpoint in each if endpoint.passed]:
        again = "is tested again with both stages" if plan.retest else "is not tested again"
        notes.append(f"What has passed ({', '.join(early)}) {again}.")
    return tuple(notes)


def final_notes(early: Interim, each: Sequence[Tested]) -> tuple[str, ...]:
    """Say what the estimate is, and how stage 2 compares with its plan."""
    plan, n2 = early.plan, max(own.analysis_sets[1].design.subjects for own in each)
    notes = ["The ratio is the median unbiased estimate. It describes, and decides nothing."]
    if plan.is_potvin:
        notes = ["The ratio is that of the pooled stages, with no correction for the interim look."]
    if n2 != early.n2:
        effect = "allows any size" if not plan.is_potvin else "was simulated for the size it gives"
        notes.append(
            f"Stage 2 has {n2} subjects with a value, and the interim analysis asked for "
            f"{early.n2}; {TITLES[plan.method]} {effect}."
        )
    return tuple(notes)


def final_doubts(
    own: EndpointPlan,
    studies: Sequence[AnalysisSet],
    stages: Sequence[Stage],
    interval: tuple[float, float],
) -> Iterator[str]:
    """Name what a regulator could object to in stage 2."""
    (first, last), second = (study.design for study in studies), stages[1]
    if interval[0] >= interval[1]:
        yield (
            f"The stages conflict so strongly on {studies[0].response} that there is no repeated "
            f"interval: its ends, {' and '.join(map(show.percent, interval))}, cross."
        )
    elif (pvalue := interaction_pvalue(*stages)[0]) < SIGNIFICANT:
        ratios = (show.percent(math.exp(each.difference.estimate[0])) for each in stages)
        yield (
            f"The stages disagree on {studies[0].response}: their ratios are "
            f"{' and '.join(ratios)}, and the difference has p {show.pvalue(pvalue)}."
        )
    if second.subjects[0] < own.least_n2:
        yield (
            f"Stage 2 has {second.subjects[0]:.0f} subjects with a value, and the plan's least is "
            f"{own.least_n2}."
        )
    if first.kind != last.kind or not last.sequences.keys() <= first.sequences.keys():
        yield f"Stage 1 has the design {first.name}, and stage 2 has {last.name}."


def reservations(
    first: Evaluation,
    rule: Rule,
    studies: Sequence[AnalysisSet],
    passed: bool,
    doubts: Sequence[str],
) -> tuple[str, ...]:
    """List an endpoint's reservations. As in one stage, one that does not pass needs few."""
    found = [text for study in studies for text in objections.exclusions_asked(study)]
    found += [text for study in studies for text in study.reading._doubts]
    if passed:
        counts, (who, *_) = zip(*map(objections.evaluable, studies), strict=True)
        found += objections.too_few_evaluable(sum(counts), who, rule)
        found += [*objections.outside_the_guidance(first, rule), *doubts]
    return tuple(dict.fromkeys(found))
