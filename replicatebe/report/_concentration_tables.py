"""The tables of a non-compartmental analysis, as unrounded numbers."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools
from replicatebe.data.options import as_list
from replicatebe.data.profiles import is_omitted
from replicatebe.data.treatments import same_treatment
from replicatebe.io.cells import text
from replicatebe.models.inference import cv_from_variance
from replicatebe.noncompartmental.parameters import COVERED
from replicatebe.noncompartmental.result import NCA

TIMES_OF_SAMPLES = ("Tmax", "Tlag")  # they take only the sampled times, so means mislead
_OF_DOSES = (
    *("C0", "MRTINF_obs", "Cl_obs", "Cl_F_obs", "CLss", "CLss_F"),
    *("Vz_obs", "Vz_F_obs", "Vz", "Vz_F", "Vss_obs"),
)
_STATISTICS = ["n", "geometric_mean", "geometric_cv", "mean", "sd", "cv"]
_ORDER_STATISTICS = ["median", "minimum", "maximum"]


@dataclass(frozen=True, eq=False)
class Concentrations:
    """A non-compartmental analysis as a report sees it."""

    result: NCA
    analysed: Collection[str] | None = None  # the subjects of the statistics; None for all

    @cached_property
    def counted(self) -> Bools:
        """(profiles,) Those that enter means and statistics. The others are only listed."""
        table = self.result.table
        counted = table["Cmax"].notna() & ~is_omitted(table)
        if self.analysed is not None:
            counted &= table["subject"].isin(list(self.analysed))
        return counted.to_numpy()

    @cached_property
    def products(self) -> pd.Categorical:
        """(profiles,) Test, Reference, or the label of a treatment that is not known as either."""
        table, options = self.result.table, dict(self.result.study_options)
        if "treatment" not in table:
            return pd.Categorical(["All profiles"] * len(table))
        labels = sorted(table["treatment"].unique())
        known = {
            same_treatment(text(label)): product.title()
            for product in ("test", "reference")
            for label in as_list(options.get(product))
        }
        for letter, product in ("T", "Test"), ("R", "Reference"):
            if product not in known.values():
                known.setdefault(letter, product)
        names = {label: known.get(same_treatment(label)) for label in labels}
        unnamed = {"Test", "Reference"} - set(names.values())
        other = unnamed.pop() if len(labels) == 2 and len(unnamed) == 1 else None
        titles = {label: name or other or f"Treatment {label}" for label, name in names.items()}
        order = dict.fromkeys(["Test", "Reference", *titles.values()])
        return pd.Categorical(
            table["treatment"].map(titles), [name for name in order if name in titles.values()]
        )

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The samples, each with its product and, if the profiles share one, its scheduled time."""
        samples = self.result.samples
        scheduled = samples["nominal_time"]
        if scheduled.isna().all():  # the one column of times may be the schedule itself
            longest = samples.index.value_counts().max()
            shared = samples["time"].nunique() <= 1.5 * longest
            scheduled = samples["time"] if shared else scheduled
        profiles = samples.index.to_numpy()
        return samples.assign(
            scheduled=scheduled.to_numpy(),
            product=self.products[profiles],
            counted=self.counted[profiles],
        )

    @cached_property
    def means(self) -> pd.DataFrame:
        """The concentrations by product and scheduled time; empty if there is no schedule."""
        counted = self.samples[self.samples["counted"]]
        by_time = counted.groupby(["product", "scheduled"], observed=True)["concentration"]
        table = by_time.agg(n="size", mean="mean", sd="std", median="median")
        table = table.assign(minimum=by_time.min(), maximum=by_time.max())
        return table.rename_axis(["product", "nominal_time"]).reset_index()

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The main parameters by product. Tmax counts from the dose, and needs a peak."""
        result = self.result
        since_dose = result.table["Tmax"] - result.settings.dose_time
        table = result.table.assign(Tmax=since_dose.where(result.table["Cmax"] > 0))
        rows = []
        for name in main_parameters(result):
            for product in self.products.categories:
                values = table.loc[self.counted & (self.products == product), name].dropna()
                rows.append({"parameter": name, "product": product} | _described(name, values))
        columns = ["parameter", "product", *_STATISTICS, *_ORDER_STATISTICS]
        return pd.DataFrame(rows, columns=columns)


def with_unit(name: str, unit: str) -> str:
    """Write a heading such as Cmax (ng/mL)."""
    return f"{name} ({unit})" if unit else name


def main_parameters(result: NCA) -> list[str]:
    """Name the parameters that a report shows."""
    single = ["AUC_%Extrap_obs", COVERED, "Lambda_z", "HL_Lambda_z"]
    more = single if result.settings.tau is None else ["Cavg", "Fluctuation%", "Swing"]
    lag = ["Tlag"] * bool((result.table["Tlag"] > 0).any())
    dosed = [name for name in _OF_DOSES if name in result.parameters]
    return ["Cmax", "Tmax", *lag, *result.endpoints[1:], *more, *dosed]


def _described(name: str, values: pd.Series) -> dict[str, float]:
    statistics = {"n": len(values)}
    if values.empty:
        return dict(statistics)
    order = dict(zip(_ORDER_STATISTICS, values.quantile([0.5, 0, 1]), strict=True))
    if name in TIMES_OF_SAMPLES:
        return statistics | order
    mean, sd = values.mean(), values.std()
    logs = np.log(values) if values.min() > 0 else values * np.nan
    with np.errstate(over="ignore"):
        return statistics | order | {
            "geometric_mean": np.exp(logs.mean()),
            "geometric_cv": float(cv_from_variance(logs.var())),
            "mean": mean,
            "sd": sd,
            "cv": sd / mean if mean else np.nan,
        }  # fmt: skip


def concentration_tables(
    result: NCA, analysed: Collection[str] | None = None
) -> dict[str, pd.DataFrame]:
    """Give the tables behind the sections on concentrations."""
    seen = Concentrations(result, analysed)
    return {
        "pk_parameters": result.table.copy(),
        "pk_statistics": seen.statistics,
        "pk_checks": result.checks.reset_index(drop=True),
        "mean_concentrations": seen.means,
        "concentrations": result.samples.reset_index(drop=True),
        "changed_samples": result.changes.copy(),
        "time_deviations": result.deviations.reset_index(drop=True),
        "lost_samples": result.lost.reset_index(drop=True),
    }
