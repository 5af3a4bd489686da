"""Small-matrix algebra in JAX, with the studies on the last axis so that they fill SIMD lanes.

XLA vectorises over that axis only when the small axes are written out, and it recomputes every
cheap intermediate at each use unless told to keep it.
"""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from replicatebe.engine.batch.cells import triangle
from replicatebe.engine.statistics import sweep_column


def keep(array: Array) -> Array:
    """Compute an array once and store it."""
    return jax.lax.optimization_barrier(array)


def product(spec: str, left: Any, right: Any) -> Array:
    """Multiply like einsum, study by study. The studies' axis is left out of `spec`."""
    operands, result = spec.split("->")
    names = operands.split(",")
    sizes = dict(zip(names[0] + names[1], left.shape[:-1] + right.shape[:-1], strict=True))
    summed = [name for name in sizes if name not in result]

    def term(array: Array, axes: str, index: tuple[int, ...]) -> Array:
        fixed = dict(zip(summed, index, strict=True))
        piece = array[tuple(fixed.get(name, slice(None)) for name in axes)]
        free = [name for name in axes if name not in fixed]
        piece = piece.transpose(*(free.index(name) for name in result if name in free), len(free))
        return piece.reshape(*(sizes[name] if name in free else 1 for name in result), -1)

    indices = itertools.product(*(range(sizes[name]) for name in summed))
    first, *rest = (term(left, names[0], index) * term(right, names[1], index) for index in indices)
    return keep(sum(rest, first))


def sweep(
    matrix: Array, columns: int, invert: Callable[[Any, Array], Array]
) -> tuple[Array, Array]:
    """Sweep the leading columns with `invert(column, pivot)`. Also give the pivots."""
    pivots = []
    for column in range(columns):
        pivots.append(matrix[column, column])
        matrix = keep(sweep_column(matrix, column, invert(column, pivots[-1])))
    return matrix, keep(jnp.stack(pivots))


def unpacked(entries: Array) -> Array:
    """Write out symmetric matrices from their triangles (entries, ...)."""
    return keep(entries.at[triangle(len(entries))].get(mode="promise_in_bounds"))


def traces(matrix: Array, products: Array) -> Array:
    """Give the trace of a symmetric matrix times each of (entries of a triangle, any, studies)."""
    doubled = matrix * (2 - np.eye(len(matrix)))[..., None]
    rows = keep(jnp.concatenate([doubled[row, : row + 1] for row in range(len(matrix))]))
    return product("p,pk->k", rows, products)


def column_sum(array: Array) -> Array:
    """Sum over the first axis."""
    return sum(array[1:], array[0])
