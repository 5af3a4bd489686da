"""A plan's statistical methods in words, for the protocol and again for the report."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

from replicatebe import _format as show
from replicatebe._document import Block, Bullets, Heading, Text
from replicatebe._errors import InputError
from replicatebe._version import __version__
from replicatebe.analysis.assessment import said_once
from replicatebe.analysis.outliers import FENCE
from replicatebe.data.endpoints import endpoint_named
from replicatebe.data.potency import MOST_APART
from replicatebe.models.choice import TITLES
from replicatebe.noncompartmental.methods import method_of
from replicatebe.rules.multiplicity import MULTIPLICITIES
from replicatebe.rules.regulations import EXPANSION, EXPANSION_SWITCH, FDA_NTI_SD_RATIO, FDA_SWITCH
from replicatebe.rules.rule import Rule, for_endpoint, method_for, regulation, unscaled_limits
from replicatebe.study.dosing import spelled
from replicatebe.study.exclusions import rule_sentences
from replicatebe.study.plan import StudyPlan
from replicatebe.two_stage.protocol import protocol_facts

Designs = Mapping[str, Collection[str]]  # the sequences in T and R, by the kind of design
_ANY_DESIGN = {"replicate": ("TRTR", "RTRT"), "crossover": ("TR", "RT"), "parallel": ("T", "R")}
_KINDS = {
    "replicate": "a replicate design",
    "crossover": "a crossover without replication",
    "parallel": "parallel groups",
}
FINGERPRINT_MEANS = (
    "The fingerprint is a SHA-256 of the plan's analysis, without its comments, its order or the "
    "data's paths. It shows which plan was run, and not when that plan was written."
)


def method_blocks(plan: StudyPlan, designs: Designs | None = None) -> Iterator[Block]:
    """Describe all that the plan fixes. designs: that of the data, if there are any yet."""
    designs = designs or _planned_designs(plan)
    yield Heading("Comparisons and endpoints")
    yield from map(Text, _comparisons(plan))
    if "parameters" not in plan.data:
        yield Heading("Pharmacokinetic parameters")
        yield Text(
            "They are computed by non-compartmental analysis, from the actual sampling times where "
            "those are recorded."
        )
        yield Bullets(_by_analyte(plan))
    yield Heading("Exclusions")
    yield Text(_exclusions(plan))
    yield Heading("Model")
    yield from _for_endpoints(plan, lambda rule: _model(rule, designs))
    yield Text(_effects(plan, designs))
    yield Heading("Acceptance criteria")
    yield from _for_endpoints(plan, lambda rule: _criteria(rule, plan))
    yield Text(_potency(plan))
    if plan.two_stage:
        yield Heading("Two stages")
        yield Bullets([f"{name}: {said}." for name, said in protocol_facts(plan.two_stage).items()])
    yield Heading("Software and fingerprint")
    yield Text(
        f"The analysis is made with replicatebe {__version__}, from the plan with the fingerprint "
        f"{plan.fingerprint}. {FINGERPRINT_MEANS}"
    )


def _planned_designs(plan: StudyPlan) -> Designs:
    if not plan.sequences:
        return _ANY_DESIGN
    letters = dict(zip(plan.family.pairs[0], "TR", strict=True))
    sequences = [
        "".join(letters.get(dose, "X") for dose in spelled(plan, each)) for each in plan.sequences
    ]
    is_replicate = any(each.count(letter) > 1 for each in sequences for letter in "TR")
    return {
        "replicate"
        if is_replicate
        else "crossover"
        if max(map(len, sequences)) > 1
        else "parallel": sequences
    }


def _comparisons(plan: StudyPlan) -> Iterator[str]:
    def product(label: str) -> str:
        name = plan.products[label].name if plan.products else ""
        return f"{label} ({name})" if name else label

    pairs = [
        f"Test {product(test)} is compared with Reference {product(reference)}."
        for test, reference in plan.family.pairs
    ]
    design = [f"The sequences are {show.joined(plan.sequences)}."] if plan.sequences else []
    if len(pairs) > 1:
        pairs.append("Each pair is analysed without the other treatments, in its true periods.")
        pairs.append(MULTIPLICITIES[plan.family.multiplicity])
    yield " ".join([*design, *pairs])
    by_role: dict[bool, dict[str, list[str]]] = {True: {}, False: {}}
    for analyte, endpoints in plan.rules.items():
        for name, rule in endpoints.items():
            by_role[regulation(rule).decides].setdefault(analyte, []).append(name)
    sentences = {
        True: "The primary endpoints, all of which must pass, are {}.",
        False: "For support, and without a verdict, the same estimates are given for {}.",
    }
    yield " ".join(
        sentences[decides].format(_named(each)) for decides, each in by_role.items() if each
    )


def _named(endpoints: Mapping[str, list[str]]) -> str:
    return "; ".join(f"{show.joined(names)} of {analyte}" for analyte, names in endpoints.items())


def _by_analyte(plan: StudyPlan) -> list[str]:
    return said_once(
        {
            analyte: method_of(
                plan.settings(analyte), "slopes" in options, "slope_exclude" in options
            )
            for analyte, options in plan.nca.items()
        }
    )


def _exclusions(plan: StudyPlan) -> str:
    rules = list(rule_sentences(plan.exclusions).values())
    planned = (
        f"A period is left out if it has {'; or '.join(rules)}."
        if rules
        else "No rule leaves a period out."
    )
    return (
        f"{planned} Any other exclusion is reported as a departure from this plan. Each endpoint "
        "is analysed again with the excluded values, as a sensitivity analysis. No missing value "
        "is imputed."
    )


def _for_endpoints(plan: StudyPlan, describe: Callable[[Rule], str]) -> Iterator[Text]:
    """Say each sentence once, after the endpoints that it holds for."""
    owners: dict[str, dict[str, list[str]]] = {}
    for analyte, endpoints in plan.rules.items():
        for name, rule in endpoints.items():
            endpoint = endpoint_named(name)
            # Whether an area with fixed ends is a total one depends on the data.
            applied = (
                rule
                if endpoint.interval
                else replace(rule, endpoint=for_endpoint(rule, endpoint, ()).endpoint)
            )
            if sentence := describe(applied):
                owners.setdefault(sentence, {}).setdefault(analyte, []).append(name)
    return (Text(f"{_named(endpoints)}: {sentence}") for sentence, endpoints in owners.items())


def _model(rule: Rule, designs: Designs) -> str:
    models = []
    for kind, sequences in designs.items():
        with contextlib.suppress(InputError):  # the rule is not for that design
            method = method_for(rule, kind, sequences)
            structure = f", which has {method.structure_name}" if method.structure_name else ""
            where = f"for {_KINDS[kind]} by " if len(designs) > 1 else "by "
            models.append(
                f"{where}{TITLES[method.model]}{structure}, "
                f"{'fitted by REML ' * method.mixed}with {method.df_name} degrees of freedom"
            )
    if not models:
        raise InputError(
            f"The planned sequences cannot support the rule {rule.name}; change one of the two."
        )
    lacking = " Subjects who lack Test or Reference are left out." * rule.require_both
    return f"the natural logarithms are analysed {'; '.join(models)}.{lacking}"


def _effects(plan: StudyPlan, designs: Designs) -> str:
    if plan.fixed:
        return f"The fixed effects are {plan.fixed}."
    crossover = (
        "In a crossover the fixed effects are sequence, period and treatment, and subjects are "
        "fixed in Method A and random in a mixed model. If subjects are dosed in groups, the "
        "effects are group, sequence, their interaction, period within group and treatment."
    )
    parallel = "With parallel groups the effects are treatment and any dosing group."
    sentences = [crossover] * bool(designs.keys() - {"parallel"}) + [parallel] * (
        "parallel" in designs
    )
    return " ".join(
        [
            *sentences,
            "An interaction of group and treatment is reported, and does not steer the analysis.",
        ]
    )


def _criteria(rule: Rule, plan: StudyPlan) -> str:
    guideline = regulation(rule)
    if not guideline.decides:
        return ""
    limits, procedure = show.span(unscaled_limits(rule), guideline.decimals), guideline.procedure
    is_adjusted = plan.two_stage or (
        len(plan.family.pairs) > 1 and plan.family.multiplicity in ("bonferroni", "holm")
    )
    interval = (
        "confidence interval, at the adjusted level,"
        if is_adjusted
        else f"{100 * (1 - 2 * rule.alpha):.6g}% confidence interval"
    )
    average = f"the {interval} of the geometric mean ratio must lie within {limits}"
    estimate = f"the point estimate must lie within {limits}"
    bound = (
        f"the {'' if is_adjusted else f'{100 * (1 - rule.alpha):.6g}% '}upper confidence bound "
        f"(Howe) of (ln T - ln R)² - {guideline.theta or 0:.4f} sWR², from the contrasts of "
        "complete subjects, must be at most 0"
    )
    variability = f"the upper confidence limit of sWT/sWR must be at most {FDA_NTI_SD_RATIO}"
    cap = (
        show.span((1 / guideline.upper_cap, guideline.upper_cap), guideline.decimals)
        if guideline.upper_cap
        else ""
    )
    above = (
        f"If the within-subject CV of Reference (CVwR) is above {EXPANSION_SWITCH:.0%}, the limits"
    )
    sentence = {
        "average": f"{average}.",
        "estimate": f"{estimate}.",
        "expanding": (
            f"{average}. {above} expand to exp(±{EXPANSION:.3f} sWR), at most to {cap}, and "
            f"{estimate}."
        ),
        "stepping": f"{average}. {above} are {cap}, and {estimate}.",
        "fda-hvd": (
            f"if the within-subject standard deviation of Reference (sWR) is under {FDA_SWITCH}, "
            f"{average}. Otherwise {bound}, and {estimate}."
        ),
        "fda-nti": f"{average}; {bound}; and {variability}.",
        "variability": f"{average}, and {variability}.",
    }[procedure]
    unsettled = [kind for kind, _ in guideline.exceptions if rule.endpoint is None]
    sentence += "".join(
        f" For {'a total AUC' if kind == 'AUC' else kind}, the guideline's own criterion for it "
        "applies instead."
        for kind in unsettled
    )
    if guideline.needs_swr:
        source = (
            "the differences between each subject's two Reference values, pooled within sequences"
            if guideline.fda
            else "an analysis of variance of the Reference values alone"
        )
        sentence += f" sWR comes from {source}."
    if guideline.upper_cap:
        sentence += (
            f" Subjects whose studentized residual lies over {FENCE:g} interquartile ranges beyond "
            "the quartiles stay in it, and are left out in a sensitivity analysis."
        )
    decimals = "one decimal" if guideline.decimals == 1 else "two decimals"
    alpha = f" Before adjustment, the one-sided alpha is {rule.alpha:g}." * bool(is_adjusted)
    return f"{sentence} Percentages are rounded to {decimals} ({guideline.title}).{alpha}"


def _potency(plan: StudyPlan) -> str:
    if plan.corrects_potency:
        return (
            "Peaks and areas are corrected for potency, by 100 over the batch's measured content "
            "in percent of the label. Both analyses are reported, and the corrected one decides."
        )
    return (
        f"The batches' measured contents should be within {MOST_APART}% of each other. No value "
        "is corrected for them."
    )
