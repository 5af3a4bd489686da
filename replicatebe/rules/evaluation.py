"""One study's estimates and decision under a rule, before any of it is put into words."""

from dataclasses import dataclass

import numpy as np

from replicatebe._arrays import Bools
from replicatebe._errors import ConvergenceError, InputError
from replicatebe.models.choice import Method
from replicatebe.models.fitting import fit_linear
from replicatebe.models.inference import Difference
from replicatebe.models.linear import ModelMatrices
from replicatebe.models.result import Fit
from replicatebe.rules.contrasts import Subjects
from replicatebe.rules.decisions import Decision, decide
from replicatebe.rules.evidence import Estimators, RuleEstimates, gather
from replicatebe.rules.rule import Rule, method_for, regulation
from replicatebe.rules.selection import as_batch, in_model, only
from replicatebe.study import AnalysisSet


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """A batch of one study, decided."""

    study: AnalysisSet
    rule: Rule  # as it applies to this endpoint
    fixed: str | None
    method: Method
    matrices: ModelMatrices  # with the design's own effects, whatever the formula
    subjects: Subjects
    source: Estimators
    estimates: RuleEstimates
    decision: Decision
    fit: Fit | None  # None if it failed, and the decision does not need it

    @property
    def passed(self) -> bool:
        """Whether every criterion is met."""
        return bool(self.decision.passed[0])

    @property
    def scaled(self) -> bool:
        """Whether the rule took its scaled branch."""
        return bool(self.decision.scaled[0])

    @property
    def by_contrast(self) -> bool:
        """Whether FDA's contrasts decide, and the model has no part."""
        return regulation(self.rule).procedure == "fda-hvd" and self.scaled


def evaluate(
    study: AnalysisSet, rule: Rule, fixed: str | None, supporting: bool = True
) -> Evaluation:
    """Decide, or refuse a study that lacks an estimate which the rule needs.

    supporting: fit the model even where it has no part in the decision.
    """
    method = method_for(rule, study.design.kind, study.design.sequences)
    linear, subjects = ModelMatrices.of(study), as_batch(study)
    fit: Fit | None = None

    def fit_model(needed: Bools) -> Difference:
        nonlocal fit
        if needed[0] or supporting:
            kept = in_model(rule, subjects)
            own = linear
            if fixed is not None or not kept.all():
                own = ModelMatrices.of(study if kept.all() else only(study, kept), fixed)
            try:
                fit = converged_fit(own, method)
            except (InputError, ConvergenceError):
                if needed[0]:
                    raise
        return Difference(*np.array([[fit.estimate, fit.se, fit.df] if fit else [np.nan] * 3]).T)

    source = Estimators.of(subjects, lambda: linear.statistics, fit_model)
    evidence = gather(regulation(rule), source)
    decision = decide(rule, evidence)
    if decision.failed[0]:
        raise _refusal(study, rule, evidence, subjects)
    return Evaluation(
        study=study,
        rule=rule,
        fixed=fixed,
        method=method,
        matrices=linear,
        subjects=subjects,
        source=source,
        estimates=evidence,
        decision=decision,
        fit=fit,
    )


def converged_fit(linear: ModelMatrices, method: Method) -> Fit:
    """Fit a model, or raise a ConvergenceError."""
    fit = fit_linear(linear, method)
    if not fit.converged:
        raise ConvergenceError(fit.warnings[0])
    return fit


def _refusal(
    study: AnalysisSet, rule: Rule, evidence: RuleEstimates, subjects: Subjects
) -> InputError:
    """Say which estimate is missing."""
    needs = f"The rule {rule.name} cannot be applied to {study.response!r}"
    lacks_swr = np.isnan(evidence.reference.variance[0])
    if lacks_swr or (regulation(rule).needs_swt and np.isnan(evidence.test.variance[0])):
        return InputError(
            f"{needs}: too few subjects have {'Reference' if lacks_swr else 'Test'} twice, or "
            "their two values show no variation, so its within-subject variance cannot be "
            "estimated. Check the data, or use a rule that does not scale."
        )
    weights = subjects.contrast
    if not weights.any():
        return InputError(
            f"{needs}: no group has complete subjects in sequences whose period effects cancel. "
            "If the groups were dosed together, leave out group=; else use the rule fda."
        )
    taken = subjects.cell[subjects.entering(weights)[0]]
    empty = weights.any(axis=0) & ~np.isin(subjects.cell, taken)
    if not empty.any():
        return InputError(
            f"{needs}: too few subjects completed every period, or their differences between Test "
            "and Reference show no variation. Check the data, or use the rule fda."
        )
    sequence = list(study.design.sequences)[study.sequence[empty.argmax()]]
    return InputError(
        f"{needs}: no subject in sequence {sequence} completed every period, so the period effects "
        "cannot be removed. Use the rule fda."
    )
