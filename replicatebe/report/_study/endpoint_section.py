"""The section of the study report on one endpoint."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from replicatebe import _format as show
from replicatebe.models import describe
from replicatebe.report._document import (
    NONE,
    Block,
    Bullets,
    Heading,
    Picture,
    PrintedTable,
    Row,
    Text,
    amount,
    capitalised,
    printed,
)
from replicatebe.report._study import methods
from replicatebe.report._study.endpoints import EndpointView
from replicatebe.report._study.figures import NAMED_BEYOND
from replicatebe.report._study.model_section import TREATMENTS, model_blocks
from replicatebe.report._study.tables import Tables
from replicatebe.rules import printing
from replicatebe.rules.rule import regulation
from replicatebe.rules.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def relation(text: str) -> str:
    """Set a condition in proper signs."""
    return text.replace(">=", "≥").replace("<=", "≤")


def blocks(
    endpoint: EndpointView, tables: Tables, pictures: dict[str, "Figure"]
) -> Iterator[Block]:
    """Give all that the report says of one endpoint, but for its individual values."""
    name, verdict, fit = endpoint.name, endpoint.verdict, endpoint.fit

    def picture(kind: str, caption: str) -> Iterator[Picture]:
        if (key := f"{kind}_{name}") in pictures:
            yield Picture(key, f"{name}: {caption}", pictures[key])

    if verdict is not None:
        yield from _decision(endpoint, verdict)
        yield Bullets([note for note in verdict.notes if not (fit and note in fit.notes)])
        yield from picture("limits", f"the limits of {verdict.rule.name} against CVwR.")
        if verdict.outliers:
            yield Text(repr(verdict.outliers))
            if len(verdict.outliers.subjects) > describe.MOST_LISTED:
                yield Text(f"All the outliers: {', '.join(verdict.outliers.subjects)}.")
        yield from picture(
            "outliers",
            "outliers in CVwR, by each subject's first Reference value. The box spans the "
            "quartiles, and a subject beyond a fence is an outlier.",
        )
        yield from _other_readings(endpoint, verdict)
    yield Heading("Methods")
    yield from map(Text, methods.paragraphs(endpoint))
    yield Heading("Descriptive statistics")
    yield _descriptives(endpoint, tables["descriptives"])
    lines = "" if endpoint.study.design.kind == "parallel" else " Lines join a subject's values."
    yield from picture("values", f"individual values, on a logarithmic scale.{lines}")
    if fit is None:
        yield Text("The supporting model could not be fitted. The verdict does not need it.")
        return
    yield Heading("Supporting model, not used for the verdict" if endpoint.by_contrast else "Model")
    yield from model_blocks(endpoint, fit, tables)
    whose = "supporting model" if endpoint.by_contrast else "model"
    yield from picture(
        "residuals",
        f"residuals of the {whose} against fitted values. Some of the largest beyond "
        f"±{NAMED_BEYOND:g}, if there are any, are labelled with their subject.",
    )
    yield from picture(
        "quantiles", "normal quantile plot of the same residuals, with the line of equality."
    )


def _decision(endpoint: EndpointView, verdict: Verdict) -> Iterator[Block]:
    name, decimals, subjects = endpoint.name, endpoint.decimals, verdict.subjects
    yield Text(f"{regulation(verdict.rule).title}. {verdict.branch}")
    rows = [
        Row(
            (capitalised(what), value, relation(condition), outcome),
            "" if outcome == "met" else "alert",
        )
        for what, value, condition, outcome in verdict._printed_criteria
    ]
    header = ["Criterion", "Value", "Condition", "Outcome"]
    yield PrintedTable(
        "criteria", f"{name}: criteria, all of which must be met", header, "lrrr", rows
    )

    def count(column: str) -> str:
        return str(subjects[column].sum()) if column in subjects else NONE

    interval = (
        show.level_name(verdict.level) + " (no criterion)" * endpoint.interval_is_no_criterion
    )
    estimates = [
        ("Ratio T/R", show.percent(verdict.ratio, decimals), count("ratio")),
        (interval, show.span(verdict.ci(), decimals), count("ratio")),
        ("log T - log R (SE)", f"{verdict.estimate:.6f} ({verdict.se:.6f})", count("ratio")),
        ("Degrees of freedom", show.degrees(verdict.df), count("ratio")),
    ]
    for letter, cv, sd in ("R", verdict.cv_wr, verdict.swr), ("T", verdict.cv_wt, verdict.swt):
        if verdict.design.kind == "replicate":
            value = show.NOT_ESTIMABLE if sd is None else f"{show.percent(cv)} ({sd:.6f})"
            estimates.append((f"CVw{letter} (sW{letter})", value, count(f"cv_w{letter.lower()}")))
    caption = f"{name}: estimates behind the verdict, with the ratio by {verdict.method}"
    header = ["Estimate", "Value", "Subjects"]
    yield PrintedTable("estimates", caption, header, "lrr", [Row(row) for row in estimates])
    yield Text(f"To check by hand: {' '.join(printing.workings(verdict))}")


def _other_readings(endpoint: EndpointView, verdict: Verdict) -> Iterator[Block]:
    header, *cells = printing.sensitivity_rows(verdict)
    own = printing.outcome(verdict.passed)
    rows = [Row([capitalised(row[0]), *row[1:]], "alert" * (row[-1] != own)) for row in cells]
    caption = f"{endpoint.name}: the result under each other defensible reading"
    note = "\n".join(
        f"Not computed {problem}" for problem in printing.sensitivity_problems(verdict)
    )
    yield PrintedTable("sensitivity", caption, header, "lrrrrr", rows, note)
    if verdict.groups:
        yield printed(
            "groups",
            f"{endpoint.name}: the ratio in each group, with its {show.level_name(verdict.level)}",
            verdict.groups.ratios,
            [
                ("group", verdict.groups.column, None),
                ("subjects", "Subjects", str),
                *((key, key.title(), show.percent) for key in ("ratio", "lower", "upper")),
            ],
            verdict.groups._test_sentence(),
        )


def _descriptives(endpoint: EndpointView, frame: pd.DataFrame) -> PrintedTable:
    notes = [f"Of the {len(endpoint.analysed)} subjects who were analysed."]
    if endpoint.study.design.kind == "replicate":
        notes.append("A subject's repeated values count separately.")
    if endpoint.study.reading.logged:
        notes.append("The logarithms in the input were transformed back.")
    statistics: list[tuple[str, str, Callable[[Any], str]]] = [
        ("subjects", "Subjects", str),
        ("n", "Values", str),
        ("geometric_mean", "Geometric mean", amount),
        ("geometric_cv", "Geometric CV", show.percent),
        ("mean", "Arithmetic mean", amount),
        ("sd", "Standard deviation", amount),
        ("cv", "Arithmetic CV", show.percent),
        *((key, key.title(), amount) for key in ("median", "minimum", "maximum")),
    ]
    rows = [
        Row([title, *(NONE if pd.isna(value) else style(value) for value in frame[key])])
        for key, title, style in statistics
    ]
    caption = f"{endpoint.name}: descriptive statistics by treatment"
    header = ["Statistic", *frame["treatment"].map(TREATMENTS)]
    return PrintedTable("descriptives", caption, header, "lrr", rows, " ".join(notes))
