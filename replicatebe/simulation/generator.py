"""Draw subject-level data, and give the estimates that follow from them.

Studies come in chunks, each seeded from the seed and its index, and within a chunk one after
another. So a study's values depend on the seed and its number alone.
"""

import enum
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe import _checks
from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.engine.batch.cells import Batch, Cells
from replicatebe.engine.statistics import TEST, Statistics
from replicatebe.models import anova, mixed
from replicatebe.models.choice import Method
from replicatebe.models.effects import FixedEffects, design_factors, design_terms
from replicatebe.models.inference import Difference, variance_from_cv
from replicatebe.rules.estimates import Estimators, Subjects
from replicatebe.simulation.scenario import Scenario, doses_due, require_scenario

# These two decide which random numbers each study gets, so changing them changes every result.
LARGEST_CHUNK = 1024
VALUES_PER_CHUNK = 2**19
REFERENCE_MEAN = 100.0
ALONE = np.ones((1, 1))  # the mixing of a single endpoint


class Stream(enum.IntEnum):
    """What a stream of random numbers is for. The numbers are part of every seed's figures."""

    VALUES, GAPS, TRUTH, STATISTICS, SCRAMBLES = range(5)


def chunk_size(scenario: Scenario) -> int:
    """Give the number of studies in a chunk, fewer for large ones so that memory stays flat."""
    values = sum(scenario.sizes) * len(scenario.sequences[0])
    return max(1, min(LARGEST_CHUNK, VALUES_PER_CHUNK // values))


class TrueParameters(NamedTuple):
    """Each value's mean, and what a standard normal adds to it. All are (sequences, periods)."""

    mean: Floats  # about that of Reference
    within: Floats  # of the value's within-subject normal
    first: Floats  # of the subject's first, which is the effect under Test
    second: Floats  # of the second, which is the rest of the effect under Reference

    @classmethod
    def of(cls, scenario: Scenario) -> "TrueParameters":
        """Tabulate a scenario."""
        test, rho = doses_due(scenario.sequences)[TEST], scenario.rho
        wt, wr, bt, br = np.sqrt(
            variance_from_cv([scenario.cv_wt, scenario.cv_wr, scenario.cv_bt, scenario.cv_br])
        )
        return cls(
            math.log(scenario.ratio) * test + np.array(scenario.period_effects or 0.0),
            np.where(test, wt, wr),
            np.where(test, bt, br * rho),
            np.where(test, 0, br * math.sqrt(1 - rho**2)),
        )

    @property
    def loadings(self) -> Floats:
        """The same as (sequences, periods, a subject's standard normals)."""
        within = self.within[..., None] * np.eye(self.within.shape[1])
        return np.dstack([within, self.first, self.second])


def stream(seed: int, *key: int) -> np.random.Generator:
    """Give the random numbers for one use in one chunk."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def draw_subjects(
    scenarios: Sequence[Scenario], mixing: Floats, seed: int, key: tuple[int, ...], count: int,
    sizes: tuple[int, ...] | None = None,
) -> list[Subjects]:  # fmt: skip
    """Draw the first studies of a chunk, for endpoints that share their subjects and losses.

    mixing: (endpoints, independent sets of normals), a root of the endpoints' correlations.
    sizes: of the sequences, if they differ from the scenarios'.
    """
    design = scenarios[0]
    sequence = np.repeat(np.arange(len(design.sizes)), sizes or design.sizes)
    test, reference = np.ascontiguousarray(doses_due(design.sequences)[:, sequence].swapaxes(1, 2))
    periods, subjects = test.shape
    shape = (count, mixing.shape[1], periods + 2, subjects)
    normals = stream(seed, *key, Stream.VALUES).standard_normal(shape)

    observed = None
    if design.dropout or design.missing:
        shape_of_gaps = (count, 1 + periods * bool(design.missing), subjects)
        uniforms = stream(seed, *key, Stream.GAPS).random(shape_of_gaps)
        observed = uniforms[:, :1] < (1 - design.dropout) ** np.arange(periods)[:, None]
        if design.missing:
            observed &= uniforms[:, 1:] >= design.missing

    def endpoint(scenario: Scenario, weights: Floats) -> Subjects:
        noise = np.einsum("bkpn,k->bpn", normals, weights) if len(weights) > 1 else normals[:, 0]
        mean, within, first, second = (table[sequence].T for table in TrueParameters.of(scenario))
        values = noise[:, :periods] * within
        values += noise[:, -2:-1] * first
        if second.any():
            values += noise[:, -1:] * second
        values += mean
        if observed is not None:
            values *= observed
        return Subjects(values, observed, test, reference, sequence)

    return list(map(endpoint, scenarios, mixing))


def generate(scenario: Scenario, seed: int = 1, *, run: int = 0) -> pd.DataFrame:
    """Draw one study. Its response is PK, which is NaN where a value was lost.

    Args:
        scenario: The design and the true values.
        seed: Any whole number from 0.
        run: Which of the studies that `simulate` draws from this seed, counting from 0.

    Examples:
        >>> len(rbe.generate(rbe.Scenario(design="TR|RT", n=24), seed=7))
        48
    """
    scenario = require_scenario(scenario)
    chunk, place = divmod(_checks.whole("run", run, 0), chunk_size(scenario))
    seed = _checks.whole("seed", seed, 0)
    (drawn,) = draw_subjects([scenario], ALONE, seed, (chunk,), place + 1)
    return as_table(scenario, drawn, place)


def as_table(scenario: Scenario, drawn: Subjects, place: int) -> pd.DataFrame:
    """Lay out one of some drawn studies as a user's table."""
    values = REFERENCE_MEAN * np.exp(drawn.values[place])
    if drawn.observed is not None:
        values[~drawn.observed[place]] = np.nan
    periods, subjects = values.shape
    table = pd.DataFrame(
        {
            "subject": np.repeat(np.arange(1, subjects + 1), periods),
            "sequence": np.repeat(np.array(scenario.sequences)[drawn.cell], periods),
            "period": np.tile(np.arange(1, periods + 1), subjects),
            "treatment": np.select([drawn.test, drawn.reference], ["T", "R"], "X").T.ravel(),
            "PK": values.T.ravel(),
        }
    )
    return table.drop(columns=["sequence", "period"]) if periods == 1 else table


class Reducer(NamedTuple):
    """Sorts simulated subjects into cells, by sequence and by which periods they have."""

    cells: Cells
    place: Ints  # of each pattern of periods, read as a binary number; one past the last for none
    sequence: Ints  # of each cell
    observed: Bools  # (cells, periods)
    matrix: Floats  # (cells, periods, effects): X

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
    return reducer_of(scenario.design, bool(scenario.dropout), bool(scenario.missing))


@functools.lru_cache(maxsize=16)
def reducer_of(design: str, dropout: bool, missing: bool) -> Reducer:
    """Tabulate the cells of a design with these kinds of loss."""
    scenario = Scenario(design=design)
    test, reference = doses_due(scenario.sequences)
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
    test, reference = test[sequence], reference[sequence]
    factors = design_factors(list(scenario.sequences), sequence, tuple(range(periods)), test)
    effects = FixedEffects(design_terms(periods == 1, grouped=False), factors)
    matrix = effects.matrix(test.shape)[..., :-1]
    cells = Cells.of(matrix, test & observed, reference & observed)
    return Reducer(cells, place, sequence, observed, matrix)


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
    batch = functools.partial(reduced, scenario, subjects)
    return Estimators.of(subjects, *model_estimates(batch, method, require_both, boundary))


def model_estimates(
    reduce: Callable[[bool], Batch], method: Method, require_both: bool, boundary: Bools
) -> tuple[Callable[[], Statistics], Callable[[Bools], Difference]]:
    """Give functions for all the subjects' statistics, and for the model's fit.

    reduce: gives all the subjects, or if told True those who have both Test and Reference.
    """
    batch = functools.cache(reduce)

    @functools.cache
    def statistics(with_both: bool) -> Statistics:
        return batch(with_both).statistics()

    def fit(needed: Bools) -> Difference:
        if method.mixed:
            return fit_mixed(batch(require_both), needed, method, boundary)
        return anova.batch_difference(statistics(require_both), method.model)

    return lambda: statistics(False), fit


def fit_mixed(batch: Batch, needed: Bools, method: Method, boundary: Bools) -> Difference:
    """Fit a mixed model to the marked studies."""
    figures = np.full((3, len(needed)), np.nan)
    if needed.any():
        part = batch if needed.all() else batch.select(np.flatnonzero(needed))
        figures[:, needed], boundary[needed] = mixed.batch_difference(
            part, method.model, method.df, capacity=LARGEST_CHUNK
        )
    return Difference(*figures)
