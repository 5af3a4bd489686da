"""Denominator degrees of freedom, from the derivatives of a contrast's covariance.

`slopes` holds those derivatives by each parameter on its first axis, and `uncertainty` is the
parameters' covariance, W = 2 H^-1.
"""

import numpy as np

from replicatebe._arrays import Floats


def satterthwaite(variance: Floats, slopes: Floats, uncertainty: Floats) -> Floats:
    """Give 2 v^2 / (g' W g), for one contrast or for each along the trailing axes."""
    return 2 * variance**2 / np.einsum("a...,ab...,b...->...", slopes, uncertainty, slopes)


def fai_cornelius(covariance: Floats, slopes: Floats, uncertainty: Floats) -> float:
    """Give the df of an F test, from Satterthwaite's df of its principal components."""
    if len(covariance) == 1:
        return float(satterthwaite(covariance[0, 0], slopes[:, 0, 0], uncertainty))
    variances, axes = np.linalg.eigh(covariance)
    each = satterthwaite(variances, np.einsum("im,aij,jm->am", axes, slopes, axes), uncertainty)
    if each.min() <= 2:  # the F statistic then has no mean to match
        return float(each.min())
    mean = (each / (each - 2)).sum()
    return float(2 * mean / (mean - len(each)))


def kenward_roger(covariance: Floats, slopes: Floats, uncertainty: Floats) -> tuple[float, float]:
    """Give the df of an F test and the factor on its statistic, from the uninflated covariance."""
    rank = len(covariance)
    if rank == 1:
        return fai_cornelius(covariance, slopes, uncertainty), 1.0
    relative = np.linalg.inv(covariance) @ slopes
    a1 = np.einsum("ab,aii,bjj->", uncertainty, relative, relative)
    a2 = np.einsum("ab,aij,bji->", uncertainty, relative, relative)
    b = (a1 + 6 * a2) / (2 * rank)
    g = ((rank + 1) * a1 - (rank + 4) * a2) / ((rank + 2) * a2)
    c1, c2, c3 = np.array([g, rank - g, rank + 2 - g]) / (3 * rank + 2 * (1 - g))
    mean = 1 / (1 - a2 / rank)
    variance = (2 / rank) * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
    df = 4 + (rank + 2) / (rank * variance / (2 * mean**2) - 1)
    return float(df), float(df / (mean * (df - 2)))
