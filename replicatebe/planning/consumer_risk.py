"""A scaled rule's type I error in one real study, and the verdict at the alpha that holds it."""

import dataclasses
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._document import Block, Text, facts
from replicatebe._errors import InputError
from replicatebe._result import BaseResult
from replicatebe.analysis.evaluation import Evaluation
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.models.inference import cv_from_variance
from replicatebe.planning.alpha import integrated_adjustment
from replicatebe.rules.decisions import decide
from replicatebe.rules.rule import Rule, regulation
from replicatebe.simulation.runner import on_the_limit
from replicatebe.simulation.scenario import Scenario, doses_due
from replicatebe.simulation.spec import SimulationSpec


@dataclass(frozen=True, kw_only=True, repr=False)
class ConsumerRisk(BaseResult):
    """How often a study like this one would pass a product whose true ratio is on the limit."""

    rule: Rule
    cv_wr: float  # as observed, and taken as the true CV of both treatments
    limit: float  # the rule's upper one at that CV, and so the true ratio
    type1_error: float  # at the rule's alpha
    se: float  # of that error
    nominal: float  # the error to hold
    alpha: float  # the largest, up to the rule's, that holds it
    passed: bool  # this study's criteria at that alpha
    interval: tuple[float, float]  # its confidence interval at that alpha

    def __str__(self) -> str:
        return (
            f"With this study's sequences and losses, a true CV of {show.percent(self.cv_wr)} for "
            f"both treatments and a true ratio on the limit of {show.percent(self.limit)}, the "
            f"type I error is {show.percent(self.type1_error)} (standard error {100 * self.se:.3f} "
            f"points). {self._conclusion()}"
        )

    def _conclusion(self) -> str:
        if self.alpha == self.rule.alpha:
            return f"That is within {100 * self.nominal:g}%, so alpha needs no adjustment."
        interval = show.span(self.interval, regulation(self.rule).decimals)
        return (
            f"An alpha of {self.alpha:.4g} would hold it at {100 * self.nominal:g}%. The "
            f"confidence interval would then be {interval}, and the criteria would "
            f"{'be' if self.passed else 'not be'} met. This does not change the verdict."
        )

    def _blocks(self, verbose: bool) -> list[Block]:
        rows = {
            "True CV of both treatments": show.percent(self.cv_wr),
            "True ratio, on the limit": show.percent(self.limit),
            "Type I error": show.percent(self.type1_error),
            "Its standard error": f"{100 * self.se:.3f} points",
        }
        caption = "Consumer risk with this study's sequences and losses"
        return [facts("consumer_risk", caption, rows), Text(self._conclusion())]


def consumer_risk(
    evaluation: Evaluation, nominal: float, precision: float, seed: int, executor: Executor | None
) -> ConsumerRisk:
    """Integrate over studies with the same subjects and gaps, and decide this one again."""
    rule, estimates = evaluation.rule, evaluation.estimates
    if not regulation(rule).scales:
        raise InputError(
            f"The rule {rule} does not scale its limits for {evaluation.study.response!r}, so "
            "nothing inflates its error. For the error of fixed limits, use type1_error."
        )
    nominal = _checks.between("nominal", nominal, 0, 0.5, "0.05")
    precision = _checks.between("precision", precision, 0, 0.1, "0.0001")
    cv_wr = float(cv_from_variance(estimates.reference.variance[0]))
    sequences, subjects = _subjects(evaluation.study)
    sizes = np.bincount([sequence for sequence, _ in subjects]).tolist()
    scenario = Scenario(design="|".join(sequences), n=sizes, cv=cv_wr)
    spec = on_the_limit(SimulationSpec.of(scenario, rule, 1, seed, None))
    spec = dataclasses.replace(spec, precision=precision, subjects=subjects)
    adjustment = integrated_adjustment(spec, nominal, executor)
    decision = decide(dataclasses.replace(rule, alpha=adjustment.alpha), estimates)
    return ConsumerRisk(
        rule=rule,
        cv_wr=cv_wr,
        limit=spec.design.ratio,
        type1_error=adjustment.unadjusted_error,
        se=adjustment.se,
        nominal=nominal,
        alpha=adjustment.alpha,
        passed=bool(decision.passed[0]),
        interval=(float(decision.interval[0][0]), float(decision.interval[1][0])),
    )


def _subjects(study: AnalysisSet) -> tuple[list[str], tuple[tuple[int, int], ...]]:
    """Give the sequences in T, R and X, and the subjects as `SimulationSpec` takes them."""
    names, numbers = list(study.design.sequences), np.array(study.design.periods)
    periods = max(map(len, names))
    spelled = ["".join(c if c in "TR" else "X" for c in name).ljust(periods, "X") for name in names]
    sequences = list(dict.fromkeys(spelled))
    sequence = np.array([sequences.index(each) for each in spelled])[study.sequence]

    due = doses_due(sequences)[:, sequence]
    # The study's arrays lack a period in which nobody has a value.
    columns = np.arange(periods) if len(numbers) == periods else numbers - 1
    if not set(columns) <= set(range(periods)) or (due[0][:, columns] != study.test).any():
        raise InputError(
            f"The periods {', '.join(map(str, numbers))} cannot be placed in the sequences "
            f"{'|'.join(names)}; number them from 1."
        )
    observed = ~(due[0] | due[1])
    observed[:, columns] |= ~np.isnan(study.values)
    codes = observed @ (1 << np.arange(periods))
    return sequences, tuple(sorted(zip(sequence.tolist(), codes.tolist(), strict=True)))
