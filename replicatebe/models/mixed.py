"""The mixed models: FDA's (C), and EMA's Method B with one variance within and one between."""

import dataclasses
import functools
import math

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe.engine.batch.cells import Batch
from replicatebe.engine.degrees_of_freedom import satterthwaite
from replicatebe.engine.solution import FDA, METHOD_B, Solution, Status, Structure
from replicatebe.engine.start import Start, by_moments
from replicatebe.engine.statistics import Blocks, Statistics, blocks_of
from replicatebe.models.choice import Method
from replicatebe.models.estimates import Components, Estimates, Outcome
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import ModelMatrices, regress, regress_within_subjects

# With fewer df the interval runs from 0 to infinity: the data do not determine the standard error.
FEWEST_DF = 0.1


def containment_df(statistics: Statistics, model: str) -> Floats:
    """Give observations - rank[X Z], where Z marks subjects (B) or their two treatments (C)."""
    if model == "B":
        return regress_within_subjects(statistics)[1]
    contrasts_only = np.arange(len(statistics.products)) < 2
    count = (statistics.doses - 1).clip(0).sum(axis=0) @ statistics.subjects
    return count - regress(statistics, contrasts_only.astype(float)).kept.sum(axis=0)


def batch_difference(batch: Batch, model: str, df: str, capacity: int) -> tuple[Difference, Bools]:
    """Fit a batch whose last effect is the treatment, and mark the fits on the boundary.

    Model C has its default structure, and no Kenward-Roger. A study without a fit gets NaN.
    """
    from replicatebe.engine.batch.solve import solve

    solution = solve(batch, common=model == "B", capacity=capacity)
    return difference_of_batch(batch, solution, model, df)


def difference_of_batch(
    batch: Batch, solution: Solution, model: str, df: str
) -> tuple[Difference, Bools]:
    """Do the same from the batch's solution."""
    from replicatebe.engine.batch.solve import inflated_covariance

    fitted = (solution.status == Status.CONVERGED) & (solution.covariance[0, 0] > 0)
    variance = np.where(fitted, solution.covariance[0, 0], np.nan)
    if df == "containment":
        degrees = containment_df(batch.statistics(), model)
    else:
        degrees = satterthwaite(variance, solution.slopes[:, 0, 0], solution.uncertainty)
    if df.startswith("kenward-roger"):
        with np.errstate(all="ignore"):  # of the studies without a fit
            variance = inflated_covariance(batch.statistics(), solution)[-1, -1] + 0 * variance
    fitted &= degrees >= FEWEST_DF
    values = (solution.coefficients[0], np.sqrt(variance), degrees)
    difference = Difference(*(np.where(fitted, value, np.nan) for value in values))
    return difference, fitted & solution.on_boundary


def fit_mixed(matrices: ModelMatrices, method: Method, optimizer: str) -> Outcome:
    """Fit one study by REML."""
    from replicatebe.engine.solve import solve

    statistics = matrices.statistics
    replicated = ((statistics.doses > 1) @ statistics.subjects[:, 0] > 0).tolist()
    structure = _structure(method, replicated)
    searched = _identified(structure, replicated)
    start = by_moments(statistics, searched)
    _require_estimable(matrices, start)
    blocks = blocks_of(statistics, start.kept)
    components = Components.of(solve(blocks, start, searched, optimizer), structure, replicated)
    solution = components.solution

    estimates = Estimates(
        matrices=matrices,
        coefficients=solution.coefficients,
        covariance=solution.covariance,
        slopes=solution.slopes,
        uncertainty=solution.uncertainty,
    )
    if method.df == "containment":
        estimates = _with_containment(estimates, method.model)
    elif method.df != "satterthwaite":
        estimates = dataclasses.replace(estimates, inflated=_inflated(blocks, components, method))
    estimates = estimates.with_aliased(start.kept)
    return Outcome(
        estimates=estimates,
        variances=components.variances,
        residuals=functools.partial(_residuals, estimates, components),
        m2reml=float(solution.m2reml),
        parameters=components.parameters,
        converged=int(solution.status) == Status.CONVERGED,
        boundary=bool(solution.on_boundary),
        iterations=int(solution.iterations),
        gradient=math.sqrt(abs(solution.decrement)),
        components=components,
        se_adjustment=_se_adjustment(estimates),
    )


def _structure(method: Method, replicated: list[bool]) -> Structure:
    if method.model == "B":
        return METHOD_B
    structure = Structure(method.covariance or FDA.between, method.within or FDA.within)
    # Without repeats, every structure allows any covariance of a subject's T and R.
    return structure if any(replicated) else FDA


def _identified(structure: Structure, replicated: list[bool]) -> Structure:
    """Give the same model in the parameters that are best searched.

    If a treatment is given once, fa0(1) leaves to its within-subject variance exactly what csh
    leaves to a correlation below 1. The search through csh can land on zero for it.
    """
    return FDA if structure == ("fa0(1)", "separate") and not all(replicated) else structure


def _require_estimable(matrices: ModelMatrices, start: Start) -> None:
    if not start.kept.all():
        matrices.require_treatment_effect()
    if start.status == Status.TOO_FEW_SUBJECTS:
        raise matrices.too_few_subjects()
    study = matrices.study
    for given in study.test, study.reference:
        values = study.values[given & matrices.observed]
        if start.status == Status.NO_VARIATION or not np.count_nonzero(values != values[0]):
            raise matrices.no_variation()


def _with_containment(estimates: Estimates, model: str) -> Estimates:
    df = float(containment_df(estimates.matrices.statistics, model)[0])
    if df < 1:
        raise estimates.matrices.too_few_subjects()
    between_factor = 1.0 if model == "B" else None
    return dataclasses.replace(
        estimates, df=df, between_factor=between_factor, slopes=None, uncertainty=None
    )


def _inflated(blocks: Blocks, components: Components, method: Method) -> Floats:
    from replicatebe.engine.kenward_roger import inflated_covariance

    solution = components.solution
    if solution.status != Status.CONVERGED:  # it is reported as such, and has nothing to adjust
        return solution.covariance
    if solution.flat:
        raise InputError(
            "Too few values are repeated to tell the variance components apart, which "
            f"df={method.df!r} needs; use df='satterthwaite'."
        )
    is_linear = method.df == "kenward-roger-linear"
    return inflated_covariance(blocks, solution, components.structure, is_linear)


def _se_adjustment(estimates: Estimates) -> float:
    """Give Kenward and Roger's SE of the ratio over the plain one; 0 if they leave it none."""
    if estimates.inflated is None:
        return 1.0
    matrices = estimates.matrices
    row = matrices.shifted(matrices.effects.treatment_difference())
    share = (row @ estimates.inflated @ row) / (row @ estimates.covariance @ row)
    return math.sqrt(share) if share > 0 else 0.0


def _residuals(estimates: Estimates, components: Components) -> tuple[Floats, Floats, Floats]:
    matrices, observed = estimates.matrices, estimates.matrices.observed
    x, y = matrices.columns[..., :-1], matrices.columns[..., -1]
    z = np.stack([matrices.study.test, matrices.study.reference], axis=-1) * observed[..., None]
    variances = components.solution.variances
    g = variances[np.array([[0, 1], [1, 2]])]
    within = z @ variances[3:]
    v = z @ g @ z.transpose(0, 2, 1) + np.eye(z.shape[1]) * (within + ~observed)[:, None]
    precision = np.linalg.inv(v)
    fitted = x @ estimates.coefficients
    weighted = np.einsum("spq,sq->sp", precision, y - fitted)
    px = precision @ x
    diagonal = np.einsum("spp->sp", precision)
    spread = diagonal - ((px @ estimates.covariance) * px).sum(axis=-1)
    studentized = weighted / np.sqrt(np.where(spread > 1e-9 * diagonal, spread, np.nan))
    predicted = np.where(z @ np.array(components.separable), y - within * weighted, np.nan)
    return fitted[observed], predicted[observed], studentized[observed]
