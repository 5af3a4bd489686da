"""The sufficient statistics of a study, which are a few cross-product matrices.

Each subject's values are rotated into a mean of T, a mean of R, and contrasts within each
treatment. Subjects with the same numbers of T and R values form a class, whose means share one
covariance matrix. So [X y]' V^-1 [X y] is a weighted sum of matrices that do not depend on the
variances, and the work of an iteration does not depend on the number of subjects.

`least_squares` solves a regression from such a matrix with the sweep operator. Sweeping the
columns of X in [X y]'[X y] leaves -(X'X)^-1 in their place, the coefficients in the last column,
and the residual sum of squares in the corner.

`Blocks` arranges one study's statistics for the likelihood. An orthogonal rotation turns a
subject's nT values of Test into sqrt(nT) times their mean and nT - 1 contrasts, and likewise for
Reference. V then falls into independent blocks V_b = Z_b G Z_b' + R_b of at most two values:

    a contrast within T or within R    Z_b = 0
    a subject's two means              Z_b = diag(sqrt(nT), sqrt(nR))

Blocks of one kind share V_b, so only their number and their summed products are kept.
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
    """Give the weights that sum the products about each subject's mean, and their number.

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
    spelled = marks.view(f"V{periods}").ravel().tolist()
    patterns = {each: index for index, each in enumerate(sorted(set(spelled)))}
    pattern = np.array([patterns[each] for each in spelled])
    doses, forms, member, positions = _pattern_forms(b"".join(patterns), periods, classes)
    products = np.zeros((2 + 3 * doses.shape[1], width, width))
    for index in range(len(patterns)):
        block = columns[pattern == index].transpose(1, 0, 2).reshape(periods, -1)
        rotated = (forms[index] @ block).reshape(5, -1, width)
        products[positions[index]] += block.reshape(-1, width).T @ rotated
    subjects = np.bincount(member[pattern], minlength=doses.shape[1]).astype(float)
    return Statistics(products[..., None], subjects[:, None], doses)


@functools.lru_cache(maxsize=64)
def _pattern_forms(
    patterns: bytes, periods: int, classes: int
) -> tuple[Floats, Floats, Ints, Ints]:
    """Work out once what studies with the same patterns of T (1), R (-1) and gaps share."""
    marks = np.frombuffer(patterns, np.int8).reshape(-1, periods)
    doses, forms = rotation(marks > 0, marks < 0)
    doses_by_class, member = dose_classes(doses, classes)
    return doses_by_class, forms, member, product_positions(member, doses_by_class.shape[1])


# A column is aliased when the earlier ones leave less than this share of its sum of squares.
ALIASED = 1e-10


def sweep_column(matrix: Any, column: Any, inverse_pivot: Any) -> Any:
    """Sweep one column of (size, size, ...) in NumPy or JAX. An inverse pivot of 0 removes it."""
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
    It is (effects + 1, studies), or has one column for all the regressions.
    """
    original = products.diagonal().T if scale is None else scale
    products = products.copy()
    inverse_pivots, least = np.zeros(products.shape[1:])[:-1], ALIASED * original
    # This is `sweep_column` in place, which takes half the time.
    for column, inverse_pivot in enumerate(inverse_pivots):
        row = products[column].copy()
        independent = row[column] > least[column]
        products[column] = products[:, column] = 0.0
        if np.count_nonzero(independent):
            np.reciprocal(row[column], out=inverse_pivot, where=independent)
            row[column] = -1.0
            products -= row[:, None] * (row * inverse_pivot)
    residual = products[-1, -1]
    residual = np.where(residual > least[-1], residual, 0.0)
    return LeastSquares(products[:-1, -1], -products[:-1, :-1], residual, inverse_pivots > 0)


class Blocks(NamedTuple):
    """The kinds of block in a study. Axes of length 2 run over Test and Reference."""

    counts: Any  # (kinds,)
    present: Any  # (kinds, 2): the block has a value of this treatment
    loadings: Any  # (kinds, 2): the diagonal of Z_b
    products: Any  # (kinds, 2, 2, columns, columns): the sum of [x y]_s' [x y]_t over the blocks
    residual_df: Any  # N - p


def blocks_of(statistics: Statistics, kept: Bools) -> Blocks:
    """Arrange one study's statistics, with the columns of X that are `kept`."""
    products, subjects = statistics.products[..., 0], statistics.subjects[:, 0]
    doses, effects = statistics.doses, np.count_nonzero(kept)
    if effects < len(kept):
        columns = np.append(kept, True)
        products = products[:, columns][:, :, columns]
    (classes,) = subjects.nonzero()
    counts = np.concatenate([np.maximum(doses - 1, 0) @ subjects, subjects[classes]])
    loadings = np.zeros((len(counts), 2))
    roots = loadings[2:] = np.sqrt(doses.T[classes])
    present = loadings > 0
    present[0, 0], present[1, 1] = counts[0] > 0, counts[1] > 0

    by_kind = np.zeros((len(counts), 2, 2, *products.shape[1:]))
    by_kind[0, 0, 0], by_kind[1, 1, 1] = products[0], products[1]
    tt, tr, rr = products[2:].reshape(3, len(subjects), *products.shape[1:]).take(classes, axis=1)
    by_kind[2:, 0, 0], by_kind[2:, 0, 1], by_kind[2:, 1, 0], by_kind[2:, 1, 1] = tt, tr, tr, rr
    by_kind[2:] *= (roots[:, :, None] * roots[:, None, :])[..., None, None]
    values = sum((doses @ subjects).tolist())
    return Blocks(counts, present, loadings, by_kind, np.array(values - effects))


# Room for two treatments given up to twice, with any gaps.
KINDS = 12
FEWEST_EFFECTS = 8


def padded(blocks: Blocks) -> Blocks:
    """Bring a study to one of a few shapes, so that one compiled program serves all ordinary ones.

    Empty kinds of block are added, and dummy effects in front of the real ones. Each dummy has a
    single value, which is zero and has a variance of 1, so neither -2 REML nor any estimate
    changes.
    """
    kinds, *_, columns = blocks.products.shape
    effects = max(FEWEST_EFFECTS, 1 << (columns - 2).bit_length())
    size, added = KINDS * (kinds // KINDS + 1), effects + 1 - columns
    counts, loadings, present = np.zeros(size), np.zeros((size, 2)), np.zeros((size, 2), bool)
    counts[:kinds], present[:kinds], loadings[:kinds] = blocks[:3]
    products = np.zeros((size, 2, 2, effects + 1, effects + 1))
    products[:kinds, :, :, added:, added:] = blocks.products
    products[-1, 0, 0, :added, :added] = np.eye(added)
    return Blocks(counts, present, loadings, products, blocks.residual_df)
