"""The estimates of a chunk of studies whose subjects were drawn."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.engine.batch.cells import Batch, Cells
from replicatebe.engine.statistics import Statistics
from replicatebe.models import anova, mixed, parallel
from replicatebe.models.choice import Method
from replicatebe.models.effects import FixedEffects, design_factors, design_terms
from replicatebe.models.inference import Difference
from replicatebe.rules.estimates import Estimators, Subjects
from replicatebe.simulation.generator import LARGEST_CHUNK, is_test_period
from replicatebe.simulation.scenario import Scenario


class Reducer(NamedTuple):
    """Sorts simulated subjects into cells, by sequence and by which periods they have."""

    cells: Cells
    place: Ints  # of each pattern of periods, read as a binary number; one past the last for none

    def reduce(self, subjects: Subjects, observed: Bools | None, owner: Ints | None) -> Batch:
        """Reduce the marked values, which must be all or none of each subject's.

        owner: if a study's subjects fill several rows of `subjects`, each row's study, in order.
        """
        if observed is None:
            return self._reduce_complete(subjects)
        studies, periods, _ = subjects.values.shape
        owner = np.arange(studies) if owner is None else owner
        studies = owner[-1] + 1
        cells, patterns = self.cells.member.shape[1], self.place.max()
        pattern = self.place[np.einsum("bpn,p->bn", observed, 1 << np.arange(periods))]
        cell = np.where(pattern < patterns, subjects.cell * patterns + pattern, cells)
        index = (cell * studies + owner[:, None]).ravel()

        def total(values: Floats | None) -> Any:
            return np.bincount(index, values, (cells + 1) * studies).reshape(-1, studies)[:-1]

        values = subjects.values.transpose(1, 0, 2).reshape(periods, -1)
        sums = np.stack([total(row) for row in values], axis=1)
        squares = np.empty((cells, periods, periods, studies))
        for p, q in itertools.combinations_with_replacement(range(periods), 2):
            squares[:, p, q] = squares[:, q, p] = total(values[p] * values[q])
        return self.cells.reduce(total(None).astype(float), sums, squares)

    def _reduce_complete(self, subjects: Subjects) -> Batch:
        """Do the same where each cell is one sequence, whose subjects are neighbours."""
        sizes = np.bincount(subjects.cell)
        blocks = np.split(np.ascontiguousarray(subjects.values.T), sizes.cumsum()[:-1])
        sums = np.array([block.sum(axis=0) for block in blocks])
        squares = np.array([np.einsum("npb,nqb->pqb", block, block) for block in blocks])
        return self.cells.reduce(np.outer(sizes, np.ones(sums.shape[-1])), sums, squares)


def reducer(scenario: Scenario) -> Reducer:
    """Tabulate the cells that a scenario can give."""
    return _reducer(scenario.design, bool(scenario.dropout), bool(scenario.missing))


@functools.lru_cache(maxsize=16)
def _reducer(design: str, dropout: bool, missing: bool) -> Reducer:
    scenario = Scenario(design=design)
    test = is_test_period(scenario)
    periods = test.shape[1]
    codes = np.array([2**periods - 1])
    if missing:
        codes = np.arange(2**periods - 1, 0, -1)
    elif dropout:
        codes = 2 ** np.arange(periods, 0, -1) - 1
    place = np.full(2**periods, len(codes))
    place[codes] = np.arange(len(codes))

    sequence = np.repeat(np.arange(len(test)), len(codes))
    observed = np.tile(codes[:, None] >> np.arange(periods) & 1, (len(test), 1)).astype(bool)
    test = test[sequence]
    factors = design_factors(list(scenario.sequences), sequence, tuple(range(periods)), test)
    effects = FixedEffects(design_terms(periods == 1, grouped=False), factors)
    matrix = effects.matrix(test.shape)[..., :-1]
    return Reducer(Cells.of(matrix, test & observed, ~test & observed), place)


def reduced(
    scenario: Scenario, subjects: Subjects, with_both: bool, owner: Ints | None = None
) -> Batch:
    """Reduce all the drawn subjects, or those who have both Test and Reference."""
    observed = subjects.observed
    if with_both:
        everyone = np.ones(subjects.values.shape, bool) if observed is None else observed
        observed = everyone & subjects.with_both()[:, None]
    return reducer(scenario).reduce(subjects, observed, owner)


def estimators_from_subjects(
    scenario: Scenario, method: Method, require_both: bool, subjects: Subjects, boundary: Bools
) -> Estimators:
    """Give the estimates of drawn subjects. Fits that end on the boundary are marked."""
    batch = functools.cache(functools.partial(reduced, scenario, subjects))

    @functools.cache
    def statistics(with_both: bool) -> Statistics:
        return batch(with_both).statistics()

    def fit(needed: Bools) -> Difference:
        if method.mixed:
            return fit_mixed(batch(require_both), needed, method, boundary)
        return fit_fixed_effects(statistics(require_both), method)

    return Estimators.of(subjects, lambda: statistics(False), fit)


def fit_mixed(batch: Batch, needed: Bools, method: Method, boundary: Bools) -> Difference:
    """Fit a mixed model to the marked studies."""
    figures = np.full((3, len(needed)), np.nan)
    if needed.any():
        part = batch if needed.all() else batch.select(np.flatnonzero(needed))
        figures[:, needed], boundary[needed] = mixed.batch_difference(
            part, method.model, method.df, capacity=LARGEST_CHUNK
        )
    return Difference(*figures)


def fit_fixed_effects(statistics: Statistics, method: Method) -> Difference:
    """Fit any other model to every study."""
    if method.model == "A":
        return anova.batch_difference(statistics)
    return parallel.batch_difference(statistics, method.model)
