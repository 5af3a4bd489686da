"""A study's endpoints as a report sees them, and their tables as unrounded numbers."""

import dataclasses
import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from replicatebe.analysis.assessment import Assessment
from replicatebe.analysis.comparison import Comparison
from replicatebe.analysis.descriptive import statistics_by, values_of
from replicatebe.analysis.evaluation import as_batch
from replicatebe.analysis.explanations import deciding_criterion
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.verdict import Verdict
from replicatebe.data.analysis_set import AnalysisSet, Exclusion
from replicatebe.noncompartmental.result import NCA, as_computed
from replicatebe.rules.decisions import Quantity
from replicatebe.rules.rule import regulation

Analysis = Comparison | Assessment | Verdict | Fit
FIT_LEVEL = 0.90


@dataclass(frozen=True, eq=False)
class EndpointView:
    """An endpoint's values and what was made of them."""

    study: AnalysisSet
    result: Verdict | Fit  # holds the ratio that is reported
    verdict: Verdict | None
    fit: Fit | None
    fit_level: float = FIT_LEVEL  # of the intervals, if there is no verdict
    analyte: str = ""  # only in a run
    pair: str = ""  # only where there are several

    @property
    def name(self) -> str:
        """The response, with what tells it from the others of its report."""
        return " ".join(filter(None, [self.analyte, self.pair, self.result.response]))

    @property
    def is_planned(self) -> bool:
        """Whether it is part of a run, whose report has the methods and exclusions once for all."""
        return bool(self.analyte)

    @property
    def level(self) -> float:
        """The confidence level."""
        return self.verdict.level if self.verdict is not None else self.fit_level

    @property
    def decimals(self) -> int:
        """The decimals of a percentage that the rule rounds to."""
        return regulation(self.verdict.rule).decimals if self.verdict is not None else 2

    @property
    def interval_is_no_criterion(self) -> bool:
        """Whether a rule decided without the confidence interval."""
        return self.verdict is not None and self.limits(Quantity.INTERVAL) is None

    @property
    def by_contrast(self) -> bool:
        """Whether this is FDA's scaled branch, where neither the model nor the interval decides."""
        return self.verdict is not None and self.verdict.evaluation.by_contrast

    @cached_property
    def concentrations(self) -> NCA | None:
        """The analysis that gave the values, with the profiles marked that were omitted."""
        source = self.study.origin.concentrations
        return as_computed(source, self.study.reading.omitted) if isinstance(source, NCA) else None

    @cached_property
    def analysed(self) -> frozenset[str]:
        """The subjects who entered the ratio. Outside FDA's rules they must have both T and R."""
        if self.verdict is None:
            return frozenset(self.study.subjects)
        table = self.verdict.subjects
        entered = frozenset(table.loc[table["ratio"], "subject"])
        if regulation(self.verdict.rule).fda or self.study.design.kind == "parallel":
            return entered
        has_both = as_batch(self.study).with_both()[0]
        return entered.intersection(itertools.compress(self.study.subjects, has_both))

    def limits(self, quantity: Quantity) -> tuple[float, float] | None:
        """Give the limits for the interval or the point estimate, if the verdict used any."""
        return None if self.verdict is None else self.verdict.evaluation.limits_of(quantity)


def endpoints(result: Analysis) -> list[EndpointView]:
    """List a result's endpoints."""
    if isinstance(result, Fit):
        return [EndpointView(result.matrices.study, result, None, result)]
    if isinstance(result, Comparison):
        return [
            dataclasses.replace(view, pair=str(pair) * (len(result) > 1))
            for pair, assessment in result.items()
            for view in endpoints(assessment)
        ]
    verdicts = list(result.values()) if isinstance(result, Assessment) else [result]
    return [
        EndpointView(verdict.evaluation.study, verdict, verdict, verdict.fit)
        for verdict in verdicts
    ]


def analysed_in_any(each: list[EndpointView]) -> frozenset[str]:
    """Give the subjects of the statistics that endpoints share, such as the mean curves."""
    return frozenset().union(*(endpoint.analysed for endpoint in each))


Tables = dict[str, pd.DataFrame]
_NO_LIMITS = (np.nan, np.nan)


def study_tables(endpoints: list[EndpointView]) -> dict[str, pd.DataFrame]:
    """Stack the endpoints' tables, after columns that say whose rows they are."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for endpoint in endpoints:
        parts_of = {"analyte": endpoint.analyte, "pair": endpoint.pair}
        whose = {key: name for key, name in parts_of.items() if name} | {
            "response": endpoint.result.response
        }
        for key, table in endpoint_tables(endpoint).items():
            named = table.assign(**whose)[[*whose, *table.columns]]
            parts.setdefault(key, []).append(named)
    return {key: _stacked(tables) for key, tables in parts.items()}


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def endpoint_tables(endpoint: EndpointView) -> dict[str, pd.DataFrame]:
    """Give the tables that one endpoint has."""
    study, verdict, fit = endpoint.study, endpoint.verdict, endpoint.fit
    values = values_of(study)
    analysed = values[values["subject"].isin(endpoint.analysed)]
    tables = {
        "results": results_of(endpoint),
        "design": _design(study, values),
        "exclusions": pd.DataFrame(
            [dataclasses.astuple(value) for value in study.reading.excluded],
            columns=[field.name for field in dataclasses.fields(Exclusion)],
        ).astype({"period": "Int64"}),
        "descriptives": statistics_by(analysed),
        "values": values,
    }
    if study.design.kind == "replicate":
        tables["by_administration"] = statistics_by(analysed, "administration")
    if study.design.groups:
        tables["by_group"] = statistics_by(analysed, "group")
    if study.design.kind != "parallel":
        tables["subject_ratios"] = _subject_ratios(values)
    if verdict is not None:
        tables |= {"criteria": verdict.criteria, "subjects": verdict.subjects}
        tables |= {"sensitivity": verdict.sensitivity, "quantiles": verdict.quantiles}
        if verdict.groups:
            tables["groups"] = verdict.groups.ratios
        if verdict.outliers:
            tables["outliers"] = verdict.outliers.residuals
    if fit:
        tables |= _model_tables(fit, endpoint.level)
    return tables


def results_of(endpoint: EndpointView) -> pd.DataFrame:
    """Give the one row of an endpoint's main figures."""
    result, verdict = endpoint.result, endpoint.verdict
    lower, upper = result.ci(endpoint.level)
    row: dict[str, object] = {
        "method": result.method.title if isinstance(result, Fit) else result.method,
        "ratio": result.ratio,
        "level": endpoint.level,
        "lower": lower,
        "upper": upper,
        **{name: getattr(result, name) for name in ("estimate", "se", "df")},
        "subjects": len(endpoint.analysed),
    }
    means = endpoint.fit.lsmeans()["geometric_mean"] if endpoint.fit else {}
    row |= {"lsmean_test": means.get("T", np.nan), "lsmean_reference": means.get("R", np.nan)}
    if verdict is not None:
        low, high = endpoint.limits(Quantity.INTERVAL) or _NO_LIMITS
        row = {"rule": str(verdict.rule), **row, "limit_lower": low, "limit_upper": high}
        for name in ("cv_wr", "cv_wt", "swr", "swt", "howe_bound", "sd_ratio_upper"):
            row[name] = _or_nan(getattr(verdict, name))
        row |= {"scaled": verdict.scaled, "passed": verdict.passed}
        row["criterion"] = deciding_criterion(verdict.evaluation)
    return pd.DataFrame([row])


def _or_nan(value: float | None) -> float:
    return np.nan if value is None else value


def _subject_ratios(values: pd.DataFrame) -> pd.DataFrame:
    """Give each subject's geometric means, and their ratio."""
    logs = values.groupby(["subject", "treatment"])["log_value"].mean().unstack()
    means = np.exp(logs.reindex(values["subject"].unique(), columns=["T", "R"]))
    table = means.set_axis(["test", "reference"], axis=1).rename_axis("subject").reset_index()
    return table.assign(ratio=table["test"] / table["reference"])


def _design(study: AnalysisSet, values: pd.DataFrame) -> pd.DataFrame:
    missing = ((study.test | study.reference) & (study.rows < 0)).sum(axis=1)
    rows = []
    for index, (name, count) in enumerate(study.design.sequences.items()):
        lost = missing[study.sequence == index]
        given = values.loc[values["sequence"] == name, "treatment"]
        rows.append(
            (
                study.design.spelled(name),
                count,
                (lost == 0).sum(),
                (given == "T").sum(),
                (given == "R").sum(),
                lost.sum(),
            )
        )
    columns = ["sequence", "subjects", "complete", "test_values", "reference_values", "missing"]
    return pd.DataFrame(rows, columns=columns)


def _model_tables(fit: Fit, level: float) -> dict[str, pd.DataFrame]:
    row = {name: getattr(fit, name) for name in ("model", "df_method", "fixed")}
    row |= {name: _or_nan(getattr(fit, name)) for name in ("m2reml", "aic", "bic")}
    row |= {n: getattr(fit, n) for n in ("converged", "boundary", "iterations", "gradient")}
    variances = {name: _or_nan(value) for name, value in fit.variances.to_dict().items()}
    key, tests = ("anova", fit.anova()) if fit.model in ("A", "pooled") else ("type3", fit.type3())
    return {
        "fits": pd.DataFrame([row]),
        "lsmeans": fit.lsmeans(level=level).rename_axis("treatment").reset_index(),
        "variances": pd.DataFrame([variances]),
        key: tests.rename_axis("effect").reset_index(),
        "coefficients": fit.coefficients.rename_axis("coefficient").reset_index(),
        "residuals": fit.residuals(),
    }
