"""The tables of an endpoint's model."""

from collections.abc import Iterator

from replicatebe import _format as show
from replicatebe.models import describe
from replicatebe.models.result import Fit
from replicatebe.models.variances import optional_cv
from replicatebe.report._document import (
    NONE,
    Block,
    Bullets,
    ColumnFormat,
    PrintedTable,
    Row,
    amount,
    capitalised,
    facts,
    printed,
)
from replicatebe.report._study.endpoints import EndpointView
from replicatebe.report._study.tables import Tables

TREATMENTS = {"T": "Test", "R": "Reference"}


def model_blocks(endpoint: EndpointView, fit: Fit, tables: Tables) -> Iterator[Block]:
    """Give the fit, the least-squares means, the variances and the tests."""
    # Every caption says so, since a table may be copied out of the page on its own.
    name = endpoint.name + (", supporting model" if endpoint.by_contrast else "")
    level, decimals = show.level_name(endpoint.level), endpoint.decimals
    title, df_name = fit.method.title, fit.method.df_name
    entries = {
        "Model": capitalised(title),
        "Fixed effects": fit.fixed + (", and subject" if fit.model == "A" else ""),
        f"Ratio T/R ({level})": f"{show.percent(fit.ratio, decimals)} "
        f"({show.span(fit.ci(endpoint.level), decimals)})",
        "log T - log R (SE)": f"{fit.estimate:.6f} ({fit.se:.6f})",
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
    logs = "{:.6f}".format
    means = tables["lsmeans"].sort_values("treatment", ascending=False)
    yield printed(
        "lsmeans",
        f"{name}: geometric least-squares means, with their {level}",
        means.assign(treatment=means["treatment"].map(TREATMENTS)),
        [
            ("treatment", "Treatment", None),
            ("geometric_mean", "Geometric mean", amount),
            ("lower", "Lower", amount),
            ("upper", "Upper", amount),
            ("estimate", "Mean of logs", logs),
            ("se", "SE", logs),
            ("df", "df", show.degrees),
        ],
    )
    yield _variances(name, fit, endpoint.verdict is not None)
    tests: list[ColumnFormat] = [("f", "F", "{:.4f}".format), ("pvalue", "p", show.pvalue)]
    if "anova" in tables:
        key, caption = "anova", "analysis of variance of the logs, with type III sums of squares"
        middle: list[ColumnFormat] = [
            ("df", "df", show.degrees),
            ("sum_of_squares", "Sum of squares", logs),
            ("mean_square", "Mean square", logs),
        ]
    else:
        key, caption = "type3", "type III tests of the fixed effects"
        middle = [
            ("df_numerator", "Numerator df", show.degrees),
            ("df", "Denominator df", show.degrees),
        ]
    note = "Effects between subjects are tested against subjects." * (fit.model == "A")
    if fit.model == "A" and fit.design.missing:
        tests.append(("pvalue_random", "p, synthesized", show.pvalue))
        note += " The last column uses an error term from expected mean squares, as SAS's RANDOM."
    columns: list[ColumnFormat] = [("effect", "Effect", None), *middle, *tests]
    yield printed(key, f"{name}: {caption}", tables[key], columns, note)


def _variances(name: str, fit: Fit, judged: bool) -> PrintedTable:
    v, rows = fit.variances, []
    for title, test, reference in [
        ("Within subjects", v.within_test, v.within_reference),
        ("Between subjects", v.between_test, v.between_reference),
        ("Total", v.total_test, v.total_reference),
    ]:
        if test is None and reference is None:
            continue
        shared = fit.model in ("A", "B", "pooled")
        parts = {"both treatments": test} if shared else {"Test": test, "Reference": reference}
        for whose, variance in parts.items():
            cv = NONE if variance is None else show.percent(optional_cv(variance))
            rows.append(Row((f"{title}, {whose}", _six_decimals(variance), cv)))
    if fit.model == "C":
        rows += [
            Row(("Covariance of Test and Reference", _six_decimals(v.covariance), NONE)),
            Row(("Correlation of Test and Reference", _six_decimals(v.rho), NONE)),
            Row(("Subject by formulation", _six_decimals(v.interaction), NONE)),
        ]
    note = "These are the model's estimates. The rule's CVwR and CVwT are estimated separately."
    return PrintedTable(
        "variances",
        f"{name}: variance components of the logs",
        ("Component", "Estimate", "CV"),
        "lrr",
        rows,
        note if judged and fit.design.kind == "replicate" else "",
    )


def _six_decimals(value: float | None) -> str:
    return show.NOT_ESTIMABLE if value is None else f"{value:.6f}"
