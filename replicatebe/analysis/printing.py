"""Verdicts as text: the headline, one table of all endpoints, and each fact once."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe.analysis import describe
from replicatebe.analysis.evaluation import ESTIMATES
from replicatebe.rules.rule import Rule, regulation

if TYPE_CHECKING:
    from replicatebe.analysis.verdict import Verdict

NONE = "-"
_RULE = "-" * 96
_READING = "How the table was read"
_REQUIRED = ("AUC", "Cmax")


class Judged(Protocol):
    """What a headline needs of an endpoint, whether its study had one stage or two."""

    @property
    def response(self) -> str: ...
    @property
    def passed(self) -> bool: ...
    @property
    def reservations(self) -> tuple[str, ...]: ...
    @property
    def applied_rule(self) -> Rule: ...


def is_shown(verdicts: Sequence[Judged]) -> bool:
    """Say whether a total AUC and a Cmax were assessed, and all passed without reservation."""
    clean = all(verdict.passed and not verdict.reservations for verdict in verdicts)
    return clean and not _unassessed(verdicts)


def _unassessed(verdicts: Sequence[Judged]) -> list[str]:
    kinds = {verdict.applied_rule.endpoint for verdict in verdicts}
    return [kind for kind in _REQUIRED if kind not in kinds]


def headline(verdicts: Sequence[Judged]) -> str:
    """Say in a few words what was met, and no more."""
    if is_shown(verdicts):
        return "Bioequivalence is shown"
    count = len({text for verdict in verdicts for text in verdict.reservations})
    reserved = f", with {count} reservation{'s' * (count > 1)}" * bool(count)
    if not all(verdict.passed for verdict in verdicts):
        return f"Bioequivalence is NOT shown{reserved}"
    *others, last = (verdict.response for verdict in verdicts)
    names = f"{', '.join(others)} and {last}" if others else last
    return f"The criteria are met for {names}{reserved}"


def outcomes(verdicts: Sequence["Verdict"]) -> str:
    """Give the sentences that go with the headline."""
    each = "; ".join(
        f"{v.response} {'passes' if v.passed else 'fails'} under {v.rule}" for v in verdicts
    )
    return " ".join([f"{each}.", *still_unassessed(verdicts)])


def still_unassessed(verdicts: Sequence[Judged]) -> list[str]:
    """Say what else a study needs, if all that was assessed has passed."""
    lacking = _unassessed(verdicts) if all(verdict.passed for verdict in verdicts) else []
    return [
        f"Bioequivalence needs a total AUC and a Cmax, and no {' or '.join(lacking)} was assessed."
    ] * bool(lacking)


def of_assessment(verdicts: Sequence["Verdict"]) -> str:
    """Print the headline, the table and what the endpoints share; then what is each one's own."""
    parts = [_sections(verdict) for verdict in verdicts]
    shared = {
        title: [text for text in texts if all(text in own[title] for own in parts)]
        for title, texts in parts[0].items()
    }
    lines = [
        f"{headline(verdicts)}.",
        *show.wrapped(outcomes(verdicts)),
        "",
        *_endpoint_table(verdicts),
        *show.bullets("Reservations", attributed(verdicts, "reservations")),
        *_printed(shared),
    ]
    for verdict, own in zip(verdicts, parts, strict=True):
        rest = {title: [t for t in texts if t not in shared[title]] for title, texts in own.items()}
        rest = {"Subjects and values": rest.pop("Study") + rest.pop(_READING), **rest}
        lines += ["", _RULE, *_title(verdict), *_decision(verdict), *_printed(rest)]
    return "\n".join(lines)


def of_verdict(verdict: "Verdict") -> str:
    """Print one endpoint in full."""
    reserved = show.bullets("Reservations", verdict.reservations)
    return "\n".join(
        [*_title(verdict), *reserved, *_decision(verdict), *_printed(_sections(verdict))]
    )


def attributed(verdicts: Sequence[Judged], attribute: str) -> list[str]:
    """Give each reservation or warning once, with its endpoints unless that is plain."""
    return said_once({verdict.response: getattr(verdict, attribute) for verdict in verdicts})


def said_once(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """Merge the endpoints' sentences, and name the endpoints of those that not all share."""
    owners: dict[str, list[str]] = {}
    for name, own in sentences.items():
        for text in dict.fromkeys(own):
            owners.setdefault(text, []).append(name)
    return [
        text if len(names) == len(sentences) or names[0] in text else f"{', '.join(names)}: {text}"
        for text, names in owners.items()
    ]


def _printed(sections: dict[str, list[str]]) -> list[str]:
    return [line for title, texts in sections.items() for line in show.bullets(title, texts)]


def _sections(verdict: "Verdict") -> dict[str, list[str]]:
    """Give the sentences that endpoints may have in common."""
    return {
        "Study": [
            describe.source_line(verdict.reading),
            describe.design_line(verdict.design),
            *_subject_sentences(verdict),
        ],
        "Notes": list(verdict.notes),
        _READING: describe.reading_sentences(verdict.reading),
        "Warnings": [text for text in verdict.warnings if text not in verdict.reservations],
    }


def _subject_sentences(verdict: "Verdict") -> list[str]:
    table = verdict.subjects
    has_value = table["sequence"] != ""
    sentences = []
    for name, reason in verdict._reasons.items():
        out = list(table.loc[has_value & ~table[name], "subject"])
        sentences.append(
            f"Of {has_value.sum()} subjects, {table[name].sum()} entered {ESTIMATES[name]}"
            + (f"; not {describe.listed(out)} ({reason})." if out else ".")
        )
    if absent := list(table.loc[~has_value, "subject"]):
        sentences.append(f"Subjects without any value entered nothing: {describe.listed(absent)}.")
    return sentences


def outcome(passed: bool) -> str:
    """Name a verdict."""
    return "PASS" if passed else "FAIL"


def _title(verdict: "Verdict") -> list[str]:
    title = f"{verdict.response}: {outcome(verdict.passed)} under {verdict.rule}"
    return [title, *show.wrapped(regulation(verdict.rule).title)]


def _decision(verdict: "Verdict") -> list[str]:
    decimals = regulation(verdict.rule).decimals
    aside = [repr(part) for part in (verdict.outliers, verdict.groups) if part]
    return [
        "",
        f"Ratio T/R  {show.percent(verdict.ratio, decimals)}, {show.level_name(verdict.level)} "
        f"{show.span(verdict.ci(), decimals)}, df {show.degrees(verdict.df)}, by {verdict.method}",
        *show.bullets("Branch", [verdict.branch, *aside]),
        "",
        "Criteria",
        *(f"  {a:<24}{b:>12}  {c:<13}{d}" for a, b, c, d in verdict._printed_criteria),
        "",
        "Other readings",
        *show.columns(sensitivity_rows(verdict)),
        *show.bullets("Not computed", sensitivity_problems(verdict)),
        *show.bullets("To check by hand", workings(verdict)),
    ]


def _endpoint_table(verdicts: Sequence["Verdict"]) -> list[str]:
    levels = {show.level_name(verdict.level) for verdict in verdicts}
    interval = levels.pop() if len(levels) == 1 else "Interval"
    rows = [["Endpoint", "Rule", "Ratio T/R", interval, "CVwR", "Criterion", "Verdict"]]
    for verdict in verdicts:
        decimals = regulation(verdict.rule).decimals
        rows.append(
            [
                verdict.response,
                verdict.rule.name,
                show.percent(verdict.ratio, decimals),
                show.span(verdict.ci(), decimals),
                NONE if verdict.cv_wr is None else show.percent(verdict.cv_wr),
                deciding_criterion(verdict),
                outcome(verdict.passed),
            ]
        )
    return show.columns(rows)


def deciding_criterion(verdict: "Verdict") -> str:
    """Name the first criterion that is not met, or else the rule's main one."""
    decimals = regulation(verdict.rule).decimals
    printed = verdict._printed_criteria
    unmet = [row for row in printed if row[3] != "met"]
    name, value, *_ = (unmet or [row for row in printed if row[0] == "Howe bound"] or printed)[0]
    if not name.endswith(("confidence limit", "point estimate")):
        return f"{name.removeprefix('upper limit of ')} {value}"
    limits = verdict.criteria.loc[verdict.criteria["criterion"].str.endswith(name[-8:]), "limit"]
    what = "CI" if name.endswith("limit") else "ratio"
    return f"{what} in {show.span((limits.min(), limits.max()), decimals)}"


def sensitivity_rows(verdict: "Verdict") -> list[list[str]]:
    """Print the other readings, under a header."""
    own, table = regulation(verdict.rule), verdict.sensitivity
    rows = [["Reading", "n", "Ratio", show.level_name(verdict.level), "Criterion", "Verdict"]]
    for row in table[table["problem"] == ""].itertuples():
        limits = show.span((row.limit_lower, row.limit_upper), own.decimals)
        rows.append(
            [
                row.reading,
                str(row.subjects),
                show.percent(row.ratio, own.decimals),
                show.span((row.lower, row.upper), own.decimals),
                limits if np.isnan(row.howe_bound) else f"Howe {show.significant(row.howe_bound)}",
                outcome(row.passed),
            ]
        )
    return rows


def sensitivity_problems(verdict: "Verdict") -> list[str]:
    """Say which other readings could not be computed, and why."""
    rows = verdict.sensitivity.itertuples()
    return [f"{row.reading}: {row.problem}" for row in rows if row.problem]


def workings(verdict: "Verdict") -> list[str]:
    """Give the figures from which a second statistician can reach the same bounds."""
    sentences = [f"log T - log R is {verdict.estimate:.6f}, SE {verdict.se:.6f}."]
    if verdict.howe_contrast is not None:
        estimate, se, df = verdict.howe_contrast
        sentences.append(
            f"The Howe bound takes {estimate:.6f}, SE {se:.6f} on {show.degrees(df)} df, and theta "
            f"{regulation(verdict.rule).theta:.6f}."
        )
    spreads = [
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
        *[f"{'; '.join(spreads)}."] * bool(spreads),
        f"Quantiles: {'; '.join(dict.fromkeys(quantiles))}.",
    ]
