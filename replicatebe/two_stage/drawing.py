"""Draw and analyse the stages of one chunk of simulated studies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from replicatebe._arrays import Floats, Ints
from replicatebe.models.inference import Difference
from replicatebe.rules.estimates import Subjects
from replicatebe.simulation.batch import fit_marked, least_squares, reduced
from replicatebe.simulation.chunks import analyse
from replicatebe.simulation.forms import regressions
from replicatebe.simulation.generator import draw_subjects
from replicatebe.simulation.job import SimulatedEndpoint, SimulationSpec
from replicatebe.simulation.law import root
from replicatebe.two_stage.stages import Anova, Stage

# Stage 2 is drawn in pieces of about so many blocks. This is part of every seed's figures.
BLOCKS = 2**15


def first_stage(job: SimulationSpec, chunk: int, count: int) -> list[Stage]:
    """Give each endpoint's stage 1, which is the study that `simulate` draws."""
    if job.draw == "statistics":
        return _of_statistics(job, (chunk,), count, 1.0)
    drawn = _subjects(job, (chunk,), count)
    return [_of_subjects(own, each) for own, each in zip(job.endpoints, drawn, strict=True)]


def second_stage(job: SimulationSpec, chunk: int, n2: Ints) -> list[Stage]:
    """Give each endpoint's stage 2, for studies of these sizes."""
    if job.draw == "statistics":
        base = job.sized((2,) * len(job.design.sizes))
        return _of_statistics(base, (chunk, 0), len(n2), n2 / sum(base.design.sizes))
    parts: list[list[Floats]] = [[] for _ in job.endpoints]
    for owner, drawn in second_subjects(job, chunk, n2):
        for own, each, found in zip(job.endpoints, drawn, parts, strict=True):
            found.append(_of_subjects(own, each, owner).to_array())
    return [Stage.from_array(np.hstack(found)) for found in parts]


def second_subjects(
    job: SimulationSpec, chunk: int, n2: Ints
) -> Iterator[tuple[Ints, list[Subjects]]]:
    """Draw blocks of one subject for each sequence, and number the study that owns each block.

    They come study after study, so that none depends on those that follow it.
    """
    sequences = len(job.design.sizes)
    blocks = -(-n2 // sequences)
    piece = (blocks.cumsum() - blocks) // BLOCKS
    for number in np.unique(piece):
        own, spare = blocks[piece == number], (blocks * sequences - n2)[piece == number]
        drawn = _subjects(job, (chunk, int(number)), own.sum(), (1,) * sequences)
        given = drawn[0].observed
        observed = np.ones(drawn[0].values.shape, bool) if given is None else given.copy()
        observed[own.cumsum() - 1] &= np.arange(sequences) < sequences - spare[:, None, None]
        yield np.repeat(np.arange(len(own)), own), [replace(s, observed=observed) for s in drawn]


def _subjects(
    job: SimulationSpec, key: tuple[int, ...], count: int, sizes: tuple[int, ...] | None = None
) -> list[Subjects]:
    scenarios, mixing = [own.scenario for own in job.endpoints], root(np.array(job.correlation))
    return draw_subjects(scenarios, mixing, job.seed, key, count, sizes)


def _of_subjects(own: SimulatedEndpoint, subjects: Subjects, owner: Ints | None = None) -> Stage:
    batch = reduced(own.scenario, subjects, own.rule.require_both, owner)
    statistics, method = batch.statistics(), own.method
    everyone = np.ones(statistics.subjects.shape[1], bool)
    if method.mixed:
        difference = fit_marked(batch, everyone, method, ~everyone)
    else:
        difference = least_squares(statistics, method)
    return Stage.of(difference, statistics, own.scenario.design == "parallel")


def _of_statistics(
    job: SimulationSpec, key: tuple[int, ...], count: int, times: Any
) -> list[Stage]:
    """times: how many times the job's subjects each study has."""
    model, each = regressions(job.design).model, np.broadcast_to(times, count)
    subjects, factor, df = sum(job.design.sizes) * each, model.factor / each, model.df_at(each)

    def stage(difference: Difference) -> Stage:
        # Only Potvin's methods use more of the ANOVA than its factor, and their model is the ANOVA.
        squares = np.where(df > 0, difference.se**2 / factor * df, 0)
        return Stage(difference, Anova(difference.estimate, factor, squares, df), *[subjects] * 2)

    return [stage(evidence.model) for evidence in analyse(job, key, count, times)[0]]
