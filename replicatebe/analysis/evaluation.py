"""One study's estimates and decision under a rule, before any of it is put into words."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._errors import ConvergenceError, InputError
from replicatebe.analysis.fit import Fit, fit_matrices
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.models.choice import Method
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import ModelMatrices
from replicatebe.rules.decisions import Criterion, Decision, Quantity, decide
from replicatebe.rules.estimates import (
    Estimators,
    RuleEstimates,
    Subjects,
    gather,
    periods_cancel,
    replicate_weights,
)
from replicatebe.rules.rule import Rule, method_for, regulation


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """A batch of one study, decided."""

    study: AnalysisSet
    rule: Rule  # as it applies to this endpoint
    fixed: str | None
    method: Method
    matrices: ModelMatrices  # with the design's own effects, whatever the formula
    subjects: Subjects
    estimators: Estimators
    estimates: RuleEstimates
    decision: Decision
    fit: Fit | None  # None if it failed, and the decision does not need it

    @property
    def passed(self) -> bool | None:
        """Whether every criterion is met; None for a supportive endpoint, which has none."""
        return bool(self.decision.passed[0]) if regulation(self.rule).decides else None

    @property
    def scaled(self) -> bool:
        """Whether the rule took its scaled branch."""
        return bool(self.decision.scaled[0])

    @property
    def by_contrast(self) -> bool:
        """Whether FDA's contrasts decide, and the model has no part."""
        return regulation(self.rule).procedure == "fda-hvd" and self.scaled

    @property
    def criteria(self) -> list[Criterion]:
        """The criteria that apply, with plain numbers."""
        return [
            each._replace(value=each.value[0], limit=np.ravel(each.limit)[0])
            for each in self.decision.criteria
            if np.all(each.applies)
        ]

    def limits_of(self, quantity: Quantity) -> tuple[float, float] | None:
        """Give the limits for the interval or the point estimate, if the rule judges that."""
        limits = [float(each.limit) for each in self.criteria if each.quantity is quantity]
        return (min(limits), max(limits)) if limits else None

    @cached_property
    def entered(self) -> dict[str, tuple[Bools, str]]:
        """Mark who enters each of `ESTIMATES`, and say why the others do not."""
        return _entered(self.rule, self.subjects, self.scaled)


def evaluate(
    study: AnalysisSet, rule: Rule, fixed: str | None, supporting: bool = True
) -> Evaluation:
    """Decide, or refuse a study that lacks an estimate which the rule needs.

    supporting: fit the model even where it has no part in the decision.
    """
    method = method_for(rule, study.design.kind, study.design.sequences)
    matrices, subjects = ModelMatrices.of(study), as_batch(study)
    fit: Fit | None = None

    def fit_model(needed: Bools) -> Difference:
        nonlocal fit
        if needed[0] or supporting:
            kept = in_model(rule, subjects)
            model_matrices = matrices
            if fixed is not None or not kept.all():
                model_matrices = ModelMatrices.of(study if kept.all() else study.only(kept), fixed)
            try:
                fit = converged_fit(model_matrices, method)
            except (InputError, ConvergenceError):
                if needed[0]:
                    raise
        return Difference(*np.array([[fit.estimate, fit.se, fit.df] if fit else [np.nan] * 3]).T)

    estimators = Estimators.of(subjects, lambda: matrices.statistics, fit_model)
    estimates = gather(regulation(rule), estimators)
    decision = decide(rule, estimates)
    if decision.failed[0]:
        raise _refusal(study, rule, estimates, subjects)
    return Evaluation(
        study=study,
        rule=rule,
        fixed=fixed,
        method=method,
        matrices=matrices,
        subjects=subjects,
        estimators=estimators,
        estimates=estimates,
        decision=decision,
        fit=fit,
    )


def converged_fit(matrices: ModelMatrices, method: Method) -> Fit:
    """Fit a model, or raise a ConvergenceError."""
    fit = fit_matrices(matrices, method)
    if not fit.converged:
        raise ConvergenceError(fit.warnings[0])
    return fit


def _refusal(
    study: AnalysisSet, rule: Rule, estimates: RuleEstimates, subjects: Subjects
) -> InputError:
    """Say which estimate is missing."""
    needs = f"The rule {rule.name} cannot be applied to {study.response!r}"
    lacks_swr = np.isnan(estimates.reference.variance[0])
    if lacks_swr or (regulation(rule).needs_swt and np.isnan(estimates.test.variance[0])):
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


# The columns of Verdict.subjects that mark who entered an estimate.
ESTIMATES = {
    "ratio": "the ratio",
    "howe_bound": "Howe's upper confidence bound",
    "cv_wr": "CVwR",
    "cv_wt": "CVwT",
}


def as_batch(study: AnalysisSet) -> Subjects:
    """Lay the study out as a batch of one."""
    test, reference = study.test.T, study.reference.T
    # A period without any value is not in the study's arrays, but nobody completed it.
    sequences = list(study.design.sequences)
    lost = [
        np.array([sequence.count(letter) for sequence in sequences])[study.sequence]
        - due.sum(axis=0)
        for letter, due in (("T", test), ("R", reference))
    ]
    extra = np.arange((lost[0] + lost[1]).max())[:, None]
    test = np.concatenate([test, extra < lost[0]])
    reference = np.concatenate([reference, (extra >= lost[0]) & (extra < lost[0] + lost[1])])
    values = np.full(test.shape, np.nan)
    values[: study.values.shape[1]] = study.values.T - np.nanmean(study.values)
    cell = study.group * len(sequences) + study.sequence
    subjects = Subjects(np.nan_to_num(values)[None], ~np.isnan(values)[None], test, reference, cell)
    return _in_groups(subjects, study.group) if study.design.groups else subjects


def _in_groups(subjects: Subjects, group: Ints) -> Subjects:
    """Give weight to a group only if its period effects cancel among its complete subjects."""
    weights = subjects.contrast
    is_complete = subjects.entering(weights)[0]
    weighted = np.full(len(group), -1)
    for code in np.unique(group):
        members = np.flatnonzero(is_complete & (group == code))
        cells, first = np.unique(subjects.cell[members], return_index=True)
        if periods_cancel(weights[:, members[first]]):
            weighted[np.isin(subjects.cell, cells)] = code
    return dataclasses.replace(subjects, group=weighted)


def complete(subjects: Subjects) -> Bools:
    """Mark the subjects who have every value of Test and Reference that was due."""
    return subjects.entering((subjects.test | subjects.reference).astype(float))[0]


def in_model(rule: Rule, subjects: Subjects) -> Bools:
    """Mark the subjects whom the rule's model takes."""
    return subjects.with_both()[0] | (not rule.require_both)


def _entered(rule: Rule, subjects: Subjects, scaled: bool) -> dict[str, tuple[Bools, str]]:
    guideline, marks = (
        regulation(rule),
        {"ratio": (in_model(rule, subjects), "lacks Test or Reference")},
    )
    if guideline.theta is not None and scaled:
        estimate = "ratio" if guideline.procedure == "fda-hvd" else "howe_bound"
        why = "lacks a period of Test or Reference"
        if subjects.group is not None and (subjects.group < 0).any():
            why += ", or is in a group without weight"
        marks[estimate] = subjects.entering(subjects.contrast)[0], why
    assert subjects.observed is not None
    for estimate, name, given in (
        ("cv_wr", "Reference", subjects.reference),
        ("cv_wt", "Test", subjects.test),
    ):
        first_two = subjects.entering(replicate_weights(given))[0]
        any_two = (subjects.observed[0] & given).sum(axis=0) > 1
        marks[estimate] = first_two if guideline.fda else any_two, f"lacks two values of {name}"
    return marks
