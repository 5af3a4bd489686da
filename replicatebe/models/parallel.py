"""Parallel groups, with one pooled variance or with Welch's separate ones."""

import functools

import numpy as np

from replicatebe._arrays import Floats
from replicatebe.engine.degrees_of_freedom import satterthwaite
from replicatebe.engine.statistics import ALIASED, Statistics, overall
from replicatebe.models.anova import last_effect, require_residual
from replicatebe.models.components import Variances
from replicatebe.models.estimates import Estimates, Outcome
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import ModelMatrices, regress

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


def batch_difference(statistics: Statistics, model: str) -> Difference:
    """Compare the arms of a batch of studies."""
    if model == "pooled":
        fitted = regress(statistics, overall(statistics))
        return last_effect(fitted, statistics.subjects.sum(axis=0) - fitted.kept.sum(axis=0))
    sizes, means, variances, uncertainty = _arms(statistics)
    variance = (variances / sizes).sum(axis=0)
    df = satterthwaite(variance, 1 / sizes, uncertainty)
    return Difference(means[0] - means[1] + 0 * variance, np.sqrt(variance), df)


def fit_parallel(matrices: ModelMatrices, model: str) -> Outcome:
    """Fit one study."""
    matrices.require_treatment_effect()
    if model == "pooled":
        fitted = matrices.ordinary
        df = np.array([matrices.observed.sum() - fitted.kept.sum()], dtype=float)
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
        residuals=functools.partial(_residuals, estimates, test, reference),
    )


def _residuals(
    estimates: Estimates, test: float, reference: float
) -> tuple[Floats, Floats, Floats]:
    matrices = estimates.matrices
    columns = matrices.columns[matrices.observed]
    x, y = columns[:, :-1], columns[:, -1]
    fitted = x @ estimates.coefficients
    variance = np.where(matrices.study.test[matrices.observed], test, reference)
    spread = variance - ((x @ estimates.covariance) * x).sum(axis=1)
    return (
        fitted,
        fitted,
        (y - fitted) / np.sqrt(np.where(spread > 1e-9 * variance, spread, np.nan)),
    )
