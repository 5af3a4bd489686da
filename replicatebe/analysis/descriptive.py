"""Descriptive statistics of the values that were analysed, and the comparison of Tmax."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe._plain import public_fields
from replicatebe.analysis.describe import values_table
from replicatebe.analysis.evaluation import as_batch
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.endpoints import endpoint_named
from replicatebe.data.selection import select
from replicatebe.models.inference import cv_from_variance


def values_of(study: AnalysisSet) -> pd.DataFrame:
    """List the values, each with its group and the number of its dose of that treatment."""
    table = values_table(study).rename(columns={"observed": "log_value"})
    observed = study.rows >= 0
    if study.design.groups:
        groups = np.array(study.design.groups, dtype=object)[study.group]
        table.insert(2, "group", groups[np.nonzero(observed)[0]])
    # Doses count as they were due, so a second one stays the second if the first has no value.
    doses = np.where(study.test, study.test.cumsum(axis=1), study.reference.cumsum(axis=1))
    return table.assign(value=np.exp(table["log_value"]), administration=doses[observed])


def statistics_by(values: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Describe a table of `values_of` by some of its columns, and then by treatment."""
    treatment = pd.Categorical(values["treatment"], ["T", "R"])
    cells = values.assign(treatment=treatment).groupby([*columns, "treatment"], observed=True)
    value, logs = cells["value"], cells["log_value"]
    table = pd.DataFrame(
        {
            "subjects": cells["subject"].nunique(),
            "n": cells.size(),
            "geometric_mean": np.exp(logs.mean()),
            "geometric_cv": cv_from_variance(logs.var()),
            "mean": value.mean(),
            "sd": value.std(),
            "cv": value.std() / value.mean(),
            "median": value.median(),
            "minimum": value.min(),
            "maximum": value.max(),
        }
    )
    return table.reset_index().astype({"treatment": str})


@dataclass(frozen=True, kw_only=True, eq=False)
class TmaxComparison:
    """The medians and ranges of Tmax since the dose. Repeated values count separately."""

    statistics: pd.DataFrame  # treatment, subjects, n, median, minimum, maximum
    difference: float  # of the medians, Test minus Reference
    ratio: float | None  # of the medians; None if that of Reference is 0

    def to_dict(self) -> dict[str, Any]:
        """Give the comparison as plain JSON types."""
        return public_fields(self)


def tmax_values(study: AnalysisSet) -> pd.DataFrame | None:
    """List Tmax since the dose, for the profiles of an endpoint, if the table has it."""
    dataset, known = study.observations.dataset, study.observations.annotations.endpoints
    names = [
        name
        for name in dataset.table.names
        if (known.get(name) or endpoint_named(name)).kind == "Tmax"
        and not dataset.table.is_detail(name)
    ]
    if study.endpoint.kind == "Tmax":
        names = [study.response]
    if len(names) != 1:
        return None
    options = dataset.options.copy()
    options.update({"exclude": None, "logged": False})
    try:
        times = values_table(select(replace(dataset, options=options), names[0], raw=True))
    except InputError:
        return None
    times = times.merge(values_table(study)[["subject", "period"]])
    since_dose = times["observed"] - study.observations.annotations.dose_time
    return times.assign(value=since_dose, log_value=np.nan)


def compare_tmax(studies: Iterable[AnalysisSet]) -> TmaxComparison | None:
    """Compare Tmax in the profiles whose Cmax, or else first endpoint, was analysed.

    Give None unless the table has one usable column of it.
    """
    study = min(
        studies, key=lambda each: (each.endpoint.kind != "Tmax", each.endpoint.kind != "Cmax")
    )
    if study.design.kind != "parallel":
        study = study.only(as_batch(study).with_both()[0])
    if (times := tmax_values(study)) is None or len(table := statistics_by(times)) < 2:
        return None
    test, reference = table["median"]
    return TmaxComparison(
        statistics=table[["treatment", "subjects", "n", "median", "minimum", "maximum"]],
        difference=test - reference,
        ratio=test / reference if reference else None,
    )
