"""Draw sufficient statistics from Sobol points, with the noise of the estimated ratio taken out.

A cell holds the subjects of one sequence who have the same periods. Their numbers are multinomial.
Given those, each cell's mean values are normal, and the squares about the means fall into Wishart
blocks that cells share, as in `sampling_distribution`. So losses are drawn exactly too.

Let b be the generalised least-squares estimate of log T - log R at the true covariance. It is
normal, and independent of all that a shift of the Test values leaves unchanged. Every study is
drawn with b on its true value, and comes with the covariance of the shift that is missing from it.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.engine.batch.cells import Batch
from replicatebe.engine.statistics import REFERENCE, TEST, least_squares
from replicatebe.models.inference import Difference
from replicatebe.rules.estimates import (
    Estimators,
    VarianceEstimate,
    anova_variance,
    contrast_weights,
    mean_contrast,
    replicate_weights,
)
from replicatebe.simulation.generator import Reducer, TrueParameters, model_estimates, reducer_of
from replicatebe.simulation.sampling_distribution import cholesky_factor, wishart_root
from replicatebe.simulation.scenario import Scenario, doses_due
from replicatebe.simulation.sobol import Points
from replicatebe.simulation.spec import SimulatedEndpoint, SimulationSpec

NOBODY_LEFT = 1e-14  # what rounding leaves of a chance


class SharedSquares(NamedTuple):
    """A Wishart block. Every estimate treats its cells alike, so one of them is given it all."""

    repeats: Floats  # (cells,): how many independent sets of its combinations a subject has
    factor: Floats  # (endpoints * periods, rank): in the periods of the first cell with repeats


class CellLayout(NamedTuple):
    """What a spec fixes about its cells. Their values run over endpoints, and then periods."""

    reducer: Reducer
    due: Bools  # (2, sequences, periods): Test and Reference
    given: Bools  # (2, cells, periods): those of them that have a value
    blocks: list[SharedSquares]
    factor: Floats  # (cells, values, values): a root of a subject's covariance; zero in its gaps
    whitened: (
        Floats  # (cells, values, effects): X over that root, with the treatments' effects last
    )
    counts: Floats | None  # (cells, 1), if the spec gives each subject's losses


@functools.lru_cache(maxsize=32)
def layout_of(spec: SimulationSpec) -> CellLayout:
    """Tabulate the cells."""
    reducer, counts = _cells(spec)
    due, endpoints = doses_due(spec.design.sequences), len(spec.endpoints)
    given = due[:, reducer.sequence] & reducer.observed
    loadings = np.array([TrueParameters.of(each.scenario).loadings for each in spec.endpoints])
    has_value = np.tile(given.any(axis=0), endpoints)
    covariance = np.einsum("espz,fsqz,ef->sepfq", loadings, loadings, np.array(spec.correlation))
    covariance = covariance.reshape(-1, *[has_value.shape[1]] * 2)[reducer.sequence]
    covariance *= has_value[:, None] & has_value[:, :, None]

    x = np.einsum("ef,cpi->cepif", np.eye(endpoints), reducer.matrix).reshape(*has_value.shape, -1)
    factor, whitened = np.zeros_like(covariance), np.zeros_like(x)
    for cell, marks in enumerate(has_value):
        root = cholesky_factor(covariance[cell])
        factor[cell, :, : root.shape[1]] = root
        # Endpoints with a correlation of 1 cannot move apart, so they keep their noise.
        if root.shape[1] == marks.sum():
            whitened[cell, : root.shape[1]] = np.linalg.solve(root[marks], x[cell, marks])
    if not all(whitened[has_value.any(axis=1)].any(axis=(1, 2))):
        whitened[:] = 0

    blocks = []
    for repeats, combinations, back in _blocks(spec, due[:, reducer.sequence], given, counts):
        rows, values = (np.kron(np.eye(endpoints), matrix) for matrix in (combinations, back))
        root = cholesky_factor(rows @ covariance[repeats.astype(bool).argmax()] @ rows.T)
        blocks.append(SharedSquares(repeats, values.T @ root))
    return CellLayout(reducer, due, given, blocks, factor, whitened, counts)


def _cells(spec: SimulationSpec) -> tuple[Reducer, Floats | None]:
    """Give the fewest cells that hold the study, and their counts if the spec fixes them."""
    design = spec.design
    if not spec.subjects:
        return reducer_of(design.design, bool(design.dropout), bool(design.missing)), None
    sequence, codes = np.array(spec.subjects).T
    has_gaps = bool((codes & (codes + 1)).any())
    left_early = bool((codes < 2 ** len(design.sequences[0]) - 1).any())
    reducer = reducer_of(design.design, left_early and not has_gaps, has_gaps)
    cell = sequence * reducer.place.max() + reducer.place[codes]
    return reducer, np.bincount(cell, minlength=len(reducer.sequence))[:, None].astype(float)


def _blocks(
    spec: SimulationSpec, due: Bools, given: Bools, counts: Floats | None
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Give each block's repeats, its combinations of periods, and the values that they stand for.

    The blocks that matter most to a scaled rule come first.
    """
    doses, used = given.sum(axis=2), given.any(axis=(0, 2))
    if counts is not None:
        used &= counts[:, 0] > 0
    has_both = doses.all(axis=0)
    sides = [used]
    if any(endpoint.rule.require_both for endpoint in spec.endpoints):
        sides = [used & has_both, used & ~has_both]

    def contrasts(treatment: int) -> Iterator[tuple[Floats, Floats, Floats]]:
        pair = replicate_weights(due[treatment].T).T
        has_pair = pair.any(axis=1) & (given[treatment] | (pair == 0)).all(axis=1)
        # The last dose against the others has no part in the first against the second.
        marks, count = given[treatment], doses[treatment][:, None]
        last = marks * (1.0 - count * (marks.cumsum(axis=1) == count))
        kinds = (has_pair, pair), ((doses[treatment] - 1).clip(0) - has_pair, last)
        for (repeats, weights), side in itertools.product(kinds, sides):
            if (cells := np.flatnonzero(repeats * side)).size:
                unit = weights[cells[:1]] / np.linalg.norm(weights[cells[0]])
                yield 1.0 * repeats * side, unit, unit

    yield from contrasts(REFERENCE)
    # No comparison within subjects sees a subject's mean of Reference.
    kept = 1 + any(endpoint.method.model != "A" for endpoint in spec.endpoints)
    used = used & (has_both | (kept == 2))
    classes = np.vstack([(given == due).all(axis=(0, 2)), doses]).T
    for each in sorted(set(map(tuple, classes[used].tolist())), reverse=True):
        member = used & (classes == each).all(axis=1)
        marks = given[:, member.argmax()] * 1.0
        test, reference = marks / marks.sum(axis=1, keepdims=True).clip(1)
        combinations, back = [test - reference, reference], [marks[TEST], marks.sum(axis=0)]
        yield 1.0 * member, np.array(combinations[:kept]), np.array(back[:kept])
    yield from contrasts(TEST)


class CellMoments(NamedTuple):
    """One endpoint of a batch of studies, as `Cells.reduce` takes it."""

    layout: CellLayout
    counts: Floats
    sums: Floats
    squares: Floats

    def batch(self, with_both: bool) -> Batch:
        """Reduce all the subjects, or those who have both Test and Reference."""
        moments = self.counts, self.sums, self.squares
        if with_both:
            has_both = self.layout.given.any(axis=2).all(axis=0)
            return self.layout.reducer.cells.reduce(*((each.T * has_both).T for each in moments))
        return self.layout.reducer.cells.reduce(*moments)

    def one_way(self, weights: Floats) -> tuple[Floats, Floats, VarianceEstimate]:
        """Analyse a contrast (periods, sequences) by sequence, as `Subjects` does."""
        sequence = self.layout.reducer.sequence
        by_cell = weights.T[sequence]
        cells = np.flatnonzero((self.layout.reducer.observed | (by_cell == 0)).all(axis=1))
        member = 1.0 * (np.flatnonzero(weights.any(axis=0))[:, None] == sequence[cells])
        by_cell, counts = by_cell[cells], member @ self.counts[cells]
        totals = member @ np.einsum("cp,cpb->cb", by_cell, self.sums[cells])
        means = totals / counts.clip(1)
        products = by_cell[:, None] * by_cell[:, :, None]
        squares = np.einsum("cpq,cpqb->b", products, self.squares[cells])
        df = (counts - 1).clip(0).sum(axis=0)
        df = np.where(df > 0, df, np.nan)
        variance = (squares - (totals * means).sum(axis=0)).clip(0) / df
        return counts.T, means.T, VarianceEstimate(variance, df)

    def estimators(self, endpoint: SimulatedEndpoint, boundary: Bools) -> Estimators:
        """Give the estimates. Fits that end on the boundary are marked."""
        due = self.layout.due.swapaxes(1, 2)
        statistics, fit = model_estimates(
            self.batch, endpoint.method, endpoint.rule.require_both, boundary
        )

        def contrast() -> Difference:
            counts, means, spread = self.one_way(contrast_weights(*due))
            return mean_contrast(counts, means, spread, np.zeros(counts.shape[1], int))

        def by_contrasts(treatment: int) -> VarianceEstimate:
            square, df = self.one_way(replicate_weights(due[treatment]))[2]
            return VarianceEstimate(square / 2, df)

        return Estimators(
            len(boundary), contrast, by_contrasts, lambda t: anova_variance(statistics(), t), fit
        )


def draw_cells(
    spec: SimulationSpec, points: Points, sizes: Ints | None = None
) -> tuple[list[CellMoments], Floats]:
    """Draw each endpoint, and give (endpoints, endpoints, studies or 1) the shifts' covariance.

    sizes: (sequences, studies), if they differ from the spec's.
    """
    layout, endpoints, studies = layout_of(spec), len(spec.endpoints), points.count
    counts = layout.counts
    if counts is None:
        sizes = np.array(spec.design.sizes)[:, None] if sizes is None else sizes
        counts = _counts(spec.design, layout.reducer, sizes, points)
    df = (counts - 1).clip(0)
    roots = [
        wishart_root(points, block.factor, block.repeats @ df, studies) for block in layout.blocks
    ]
    noise, errors, covariance = _noise_of_means(layout, counts, points, endpoints)

    counts, moments = np.broadcast_to(counts, (len(counts), studies)), []
    for index, endpoint in enumerate(spec.endpoints):
        periods = slice(index * layout.due.shape[2], (index + 1) * layout.due.shape[2])
        means = noise[:, periods] / np.sqrt(counts.clip(1))[:, None]
        means += layout.given[TEST, ..., None] * (np.log(endpoint.scenario.ratio) - errors[index])
        sums = means * counts[:, None]
        squares = sums[:, None] * means[:, :, None]
        for block, root in zip(layout.blocks, roots, strict=True):
            cell = block.repeats.astype(bool).argmax()
            squares[cell] += np.einsum("prb,qrb->pqb", root[periods], root[periods])
        moments.append(CellMoments(layout, counts, sums, squares))
    return moments, covariance


def _counts(design: Scenario, reducer: Reducer, sizes: Ints, points: Points) -> Floats:
    """Share each sequence's subjects among its cells, one binomial after another."""
    if not (design.dropout or design.missing):
        return sizes.astype(float)
    observed = reducer.observed[: reducer.place.max()]
    periods = np.arange(observed.shape[1])
    attended = periods <= periods[:, None]  # by the last period attended
    last = -np.diff((1 - design.dropout) ** periods, append=0)
    seen = attended * (1 - design.missing)
    chances = np.where(observed[:, None], seen, 1 - seen).prod(axis=2) @ last

    counts, left, rest = np.zeros((len(sizes), len(chances), points.count)), list(sizes), 1.0
    for pattern, chance in enumerate(chances):
        for sequence, subjects in enumerate(left):
            counts[sequence, pattern] = subjects
            if rest - chance > NOBODY_LEFT:
                counts[sequence, pattern] = points.binomial(subjects, chance / rest)
            left[sequence] = subjects - counts[sequence, pattern].astype(int)
        rest -= chance
    return counts.reshape(-1, points.count)


def _noise_of_means(
    layout: CellLayout, counts: Floats, points: Points, endpoints: int
) -> tuple[Floats, Floats, Floats]:
    """Give (cells, values, studies) the noise for one subject, and b's error and covariance."""
    whitened, effects = layout.whitened, layout.whitened.shape[2]
    is_drawn = layout.factor.any(axis=1)
    normals = np.zeros((*is_drawn.shape, points.count))
    products = np.zeros((effects + 1, effects + 1, counts.shape[1]))
    products[:-1, :-1] = np.einsum("cvi,cvj->ijc", whitened, whitened) @ counts
    if counts.shape[1] > 1:
        normals[is_drawn] = [points.standard_normal() for _ in range(is_drawn.sum())]
        weighted = (normals * np.sqrt(counts)[:, None]).reshape(is_drawn.size, -1)
        scores = np.einsum("ri,rb->ib", whitened.reshape(is_drawn.size, -1), weighted)
        products[-1, :-1] = products[:-1, -1] = scores
    fitted = least_squares(products)
    if counts.shape[1] == 1:
        # No estimate sees what the fixed effects explain, so only the few residuals are drawn.
        is_drawn &= counts > 0
        x = (whitened * np.sqrt(counts)[:, None])[is_drawn]
        residuals = np.eye(len(x)) - x @ fitted.inverse[..., 0] @ x.T
        for column in cholesky_factor(residuals, np.full(len(x), 1e4)).T:
            normals[is_drawn] += np.outer(column, points.standard_normal())
    treatments = slice(-endpoints, None)
    errors, covariance = fitted.coefficients[treatments], fitted.inverse[treatments, treatments]
    return layout.factor @ normals, errors, covariance
