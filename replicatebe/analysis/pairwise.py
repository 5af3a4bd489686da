"""Each pair assessed without the other arms, at the level that its step of the procedure gives."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from scipy import optimize

from replicatebe._errors import InputError, Product, opened_with
from replicatebe._findings import Finding, note, reservation
from replicatebe.analysis.assessment import (
    Assessment,
    assessment_of,
)
from replicatebe.analysis.evaluation import Evaluation, evaluate
from replicatebe.analysis.family import Family, Pair
from replicatebe.analysis.plan import AnalysisPlan
from replicatebe.analysis.reservations import other_arms
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.dataset import Dataset
from replicatebe.data.selection import explaining_refusals
from replicatebe.rules.decisions import Rounding, decide
from replicatebe.rules.multiplicity import Step, steps
from replicatebe.rules.rule import for_endpoint, method_for, regulation

# The levels between which a p is sought. Nearer to 0.5, Howe's bound no longer falls with alpha.
_LEAST_ALPHA, _MOST_ALPHA = 1e-12, 0.4


Analyte = tuple[AnalysisPlan, dict[str, AnalysisSet]]  # of one pair


def assess_pairs(
    family: Family, analytes: Sequence[tuple[AnalysisPlan, Dataset]]
) -> list[dict[Pair, Assessment]]:
    """Give each analyte's assessments. A pair passes only if it does so in all the analytes."""

    def selected(pair: Pair) -> list[Analyte]:
        return [
            (plan, plan.analysis_sets(replace(dataset, options=pair.named_in(dataset.options))))
            for plan, dataset in analytes
        ]

    studies = _for_each_pair(family, selected)
    primaries: list[list[Evaluation]] = [[] for _ in family.pairs]
    if family.multiplicity in ("order", "holm"):
        primaries = list(
            _for_each_pair(family, lambda pair: list(_primaries(studies[pair]))).values()
        )
    is_ranked = family.multiplicity == "holm"
    pvalues = [
        max(map(_relative_pvalue, each), default=0) if is_ranked else 0 for each in primaries
    ]

    def passes(place: int, divisor: int) -> bool:
        return all(_passes(each, each.rule.alpha / divisor) for each in primaries[place])

    taken = steps(family.multiplicity, passes, pvalues)
    judged: dict[Pair, list[Assessment]] = {}
    for pair, step in sorted(
        zip(family.pairs, taken, strict=True), key=lambda each: len(each[1].after)
    ):
        # Under Holm's procedure a pair may be strong enough to have passed at the first step.
        owes = not (is_ranked and passes(family.pairs.index(pair), len(family.pairs)))
        earlier = {family.pairs[each]: judged[family.pairs[each]] for each in step.after if owes}
        context = list(_of_step(step, earlier))
        if len(family.pairs) == 1:
            context += other_arms(next(iter(studies[pair][0][1].values())))
        with _naming(family, pair):
            judged[pair] = [
                assessment_of(_at_step(plan, sets, step), sets, context)
                for plan, sets in studies[pair]
            ]
    return [{pair: judged[pair][place] for pair in family.pairs} for place in range(len(analytes))]


@contextlib.contextmanager
def _naming(family: Family, pair: Pair) -> Iterator[None]:
    """Name the pair in a refusal."""
    try:
        yield
    except InputError as error:
        raise opened_with(error, f"For the pair {pair}: " * (len(family.pairs) > 1)) from None


def _for_each_pair(family: Family, work: Callable[[Pair], Product]) -> dict[Pair, Product]:
    products = {}
    for pair in family.pairs:
        with _naming(family, pair):
            products[pair] = work(pair)
    return products


def _primaries(analytes: Iterable[Analyte]) -> Iterator[Evaluation]:
    """Estimate what the deciding endpoints need. The estimates do not depend on alpha."""
    for plan, studies in analytes:
        for name, study in studies.items():
            if regulation(plan.rules[name]).decides:
                rule = for_endpoint(plan.rules[name], study.endpoint, study.design.sequences)
                with explaining_refusals(study):
                    yield evaluate(study, rule, plan.fixed, supporting=False)


def _passes(evaluation: Evaluation, alpha: float, rounding: Rounding = "estimates") -> bool:
    return bool(
        decide(replace(evaluation.rule, alpha=alpha), evaluation.estimates, rounding).passed[0]
    )


def _relative_pvalue(evaluation: Evaluation) -> float:
    """Give the least level at which an endpoint passes, over its rule's alpha.

    With fixed limits that level is the larger one-sided p. A scaled rule has no other p.
    """

    def side(log_alpha: float) -> float:
        return 1 if _passes(evaluation, math.exp(log_alpha), "neither") else -1

    low, high = math.log(_LEAST_ALPHA), math.log(_MOST_ALPHA)
    if side(low) == side(high):
        return 0 if side(low) > 0 else math.inf
    return math.exp(optimize.bisect(side, low, high, xtol=1e-9)) / evaluation.rule.alpha


def _at_step(plan: AnalysisPlan, studies: Mapping[str, AnalysisSet], step: Step) -> AnalysisPlan:
    """Adjust each rule's alpha, or keep only its model if the pair is not tested."""
    rules = {
        name: replace(rule, alpha=rule.alpha / step.divisor) for name, rule in plan.rules.items()
    }
    for name, study in () if step.is_tested else studies.items():
        rule = for_endpoint(rules[name], study.endpoint, study.design.sequences)
        method = method_for(rule, study.design.kind, study.design.sequences)
        rules[name] = replace(
            rules[name], name="supportive", limits=None, model=method.model, df=method.df
        )
    return replace(plan, rules=rules)


def _of_step(step: Step, earlier: Mapping[Pair, Sequence[Assessment]]) -> Iterator[Finding]:
    """Say what a pair's test owes to those before it."""
    if not step.is_tested:
        message = "An earlier pair in the fixed order failed, so this one is only described."
        yield note("not-tested", message)
    elif doubtful := [
        str(pair) for pair, each in earlier.items() if any(a.reservations for a in each)
    ]:
        message = (
            "This test, at this level, rests on the pass of {pairs:plain}, which has a reservation."
        )
        yield reservation("rests-on-another-pair", message, pairs=doubtful)
