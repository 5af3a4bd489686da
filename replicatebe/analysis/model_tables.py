"""The printed tables of a fitted model, for the terminal, the reports and the dossier."""

from collections.abc import Iterator
from typing import Protocol

import pandas as pd

from replicatebe import _format as show
from replicatebe._document import NONE, ColumnFormat, PrintedTable, Row, amount, printed
from replicatebe.analysis.describe import TREATMENTS
from replicatebe.data.analysis_set import Design
from replicatebe.models.estimates import Variances, optional_cv

_LOGS = "{:.6f}".format


class Fitted(Protocol):
    """What the tables read of a `Fit`, which imports this module to print itself."""

    @property
    def model(self) -> str: ...
    @property
    def fixed(self) -> str: ...
    @property
    def design(self) -> Design: ...
    @property
    def variances(self) -> Variances: ...
    @property
    def coefficients(self) -> pd.DataFrame: ...
    def lsmeans(self, *, level: float) -> pd.DataFrame: ...
    def anova(self) -> pd.DataFrame: ...
    def type3(self) -> pd.DataFrame: ...


def model_tables(fit: Fitted, name: str, level: float) -> Iterator[PrintedTable]:
    """Tabulate the least-squares means, the variances and the tests, each captioned with a name."""
    means = fit.lsmeans(level=level).reset_index().sort_values("treatment", ascending=False)
    yield printed(
        "lsmeans",
        f"{name}: geometric least-squares means, with their {show.level_name(level)}",
        means.assign(treatment=means["treatment"].map(TREATMENTS)),
        [
            ("treatment", "Treatment", None),
            ("geometric_mean", "Geometric mean", amount),
            ("lower", "Lower", amount),
            ("upper", "Upper", amount),
            ("estimate", "Mean of logs", _LOGS),
            ("se", "SE", _LOGS),
            ("df", "df", show.degrees),
        ],
    )
    yield variance_table(fit, name)
    tests: list[ColumnFormat] = [("f", "F", "{:.4f}".format), ("pvalue", "p", show.pvalue)]
    if has_anova := fit.model in ("A", "pooled"):
        key, caption = (
            "anova",
            "analysis of variance of the ln-transformed values, with type III sums of squares",
        )
        middle: list[ColumnFormat] = [
            ("df", "df", show.degrees),
            ("sum_of_squares", "Sum of squares", _LOGS),
            ("mean_square", "Mean square", _LOGS),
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
    yield printed(
        key,
        f"{name}: {caption}",
        (fit.anova() if has_anova else fit.type3()).reset_index(),
        columns,
        note,
    )


def coefficient_table(fit: Fitted) -> PrintedTable:
    """Tabulate the fixed effects."""
    columns: list[ColumnFormat] = [
        ("effect", "Effect", None), ("estimate", "Estimate", _LOGS), ("se", "SE", _LOGS),
        ("df", "df", show.degrees), ("t", "t", "{:.4f}".format), ("pvalue", "p", show.pvalue),
    ]  # fmt: skip
    caption = f"Fixed effects: {fit.fixed}"
    return printed("coefficients", caption, fit.coefficients.reset_index(), columns)


def variance_table(fit: Fitted, name: str) -> PrintedTable:
    """Tabulate the variance components, with their CVs."""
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
    return PrintedTable(
        "variances",
        f"{name}: variance components of the ln-transformed values",
        ("Component", "Estimate", "CV"),
        "lrr",
        rows,
    )


def _six_decimals(value: float | None) -> str:
    return show.NOT_ESTIMABLE if value is None else f"{value:.6f}"
