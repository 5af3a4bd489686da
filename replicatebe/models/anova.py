"""The models that need no iteration: EMA's Method A, and the pooled and Welch's t tests."""

import functools

import numpy as np
import pandas as pd
from scipy import special

from replicatebe._arrays import Bools, Floats
from replicatebe.engine.degrees_of_freedom import satterthwaite
from replicatebe.engine.statistics import ALIASED, LeastSquares, Statistics
from replicatebe.models.estimates import Estimates, Outcome, Variances
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import ModelMatrices, regress_overall, regress_within_subjects


def mean_square(fitted: LeastSquares, df: Floats) -> Floats:
    """Give the residual mean square, or NaN without degrees of freedom or variation."""
    return fitted.residual / np.where((df > 0) & (fitted.residual > 0), df, np.nan)


def batch_difference(statistics: Statistics, model: str = "A") -> Difference:
    """Fit Method A or either t test to a batch whose last effect is the treatment."""
    if model == "welch":
        sizes, means, variances, uncertainty = _arms(statistics)
        variance = (variances / sizes).sum(axis=0)
        df = satterthwaite(variance, 1 / sizes, uncertainty)
        return Difference(means[0] - means[1] + 0 * variance, np.sqrt(variance), df)
    fitted, df = (regress_within_subjects if model == "A" else regress_overall)(statistics)
    variance = np.where(fitted.kept[-1], mean_square(fitted, df) * fitted.inverse[-1, -1], np.nan)
    absent = 0 * variance  # NaN where there is no estimate
    return Difference(fitted.coefficients[-1] + absent, np.sqrt(variance), df + absent)


def require_residual(matrices: ModelMatrices, fitted: LeastSquares, df: Floats) -> float:
    """Give one study's residual mean square, or refuse the study."""
    if df[0] < 1:
        raise matrices.too_few_subjects()
    if fitted.residual[0] == 0:
        raise matrices.no_variation()
    return float(mean_square(fitted, df)[0])


def fit_anova(matrices: ModelMatrices) -> Outcome:
    """Fit one study."""
    fitted, df = matrices.within
    matrices.require_treatment_effect(within=True)
    residual = require_residual(matrices, fitted, df)

    # What is constant within subjects is estimated from their effects, unweighted, as SAS's GLM
    # does in its least-squares means and its type III sums of squares.
    means, counts = matrices.subject_means
    from_means = _from_subject_means(matrices)
    from_within = np.eye(len(from_means)) - from_means @ means[:, :-1]
    coefficients = from_within @ fitted.coefficients[:, 0] + from_means @ means[:, -1]
    inverse = from_within @ fitted.inverse[..., 0] @ from_within.T
    inverse += (from_means / counts) @ from_means.T

    subjects = _subject_mean_square(matrices)
    estimates = Estimates(
        matrices=matrices,
        coefficients=coefficients,
        covariance=residual * inverse,
        df=float(df[0]),
        between_factor=subjects / residual if subjects > 0 else np.nan,
    )
    return Outcome(
        estimates=estimates,
        variances=Variances(within_test=residual, within_reference=residual),
        residuals=functools.partial(
            within_residuals, matrices, matrices.observed, fitted, residual
        ),
    )


def _from_subject_means(matrices: ModelMatrices) -> Floats:
    """Give (effects, subjects) how the coefficients follow each subject's own effect."""
    absorbed = matrices.null_space(within=True)[:, matrices.absorbed]
    return absorbed @ np.linalg.pinv(matrices.subject_means[0][:, :-1] @ absorbed)


def _subject_mean_square(matrices: ModelMatrices) -> float:
    squares = matrices.ordinary.residual[0] - matrices.within[0].residual[0]
    return float(squares / matrices.between_df) if matrices.between_df else np.nan


def within_residuals(
    matrices: ModelMatrices, used: Bools, fitted: LeastSquares, variance: float
) -> tuple[Floats, Floats, Floats]:
    """Give the fitted values (twice) and studentized residuals of a regression within subjects."""
    counts = used.sum(axis=1).clip(1)[:, None]
    columns = matrices.columns * used[..., None]
    centred = (columns - (columns.sum(axis=1) / counts)[:, None])[used]
    x = centred[:, :-1]
    residual = centred[:, -1] - x @ fitted.coefficients[:, 0]
    leverage = ((x @ fitted.inverse[..., 0]) * x).sum(axis=1) + (used / counts)[used]
    studentized = residual / np.sqrt(variance * np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan))
    values = columns[used][:, -1] - residual
    return values, values, studentized


def anova_table(estimates: Estimates, residual: float) -> pd.DataFrame:
    """Tabulate type III sums of squares. Effects between subjects are tested against subjects.

    `pvalue_random` tests them as SAS's RANDOM / TEST does, which differs if values are missing.
    """
    matrices, tests = estimates.matrices, estimates.type3_table()
    between: dict[str, list[float]] = {}
    within: dict[str, list[float]] = {}
    crossover = matrices.study.design.kind != "parallel"
    subjects = _subject_mean_square(matrices) if crossover else np.nan
    for term, (name, test) in zip(matrices.effects.terms, tests.iterrows(), strict=True):
        hypothesis = estimates.testable(matrices.type3(term))
        is_between = crossover and matrices.is_between_subjects(hypothesis)
        square = test["f"] * (subjects if is_between else residual)
        random = test["pvalue"]
        if is_between:
            error, df = _synthesized_error(estimates, hypothesis, subjects, residual)
            random = special.fdtrc(len(hypothesis), df, square / error)
        row = [test["df_numerator"], square, test["f"], test["pvalue"], random]
        (between if is_between else within)[str(name)] = row
    df = estimates.df or np.nan
    if crossover:
        nest = "group:sequence" if matrices.study.design.groups else "sequence"
        f = subjects / residual
        pvalue = special.fdtrc(matrices.between_df, df, f)
        between[f"subject({nest})"] = [matrices.between_df, subjects, f, pvalue, pvalue]
    rows = between | within | {"residual": [df, residual, np.nan, np.nan, np.nan]}
    columns = ["df", "mean_square", "f", "pvalue", "pvalue_random"]
    table = pd.DataFrame.from_dict(rows, "index", float, columns)
    table.insert(1, "sum_of_squares", table["df"] * table["mean_square"])
    return table.rename_axis("effect")


def _synthesized_error(
    estimates: Estimates, hypothesis: Floats, subjects: float, residual: float
) -> tuple[float, float]:
    """Mix two mean squares to have a hypothesis's expectation, and give Satterthwaite's df.

    Each expectation is the residual variance plus some multiple of the variance between subjects.
    """
    matrices, rows = estimates.matrices, estimates.matrices.shifted(hypothesis)
    if not subjects > 0 or estimates.df is None:
        return np.nan, np.nan
    follows = rows @ _from_subject_means(matrices)
    covariance = rows @ estimates.covariance @ rows.T / residual
    of_hypothesis = np.trace(np.linalg.solve(covariance, follows @ follows.T)) / len(rows)
    means, counts = matrices.subject_means
    totals = means[:, :-1] * counts[:, None]
    explained = np.trace(matrices.ordinary.inverse[..., 0] @ totals.T @ totals)
    share = of_hypothesis * matrices.between_df / (counts.sum() - explained)
    parts = np.array([share * subjects, (1 - share) * residual])
    return parts.sum(), parts.sum() ** 2 / (parts**2 / [matrices.between_df, estimates.df]).sum()


# The intercept and the treatment effect, from the means of Test and Reference.
_FROM_MEANS = np.array([[0.0, 1], [1, -1]])


def _arms(statistics: Statistics) -> tuple[Floats, Floats, Floats, Floats]:
    """Give each arm's size, mean and variance (2, studies), and the variances' covariance."""
    classes = len(statistics.subjects)
    moments = statistics.products[2:].reshape(3, classes, *statistics.products.shape[1:])
    arms = moments[::2].sum(axis=1)
    sizes, sums, squares = arms[:, 0, 0], arms[:, 0, -1], arms[:, -1, -1]
    sizes = np.where(sizes > 1, sizes, np.nan)
    spread = squares - sums**2 / sizes
    variances = np.where(spread > ALIASED * squares, spread, np.nan) / (sizes - 1)
    uncertainty = np.eye(2)[:, :, None] * (2 * variances**2 / (sizes - 1))[None]
    return sizes, sums / sizes, variances, uncertainty


def fit_parallel(matrices: ModelMatrices, model: str) -> Outcome:
    """Fit one study."""
    matrices.require_treatment_effect()
    if model == "pooled":
        fitted, df = regress_overall(matrices.statistics)
        test = reference = require_residual(matrices, fitted, df)
        coefficients, covariance = fitted.coefficients[:, 0], test * fitted.inverse[..., 0]
        estimates = Estimates(
            matrices=matrices, coefficients=coefficients, covariance=covariance, df=float(df[0])
        )
    else:
        sizes, means, variances, uncertainty = (a[..., 0] for a in _arms(matrices.statistics))
        if np.isnan(variances).any():
            raise matrices.too_few_subjects() if np.isnan(sizes).any() else matrices.no_variation()
        from_means = np.linalg.solve(matrices.shifted(np.eye(2)), _FROM_MEANS)
        slopes = np.einsum("ia,ja,a->aij", from_means, from_means, 1 / sizes)
        estimates = Estimates(
            matrices=matrices,
            coefficients=from_means @ means,
            covariance=np.tensordot(variances, slopes, 1),
            slopes=slopes,
            uncertainty=uncertainty,
        )
        test, reference = map(float, variances)
    return Outcome(
        estimates=estimates,
        variances=Variances(total_test=test, total_reference=reference),
        residuals=functools.partial(_parallel_residuals, estimates, test, reference),
    )


def _parallel_residuals(
    estimates: Estimates, test: float, reference: float
) -> tuple[Floats, Floats, Floats]:
    matrices = estimates.matrices
    columns = matrices.columns[matrices.observed]
    x, y = columns[:, :-1], columns[:, -1]
    fitted = x @ estimates.coefficients
    variance = np.where(matrices.study.test[matrices.observed], test, reference)
    spread = variance - ((x @ estimates.covariance) * x).sum(axis=1)
    studentized = (y - fitted) / np.sqrt(np.where(spread > 1e-9 * variance, spread, np.nan))
    return fitted, fitted, studentized
