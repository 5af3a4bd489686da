"""The section of a study report on one endpoint: its decision, methods and model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from replicatebe import _format as show
from replicatebe._document import (
    NONE,
    Block,
    Bullets,
    ColumnFormat,
    Drawing,
    Heading,
    Picture,
    PrintedTable,
    Row,
    Text,
    amount,
    facts,
    printed,
)
from replicatebe._errors import InputError
from replicatebe._format import capitalised
from replicatebe.analysis import describe
from replicatebe.analysis.describe import TREATMENTS, omission_sentences
from replicatebe.analysis.explanations import howe_name
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.model_tables import model_tables
from replicatebe.analysis.outliers import FENCE
from replicatebe.analysis.verdict import (
    Verdict,
    printed_criteria_table,
    printed_sensitivity_table,
    workings,
)
from replicatebe.data.scale import BASE_NAMES
from replicatebe.models.choice import TITLES
from replicatebe.report._study_figures import NAMED_BEYOND
from replicatebe.report._study_tables import EndpointView, Tables
from replicatebe.rules.rule import regulation


def blocks(endpoint: EndpointView, tables: Tables, pictures: dict[str, Drawing]) -> Iterator[Block]:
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
        yield from _sensitivity(endpoint, verdict)
        if regulation(verdict.evaluation.rule).scales:
            yield from (Heading("Consumer risk"), Text(_consumer_risk(verdict)))
    if not endpoint.is_planned:  # or else the plan's methods have said it once for all
        yield Heading("Methods")
        yield from map(Text, paragraphs(endpoint))
    yield Heading("Descriptive statistics")
    yield _descriptives(endpoint, tables["descriptives"])
    for by in "administration", "group":
        if f"by_{by}" in tables:
            yield _descriptives_by(endpoint, by, tables[f"by_{by}"])
    lines = "" if endpoint.study.design.kind == "parallel" else " Lines join a subject's values."
    yield from picture("values", f"individual values, on a logarithmic scale.{lines}")
    if fit is None:
        yield Text("The supporting model could not be fitted. The verdict does not need it.")
        return
    yield Heading("Supporting model, not used for the verdict" if endpoint.by_contrast else "Model")
    yield from model_blocks(endpoint, fit)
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
    yield printed_criteria_table(verdict, name)

    def count(column: str) -> str:
        return str(subjects[column].sum()) if column in subjects else NONE

    interval = (
        show.level_name(verdict.level) + " (no criterion)" * endpoint.interval_is_no_criterion
    )
    estimates = [
        ("Geometric mean ratio T/R", show.percent(verdict.ratio, decimals), count("ratio")),
        (interval, show.span(verdict.ci(), decimals), count("ratio")),
        ("ln T - ln R (SE)", f"{verdict.estimate:.6f} ({verdict.se:.6f})", count("ratio")),
        ("Degrees of freedom", show.degrees(verdict.df), count("ratio")),
    ]
    for letter, cv, sd in ("R", verdict.cv_wr, verdict.swr), ("T", verdict.cv_wt, verdict.swt):
        if verdict.design.kind == "replicate":
            value = show.NOT_ESTIMABLE if sd is None else f"{show.percent(cv)} ({sd:.6f})"
            estimates.append((f"CVw{letter} (sW{letter})", value, count(f"cv_w{letter.lower()}")))
    caption = f"{name}: estimates behind the verdict, with the ratio by {verdict.method}"
    header = ["Estimate", "Value", "Subjects"]
    yield PrintedTable("estimates", caption, header, "lrr", [Row(row) for row in estimates])
    yield Text(f"To check by hand: {' '.join(workings(verdict))}")


def _consumer_risk(verdict: Verdict) -> str:
    try:
        risk = verdict.consumer_risk()
    except InputError as error:  # a design or a model that the simulator does not have
        return f"The type I error was not computed. {error}"
    return f"{risk} The true CVwR is not known, and groups and covariates are left out of this."


_GROUP_WEIGHTS = (
    " The model weighs each subject by the precision of their values, so a larger group counts for "
    "more in its ratio. The least-squares means give the groups equal weights."
)


def _sensitivity(endpoint: EndpointView, verdict: Verdict) -> Iterator[Block]:
    yield printed_sensitivity_table(verdict, endpoint.name)
    if verdict.groups:
        yield printed(
            "groups",
            f"{endpoint.name}: the ratio in each group, with its {show.level_name(verdict.level)}",
            verdict.groups.ratios,
            [
                ("group", capitalised(verdict.groups.column), None),
                ("subjects", "Subjects", str),
                *((key, key.title(), show.percent) for key in ("ratio", "lower", "upper")),
            ],
            verdict.groups.test_sentence + _GROUP_WEIGHTS * bool(verdict.design.groups),
        )


_STATISTICS: list[tuple[str, str, Callable[[Any], str]]] = [
    ("subjects", "Subjects", str),
    ("n", "Values", str),
    ("geometric_mean", "Geometric mean", amount),
    ("geometric_cv", "Geometric CV", show.percent),
    ("mean", "Arithmetic mean", amount),
    ("sd", "Standard deviation", amount),
    ("cv", "Arithmetic CV", show.percent),
    *((key, key.title(), amount) for key in ("median", "minimum", "maximum")),
]


def _products(endpoint: EndpointView) -> dict[str, str]:
    """Name Test and Reference, with their labels if the study has other arms."""
    labels = endpoint.study.design.labels
    return {key: f"{name} ({labels[key]})" if labels else name for key, name in TREATMENTS.items()}


def _descriptives_by(endpoint: EndpointView, by: str, frame: pd.DataFrame) -> PrintedTable:
    columns: list[ColumnFormat] = [(by, by.title(), None), ("treatment", "Treatment", None)]
    columns += [each for each in _STATISTICS if each[0] not in ("subjects", "cv")]
    named = frame.assign(treatment=frame["treatment"].map(_products(endpoint)))
    return printed(
        f"by_{by}", f"{endpoint.name}: descriptive statistics by {by}", named, columns, look="dense"
    )


def _descriptives(endpoint: EndpointView, frame: pd.DataFrame) -> PrintedTable:
    notes = [f"Of the {len(endpoint.analysed)} subjects who were analysed."]
    if endpoint.study.design.kind == "replicate":
        notes.append("A subject's repeated values count separately.")
    if endpoint.study.reading.logged:
        notes.append("The logarithms in the input were transformed back.")
    if (potency := endpoint.study.reading.potency) and potency.corrected:
        notes.append("The values are corrected for potency.")
    rows = [
        Row([title, *(NONE if pd.isna(value) else style(value) for value in frame[key])])
        for key, title, style in _STATISTICS
    ]
    caption = f"{endpoint.name}: descriptive statistics by treatment"
    header = ["Statistic", *frame["treatment"].map(_products(endpoint))]
    return PrintedTable("descriptives", caption, header, "lrr", rows, " ".join(notes))


_MODELS = {
    "C": "Each subject had random effects for Test and Reference. As far as the design identifies "
    "them, the model had {structure}.",
    "B": "Subjects were random, with one between- and one within-subject variance for both "
    "treatments.",
    "A": "Subjects were fixed effects too, with one residual variance for both treatments.",
    "welch": "Each treatment had its own variance.",
    "pooled": "Both treatments shared one variance.",
}
_ADJUSTMENTS = {
    "kenward-roger": " Standard errors had Kenward and Roger's adjustment of 1997, from the "
    "observed information and with its term in the second derivatives of the covariance, as SAS's "
    "DDFM=KR has.",
    "kenward-roger-linear": " Standard errors had Kenward and Roger's adjustment of 1997, from the "
    "observed information and without its term in the second derivatives of the covariance.",
}
_OPTIMIZERS = {"newton": "Newton's method, with BFGS in reserve", "bfgs": "BFGS"}


def paragraphs(endpoint: EndpointView) -> list[str]:
    """Describe the estimation, and then the decision."""
    verdict, fit, level = endpoint.verdict, endpoint.fit, f"{100 * endpoint.level:.6g}%"
    base = endpoint.study.reading.log_base
    given = f"was given as {BASE_NAMES[base]}, and " if base else ""
    sentences = [
        f"{endpoint.name} {given}was analysed as natural logarithms. No missing value was imputed.",
        *omission_sentences(endpoint.study.reading),
    ]
    if verdict is not None and endpoint.by_contrast:
        sentences.append(
            f"The ratio and its {level} confidence interval come from {verdict.method}: "
            f"{_contrast(verdict, 'ratio')}, with {show.degrees(verdict.df)} degrees of freedom."
        )
        if fit:
            sentences.append(f"For support only, and with no part in the verdict, {_model(fit)}")
    elif fit:
        sentences += [
            f"To estimate the ratio, {_model(fit)}",
            f"The difference of the least-squares means and its {level} confidence interval, on "
            f"{show.degrees(fit.df)} degrees of freedom, were transformed back to a ratio.",
        ]
    if verdict is None:
        return [" ".join(sentences)]
    if verdict.rule.require_both:
        sentences.append("Subjects who lack Test or Reference were left out of the model.")
    if verdict.passed is None:
        return [" ".join(sentences)]
    return [" ".join(sentences), " ".join(_decision_sentences(endpoint, verdict))]


def _model(fit: Fit) -> str:
    method = fit.method
    structure = _MODELS[fit.model].format(structure=method.structure_name)
    how = "Estimation was by least squares"
    if fit.optimizer:
        how = f"Estimation was by restricted maximum likelihood ({_OPTIMIZERS[fit.optimizer]})"
    return (
        f"{TITLES[fit.model]} was applied to {fit.design.observations} values of "
        f"{fit.design.subjects} subjects, with the fixed effects {fit.fixed}. {structure} "
        f"{how}, with {method.df_name} degrees of freedom."
        + _ADJUSTMENTS.get(fit.df_method, "")
        + ("" if fit.converged else " The fit did not converge.")
    )


def _cells(verdict: Verdict) -> str:
    return "sequences within groups" if verdict.design.groups else "sequences"


def _contrast(verdict: Verdict, column: str) -> str:
    return (
        f"mean Test minus mean Reference in each of the {verdict.subjects[column].sum()} subjects "
        f"who have all their values of both, averaged over the sequences with equal weights"
    ) + " and over the groups by their precision" * bool(verdict.design.groups)


def _decision_sentences(endpoint: EndpointView, verdict: Verdict) -> list[str]:
    guideline = regulation(verdict.evaluation.rule)
    sentences = [
        f"The rule was {verdict.rule.name}: {regulation(verdict.rule).title}, at a one-sided alpha "
        f"of {verdict.rule.alpha:g}."
    ]
    if verdict.cv_wr is not None:
        how = "an analysis of variance of the Reference values alone"
        if guideline.fda:
            how = f"the differences between two Reference values, pooled within {_cells(verdict)}"
        sentences.append(
            f"CVwR comes from {how}, in {verdict.subjects['cv_wr'].sum()} subjects"
            + ("." if guideline.needs_swr else ", and has no part in the verdict.")
        )
    if verdict.howe_bound is not None:
        sentences.append(
            f"The criterion is the {howe_name(verdict.rule)} "
            f"of (ln T - ln R)² - θ sWR², with θ = {show.number(guideline.theta)}."
        )
        if "howe_bound" in verdict.subjects:
            sentences.append(f"Its difference is {_contrast(verdict, 'howe_bound')}.")
    if verdict.sd_ratio_upper is not None:
        sentences.append(
            "sWT was estimated in the same way as sWR, and the upper limit of sWT/sWR is that of "
            f"its {show.level_name(verdict.level)} from the F distribution."
        )
    compared = "The point estimate was" if endpoint.interval_is_no_criterion else "Ratios were"
    decimals = "one decimal" if guideline.decimals == 1 else f"{guideline.decimals} decimals"
    sentences.append(f"{compared} rounded to {decimals} of a percentage before comparison.")
    if verdict.outliers:
        sentences.append(
            "A subject counted as an outlier in CVwR if the studentized residual of Reference lay "
            f"more than {FENCE:g} interquartile ranges beyond the quartiles. The verdict keeps any "
            "such subject."
        )
    return sentences


def model_blocks(endpoint: EndpointView, fit: Fit) -> Iterator[Block]:
    """Give the fit, the least-squares means, the variances and the tests."""
    # Every caption says so, since a table may be copied out of the page on its own.
    name = endpoint.name + (", supporting model" if endpoint.by_contrast else "")
    level, decimals = show.level_name(endpoint.level), endpoint.decimals
    title, df_name = fit.method.title, fit.method.df_name
    entries = {
        "Model": capitalised(title),
        "Fixed effects": fit.fixed + (", and subject" if fit.model == "A" else ""),
        f"Geometric mean ratio T/R ({level})": f"{show.percent(fit.ratio, decimals)} "
        f"({show.span(fit.ci(endpoint.level), decimals)})",
        "ln T - ln R (SE)": f"{fit.estimate:.6f} ({fit.se:.6f})",
        "Degrees of freedom": f"{show.degrees(fit.df)} ({df_name})",
        "How the fit ended": "Solved directly, without iteration",
    }
    if fit.m2reml is not None:
        entries["How the fit ended"] = describe.ending(
            fit.converged, fit.boundary, fit.iterations, fit.gradient
        )
        entries["-2 REML; AIC; BIC"] = f"{fit.m2reml:.4f}; {fit.aic:.4f}; {fit.bic:.4f}"
    yield facts("fits", f"{name}: the fit", entries)
    yield Bullets(fit.notes)
    means, variances, tests = model_tables(fit, name, endpoint.level)
    if endpoint.verdict is not None and fit.design.kind == "replicate":
        note = "These are the model's estimates. The rule's CVwR and CVwT are estimated separately."
        variances = replace(variances, note=note)
    yield from (means, variances, tests)
