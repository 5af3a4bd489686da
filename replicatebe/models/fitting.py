"""Fit a model to one endpoint of one study."""

import math
import warnings
from typing import Unpack

from replicatebe import _checks
from replicatebe._errors import ConvergenceWarning, InputError
from replicatebe.models.anova import fit_anova
from replicatebe.models.choice import Method, choose
from replicatebe.models.linear import ModelMatrices
from replicatebe.models.mixed import FEWEST_DF, fit_mixed
from replicatebe.models.parallel import fit_parallel
from replicatebe.models.result import Fit
from replicatebe.study import Frame, StudyOptions, explaining_refusals, prepare


def fit(
    data: Frame,
    response: str,
    *,
    model: str | None = None,
    df: str | None = None,
    covariance: str | None = None,
    within: str | None = None,
    fixed: str | None = None,
    optimizer: str = "newton",
    **options: Unpack[StudyOptions],
) -> Fit:
    """Estimate the ratio of Test to Reference from the log of one column.

    Args:
        data: A pandas, Polars or Arrow table, or the result of `nca`. It is not changed.
        response: The column or parameter to analyse, such as "Cmax".
        model: "C" (FDA's), "B" or "A" (EMA's), "welch" or "pooled". By default C for a replicate
            design, A for any other crossover and welch for parallel groups.
        df: "satterthwaite" (the default of C), "containment" (that of B), "kenward-roger" (as
            SAS's DDFM=KR) or "kenward-roger-linear".
        covariance: Model C's structure between subjects: "csh" (the default), "fa0(1)" for a
            correlation of +-1, or "unbounded", which allows negative variances.
        within: Model C's within-subject variances: "separate" (the default) or "common".
        fixed: All the fixed effects, such as "sequence + period + treatment + weight".
        optimizer: "newton" or "bfgs".
        options: How to understand the table: `logged`; the columns `subject`, `sequence`,
            `period`, `treatment` and `group`; the labels `test` and `reference`; `where`,
            `exclude`, `omit`, `ignore` and `nested`.

    Raises:
        InputError: The table or the options cannot be analysed as given.
    """
    optimizer = _checks.one_of("optimizer", optimizer, ("newton", "bfgs"))
    study = prepare(data, response, fixed, **options)
    method = choose(study.design.kind, model, df, covariance, within)
    with explaining_refusals(study):
        result = fit_linear(ModelMatrices.of(study, fixed), method, optimizer)
    if not result.converged:
        warnings.warn(result.warnings[0], ConvergenceWarning, stacklevel=2)
    return result


def fit_linear(linear: ModelMatrices, method: Method, optimizer: str = "newton") -> Fit:
    """Fit a checked study with its fixed effects."""
    study, effects = linear.study, linear.effects
    if method.model == "welch" and effects.terms != (("treatment",),):
        raise InputError("Welch's test has no room for groups or covariates; use model pooled.")
    if method.mixed:
        outcome = fit_mixed(linear, method, optimizer)
    elif method.model == "A":
        outcome = fit_anova(linear)
    else:
        outcome = fit_parallel(linear, method.model)

    difference = outcome.estimates.test(effects.treatment_difference()[None])
    assert difference.estimate is not None
    assert difference.se is not None
    converged = outcome.converged
    if converged and not difference.df >= FEWEST_DF:
        raise linear.too_few_subjects()
    notes, alerts = outcome.notes, (*study.reading.warnings, *linear.warnings, *outcome.warnings)
    if not outcome.estimates.covariance.diagonal().all():
        names = zip(effects.names(), linear.ordinary.kept[:, 0], strict=True)
        aliased = ", ".join(name for name, kept in names if not kept)
        notes += (f"These columns repeat earlier ones and are set to zero: {aliased}.",)
    if not converged:
        alerts = (
            f"The fit of {study.response!r} did not converge, so its figures cannot be relied on. "
            "Look for copied or constant values, and for too few subjects for the model.",
            *alerts,
        )
    m2reml, parameters = outcome.m2reml, outcome.parameters
    return Fit(
        response=study.response,
        model=method.model,
        df_method=method.df,
        covariance=method.covariance,
        within=method.within,
        fixed=effects.formula,
        optimizer=optimizer if method.mixed else None,
        estimate=difference.estimate,
        se=difference.se,
        df=difference.df,
        m2reml=m2reml,
        aic=None if m2reml is None else m2reml + 2 * parameters,
        bic=None if m2reml is None else m2reml + parameters * math.log(study.design.subjects),
        converged=converged,
        boundary=outcome.boundary,
        iterations=outcome.iterations,
        gradient=outcome.gradient,
        variances=outcome.variances,
        design=study.design,
        reading=study.reading,
        notes=notes,
        warnings=alerts,
        _outcome=outcome,
    )
