"""What a regulator could object to although the criteria are met, and when a study is "shown"."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar, cast

import numpy as np

from replicatebe._findings import (
    Citation,
    Finding,
    Severity,
    cited,
    listing,
    note,
    reservation,
    warning,
)
from replicatebe.analysis.evaluation import ESTIMATES, Evaluation, as_batch
from replicatebe.analysis.groups import Groups
from replicatebe.analysis.sensitivity import Sensitivity, SensitivityAnalysis, figures_of
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.endpoints import Endpoint, Kind
from replicatebe.data.exclusions import Route
from replicatebe.data.names import is_stage_column
from replicatebe.data.profile_checks import CHECKS, Guideline
from replicatebe.data.restoration import restoring, unusable_exclusions
from replicatebe.data.selection import Variant
from replicatebe.io.cells import BELOW_LIMIT, folded, text
from replicatebe.rules.regulations import FEWEST_SUBJECTS, USUAL_ALPHA
from replicatebe.rules.rule import Rule, regulation, unscaled_limits

REQUIRED_KINDS = ("AUC", "Cmax")


class Judged(Protocol):
    """An endpoint with its outcome, whether its study had one stage or two."""

    @property
    def response(self) -> str: ...
    @property
    def passed(self) -> bool | None: ...
    @property
    def endpoint(self) -> Endpoint: ...
    @property
    def findings(self) -> tuple[Finding, ...]: ...


AnyJudged = TypeVar("AnyJudged", bound=Judged)


def deciding(verdicts: Iterable[AnyJudged]) -> list[AnyJudged]:
    """Pass over the supportive endpoints."""
    return [verdict for verdict in verdicts if verdict.passed is not None]


def all_pass(verdicts: Iterable[Judged]) -> bool:
    """Say whether there are deciding endpoints, and all of them met their criteria."""
    return {verdict.passed for verdict in deciding(verdicts)} == {True}


def is_shown(verdicts: Collection[Judged]) -> bool:
    """Say whether a total AUC and a Cmax were assessed, and all passed without reservation."""
    severities = {finding.severity for verdict in verdicts for finding in verdict.findings}
    return (
        all_pass(verdicts) and Severity.RESERVATION not in severities and not unassessed(verdicts)
    )


def unassessed(verdicts: Collection[Judged]) -> list[str]:
    """Name the kinds of endpoint that bioequivalence needs and that the study lacks."""
    kinds = {verdict.endpoint.kind for verdict in deciding(verdicts)}
    return [kind for kind in REQUIRED_KINDS if kind not in kinds]


def as_judged(endpoint: Endpoint, rule: Rule) -> Endpoint:
    """Give an endpoint the kind that the user's rule names, if it names one."""
    return (
        replace(endpoint, kind=cast(Kind, rule.endpoint), rival_kind=None)
        if rule.endpoint
        else endpoint
    )


def as_warnings(findings: Iterable[Finding], could_pass: bool = True) -> list[Finding]:
    """Lower reservations to warnings, for an endpoint that fails or has no verdict.

    If it could pass, those on a profile that is hardly possible stay, as its true values might.
    """
    stay = {code for code, check in CHECKS.items() if check.analysis_without and could_pass}
    return [
        replace(each, severity=Severity.WARNING)
        if each.severity is Severity.RESERVATION and each.code not in stay
        else each
        for each in findings
    ]


def exclusions_asked(study: AnalysisSet) -> Iterator[Finding]:
    """Name the periods that a guideline asks to leave out, and that were analysed."""
    records = study.observations.response.records
    texts = study.observations.dataset.guidelines or (Guideline.EMA, Guideline.M13A)
    for code, check in CHECKS.items():
        if check.exclusion_asked and len(rows := study.flagged_by(code)):
            yield reservation(
                "exclusion-asked",
                f"{' and '.join(texts)} ask{'s' * (len(texts) == 1)} that a period with a "
                f"{check.as_reason} be left out, and {len(rows)} such "
                f"{'was' if len(rows) == 1 else 'were'} analysed. Add "
                "{omit:--omit}.",
                records.cite_profiles(rows),
                omit={records.omit_key(row): check.as_reason for row in rows},
            )


def overturning(primary: Evaluation, results: Iterable[Sensitivity]) -> Iterator[Finding]:
    """Name each sensitivity analysis that gives the other verdict, or none for other values."""
    for analysis, other, problem in results:
        if other is None and analysis.variant and analysis.variant.group is None:
            yield not_computed(analysis, problem, bool(primary.passed))
        if other is None or other.passed == primary.passed or not analysis.can_object:
            continue
        digits = regulation(primary.rule).decimals + 2 * (analysis.rounding == "neither")
        figures, parts = figures_of(other), [f"ratio {{ratio:percent.{digits}}}"]
        if not math.isnan(figures["howe_bound"]):
            parts.append("upper confidence bound (Howe) {howe_bound:significant}")
        if not other.by_contrast:
            parts.append(f"interval {{interval:span.{digits}}} against {{limits:span.{digits}}}")
        yield reservation(
            analysis.code,
            f"{{endpoint}} would {'pass' if other.passed else 'fail'} {{analysis}}: "
            f"{', '.join(parts)}.",
            _rows_of(primary.study, analysis.variant),
            endpoint=primary.study.response,
            analysis=analysis.description,
            ratio=figures["ratio"],
            howe_bound=figures["howe_bound"],
            interval=(figures["lower"], figures["upper"]),
            limits=(figures["limit_lower"], figures["limit_upper"]),
        )


def _rows_of(study: AnalysisSet, variant: Variant | None) -> Citation:
    return cited(map(study.table.row, [*variant.restored, *variant.dropped] if variant else []))


def not_computed(analysis: SensitivityAnalysis, problem: str, passed: bool) -> Finding:
    """Say that there is no verdict with other values."""
    return (reservation if passed and analysis.is_needed else warning)(
        "not-computed",
        "No verdict can be computed {analysis}: {problem}",
        analysis=analysis.description,
        problem=problem,
    )


def not_restored(study: AnalysisSet) -> Iterator[Finding]:
    """Name the values that were left out and that no sensitivity analysis can take."""
    response = study.observations.response
    rows = np.union1d(unusable_exclusions(study), restoring(study, tuple(Route))[1]).astype(int)
    if len(rows):
        yield warning(
            "not-restored",
            "Some values that were left out have no logarithm or do not fit the design, so no "
            "sensitivity analysis has them: {rows}.",
            response.records.cite(rows, response.records.table.columns[response.column]),
        )


def too_many_without_exposure(studies: Sequence[AnalysisSet]) -> Iterator[Finding]:
    """ICH M13A lets the data of one subject go for showing next to no drug, and not of more."""
    cases: dict[str, tuple[str, str]] = {}
    for study in studies:
        observations, records = study.observations, study.observations.response.records
        if study.endpoint.kind not in REQUIRED_KINDS:
            continue
        entries = records.table.columns[observations.response.column]
        rows = [
            row
            for row in unusable_exclusions(study).tolist()
            if observations.values[row] == 0 or BELOW_LIMIT.fullmatch(folded(entries[row]))
        ]
        if low := observations.annotations.flags.get("low-auc"):
            rows += [row for row in restoring(study, tuple(Route))[0] if low.rows[row]]
        cases |= {
            records.table.row(row): (records.subject.at(row), records.whose(row)) for row in rows
        }
    if (count := len({subject for subject, _ in cases.values()})) > 1:
        yield reservation(
            "no-exposure",
            "Profiles of {count} subjects were left out with nothing or next to nothing "
            "measurable: {rows}. ICH M13A allows that for one subject, since it may be a failure "
            "of the product.",
            Citation(tuple(cases), listing((whose for _, whose in cases.values()), str)),
            count=count,
        )


def unadjusted_stages(study: AnalysisSet, rule: Rule) -> Iterator[Finding]:
    """Say if a study in stages is judged as one, at the full level."""
    names = [column.name for column in study.unmodelled]
    names += [study.reading.columns["group"]] if study.design.groups else []
    for name in names if rule.alpha >= USUAL_ALPHA else ():
        first = text(study.table.columns[study.table.find(name, "the stages")][study.rows.max()])
        if is_stage_column(name, first):
            message = (
                "Column {column!r} gives stages, but the study was judged as one, at an alpha of "
                "{alpha:g}. After an interim analysis that is too large. Use TwoStage (two-stage) "
                "for that, or if there was none, say {column:--ignore}."
            )
            yield reservation("stages-unadjusted", message, column=name, alpha=rule.alpha)


def evaluable(study: AnalysisSet) -> tuple[int, str]:
    """Count the subjects that a regulator's minimum is about, and say who they are."""
    if study.design.kind == "parallel":
        return min(study.design.sequences.values()), "are in the smaller arm"
    return int(as_batch(study).with_both().sum()), "have both Test and Reference"


def too_few_evaluable(count: int, who: str, rule: Rule) -> Iterator[Finding]:
    """Say if the guideline asks for more subjects."""
    if count < (fewest := regulation(rule).fewest_subjects):
        message = (
            f"Only {{count}} subjects {who}; at least {{fewest}} evaluable subjects are expected "
            f"under {rule.name}."
        )
        yield reservation("too-few-subjects", message, count=count, fewest=fewest)


def too_few_subjects(primary: Evaluation, chosen: Rule) -> Iterator[Finding]:
    """Name each deciding estimate that rests on fewer subjects than the guideline asks for."""
    needs_swt = regulation(primary.rule).needs_swt
    counts = {name: int(marks.sum()) for name, (marks, _) in primary.entered.items()}
    count, who = evaluable(primary.study)
    if (contrasted := counts.get("howe_bound", counts["ratio"])) < count:
        count, who = contrasted, "are complete and entered the upper confidence bound (Howe)"
    yield from too_few_evaluable(count, who, chosen)
    for estimate, treatment, decides in (
        ("cv_wr", "Reference", primary.scaled or needs_swt),
        ("cv_wt", "Test", needs_swt),
    ):
        if decides and counts[estimate] < min(count, FEWEST_SUBJECTS):
            message = (
                f"{ESTIMATES[estimate]} is uncertain: only {{count}} subjects have {treatment} "
                f"twice, and at least {FEWEST_SUBJECTS} are expected."
            )
            yield reservation("too-few-replicates", message, count=counts[estimate])


def outside_the_guidance(primary: Evaluation, chosen: Rule) -> Iterator[Finding]:
    """Name what the rule's guideline does not provide for."""
    guideline, design, name = regulation(primary.rule), primary.study.design, chosen.name
    if as_judged(primary.study.endpoint, chosen).kind == "Tmax":
        yield reservation(
            "tmax",
            "Tmax is not log-normal, so a ratio of geometric means does not suit it. The "
            "guidelines compare its medians and ranges, which the result gives.",
        )
    if not guideline.decides:
        return
    if guideline.guideline is Guideline.M13A:
        yield from _beyond_m13a(primary.study)
    is_special = primary.scaled or guideline.needs_swt
    if is_special and guideline.designs and design.name not in guideline.designs:
        message = (
            f"The guidance behind {name} is written for {' and '.join(guideline.designs)}; its use "
            "for {design} is an extension."
        )
        yield reservation("other-design", message, design=design.name)
    periods = max(map(len, design.sequences))
    if primary.scaled and guideline.upper_cap is not None and periods not in (3, 4):
        message = (
            "Limits may widen in designs of three or four periods, and this one has {periods}."
        )
        yield reservation("other-design", message, periods=periods)
    if name == "custom":
        return
    if chosen.alpha > USUAL_ALPHA:
        message = f"Alpha is {{alpha:g}}, and {name} allows {USUAL_ALPHA:g}."
        yield reservation("alpha-too-large", message, alpha=chosen.alpha)
    low, high = unscaled_limits(chosen)
    if low < guideline.limits[0] or high > guideline.limits[1]:
        message = "The limits {limits:span} are wider than {allowed:span}."
        yield reservation("limits-too-wide", message, limits=(low, high), allowed=guideline.limits)


def _beyond_m13a(study: AnalysisSet) -> Iterator[Finding]:
    if any(each.code == "nominal-times-used" for each in study.reading.findings):
        yield reservation(
            "nominal-times",
            "ICH M13A asks for parameters from the actual sampling times, and only the nominal "
            "ones were given.",
        )
    if study.design.kind == "replicate":
        yield note(
            "replicate-design",
            "ICH M13A is written for designs without replication. Its limits were applied to this "
            "one, with all effects fixed.",
        )


def other_arms(study: AnalysisSet) -> Iterator[Finding]:
    """Say that one pair of several products was judged as if it were the only one."""
    if others := study.other_treatments:
        yield warning(
            "other-arms",
            "The study also has {others:list}, and no adjustment was made for several "
            "comparisons. If any one Test may pass, use compare with the protocol's multiplicity.",
            others=others,
        )


def lacking_infinity(endpoints: Iterable[Endpoint], rule: Rule) -> Iterator[Finding]:
    """Say if a single dose is judged for FDA without the area to infinity, or one in its place."""
    totals = [each for each in endpoints if each.kind == "AUC"]
    if regulation(rule).fda and not any(
        each.interval or each.area_end in ("infinity", "tau") for each in totals
    ):
        yield note(
            "no-auc-infinity",
            "After a single dose FDA lists the AUC to infinity beside AUC(0-t) and Cmax, and no "
            "endpoint that is known to be that area was assessed.",
        )


def disagreement(study: AnalysisSet, groups: Groups | None) -> Iterator[Finding]:
    """Say if the dosing groups have different ratios."""
    if groups and groups.disagree:
        ratios = groups.ratios["ratio"]
        yield reservation(
            "groups-disagree",
            "The groups of column {column!r} disagree on {endpoint}: their ratios run from "
            "{lowest:percent} to {highest:percent}, and the interaction with treatment has p "
            "{pvalue:pvalue}.",
            column=groups.column,
            endpoint=study.response,
            lowest=ratios.min(),
            highest=ratios.max(),
            pvalue=groups.pvalue,
        )
