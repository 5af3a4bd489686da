"""What a study can estimate, and moment estimates to start from."""

import math
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Floats
from replicatebe.engine.solution import METHOD_B, Status, Structure
from replicatebe.engine.statistics import Statistics, least_squares, overall, within_subjects

# The pilot regression trusts comparisons within subjects this much more than those between them,
# so that large differences between subjects do not leak into the period effects.
PILOT_WEIGHT = 1e3
# With G = 0 Newton's method would sit on a saddle, so G starts at this share of the noise or more.
LEAST_BETWEEN = 0.05
# In random hard studies, a second optimum hardly ever occurs with more degrees of freedom.
FEW_DF = 5
# A within-subject variance that has fallen to this share of its moment estimate counts as zero.
FLOOR = 1e-6
# Other starts: the shares of T's and of R's variance that are within subjects, and rho.
STARTS: dict[str, list[tuple[float, float, float]]] = {
    "separate": [(0.5, 0.5, 0.9), (0.5, 0.5, -0.9), (0.001, 0.9, 0), (0.9, 0.001, 0)],
    "common": [(0.5, 0.5, 0.9), (0.5, 0.5, -0.9), (0.01, 0.01, 0.9), (0.01, 0.01, -0.9)],
    "intercept": [(0.01, 0.01, 1), (0.9, 0.9, 1)],
}


class Start(NamedTuple):
    """Starting values and what can be estimated, for a study or for each study of a batch."""

    variances: Any  # (5,); a within-subject variance that cannot be estimated is zero
    kept: Any  # (effects,): the column of X is not aliased
    status: Any  # UNFINISHED, unless the study cannot be fitted
    few_df: Any  # so few degrees of freedom that the likelihood may have several maxima


def by_moments(statistics: Statistics, structure: Structure) -> Start:
    """Estimate one study's variances from the residuals of four regressions."""
    products, subjects = statistics.products[..., 0], statistics.subjects[:, 0]
    doses = statistics.doses
    # They use the contrasts within T, those within R, all within subjects, and the pilot's mix.
    centring, comparisons = within_subjects(statistics)
    whole = overall(statistics)
    weights = np.zeros((4, len(products)))
    weights[0, 0] = weights[1, 1] = 1
    weights[2], weights[3] = centring, whole + PILOT_WEIGHT * centring
    scale = whole @ products.diagonal(axis1=1, axis2=2)
    fits = least_squares(products.T @ weights.T, scale[:, None])
    kept, rank, squares = fits.kept[:, 3], fits.kept.sum(axis=0).tolist(), fits.residual.tolist()

    # Single figures are Python's from here on, as each call of NumPy costs more than its work.
    contrasts = (np.maximum(doses - 1, 0) @ subjects).tolist()
    df = [contrasts[0] - rank[0], contrasts[1] - rank[1], comparisons.item() - rank[2]]
    given = doses > 0
    pairs = subjects * (given[0] & given[1])  # of each class, if it has both treatments
    paired = sum(pairs.tolist())
    between_df = sum(subjects.tolist()) - (rank[3] - rank[2])
    intercept = structure == METHOD_B
    if df[2] < (1 if intercept else 2) or between_df < 1 or not paired:
        return Start(None, kept, Status.TOO_FEW_SUBJECTS, False)
    if squares[2] == 0 or (not intercept and any(df[t] > 0 and squares[t] == 0 for t in (0, 1))):
        return Start(None, kept, Status.NO_VARIATION, False)

    pooled = squares[2] / df[2]
    each = [squares[t] / df[t] if df[t] > 0 else pooled for t in (0, 1)]
    # A variance without df borrows the smallest at hand, which also sets its floor.
    within = [(each[t] if df[t] > 0 else min(each)) * (contrasts[t] > 0) for t in (0, 1)]
    # The residual products of subjects' means, less what the variances within subjects explain.
    # Residuals are smaller than errors, by the effects that the means had to estimate.
    residual = np.array([*fits.coefficients[:, 3].tolist(), -1.0])
    means = sum((given @ subjects).tolist())
    inflation = means / max(means - rank[3] + max(rank[:2]), 1)
    moments = (products[2:] @ residual @ residual).reshape(3, -1) @ (pairs > 0)
    tt, tr, rr = (inflation * moment / paired for moment in moments.tolist())
    reciprocals = ((1 / np.maximum(doses, 1)) @ pairs).tolist()
    noise = [within[t] * reciprocals[t] / paired for t in (0, 1)]
    tt, rr = (max(entry, LEAST_BETWEEN * pooled) for entry in (tt - noise[0], rr - noise[1]))
    if intercept:
        tt = tr = rr = (tt + rr) / 2
        within = [pooled] * 2
    else:
        # Without replicates nothing else keeps a correlation of 1 from making V singular.
        limit = math.sqrt(tt * rr) * (1.0 if any(within) else 0.99)
        tr = min(max(tr, -limit), limit)
        if structure.within == "common" and any(within):
            within = [sum(within) / (2 if all(within) else 1)] * 2

    few_repeats = not intercept and any(contrasts[t] > 0 and df[t] <= FEW_DF for t in (0, 1))
    few_df = few_repeats or min(between_df, paired - 2) <= FEW_DF
    return Start(np.array([tt, tr, rr, *within]), kept, Status.UNFINISHED, few_df)


def other_starts(variances: Floats, structure: Structure) -> list[Floats]:
    """Share out each treatment's total variance in other ways. variances: (5, ...)."""
    totals, starts = variances[:3:2] + variances[3:], []
    for *shares, rho in STARTS["intercept" if structure == METHOD_B else structure.within]:
        within = (totals.T * shares).T * (variances[3:] > 0)
        if structure.within == "common":
            within[:] = within.min(axis=0)
        tt, rr = totals - within
        starts.append(np.stack([tt, rho * np.sqrt(tt * rr), rr, *within]))
    return starts
