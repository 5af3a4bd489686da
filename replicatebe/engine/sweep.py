"""The sweep operator on batches of symmetric matrices, for NumPy and JAX arrays alike.

Sweeping the columns of X in [X y]'[X y] leaves -(X'X)^-1 in their place, the coefficients in the
last column, and the residual sum of squares in the corner.
"""

from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats

# A column is aliased when less than this share of its sum of squares is its own.
ALIASED = 1e-10


def sweep_column(matrix: Any, column: Any, inverse_pivot: Any) -> Any:
    """Sweep one column of (size, size, ...). An inverse pivot of zero takes it out instead."""
    xp = matrix.__array_namespace__()
    chosen = (xp.arange(len(matrix)) == column).reshape(-1, *[1] * (matrix.ndim - 2))
    row = xp.where(chosen, -1.0, matrix[column])
    cleared = xp.where(chosen[None] | chosen[:, None], 0.0, matrix)
    return cleared - row[:, None] * (row * inverse_pivot[None])[None]


def invert_unless_aliased(pivot: Any, original: Any) -> Any:
    """Give 1 / pivot, or zero where the earlier columns explain this one."""
    xp = pivot.__array_namespace__()
    independent = pivot > ALIASED * original
    return independent / xp.where(independent, pivot, 1.0)


class LeastSquares(NamedTuple):
    """Regressions of the last column on the others. Aliased columns have zeros throughout."""

    coefficients: Floats  # (effects, studies)
    inverse: Floats  # (effects, effects, studies)
    residual: Floats  # (studies,) sum of squares; exactly zero for a perfect fit
    kept: Bools  # (effects, studies)


def least_squares(products: Floats, scale: Floats | None = None) -> LeastSquares:
    """Solve the regressions whose cross-products are (effects + 1, effects + 1, studies).

    scale: each column's sum of squares before any centring, by which rounding is told from zero.
    """
    original = products.diagonal().T if scale is None else scale
    products = products.copy()
    kept = np.empty(original.shape, dtype=bool)[:-1]
    least = ALIASED * original
    for column in range(len(kept)):  # `sweep_column` in place, which takes half the time
        row = products[column].copy()
        independent = kept[column] = row[column] > least[column]
        products[column] = products[:, column] = 0
        if np.count_nonzero(independent):
            inverse_pivot = independent / np.where(independent, row[column], 1.0)
            row[column] = -1
            products -= row[:, None] * (row * inverse_pivot)
    residual = products[-1, -1]
    residual = np.where(residual > least[-1], residual, 0.0)
    return LeastSquares(products[:-1, -1], -products[:-1, :-1], residual, kept)
