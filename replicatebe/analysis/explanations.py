"""A verdict's reasons in words: the branch taken, the criteria, the subjects and the workings."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._arrays import Bools
from replicatebe._document import NONE
from replicatebe._findings import Finding, note, warning
from replicatebe.analysis.describe import listed
from replicatebe.analysis.evaluation import ESTIMATES, Evaluation
from replicatebe.analysis.outliers import Outliers
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.profile_checks import Guideline
from replicatebe.models.inference import Difference, chi2_quantile, cv_from_variance, f_quantile
from replicatebe.rules.decisions import Criterion, Quantity, limits_at
from replicatebe.rules.regulations import (
    EXPANSION,
    EXPANSION_SWITCH,
    FDA_NTI_SD_RATIO,
    FDA_SWITCH,
    REGULATIONS,
)
from replicatebe.rules.rule import Rule, regulation

_SIGNS = {">=": "≥", "<=": "≤"}
HOWE_IN_SHORT = "Upper bound (Howe)"  # where a table or a figure has no room for its level


def _apart(value: float, limit: float, decimals: int) -> int:
    """Give enough decimals that two numbers which differ do not print alike."""
    while (
        decimals < 8
        and abs(value - limit) > 1e-10
        and round(value, decimals) == round(limit, decimals)
    ):
        decimals += 1
    return decimals


def branch(evaluation: Evaluation, chosen: Rule) -> str:
    """Say which branch of the rule was taken, and why. chosen: the rule as the user gave it."""
    rule, decision, variance = (
        evaluation.rule,
        evaluation.decision,
        evaluation.estimates.reference.variance[0],
    )
    guideline, scaled = regulation(rule), evaluation.scaled
    if not guideline.decides:
        return "This endpoint has an estimate and an interval, and no verdict."
    limits = show.span((decision.limits[0][0], decision.limits[1][0]), guideline.decimals)
    if guideline.procedure == "estimate":
        return (
            f"For Cmax only the point estimate counts under this rule: it must lie within {limits}."
        )
    if guideline.procedure == "variability":
        return (
            f"This rule does not scale: the interval must lie within {limits}, and the upper limit "
            f"of sWT/sWR be at most {FDA_NTI_SD_RATIO}."
        )
    if guideline.procedure == "average":
        why = "This rule does not scale"
        if rule.name != chosen.name:
            why = "This rule widens the limits for total AUC only in a four-period full replicate"
        elif REGULATIONS[rule.name].scales:
            why = "This rule never widens the limits for total AUC"
        return f"{why}: the interval must lie within {limits}."
    swr, cv = math.sqrt(variance), float(cv_from_variance(variance))
    variability = f"sWR is {swr:.{_apart(swr, FDA_SWITCH, 4)}f} (CVwR {show.percent(cv)})"
    if guideline.procedure == "fda-nti":
        implied = show.span(limits_at(rule, np.asarray(variance))[1])  # type: ignore[arg-type]
        return (
            f"This rule always scales. {variability}, which implies limits of {implied}. The "
            f"{howe_name(rule)}, the ratio of variabilities and the interval within {limits} must "
            "all pass."
        )
    if guideline.procedure == "fda-hvd":
        if scaled:
            return (
                f"{variability}, at or above the switch of {FDA_SWITCH}, so reference scaling "
                f"(RSABE) applies: the {howe_name(rule)} and the point estimate decide. The "
                f"implied limits, {limits}, are no criterion."
            )
        return (
            f"{variability}, below the switch of {FDA_SWITCH}, so there is no scaling: the "
            f"interval must lie within {limits}."
        )
    stated = f"CVwR is {show.percent(cv, _apart(100 * cv, 100 * EXPANSION_SWITCH, 2))}"
    if not scaled:
        return f"{stated}, not above {EXPANSION_SWITCH:.0%}, so the limits stay at {limits}."
    how = f"expand by exp({EXPANSION:.3f} sWR) to"
    if decision.limits[1][0] == guideline.upper_cap:
        how = "step to" if guideline.procedure == "stepping" else "expand to their cap of"
    return f"{stated}, above {EXPANSION_SWITCH:.0%}, so the limits {how} {limits}."


class PrintedCriterion(NamedTuple):
    """A criterion as the terminal and the reports give it."""

    quantity: Quantity
    name: str
    value: str
    condition: str
    met: bool

    @property
    def outcome(self) -> str:
        """Whether it is met, in a word."""
        return "met" if self.met else "NOT MET"


def howe_name(rule: Rule) -> str:
    """Name the bound of FDA's reference-scaled criterion."""
    return f"{100 * (1 - rule.alpha):.4g}% upper confidence bound (Howe)"


def _name(criterion: Criterion) -> str:
    side = {">=": "lower ", "<=": "upper "}[criterion.relation]
    return side * (criterion.quantity is Quantity.INTERVAL) + criterion.quantity.value


def criteria_table(evaluation: Evaluation) -> pd.DataFrame:
    """Tabulate the criteria as numbers."""
    rows = [
        (_name(each), each.value, each.relation, each.limit, each.met)
        for each in evaluation.criteria
    ]
    return pd.DataFrame(rows, columns=["criterion", "value", "relation", "limit", "passed"])


def printed_criteria(evaluation: Evaluation) -> Iterator[PrintedCriterion]:
    """Print the criteria, with enough digits to tell a value from its limit."""
    decimals = regulation(evaluation.rule).decimals
    for criterion in evaluation.criteria:
        value, limit = float(criterion.value), float(criterion.limit)
        if criterion.quantity.is_ratio:
            figure = show.percent(value, decimals)
            bound = show.percent(limit, _apart(100 * value, 100 * limit, decimals))
        else:
            figure, bound = (
                show.significant(value, 1 + _apart(value, limit, 3) if limit else 4),
                f"{limit:g}",
            )
        condition = f"{_SIGNS[criterion.relation]} {bound}"
        name = (
            howe_name(evaluation.rule)
            if criterion.quantity is Quantity.HOWE_BOUND
            else _name(criterion)
        )
        yield PrintedCriterion(criterion.quantity, name, figure, condition, bool(criterion.met))


def deciding_criterion(evaluation: Evaluation) -> str:
    """Name the first criterion that is not met, or else the rule's main one."""
    if evaluation.passed is None:
        return NONE
    first = min(
        printed_criteria(evaluation),
        key=lambda each: (each.met, each.met and each.quantity is not Quantity.HOWE_BOUND),
    )
    if first.quantity.is_ratio and (limits := evaluation.limits_of(first.quantity)):
        what = "CI" if first.quantity is Quantity.INTERVAL else "ratio"
        return f"{what} in {show.span(limits, regulation(evaluation.rule).decimals)}"
    name = "sWT/sWR" if first.quantity is Quantity.SD_RATIO else HOWE_IN_SHORT
    return f"{name} {first.value}"


def subject_table(study: AnalysisSet, entered: dict[str, tuple[Bools, str]]) -> pd.DataFrame:
    """Mark who entered each estimate. entered: each estimate's marks, and why others are out."""
    sequences = np.array(list(study.design.sequences))[study.sequence]
    table = pd.DataFrame({"subject": study.subjects, "sequence": sequences})
    reasons = np.full(len(table), "", dtype=object)
    for name, (marks, reason) in entered.items():
        table[name] = marks
        reasons[~marks] += f"; {ESTIMATES[name]} ({reason})"
    table["reason"] = [reason[2:] for reason in reasons]
    # Subjects whose every value was left out on reading are not in the study, but are listed.
    absent = sorted({value.subject for value in study.reading.excluded} - {*study.subjects, ""})
    if absent:
        others = {"subject": absent, "sequence": "", "reason": "everything (no value)"}
        table = pd.concat(
            [table, pd.DataFrame(others | dict.fromkeys(entered, False))], ignore_index=True
        )
    return table


def outlier_warnings(evaluation: Evaluation, outliers: Outliers | None) -> Iterator[Finding]:
    """Warn of a pass that rests on outliers, or that could not be checked for them."""
    if regulation(evaluation.rule).upper_cap is None:
        return
    if outliers is None:
        message = "Too few subjects have Reference twice to assess outliers in CVwR."
        yield warning("outliers-not-assessed", message)
    elif evaluation.passed and not outliers.passed:
        yield warning("rests-on-outliers", f"The verdict depends on outliers. {outliers!r}")


def notes(evaluation: Evaluation, chosen: Rule) -> Iterator[Finding]:
    """Say who had no say, and what the user must check about the choice of rule."""
    guideline, study, subjects = regulation(evaluation.rule), evaluation.study, evaluation.subjects
    lacking = [study.subjects[each] for each in np.flatnonzero(~subjects.with_both()[0])]
    takes_them = not (evaluation.rule.require_both or evaluation.by_contrast)
    if lacking and takes_them and study.design.kind != "parallel":
        yield note(
            "lacking-a-treatment",
            f"The ratio's model has {len(study.subjects)} subjects, but Test or Reference is "
            f"missing for {len(lacking)}, who cannot count as evaluable: {listed(lacking)}."
            + f" The wording of {guideline.guideline or Guideline.EMA} would leave them out, as a "
            "sensitivity analysis does." * (guideline.decides and not guideline.fda),
        )
    if guideline.caveat:
        yield note("caveat", guideline.caveat)
    if chosen.name == "ema" and study.design.kind != "replicate":
        yield note(
            "m13a-governs",
            "In the EU, ICH M13A has governed such studies since 25 January 2025. The rule m13a "
            "gives the same figures and cites that text.",
        )
    if guideline.exceptions and evaluation.rule.endpoint is None:
        other = guideline.exceptions[0][0]
        yield note(
            "kind-unknown",
            f"{chosen.name} treats {other} differently, and {study.response!r} was "
            f"taken for another endpoint. If it is {other}, give its Rule endpoint={other!r} "
            f"(--rule {chosen.name}:{other}, or ENDPOINT={chosen.name}:{other} in a verdict).",
        )
    never_widens_auc = ("AUC", "average") in guideline.exceptions
    if evaluation.rule.endpoint == "pAUC" and evaluation.scaled and never_widens_auc:
        yield note(
            "partial-area-widened",
            f"{study.response!r} was taken as a partial area. Its limits may widen for a "
            "modified-release product; those of a total area never do.",
        )
    if guideline.theta is None or not evaluation.scaled:
        return
    if evaluation.fixed is not None:
        yield note("formula-unused", "FDA's contrasts within subjects, and sWR, take no formula.")
    if subjects.group is not None:
        weights = ", ".join(
            f"group {study.design.groups[code]} has a weight of {share:.1%}"
            for code, share in subjects.group_weights().items()
        )
        idle = [name for code, name in enumerate(study.design.groups) if code not in subjects.group]
        yield note(
            "group-weights",
            f"In FDA's contrast the groups count by their precision: {weights}."
            + f" Group {listed(idle)} has no weight, since its period effects do not cancel "
            "among its complete subjects." * bool(idle),
        )


def quantiles(evaluation: Evaluation) -> pd.DataFrame:
    """Tabulate each quantile that the decision used, for a check by hand."""
    guideline, alpha, estimates = (
        regulation(evaluation.rule),
        evaluation.rule.alpha,
        evaluation.estimates,
    )
    df_r, df_t = float(estimates.reference.df[0]), float(estimates.test.df[0])

    def student(use: str, df: float) -> tuple[object, ...]:
        return use, "t", 1 - alpha, df, math.nan, Difference(0.0, 1.0, df).margin(alpha)

    rows = [student("interval", float(evaluation.decision.difference.df[0]))]
    if guideline.theta is not None and evaluation.scaled:
        rows += [
            student("Howe bound", float(estimates.contrast.df[0])),
            ("Howe bound", "chi-square", 1 - alpha, df_r, math.nan, chi2_quantile(df_r, alpha)),
        ]
    if guideline.needs_swt:
        rows.append(("sWT/sWR", "F", alpha, df_t, df_r, f_quantile(df_t, df_r, alpha)))
    return pd.DataFrame(rows, columns=["use", "distribution", "probability", "df", "df2", "value"])
