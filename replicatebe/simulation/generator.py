"""Draw subject-level data.

Studies come in chunks, each seeded from the seed and its index, and within a chunk one after
another. So a study's values depend on the seed and its number alone.
"""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from replicatebe import _checks
from replicatebe._arrays import Bools, Floats
from replicatebe.models.inference import variance_from_cv
from replicatebe.rules.estimates import Subjects
from replicatebe.simulation.scenario import Scenario, require_scenario

# These two decide which random numbers each study gets, so changing them changes every result.
LARGEST_CHUNK = 1024
VALUES_PER_CHUNK = 2**19
REFERENCE_MEAN = 100.0
ALONE = np.ones((1, 1))  # the mixing of a single endpoint


class Stream(enum.IntEnum):
    """What a stream of random numbers is for. The numbers are part of every seed's figures."""

    VALUES, GAPS, TRUTH, STATISTICS = range(4)


def chunk_size(scenario: Scenario) -> int:
    """Give the number of studies in a chunk, fewer for large ones so that memory stays flat."""
    values = sum(scenario.sizes) * len(scenario.sequences[0])
    return max(1, min(LARGEST_CHUNK, VALUES_PER_CHUNK // values))


def is_test_period(scenario: Scenario) -> Bools:
    """Mark (sequences, periods) where Test is given."""
    return np.array([list(sequence) for sequence in scenario.sequences]) == "T"


class TrueParameters(NamedTuple):
    """Each value's mean, and what a standard normal adds to it. All are (sequences, periods)."""

    mean: Floats  # about that of Reference
    within: Floats  # of the value's within-subject normal
    first: Floats  # of the subject's first, which is the effect under Test
    second: Floats  # of the second, which is the rest of the effect under Reference

    @classmethod
    def of(cls, scenario: Scenario) -> "TrueParameters":
        """Tabulate a scenario."""
        test, rho = is_test_period(scenario), scenario.rho
        wt, wr, bt, br = np.sqrt(
            variance_from_cv([scenario.cv_wt, scenario.cv_wr, scenario.cv_bt, scenario.cv_br])
        )
        return cls(
            math.log(scenario.ratio) * test + np.array(scenario.period_effects or 0.0),
            np.where(test, wt, wr),
            np.where(test, bt, br * rho),
            np.where(test, 0, br * math.sqrt(1 - rho**2)),
        )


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
    test = np.ascontiguousarray(is_test_period(design)[sequence].T)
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
        return Subjects(values, observed, test, ~test, sequence)

    return list(map(endpoint, scenarios, mixing))


def generate(scenario: Scenario, seed: int = 1, *, run: int = 0) -> pd.DataFrame:
    """Draw one study. Its response is PK, which is NaN where a value was lost.

    Args:
        scenario: The design and the true values.
        seed: Any whole number from 0.
        run: Which of the studies that `simulate` draws from this seed, counting from 0.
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
            "treatment": np.where(drawn.test.T.ravel(), "T", "R"),
            "PK": values.T.ravel(),
        }
    )
    return table.drop(columns=["sequence", "period"]) if periods == 1 else table
