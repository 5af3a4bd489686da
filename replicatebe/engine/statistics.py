"""Reduce subjects' values to a few cross-product matrices.

Each subject's values are rotated into a mean of T, a mean of R, and contrasts within each
treatment. Subjects with the same numbers of T and R values form a class, whose means share one
covariance matrix. So [X y]' V^-1 [X y] is a weighted sum of matrices that do not depend on the
variances, and the work of an iteration does not depend on the number of subjects.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints

TEST, REFERENCE = 0, 1


class Statistics(NamedTuple):
    """All that the models need of a batch of studies. Columns are those of X, and then y.

    The arrays are NumPy's, or JAX's inside the batch engine.
    """

    # (2 + 3 classes, columns, columns, studies): the contrasts within T and within R, then the
    # means' products TT for every class, then TR, then RR.
    products: Any
    subjects: Any  # (classes, studies)
    doses: Any  # (2, classes): the numbers of T and of R values that define each class

    def select(self, studies: Ints) -> "Statistics":
        """Keep some studies."""
        products, subjects = (np.take(array, studies, axis=-1) for array in self[:2])
        return Statistics(products, subjects, self.doses)


def within_subjects(statistics: Statistics) -> tuple[Any, Any]:
    """Give the weights that sum the products about each subject's own mean, and their number.

    These are what remains once every subject has a fixed effect.
    """
    xp = statistics.doses.__array_namespace__()
    test, reference = statistics.doses
    share = test * reference / xp.maximum(test + reference, 1)
    weights = xp.concat([xp.ones(2), share, -2 * share, share])
    return weights, xp.maximum(test + reference - 1, 0) @ statistics.subjects


def overall(statistics: Statistics) -> Any:
    """Give the weights that sum the products to [X y]'[X y]."""
    xp = statistics.doses.__array_namespace__()
    test, reference = statistics.doses
    return xp.concat([xp.ones(2), test, 0 * test, reference])


def rotation(test: Bools, reference: Bools) -> tuple[Ints, Floats]:
    """Give doses (2, subjects), and the forms (subjects, 5, periods, periods) of the products."""
    given = np.stack([test, reference]).astype(float)
    doses = given.sum(axis=2)
    mean = given / doses.clip(1)[:, :, None]
    within = given[..., None] * (np.eye(test.shape[1]) - mean[:, :, None, :])
    outer = mean[:, None, :, :, None] * mean[None, :, :, None, :]
    forms = [*within, outer[0, 0], (outer[0, 1] + outer[1, 0]) / 2, outer[1, 1]]
    return doses.astype(np.int64), np.stack(forms, axis=1)


def dose_classes(doses: Ints, min_classes: int = 0) -> tuple[Floats, Ints]:
    """Give the distinct pairs of doses, padded with empty classes, and each subject's class."""
    base = doses.max() + 1
    codes, member = np.unique(doses[TEST] * base + doses[REFERENCE], return_inverse=True)
    classes = np.zeros((2, max(len(codes), min_classes)))
    classes[:, : len(codes)] = np.divmod(codes, base)
    return classes, member


def product_positions(member: Ints, classes: int) -> Ints:
    """Say which of the summed products each of a subject's five belongs to: (subjects, 5)."""
    return np.array([0, 1, 2, 2 + classes, 2 + 2 * classes]) + np.outer(member, [0, 0, 1, 1, 1])


def reduce_study(columns: Floats, test: Bools, reference: Bools, classes: int = 0) -> Statistics:
    """Reduce one study to a batch of one, with at least so many classes.

    columns: (subjects, periods, columns), finite. test, reference: where each has a value.
    """
    _, periods, width = columns.shape
    marks = np.ascontiguousarray(test.astype(np.int8) - reference)
    patterns, pattern = np.unique(marks.view(f"V{periods}").ravel(), return_inverse=True)
    doses, forms, member, positions = _plan(patterns.tobytes(), periods, classes)
    products = np.zeros((2 + 3 * doses.shape[1], width, width))
    for index in range(len(patterns)):
        block = columns[pattern == index].transpose(1, 0, 2).reshape(periods, -1)
        rotated = (forms[index] @ block).reshape(5, -1, width)
        products[positions[index]] += block.reshape(-1, width).T @ rotated
    subjects = np.bincount(member[pattern], minlength=doses.shape[1]).astype(float)
    return Statistics(products[..., None], subjects[:, None], doses)


@functools.lru_cache(maxsize=64)
def _plan(patterns: bytes, periods: int, classes: int) -> tuple[Floats, Floats, Ints, Ints]:
    """Work out once what studies with the same patterns of T (1), R (-1) and gaps share."""
    marks = np.frombuffer(patterns, np.int8).reshape(-1, periods)
    doses, forms = rotation(marks > 0, marks < 0)
    doses_by_class, member = dose_classes(doses, classes)
    return doses_by_class, forms, member, product_positions(member, doses_by_class.shape[1])
