"""The verdict on one endpoint: what it holds, and how it is printed."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._document import NONE, Block, Bullets, PrintedTable, Row, Text
from replicatebe._findings import Finding, Severity, messages
from replicatebe._format import capitalised
from replicatebe._plain import public_fields
from replicatebe._result import BaseResult
from replicatebe.analysis import describe, explanations
from replicatebe.analysis.evaluation import ESTIMATES, Evaluation
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.groups import Groups
from replicatebe.analysis.outliers import Outliers
from replicatebe.data.analysis_set import Design, Reading
from replicatebe.data.endpoints import Endpoint
from replicatebe.models.inference import Difference
from replicatebe.rules.rule import Rule, regulation

if TYPE_CHECKING:
    from replicatebe.planning.consumer_risk import ConsumerRisk

STUDY, READING, DATA = "Study", "How the table was read", "Data"  # headings


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Verdict(BaseResult):
    """A rule's decision on one endpoint, and what it rests on. Ratios and CVs are fractions."""

    response: str
    rule: Rule
    passed: bool | None  # the criteria alone; None for a supportive endpoint
    scaled: bool
    branch: str  # which branch of the rule was taken, and why
    method: str  # what gave the ratio and its interval
    ratio: float
    estimate: float
    se: float
    df: float
    limits: tuple[float, float]  # on FDA's scaled branch, those that the criterion implies
    # By the regulator's own estimator. Each of these nine is None if there is no such estimate.
    cv_wr: float | None
    cv_wt: float | None
    swr: float | None
    swt: float | None
    swr_df: float | None
    swt_df: float | None
    howe_bound: float | None
    howe_contrast: tuple[float, float, float] | None  # the estimate, SE and df behind that bound
    sd_ratio_upper: float | None
    criteria: pd.DataFrame  # criterion, value (rounded as the rule says), relation, limit, passed
    quantiles: pd.DataFrame  # use, distribution, probability, df, df2, value
    subjects: pd.DataFrame  # subject, sequence, a mark for each estimate entered, and reason
    sensitivity: pd.DataFrame  # a row for each sensitivity analysis
    outliers: Outliers | None
    groups: Groups | None
    # The verdict without the correction for potency, or if there is none, for the baseline.
    uncorrected: "Verdict | None"
    fit: Fit | None  # on FDA's scaled branch it is supporting only, and None if it failed
    design: Design
    reading: Reading
    endpoint: Endpoint
    findings: tuple[Finding, ...]  # all of them: of the table, the profiles, the model and the rule
    notes: tuple[str, ...]  # of the model and the rule
    warnings: tuple[str, ...]
    evaluation: Evaluation = field(repr=False)  # the working, for the reports
    _detail = "the sensitivity analyses and the working"

    @property
    def reservations(self) -> tuple[str, ...]:
        """What a regulator could object to, although the criteria are met or fail only narrowly."""
        return messages(self.findings, Severity.RESERVATION)

    @property
    def level(self) -> float:
        """The confidence level that the rule uses."""
        return 1 - 2 * self.rule.alpha

    def ci(self, level: float | None = None) -> tuple[float, float]:
        """Give the unrounded confidence interval of T/R, by default at the rule's level."""
        alpha = self.rule.alpha if level is None else _checks.level(level)
        lower, upper = Difference(self.estimate, self.se, self.df).interval(alpha)
        return float(lower), float(upper)

    def consumer_risk(
        self,
        *,
        nominal: float = 0.05,
        precision: float = 2e-4,
        seed: int = 1,
        executor: Executor | None = None,
    ) -> "ConsumerRisk":
        """Give a scaled rule's type I error at this study's own sequences, losses and CVwR.

        The result also has the `alpha` that holds the error at `nominal`, and whether the study
        `passed` at that alpha. The verdict does not change.

        Args:
            nominal: The type I error to hold.
            precision: The standard error wanted.
            seed: As in `power`.
            executor: As in `power`.

        Examples:
            >>> data = rbe.datasets.load("full-replicate")
            >>> risk = rbe.assess(data, {"Cmax": "ema-hvd"})["Cmax"].consumer_risk()
        """
        from replicatebe.planning.consumer_risk import consumer_risk

        return consumer_risk(self.evaluation, nominal, precision, seed, executor)

    def _entries(self) -> dict[str, Any]:
        return public_fields(self, reservations=self.reservations, level=self.level, ci=self.ci())

    def _provenance(self) -> dict[str, Any]:
        return super()._provenance() | describe.nca_entry(self.evaluation.study)

    def _blocks(self, verbose: bool) -> Iterator[Block]:
        yield Text(title_of(self))
        if not verbose:
            yield from (_ratio_line(self), printed_criteria_table(self, self.response))
        yield from attention(self.reservations, self.warnings)
        if verbose:
            yield from decision_blocks(self)
            yield from (Bullets(sentences, title) for title, sentences in remarks_on(self).items())
        else:
            yield Bullets(essentials(self), DATA)

    def __bool__(self) -> bool:
        return bool(self.passed)


def outcome(passed: bool | None) -> str:
    """Name a verdict."""
    return NONE if passed is None else "PASS" if passed else "FAIL"


def judgement(verdict: Verdict, rule: object) -> str:
    """Say how an endpoint fared under a rule, as in "PASS under ema"."""
    return "no verdict" if verdict.passed is None else f"{outcome(verdict.passed)} under {rule}"


def title_of(verdict: Verdict) -> str:
    """Name the endpoint with its verdict, and on a second line the rule in full."""
    title = f"{verdict.response}: {judgement(verdict, verdict.rule)}"
    return f"{title}\n{regulation(verdict.rule).title}"


def decision_blocks(verdict: Verdict) -> Iterator[Block]:
    """Lay out the decision for the terminal. The reports have the same tables."""
    yield _ratio_line(verdict)
    aside = [repr(part) for part in (verdict.outliers, verdict.groups) if part]
    yield Bullets([verdict.branch, *aside], "Branch")
    yield printed_criteria_table(verdict, verdict.response)
    yield printed_sensitivity_table(verdict, verdict.response)
    yield Bullets(workings(verdict), "To check by hand")


def _ratio_line(verdict: Verdict) -> Text:
    decimals = regulation(verdict.rule).decimals
    return Text(
        f"Ratio T/R  {show.percent(verdict.ratio, decimals)}, {show.level_name(verdict.level)} "
        f"{show.span(verdict.ci(), decimals)}, df {show.degrees(verdict.df)}, by {verdict.method}"
    )


def printed_criteria_table(verdict: Verdict, name: str) -> PrintedTable:
    """Tabulate the criteria."""
    rows = [
        Row(
            (capitalised(each.name), each.value, each.condition, each.outcome),
            "alert" * (not each.met),
        )
        for each in explanations.printed_criteria(verdict.evaluation)
    ]
    caption = f"{name}: criteria, all of which must be met"
    return PrintedTable(
        "criteria", caption, ["Criterion", "Value", "Condition", "Outcome"], "lrrr", rows
    )


def printed_sensitivity_table(verdict: Verdict, name: str) -> PrintedTable:
    """Tabulate the sensitivity analyses, and say which could not be computed."""
    decimals, rows, problems = regulation(verdict.rule).decimals, [], []
    for row in verdict.sensitivity.itertuples():
        if row.problem:
            problems.append(f"Not computed {row.reading}: {row.problem}")
            continue
        passed = None if verdict.passed is None else bool(row.passed)
        limits = NONE if passed is None else show.span((row.limit_lower, row.limit_upper), decimals)
        cells = [
            capitalised(row.reading),
            str(row.subjects),
            show.percent(row.ratio, decimals),
            show.span((row.lower, row.upper), decimals),
            limits if np.isnan(row.howe_bound) else f"Howe {show.significant(row.howe_bound)}",
            outcome(passed),
        ]
        rows.append(Row(cells, "alert" * (passed != verdict.passed)))
    header = ["Analysis", "n", "Ratio", show.level_name(verdict.level), "Criterion", "Verdict"]
    caption = f"{name}: sensitivity analyses"
    return PrintedTable("sensitivity", caption, header, "lrrrrr", rows, "\n".join(problems))


def workings(verdict: Verdict) -> list[str]:
    """Give the figures from which a second statistician can reach the same bounds."""
    sentences = [f"ln T - ln R is {verdict.estimate:.6f}, SE {verdict.se:.6f}."]
    if verdict.howe_contrast is not None:
        estimate, se, df = verdict.howe_contrast
        sentences.append(
            f"The upper confidence bound (Howe) takes {estimate:.6f}, SE {se:.6f} on "
            f"{show.degrees(df)} df, and theta {regulation(verdict.rule).theta:.6f}."
        )
    variances = [
        f"{name} is {sd:.6f} on {show.degrees(df)} df"
        for name, sd, df in (
            ("sWR", verdict.swr, verdict.swr_df),
            ("sWT", verdict.swt, verdict.swt_df),
        )
        if sd is not None and df is not None
    ]
    quantiles = []
    for row in verdict.quantiles.itertuples():
        dfs = ", ".join(show.degrees(df) for df in (row.df, row.df2) if pd.notna(df))
        quantiles.append(f"{row.distribution}({row.probability:g}; {dfs}) = {row.value:.6f}")
    return [
        *sentences,
        *[f"{'; '.join(variances)}."] * bool(variances),
        f"Quantiles: {'; '.join(dict.fromkeys(quantiles))}.",
    ]


def attention(reservations: Sequence[str], warnings: Sequence[str]) -> list[Block]:
    """List the reservations, and the warnings that are not among them."""
    others = [text for text in warnings if text not in reservations]
    return [Bullets(reservations, "Reservations"), Bullets(others, "Warnings")]


def essentials(verdict: Verdict) -> list[str]:
    """Say what a short printout must of the data, with the subjects that the ratio lacks."""
    _, reason = verdict.evaluation.entered["ratio"]
    out = _not_entered(verdict, "ratio")
    lacking = f"Left out of the ratio ({reason}): subject{'s' * (len(out) > 1)}"
    return [
        *describe.essentials(verdict.evaluation.study),
        *[f"{lacking} {describe.listed(out)}."] * bool(out),
    ]


def _not_entered(verdict: Verdict, estimate: str) -> list[str]:
    table = verdict.subjects
    return list(table.loc[(table["sequence"] != "") & ~table[estimate], "subject"])


def remarks_on(verdict: Verdict) -> dict[str, list[str]]:
    """Give the sentences that endpoints may have in common, under their headings."""
    return {
        STUDY: [
            describe.source_line(verdict.reading),
            describe.design_line(verdict.design),
            *_subject_sentences(verdict),
        ],
        "Notes": list(verdict.notes),
        READING: describe.reading_sentences(verdict.reading),
    }


def _subject_sentences(verdict: Verdict) -> list[str]:
    table = verdict.subjects
    has_value = table["sequence"] != ""
    sentences = []
    for name, (_, reason) in verdict.evaluation.entered.items():
        if name not in table:
            continue
        out = _not_entered(verdict, name)
        sentences.append(
            f"Of {has_value.sum()} subjects, {table[name].sum()} entered {ESTIMATES[name]}"
            + (f"; not {describe.listed(out)} ({reason})." if out else ".")
        )
    if absent := list(table.loc[~has_value, "subject"]):
        sentences.append(f"Subjects without any value entered nothing: {describe.listed(absent)}.")
    return sentences
