"""The figures of one analyte and pair of a run. Every table reads them here, and so they agree."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from replicatebe.analysis.descriptive import statistics_by, tmax_values, values_of
from replicatebe.analysis.evaluation import as_batch
from replicatebe.analysis.family import Pair
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.verdict import Verdict
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.endpoints import Endpoint
from replicatebe.data.potency import correction
from replicatebe.data.treatments import same_treatment
from replicatebe.filing.dossier.layouts import LABELS, Layout, Template
from replicatebe.noncompartmental.result import NCA, as_computed, computed_of, unit_of
from replicatebe.rules.rule import regulation
from replicatebe.study.plan import deciding_rules
from replicatebe.study.result import Study
from replicatebe.two_stage.results import Final, Tested

PROFILE = ["subject", "period"]
_ON_THE_CLOCK = ("Tmax", "Tlast", "Lambda_z_lower")  # the tables count these from the dose
_TOTAL_AREAS = {"infinity": "AUCINF_obs", "tau": "AUC_TAU"}


@dataclass(frozen=True, eq=False)
class Estimate:
    """An endpoint's unscaled ratio and interval, with the model and the values behind them."""

    result: Verdict | Tested
    sets: tuple[AnalysisSet, ...]  # of each stage that entered
    fit: Fit | None  # None if it failed, or if the stages were combined without a common model
    ratio: float
    interval: tuple[float, float]

    @classmethod
    def of(cls, verdict: Verdict) -> "Estimate":
        """Take the model, which on FDA's scaled branch is not what the verdict rests on."""
        fit, sets = verdict.fit, (verdict.evaluation.study,)
        if not verdict.evaluation.by_contrast:
            return cls(verdict, sets, fit, verdict.ratio, verdict.ci())
        if fit is None:
            return cls(verdict, sets, None, math.nan, (math.nan, math.nan))
        return cls(verdict, sets, fit, fit.ratio, fit.ci(verdict.level))

    @property
    def decimals(self) -> int:
        """The decimals of a percentage that the rule rounds to."""
        return regulation(self.result.rule).decimals

    @property
    def is_potency_corrected(self) -> bool:
        """Whether its values are."""
        potency = self.sets[0].reading.potency
        return potency is not None and potency.corrected

    def counted(self, study: AnalysisSet) -> AnalysisSet:
        """Keep the evaluable subjects. Outside FDA's rules, they have both products."""
        rule = self.result.rule
        if study.design.kind == "parallel" or (regulation(rule).fda and not rule.require_both):
            return study
        return study.only(as_batch(study).with_both()[0])


@dataclass(frozen=True, eq=False)
class Panel:
    """One analyte and pair of a run, either as it was judged or without its correction."""

    study: Study
    name: str  # of the study
    template: Template
    analyte: str
    pair: Pair
    endpoints: Mapping[str, Estimate]
    without: str = ""  # "potency" or "baseline", in the second panel of a corrected analysis

    @property
    def corrections(self) -> list[str]:
        """What its peaks and areas are corrected for."""
        made = {
            "potency": self.study.plan.corrects_potency,
            "baseline": self.nca and self.nca.settings.baseline,
        }
        return [name for name, is_made in made.items() if is_made and name != self.without]

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The endpoints with a ratio. Without potency some have none, as in two stages."""
        return {
            name: each
            for name, each in self.endpoints.items()
            if not (self.without == "potency" and each.is_potency_corrected)
        }

    @property
    def about(self) -> str:
        """Say whose figures these are."""
        pair = f", {self.pair}" * (len(self.study.plan.family.pairs) > 1)
        state = "".join(f", corrected for {each}" for each in self.corrections)
        state += f", not corrected for {self.without}" * bool(self.without)
        return f"{self.name}: {self.analyte}{pair}{state}"

    @cached_property
    def nca(self) -> NCA | None:
        """The non-compartmental analysis, unless parameters were delivered."""
        result = self.study.parameters(self.analyte)
        return as_computed(result) if isinstance(result, NCA) else None

    @property
    def first(self) -> AnalysisSet:
        """The analysis set of Cmax, or else of the first endpoint."""
        return self._of_peak.sets[0]

    @property
    def _of_peak(self) -> Estimate:
        return min(self.endpoints.values(), key=lambda each: each.sets[0].endpoint.kind != "Cmax")

    @property
    def is_steady_state(self) -> bool:
        """Whether the areas are over a dosing interval."""
        if self.nca:
            return self.nca.settings.tau is not None
        return any(each.result.endpoint.area_end == "tau" for each in self.endpoints.values())

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """The measured parameters of every profile of the pair, with treatment as T or R."""
        assert self.nca
        table = self.nca.table.assign(period=self.nca.table.get("period", 1))
        table[list(_ON_THE_CLOCK)] -= self.nca.settings.dose_time
        letters = dict(zip(map(same_treatment, self.pair), "TR", strict=True))
        table["treatment"] = table["treatment"].map(same_treatment).map(letters)
        return table.dropna(subset="treatment")

    @cached_property
    def values(self) -> pd.DataFrame:
        """Every value that the statistics count: an endpoint's own, and others of its profiles."""
        parts = {}
        for name, each in self.endpoints.items():
            sets = list(map(each.counted, each.sets))
            if self.without == "potency":
                sets = [replace(study, values=study.measured) for study in sets]
            parts[name] = pd.concat(map(values_of, sets))
        times = [tmax_values(self._of_peak.counted(study)) for study in self._of_peak.sets]
        others = {"Tmax": pd.concat(times)} if all(each is not None for each in times) else {}
        if self.nca:
            standing = self.profiles.merge(pd.concat(parts.values())[PROFILE].drop_duplicates())
            potency = self.first.reading.potency
            potency = potency and replace(potency, corrected="potency" in self.corrections)
            factor = correction(potency, (standing["treatment"] == "T").to_numpy())
            for name, endpoint in computed_of(self.nca).annotations.endpoints.items():
                value = standing[name] * (factor if endpoint.is_exposure else 1)
                part = standing[[*PROFILE, "treatment"]].assign(value=value, log_value=np.nan)
                others.setdefault(name, part.dropna(subset="value"))
        if self.without == "baseline":  # which all the other parameters have had subtracted
            others = {}
        return pd.concat(others | parts, names=["parameter"]).reset_index("parameter")

    @cached_property
    def statistics(self) -> dict[tuple[str, str], dict[str, float]]:
        """The descriptive statistics, by parameter and by T or R."""
        table = statistics_by(self.values.reset_index(drop=True), "parameter")
        return dict(table.set_index(["parameter", "treatment"]).to_dict("index"))

    def parameters(self, layout: Layout) -> list[str]:
        """List a table's parameters, with each endpoint of the plan beside or for its like."""
        usual = list(layout.steady_state if self.is_steady_state else layout.single_dose)
        likes = {name: _like(each.result.endpoint) for name, each in self.endpoints.items()}
        has_values = set(self.values["parameter"])
        names = [name for name in usual if name in has_values or name not in likes.values()]
        places = {name: place for place, name in enumerate(usual)}
        places.setdefault("AUCINF_obs", places.get("AUClast", len(usual)))
        return sorted(
            dict.fromkeys([*names, *likes]),
            key=lambda name: places.get(name, places.get(likes.get(name, ""), len(usual))),
        )

    def label(self, parameter: str) -> str:
        """Name a parameter as the template does. A delivered one keeps its own name."""
        if self.nca and parameter in self.nca.settings.partial_areas:
            start, end = self.endpoints[parameter].result.endpoint.interval or (0, 0)
            return f"AUC{start:g}-{end:g}h"
        return self.template.labels.get(parameter, LABELS.get(parameter, parameter))

    def heading(self, parameter: str) -> str:
        """Name it with its unit, if that is known."""
        unit = unit_of(self.nca, parameter) if self.nca else ""
        return self.label(parameter) + f" ({unit})" * bool(unit)


def _like(endpoint: Endpoint) -> str:
    """Give the usual parameter that is most like an endpoint."""
    if endpoint.kind == "AUC":
        return _TOTAL_AREAS.get(endpoint.area_end or "", "AUClast")
    return endpoint.kind or ""


def panels_of(study: Study, name: str, template: Template) -> Iterator[Panel]:
    """Give each analyte's pairs, and after each the same without its correction."""
    for analyte in study.analytes:
        for pair in study.plan.family.pairs:
            verdicts = study.comparisons[analyte][pair] if analyte in study.comparisons else {}
            staged = _staged(study) if analyte in deciding_rules(study.plan.rules) else {}
            estimates = staged | {key: Estimate.of(each) for key, each in verdicts.items()}
            panel = Panel(study, name, template, analyte, pair, estimates)
            yield panel
            uncorrected = {
                key: Estimate.of(each.uncorrected)
                for key, each in verdicts.items()
                if each.uncorrected is not None
            }
            if corrected := {k: each for k, each in estimates.items() if each.is_potency_corrected}:
                measured = {key: uncorrected.get(key, each) for key, each in corrected.items()}
                yield replace(panel, endpoints=measured, without="potency")
            elif uncorrected:
                yield replace(panel, endpoints=uncorrected, without="baseline")


def _staged(study: Study) -> dict[str, Estimate]:
    stages, estimates = study.stages, {}
    for name, tested in stages.endpoints.items() if stages is not None else ():
        sets, fit = tested.analysis_sets, tested.fit
        is_combined = False
        if isinstance(stages, Final):
            if stages.interim[name].passed and not stages.plan.retest:
                sets, fit = sets[:1], stages.interim[name].fit
            else:
                is_combined = not stages.plan.is_potvin
        estimates[name] = Estimate(
            tested, sets, None if is_combined else fit, tested.ratio, tested.ci()
        )
    return estimates
