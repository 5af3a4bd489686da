"""Reduce a batch of simulated studies to their statistics, by sorting subjects into cells."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.engine.statistics import Statistics, dose_classes, product_positions, rotation


@functools.cache
def triangle(entries: int) -> Ints:
    """Say where each entry of a symmetric matrix is, when its lower triangle is kept row by row."""
    size = math.isqrt(2 * entries)
    place = np.zeros((size, size), np.int32)
    place[np.tril_indices(size)] = np.arange(entries)
    return np.maximum(place, place.T)


class Batch(NamedTuple):
    """`Statistics` in a small form: the products of X follow from the subjects in each cell.

    Written out for a whole batch they would not fit the processor's cache.
    """

    counts: Any  # (cells, studies)
    with_y: Any  # (columns, products, studies): the last row of each product
    subjects: Any  # (classes, studies)
    xx: Any  # (entries of a triangle, products, cells): of one subject
    doses: Any

    @classmethod
    def of(cls, statistics: Statistics) -> "Batch":
        """Take any studies, each as a separate cell."""
        products = np.moveaxis(statistics.products, 0, 2)
        xx, counts = products[np.tril_indices(len(products) - 1)], np.eye(products.shape[-1])
        return cls(counts, products[-1], statistics.subjects, xx, statistics.doses)

    def each(self, change: Any) -> "Batch":
        """Change the arrays that run over the studies."""
        return Batch(change(self.counts), change(self.with_y), change(self.subjects), *self[3:])

    def select(self, studies: Ints) -> "Batch":
        """Keep some studies."""
        return self.each(lambda array: np.take(array, studies, axis=-1))

    def statistics(self) -> Statistics:
        """Write the products out."""
        # Many small products, since BLAS gives a large one threads that then spin on busy cores.
        packed = np.concatenate([self.xx @ self.counts, self.with_y])
        products = np.moveaxis(np.take(packed, triangle(len(packed)), axis=0), 2, 0)
        return Statistics(products, self.subjects, self.doses)


@dataclass(frozen=True, eq=False)
class Cells:
    """The kinds of subject that a batch can hold: a row of X for each period, and its gaps."""

    doses: Floats  # (2, classes)
    member: Floats  # (classes, cells)
    # Linear maps from the cells' counts, sums and sums of products to the blocks of the products.
    xx: Floats  # as in Batch
    xy: Floats  # (effects, products, cells * periods)
    yy: Floats  # (products, cells, periods, periods)

    @classmethod
    def of(cls, matrix: Floats, test: Bools, reference: Bools) -> "Cells":
        """Tabulate cells. matrix: (cells, periods, effects); test, reference: (cells, periods)."""
        cells, periods, effects = matrix.shape
        doses, cell_forms = rotation(test, reference)
        doses_by_class, member = dose_classes(doses)
        classes = doses_by_class.shape[1]
        forms = np.zeros((cells, 2 + 3 * classes, periods, periods))
        forms[np.arange(cells)[:, None], product_positions(member, classes)] = cell_forms
        xy = np.einsum("cpi,ckpr->ikcr", matrix, forms)
        xx = np.einsum("ikcr,crj->ijkc", xy, matrix)[np.tril_indices(effects)]
        xy, yy = xy.reshape(*xy.shape[:2], -1), forms.transpose(1, 0, 2, 3).copy()
        # A subject who has had only other treatments is not in the study.
        counted = np.eye(classes)[:, member] * doses.any(axis=0)
        return cls(doses_by_class, counted, xx.copy(), xy, yy)

    def reduce(self, counts: Floats, sums: Floats, squares: Floats) -> Batch:
        """Reduce a batch from the moments of each cell's values, which are zero in its gaps.

        counts: (cells, studies); sums: (cells, periods, studies);
        squares: (cells, periods, periods, studies).
        """
        effects, products, _ = self.xy.shape
        studies = counts.shape[-1]
        with_y = np.empty((effects + 1, products, studies))
        xy, yy = self.xy.swapaxes(0, 1), self.yy.reshape(products, 1, -1)
        np.matmul(xy, sums.reshape(-1, studies), out=with_y[:-1].swapaxes(0, 1))
        np.matmul(yy, squares.reshape(-1, studies), out=with_y[-1, :, None])
        return Batch(counts, with_y, self.member @ counts, self.xx, self.doses)
