"""The decision again under each other defensible reading that applies to a study."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._errors import ConvergenceError, InputError
from replicatebe.analysis.evaluation import Evaluation, complete, entered, evaluate, only
from replicatebe.analysis.outliers import Outliers
from replicatebe.analysis.sources import Reread
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.endpoints import may_be_partial
from replicatebe.models.inference import cv_from_variance
from replicatebe.rules.decisions import Rounding, decide
from replicatebe.rules.rule import Rule, method_for, regulation

Alternative = tuple[str, Callable[[], Evaluation]]  # words to follow "would pass", and the result

_FIGURES = ["ratio", "lower", "upper", "limit_lower", "limit_upper", "cv_wr", "howe_bound"]
_COLUMNS = ["reading", "subjects", *_FIGURES, "passed", "problem"]


def sensitivity(
    found: Evaluation, chosen: Rule, outliers: Outliers | None, reread: Reread
) -> pd.DataFrame:
    """Tabulate the readings. One that cannot be computed has its `problem`, and no figures.

    chosen: the rule as the user gave it.
    """
    rows = []
    for reading, result in [
        *_of_subjects(found, reread),
        *_of_comparison(found, chosen, outliers),
        *_of_model(found, reread),
    ]:
        try:
            rows.append({"reading": reading, **_figures(result()), "problem": ""})
        except (InputError, ConvergenceError) as error:
            rows.append({"reading": reading, "problem": str(error)})
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"subjects": "Int64", "passed": "boolean"})


def _figures(found: Evaluation) -> dict[str, Any]:
    decision = found.decision
    values = (
        np.exp(decision.difference.estimate),
        *decision.interval,
        *decision.limits,
        cv_from_variance(found.estimates.reference.variance),
        decision.howe_bound,
    )
    return {
        "subjects": entered(found.rule, found.subjects, found.scaled)["ratio"][0].sum(),
        **{name: float(value[0]) for name, value in zip(_FIGURES, values, strict=True)},
        "passed": found.passed,
    }


def _again(found: Evaluation, study: AnalysisSet | None = None, **changes: Any) -> Evaluation:
    rule = dataclasses.replace(found.rule, **changes)
    return evaluate(study or found.study, rule, found.fixed, supporting=False)


def _of_subjects(found: Evaluation, reread: Reread) -> Iterator[Alternative]:
    study, subjects = found.study, found.subjects
    if study.reading.omitted:
        yield "with the omitted subjects and periods", lambda: _again(found, reread(omit=None))
    if asked := study.omissions_asked():
        omit = {each.key: each.reason for each in study.reading.omitted} | asked
        yield "with the exclusions that the texts ask for", lambda: _again(found, reread(omit=omit))
    if study.design.kind == "parallel":
        return
    if not subjects.with_both().all():
        required = found.rule.require_both
        yield (
            f"{'with' if required else 'without'} the subjects who lack Test or Reference",
            lambda: _again(found, require_both=not required),
        )
    if not (kept := complete(subjects)).all():
        also = ", also for sWR" * regulation(found.rule).needs_swr
        yield f"with complete subjects only{also}", lambda: _again(found, only(study, kept))


def _of_comparison(
    found: Evaluation, chosen: Rule, outliers: Outliers | None
) -> Iterator[Alternative]:
    rule = found.rule

    def rounding(how: Rounding) -> Evaluation:
        return dataclasses.replace(found, decision=decide(rule, found.estimates, how))

    if outliers and outliers.subjects:
        rest = outliers._evidence
        yield (
            "without the outliers in CVwR",
            lambda: dataclasses.replace(found, estimates=rest, decision=decide(rule, rest)),
        )
    yield "with neither side rounded", lambda: rounding("neither")
    both = rounding("both")
    if not found.by_contrast and not np.allclose(both.decision.limits, found.decision.limits, 1e-9):
        yield "with both sides rounded", lambda: both
    as_partial = dataclasses.replace(rule, endpoint="pAUC")
    matters = regulation(as_partial) != regulation(rule)
    if chosen.endpoint is None and matters and may_be_partial(found.study.response):
        yield "as a partial area (endpoint='pAUC')", lambda: _again(found, endpoint="pAUC")


def _of_model(found: Evaluation, reread: Reread) -> Iterator[Alternative]:
    study, rule = found.study, found.rule
    usual = Rule(rule.name, limits=rule.limits, alpha=rule.alpha, endpoint=rule.endpoint)
    usual = dataclasses.replace(usual, require_both=rule.require_both)
    if method_for(usual, study.design.kind, study.design.sequences) != found.method:
        yield "by the rule's own model", lambda: evaluate(study, usual, found.fixed, False)
    if found.fixed is not None:  # a formula fixes how groups enter
        yield "with the design's own fixed effects", lambda: evaluate(study, rule, None, False)
        return
    if study.design.groups:
        yield "without groups", lambda: _again(found, study.without_groups())
        return
    # Welch's test has no room for groups.
    changes = {"model": "pooled", "df": None} if study.design.kind == "parallel" else {}
    for column in study.unmodelled:
        yield (
            f"with the groups of column {column!r}",
            lambda column=column: _again(found, reread(group=column), **changes),  # type: ignore[misc]
        )
