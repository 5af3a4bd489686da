"""The verdict on a study: each endpoint under its own rule."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe.analysis import explanations, printing
from replicatebe.analysis.evaluation import Evaluation, entered, evaluate
from replicatebe.analysis.groups import Groups, compare_groups
from replicatebe.analysis.outliers import find_outliers
from replicatebe.analysis.reservations import outside_the_guidance, reservations, too_few_subjects
from replicatebe.analysis.sensitivity import sensitivity
from replicatebe.analysis.sources import Reread, reader
from replicatebe.analysis.verdict import Verdict
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.options import StudyOptions
from replicatebe.data.selection import explaining_refusals
from replicatebe.data.source import Frame
from replicatebe.engine.statistics import REFERENCE, TEST
from replicatebe.models.estimates import optional_cv
from replicatebe.rules.estimates import within_variance
from replicatebe.rules.rule import Rule, as_rule, for_endpoint, regulation


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Mapping[str, Verdict]):
    """Each endpoint's verdict, by its name."""

    _verdicts: dict[str, Verdict]

    @property
    def passed(self) -> bool:
        """Whether every endpoint met its criteria."""
        return all(verdict.passed for verdict in self.values())

    @property
    def reservations(self) -> tuple[str, ...]:
        """What a regulator could object to, over all the endpoints."""
        return tuple(dict.fromkeys(text for v in self.values() for text in v.reservations))

    @property
    def shown(self) -> bool:
        """Whether a total AUC and a Cmax were assessed, and all passed without reservation."""
        return printing.is_shown(list(self.values()))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the endpoints."""
        return tuple(dict.fromkeys(text for verdict in self.values() for text in verdict.warnings))

    def table(self) -> pd.DataFrame:
        """Give a row for each endpoint."""
        rows = [
            (str(v.rule), v.ratio, *v.ci(), *v.limits, v.cv_wr, v.scaled, v.passed)
            for v in self.values()
        ]
        columns = [
            "rule",
            "ratio",
            "lower",
            "upper",
            "limit_lower",
            "limit_upper",
            "cv_wr",
            "scaled",
            "passed",
        ]
        return pd.DataFrame(rows, pd.Index(list(self), name="response"), columns)

    def summary(self) -> str:
        """Explain every verdict."""
        return printing.of_assessment(list(self.values()))

    def to_dict(self) -> dict[str, Any]:
        """Give the assessment as plain JSON types."""
        endpoints = {name: verdict.to_dict() for name, verdict in self.items()}
        return {
            "passed": self.passed,
            "shown": self.shown,
            "reservations": list(self.reservations),
            "warnings": list(self.warnings),
            "endpoints": endpoints,
        }

    def __getitem__(self, response: str) -> Verdict:
        return self._verdicts[response]

    def __iter__(self) -> Iterator[str]:
        return iter(self._verdicts)

    def __len__(self) -> int:
        return len(self._verdicts)

    def __bool__(self) -> bool:
        # Or else `if assess(...)` would pass every study, as any mapping with entries is true.
        return self.passed

    def __repr__(self) -> str:
        return self.summary()


def assess(
    data: Frame,
    rules: Mapping[str, str | Rule],
    *,
    fixed: str | None = None,
    **options: Unpack[StudyOptions],
) -> Assessment:
    """Decide bioequivalence for each endpoint under its rule.

    Args:
        data: The study's table, or the result of `nca`. It is not changed.
        rules: Each endpoint's rule, as in {"AUC": "ema", "Cmax": "ema-hvd"}. A `Rule` changes
            alpha, the limits or the model.
        fixed: All the fixed effects of the rules' models, as in `fit`.
        options: How to understand the table, as in `fit`.

    Raises:
        InputError: The table cannot be analysed as given, or its design cannot support a rule.
        ConvergenceError: A fit that a verdict needs did not converge.
    """
    if not isinstance(rules, Mapping) or not rules:
        raise InputError(
            f"rules is {rules!r}; map each endpoint to its rule, as in {{'Cmax': 'ema-hvd'}}."
        )
    checked = {response: as_rule(rule) for response, rule in rules.items()}
    verdicts, faults = {}, []
    for response, rule in checked.items():
        try:
            reread = reader(data, response, fixed, options)
            study = reread()
            with explaining_refusals(study):
                verdicts[response] = judge(study, rule, fixed, reread)
        except InputError as fault:
            faults.append(str(fault))
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    return Assessment(verdicts)


def judge(study: AnalysisSet, rule: Rule, fixed: str | None, reread: Reread) -> Verdict:
    """Give the verdict, or refuse a study that lacks an estimate which the rule needs."""
    found = evaluate(study, for_endpoint(rule, study.response, study.design.sequences), fixed)
    own, decision = regulation(found.rule), found.decision
    decisive = None if found.by_contrast else found.fit
    spreads = [within_variance(own, found.source, treatment) for treatment in (REFERENCE, TEST)]
    reference, test = (_optional(spread.variance) for spread in spreads)
    marks = entered(found.rule, found.subjects, found.scaled)
    for name, variance in ("cv_wr", reference), ("cv_wt", test):
        if variance is None:
            del marks[name]
    outliers = None if own.upper_cap is None else find_outliers(found)
    groups = _groups(found, reread)
    readings = sensitivity(found, rule, outliers, reread)
    estimate, se, df = (float(array[0]) for array in decision.difference)
    criteria, printed = explanations.criteria(decision.checks, own.decimals)
    bound = _optional(decision.howe_bound)
    contrast = [float(array[0]) for array in found.estimates.contrast]
    return Verdict(
        response=study.response,
        rule=rule,
        passed=found.passed,
        reservations=reservations(found, rule, readings, groups),
        scaled=found.scaled,
        branch=explanations.branch(found, rule),
        method="FDA's contrasts within subjects" if found.by_contrast else found.method.title,
        ratio=math.exp(estimate),
        estimate=estimate,
        se=se,
        df=df,
        limits=(float(decision.limits[0][0]), float(decision.limits[1][0])),
        cv_wr=optional_cv(reference),
        cv_wt=optional_cv(test),
        swr=reference and math.sqrt(reference),
        swt=test and math.sqrt(test),
        swr_df=reference and float(spreads[0].df[0]),
        swt_df=test and float(spreads[1].df[0]),
        howe_bound=bound,
        howe_contrast=None if bound is None else (contrast[0], contrast[1], contrast[2]),
        sd_ratio_upper=_optional(decision.sd_ratio_upper),
        criteria=criteria,
        quantiles=explanations.quantiles(found),
        subjects=explanations.subject_table(study, marks),
        sensitivity=readings,
        outliers=outliers,
        groups=groups,
        fit=found.fit,
        design=study.design,
        reading=study.reading,
        notes=(
            *(decisive.notes if decisive else ()),
            *explanations.lacking_a_treatment(found),
            *explanations.notes(found, rule),
        ),
        warnings=(
            *(decisive.warnings if decisive else study.reading.warnings),
            *too_few_subjects(found, rule),
            *outside_the_guidance(found, rule),
            *explanations.outlier_warnings(found.rule, found.passed, outliers),
        ),
        analysis_set=study,
        applied_rule=found.rule,
        fixed=fixed,
        _reasons={name: reason for name, (_, reason) in marks.items()},
        _printed_criteria=printed,
    )


def _optional(values: np.ndarray) -> float | None:
    return None if np.isnan(values[0]) else float(values[0])


def _groups(found: Evaluation, reread: Reread) -> Groups | None:
    """Compare the groups that are modelled, or else the first that the table has."""
    study = found.study
    if not study.design.groups and study.unmodelled:
        with contextlib.suppress(InputError):  # the sensitivity table says why
            study = reread(group=study.unmodelled[0])
    return compare_groups(study, found.method, found.rule.alpha) if study.design.groups else None
