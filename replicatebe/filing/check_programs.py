"""The folder check/ of a run: programs in R and SAS that recompute its results from data/.

The programs hold only our own words and numbers. Users' text is in the tables beside them.
"""

import math
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._version import __version__
from replicatebe.analysis.verdict import Verdict
from replicatebe.data.options import LOG_BASES
from replicatebe.data.potency import correction
from replicatebe.data.times import hours_in
from replicatebe.data.treatments import PRODUCTS
from replicatebe.filing.data_files import computed_analytes, parameters_table
from replicatebe.io.writing import write_csv
from replicatebe.models.estimates import Variances
from replicatebe.rules.rule import regulation, unscaled_limits
from replicatebe.study.result import Study

Row = dict[str, Any]


def check_files(study: Study) -> dict[str, bytes]:
    """Give each file by its name."""
    verdicts = [
        (analyte, verdict)
        for analyte, comparison in study.comparisons.items()
        for assessment in comparison.values()
        for verdict in assessment.values()
    ]
    tables: dict[str, list[Row]] = {"analyses": [], "subjects": [], "reported": []}
    for number, (analyte, verdict) in enumerate(verdicts, 1):
        key = {"analysis": number}
        tables["analyses"].append(key | {"analyte": analyte} | _analysis(verdict))
        tables["subjects"] += [key | row for row in _subjects(verdict)]
        tables["reported"].append(key | _reported(verdict))
    files = {f"{name}.csv": write_csv(pd.DataFrame(rows)) for name, rows in tables.items() if rows}
    files |= _programs(study, tables["analyses"], tables["reported"])
    return {name: content.encode() for name, content in files.items()}


def _analysis(verdict: Verdict) -> Row:
    """Say which values are analysed, and by which model and rule."""
    evaluation = verdict.evaluation
    values, rule, method = evaluation.study, evaluation.rule, evaluation.method
    guideline, limits = regulation(rule), unscaled_limits(rule)
    labels = {dose: label for label, dose in values.doses.items()}
    factors = correction(values.reading.potency, np.array([True, False]))
    return {
        "endpoint": verdict.response,
        "excluded_by": f"{verdict.response}_excluded",
        **{product: labels[dose] for product, dose in PRODUCTS.items()},
        "test_potency": round(100 / factors[0], 12),
        "reference_potency": round(100 / factors[1], 12),
        "log_base": LOG_BASES.get(values.reading.log_base or ""),
        "require_both": int(rule.require_both),
        "model": method.model,
        "df_method": method.df,
        "covariance": method.covariance,
        "within": method.within,
        "taken": _taken(verdict),
        "rule": rule.name,
        "procedure": guideline.procedure,
        "swr_by": "contrasts" if guideline.fda else "anova",
        "alpha": rule.alpha,
        "limit_lower": limits[0],
        "limit_upper": limits[1],
        "cap": guideline.upper_cap,
        "decimals": guideline.decimals,
    }


def _taken(verdict: Verdict) -> str:
    """Name the figures of the model that check.R cannot recompute."""
    evaluation = verdict.evaluation
    if evaluation.by_contrast:
        return ""
    # The other covariances have several optima, or are too ill-conditioned for a plain search.
    if evaluation.fixed is not None or evaluation.method.covariance not in (None, "csh"):
        return "estimate se df"
    if evaluation.method.df.startswith("kenward-roger"):
        return "se df"
    is_flat = verdict.fit is not None and verdict.fit.variances == Variances()
    return "df" if is_flat and evaluation.method.df == "satterthwaite" else ""


def _subjects(verdict: Verdict) -> Iterator[Row]:
    """Give each subject's group, and the sequence in which T and R are this pair's products."""
    values = verdict.evaluation.study
    sequences = list(values.design.sequences)
    for subject, group, sequence in zip(
        values.subjects, values.group, values.sequence, strict=True
    ):
        yield {"subject": subject, "group": group + 1, "sequence": sequences[sequence]}


def _reported(verdict: Verdict) -> Row:
    """Give our figures. The mean of the logarithms shows a change that the model would blur."""
    lower, upper = verdict.ci()
    return {
        "values": verdict.design.observations,
        "mean_log": np.nanmean(verdict.evaluation.study.values),
        **{name: getattr(verdict, name) for name in ("estimate", "se", "df", "ratio")},
        "lower": lower,
        "upper": upper,
        "limit_lower": verdict.limits[0],
        "limit_upper": verdict.limits[1],
        **{
            name: getattr(verdict, name)
            for name in ("swr", "swr_df", "swt", "swt_df", "howe_bound", "sd_ratio_upper")
        },
        "scaled": int(verdict.scaled),
        "passed": None if verdict.passed is None else int(verdict.passed),
    }


def _programs(study: Study, analyses: list[Row], reported: list[Row]) -> dict[str, str]:
    import jinja2

    folder = resources.files(__package__) / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["in_r"] = _in_r
    computed = computed_analytes(study).values()
    settings = [
        vars(each.settings)
        | {"end": each.settings.interval_end, "partial": each.settings.partial_areas}
        | {"minute": 1 / 60 / (hours_in(each.units["time"]) or 1)}
        for each in computed
    ]
    columns = list(parameters_table(study))
    facts = {
        "version": __version__,
        "fingerprint": study.fingerprint,
        "settings": settings,
        "analyses": analyses,
        "reported": reported,
        # Each value that some analyte or analysis has, so that a program holds only what it needs.
        "nca": _in_use(settings),
        "used": _in_use(analyses),
        "is_replicate": any(each.design.kind == "replicate" for each in study.verdicts.values()),
        "grouped": [bool(each.design.groups) for each in study.verdicts.values()],
        "has_formula": study.plan.fixed is not None,
        "in_stages": study.stages is not None,
        "multiplicity": study.plan.family.multiplicity,
        "is_stacked": "parameter" in columns,
        "place": {name: place for place, name in enumerate(columns, 1)},
    }
    return {
        name: environment.get_template(f"{name}.jinja").render(facts)
        for name in ("check.R", "check.sas")
    }


def _in_use(rows: list[Row]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows if row[name]] for name in (rows[0] if rows else ())}


def _in_r(value: Any) -> str:
    """Write a setting as R does. Its strings are our own choices and names, and never a user's."""
    if isinstance(value, Mapping):
        return f"list({', '.join(f'`{name}` = {_in_r(each)}' for name, each in value.items())})"
    if isinstance(value, tuple):
        return f"c({', '.join(map(_in_r, value))})"
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, bool):
        return str(value).upper()
    return "Inf" if value == math.inf else repr(float(value)).removesuffix(".0")
