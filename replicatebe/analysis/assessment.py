"""The verdict on a study: each endpoint under its own rule."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import pandas as pd

from replicatebe import _format as show
from replicatebe._document import NONE, Block, Bullets, PrintedTable, Row, Section, Text
from replicatebe._errors import all_or_faults
from replicatebe._findings import Finding, Severity, each_once, messages
from replicatebe._plain import plain
from replicatebe._result import BaseResult
from replicatebe.analysis.describe import TREATMENTS, nca_entry
from replicatebe.analysis.descriptive import TmaxComparison, compare_tmax
from replicatebe.analysis.explanations import deciding_criterion
from replicatebe.analysis.judgement import judge
from replicatebe.analysis.plan import AnalysisPlan, read_dataset
from replicatebe.analysis.reservations import (
    Judged,
    all_pass,
    deciding,
    is_shown,
    lacking_infinity,
    other_arms,
    unassessed,
)
from replicatebe.analysis.verdict import (
    DATA,
    READING,
    STUDY,
    Verdict,
    attention,
    decision_blocks,
    essentials,
    outcome,
    remarks_on,
    title_of,
)
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.options import StudyOptions
from replicatebe.data.selection import explaining_refusals
from replicatebe.data.source import Frame
from replicatebe.rules.rule import Rule, in_words, regulation


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(BaseResult, Mapping[str, Verdict]):
    """Each endpoint's verdict, by its name."""

    _verdicts: dict[str, Verdict]
    _detail = "each criterion and the sensitivity analyses"

    @property
    def passed(self) -> bool:
        """Whether some endpoints have a verdict, and every one of those met its criteria."""
        return all_pass(self.values())

    @property
    def reservations(self) -> tuple[str, ...]:
        """What a regulator could object to, over all the endpoints."""
        return tuple(dict.fromkeys(text for v in self.values() for text in v.reservations))

    @property
    def shown(self) -> bool:
        """Whether a total AUC and a Cmax were assessed, and all passed without reservation."""
        return is_shown(self.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the endpoints."""
        return tuple(dict.fromkeys(text for verdict in self.values() for text in verdict.warnings))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The findings of all the endpoints."""
        return each_once(finding for verdict in self.values() for finding in verdict.findings)

    @cached_property
    def tmax(self) -> TmaxComparison | None:
        """The medians and ranges of Tmax, if the table has it."""
        return compare_tmax(verdict.evaluation.study for verdict in self.values())

    def table(self) -> pd.DataFrame:
        """Give a row for each endpoint."""
        rows = [
            (str(v.rule), v.ratio, *v.ci(), *v.limits, v.cv_wr, v.scaled, v.passed)
            for v in self.values()
        ]
        columns = ["rule", "ratio", "lower", "upper", "limit_lower", "limit_upper"]
        columns += ["cv_wr", "scaled", "passed"]
        return pd.DataFrame(rows, pd.Index(list(self), name="response"), columns)

    def _blocks(self, verbose: bool) -> Iterator[Block | Section]:
        verdicts = list(self.values())
        named = {verdict.response: verdict for verdict in verdicts}
        yield opening(headline(verdicts), outcomes(self, verbose))
        yield endpoint_table(named)
        yield scaling(named)
        yield from attention(
            said_once({name: verdict.reservations for name, verdict in named.items()}),
            said_once(
                {
                    name: [text for text in v.warnings if text not in self.reservations]
                    for name, v in named.items()
                }
            ),
        )
        if not verbose:
            yield Bullets(said_once({name: essentials(v) for name, v in named.items()}), DATA)
            return
        remarks = list(map(remarks_on, verdicts))
        shared = {
            title: [text for text in texts if all(text in each[title] for each in remarks)]
            for title, texts in remarks[0].items()
        }
        yield tmax_table({"": self})
        yield from (Bullets(texts, title) for title, texts in shared.items())
        for verdict, each in zip(verdicts, remarks, strict=True):
            rest = {
                title: [t for t in texts if t not in shared[title]] for title, texts in each.items()
            }
            rest = {"Subjects and values": rest.pop(STUDY) + rest.pop(READING), **rest}
            lists = (Bullets(texts, title) for title, texts in rest.items())
            yield Section(title_of(verdict), [*decision_blocks(verdict), *lists])

    def _provenance(self) -> dict[str, Any]:
        return super()._provenance() | nca_entry(next(iter(self.values())).evaluation.study)

    def _entries(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "shown": self.shown,
            "reservations": list(self.reservations),
            "warnings": list(self.warnings),
            "findings": plain(self.findings),
            "tmax": plain(self.tmax),
            "endpoints": plain(self._verdicts),
        }

    def __getitem__(self, response: str) -> Verdict:
        return self._verdicts[response]

    def __iter__(self) -> Iterator[str]:
        return iter(self._verdicts)

    def __len__(self) -> int:
        return len(self._verdicts)

    def __bool__(self) -> bool:
        # Or else `if assess(...)` would pass every study, as any mapping with entries is true.
        return self.passed


def assess(
    data: Frame,
    rules: Mapping[str, str | Rule],
    *,
    fixed: str | None = None,
    **options: Unpack[StudyOptions],
) -> Assessment:
    """Decide bioequivalence for each endpoint under its rule.

    Args:
        data: The study's table, or the result of `nca`. It is not changed.
        rules: Each endpoint's rule, as in {"AUC": "ema", "Cmax": "ema-hvd"}. A `Rule` changes
            alpha, the limits or the model. "supportive" gives an interval and no verdict.
        fixed: All the fixed effects of the rules' models, as in `fit`.
        options: How to understand the table, as in `fit`. With `potency`, as in {"T": 96.1,
            "R": 101.8}, the corrected analysis decides, and each verdict has its `uncorrected`.

    Raises:
        InputError: The table cannot be analysed as given, or its design cannot support a rule.
        ConvergenceError: A fit that a verdict needs did not converge.

    Examples:
        >>> data = rbe.datasets.load("full-replicate")
        >>> result = rbe.assess(data, {"AUC": "fda", "Cmax": "fda-hvd"})
        >>> result.shown, round(result["Cmax"].ratio, 4)
        (True, 0.9413)
    """
    plan = AnalysisPlan.of(rules, fixed, options)
    studies = plan.analysis_sets(read_dataset(data, list(plan.rules), plan.options))
    return assessment_of(plan, studies, list(other_arms(next(iter(studies.values())))))


def assessment_of(
    plan: AnalysisPlan, studies: Mapping[str, AnalysisSet], context: Sequence[Finding] = ()
) -> Assessment:
    """Judge each endpoint's analysis set. context: findings that concern them all."""
    endpoints = [study.endpoint for study in studies.values()]

    def verdict_on(response: str) -> Verdict:
        study, rule = studies[response], plan.rules[response]
        with explaining_refusals(study):
            return judge(study, rule, plan.fixed, [*context, *lacking_infinity(endpoints, rule)])

    return Assessment(all_or_faults(plan.rules, verdict_on))


def headline(verdicts: Sequence[Judged]) -> str:
    """Say in a few words what was met, and no more."""
    if is_shown(verdicts):
        return "Bioequivalence is shown"
    count = len(
        {text for verdict in verdicts for text in messages(verdict.findings, Severity.RESERVATION)}
    )
    reserved = f", with {count} reservation{'s' * (count > 1)}" * bool(count)
    if not deciding(verdicts):
        return "No endpoint has a verdict"
    if not all_pass(verdicts):
        return f"Bioequivalence is NOT shown{reserved}"
    names = show.joined(dict.fromkeys(verdict.response for verdict in deciding(verdicts)))
    return f"The criteria are met for {names}{reserved}"


def opening(finding: str, explanation: str) -> Text:
    """Open a printout."""
    return Text(f"{finding}.\n{explanation}".strip())


def outcomes(verdicts: Mapping[str, Verdict], verbose: bool = True) -> str:
    """Give the sentences that go with the headline, with each verdict under its key.

    Unless verbose, leave out what the table of endpoints says too.
    """
    decided = [
        f"{name} {'passes' if verdict.passed else 'fails'} under {in_words(verdict.rule)}"
        for name, verdict in verdicts.items()
        if verdict.passed is not None and (verbose or in_words(verdict.rule) != verdict.rule.name)
    ]
    described = [name for name, verdict in verdicts.items() if verdict.passed is None and verbose]
    sentences = [f"{'; '.join(decided)}."] * bool(decided)
    sentences += [f"There is no verdict on {show.joined(described)}."] if described else []
    return " ".join([*sentences, *still_unassessed(list(verdicts.values()))])


def still_unassessed(verdicts: Sequence[Judged]) -> list[str]:
    """Say what else a study needs, if all that was assessed has passed."""
    lacking = unassessed(verdicts) if all_pass(verdicts) else []
    return [
        f"Bioequivalence needs a total AUC and a Cmax, and no {' or '.join(lacking)} was assessed."
    ] * bool(lacking)


def said_once(
    sentences: Mapping[str, Sequence[str]], parts: Mapping[str, Sequence[str]] | None = None
) -> list[str]:
    """Merge the endpoints' sentences, and name the endpoints of those that not all share.

    parts: the endpoints for which one name, such as an analyte's, can stand.
    """
    owners: dict[str, list[str]] = {}
    for name, texts in sentences.items():
        for text in dict.fromkeys(texts):
            owners.setdefault(text, []).append(name)
    return [
        text
        if len(names) == len(sentences) or names[0] in text
        else f"{owners_named(names, parts or {})}: {text}"
        for text, names in owners.items()
    ]


def owners_named(names: Sequence[str], parts: Mapping[str, Sequence[str]]) -> str:
    """List some endpoints, with the name of a part in the place of all its members."""
    named = list(names)
    for part, members in parts.items():
        if set(members) <= set(named):
            named = list(dict.fromkeys(part if each in members else each for each in named))
    return ", ".join(named)


def result_cells(verdict: Verdict) -> dict[str, str]:
    """Print an endpoint's row of a summary table, by heading."""
    decimals = regulation(verdict.rule).decimals
    return {
        "Endpoint": verdict.response,
        "Rule": verdict.rule.name,
        "Ratio T/R": show.percent(verdict.ratio, decimals),
        "Interval": show.span(verdict.ci(), decimals),
        "CVwR": "-" if verdict.cv_wr is None else show.percent(verdict.cv_wr),
        "Criterion": deciding_criterion(verdict.evaluation),
        "Verdict": outcome(verdict.passed),
    }


def endpoint_table(verdicts: Mapping[str, Verdict]) -> PrintedTable:
    """Tabulate verdicts under their names, each with its uncorrected one beneath it."""
    named = dict(with_uncorrected(verdicts))
    levels = {show.level_name(verdict.level) for verdict in named.values()}
    rows = []
    for name, verdict in named.items():
        cells = result_cells(verdict) | {"Endpoint": name}
        cells["Interval"] += f" ({show.level_name(verdict.level)})" * (len(levels) > 1)
        rows.append(Row(list(cells.values())))
    titles = {"Interval": levels.pop()} if len(levels) == 1 else {}
    header = [titles.get(heading, heading) for heading in cells]
    note = UNCORRECTED_NOTE * (len(named) > len(verdicts))
    return PrintedTable("results", "", header, "l" * len(header), rows, note)


def scaling(verdicts: Mapping[str, Verdict]) -> Text:
    """Name the endpoints that took a scaled branch, and spell out Howe's bound if one has it."""
    scaled = {name: verdict for name, verdict in verdicts.items() if verdict.scaled}
    bounded = [verdict for verdict in scaled.values() if verdict.howe_bound is not None]
    levels = {f"{100 * (1 - verdict.rule.alpha):.4g}% " for verdict in bounded}
    level = levels.pop() if len(levels) == 1 else ""
    howe = f" The {level}upper confidence bound (Howe) must not exceed 0." * bool(bounded)
    return Text(f"Reference-scaled: {', '.join(scaled)}.{howe}" * bool(scaled))


UNCORRECTED_NOTE = "The corrected analysis decides; the uncorrected one is given beside it."


def with_uncorrected(verdicts: Mapping[str, Verdict]) -> Iterator[tuple[str, Verdict]]:
    """Follow each verdict with its uncorrected one, if it has one."""
    for name, verdict in verdicts.items():
        yield name, verdict
        if verdict.uncorrected is not None:
            yield f"{name}, uncorrected", verdict.uncorrected


def tmax_table(assessments: Mapping[str, Assessment]) -> PrintedTable:
    """Tabulate Tmax by its medians and ranges. The keys name the rows, if there are several."""
    rows = []
    for name, assessment in assessments.items():
        if tmax := assessment.tmax:
            ranges = [
                f"{each.median:.4g} ({each.minimum:.4g} to {each.maximum:.4g}), n = {each.n}"
                for each in tmax.statistics.itertuples()
            ]
            ratio = NONE if tmax.ratio is None else show.percent(tmax.ratio)
            rows.append(Row([name or "Tmax", *ranges, f"{tmax.difference:.4g}", ratio]))
    header = ["", *TREATMENTS.values(), "Difference", "Ratio"]
    caption = "Tmax as median (range), and the comparison of the medians"
    return PrintedTable("tmax", caption, header, "lrrrr", rows, style="dense")
