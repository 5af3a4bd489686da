"""Draw and analyse the stages of one chunk of simulated studies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from replicatebe._arrays import Floats, Ints
from replicatebe.models.inference import Difference
from replicatebe.rules.estimates import Subjects
from replicatebe.simulation.batch import fit_fixed_effects, fit_mixed, reduced
from replicatebe.simulation.chunks import analyse
from replicatebe.simulation.forms import regressions
from replicatebe.simulation.generator import draw_subjects
from replicatebe.simulation.job import SimulatedEndpoint, SimulationSpec
from replicatebe.simulation.law import cholesky_factor
from replicatebe.two_stage.stages import Anova, Stage

# Stage 2 is drawn in pieces of about so many blocks. This is part of every seed's figures.
BLOCKS = 2**15


def first_stage(spec: SimulationSpec, chunk: int, count: int) -> list[Stage]:
    """Give each endpoint's stage 1, which is the study that `simulate` draws."""
    if spec.draw == "statistics":
        return _of_statistics(spec, (chunk,), count, 1.0)
    drawn = _subjects(spec, (chunk,), count)
    return [
        _of_subjects(endpoint, each) for endpoint, each in zip(spec.endpoints, drawn, strict=True)
    ]


def second_stage(spec: SimulationSpec, chunk: int, n2: Ints) -> list[Stage]:
    """Give each endpoint's stage 2, for studies of these sizes."""
    if spec.draw == "statistics":
        base = spec.sized((2,) * len(spec.design.sizes))
        return _of_statistics(base, (chunk, 0), len(n2), n2 / sum(base.design.sizes))
    parts: list[list[Floats]] = [[] for _ in spec.endpoints]
    for owner, drawn in second_subjects(spec, chunk, n2):
        for endpoint, each, part in zip(spec.endpoints, drawn, parts, strict=True):
            part.append(_of_subjects(endpoint, each, owner).to_array())
    return [Stage.from_array(np.hstack(part)) for part in parts]


def second_subjects(
    spec: SimulationSpec, chunk: int, n2: Ints
) -> Iterator[tuple[Ints, list[Subjects]]]:
    """Draw blocks of one subject for each sequence, and number the study that owns each block.

    They come study after study, so that none depends on those that follow it.
    """
    sequences = len(spec.design.sizes)
    blocks = -(-n2 // sequences)
    piece = (blocks.cumsum() - blocks) // BLOCKS
    for number in np.unique(piece):
        in_piece, spare = blocks[piece == number], (blocks * sequences - n2)[piece == number]
        drawn = _subjects(spec, (chunk, int(number)), in_piece.sum(), (1,) * sequences)
        given = drawn[0].observed
        observed = np.ones(drawn[0].values.shape, bool) if given is None else given.copy()
        observed[in_piece.cumsum() - 1] &= np.arange(sequences) < sequences - spare[:, None, None]
        yield (
            np.repeat(np.arange(len(in_piece)), in_piece),
            [replace(s, observed=observed) for s in drawn],
        )


def _subjects(
    spec: SimulationSpec, key: tuple[int, ...], count: int, sizes: tuple[int, ...] | None = None
) -> list[Subjects]:
    scenarios, mixing = (
        [endpoint.scenario for endpoint in spec.endpoints],
        cholesky_factor(np.array(spec.correlation)),
    )
    return draw_subjects(scenarios, mixing, spec.seed, key, count, sizes)


def _of_subjects(
    endpoint: SimulatedEndpoint, subjects: Subjects, owner: Ints | None = None
) -> Stage:
    batch = reduced(endpoint.scenario, subjects, endpoint.rule.require_both, owner)
    statistics, method = batch.statistics(), endpoint.method
    everyone = np.ones(statistics.subjects.shape[1], bool)
    if method.mixed:
        difference = fit_mixed(batch, everyone, method, ~everyone)
    else:
        difference = fit_fixed_effects(statistics, method)
    return Stage.of(difference, statistics, endpoint.scenario.design == "parallel")


def _of_statistics(
    spec: SimulationSpec, key: tuple[int, ...], count: int, size_factor: Any
) -> list[Stage]:
    """times: how many times the job's subjects each study has."""
    model, each = regressions(spec.design).model, np.broadcast_to(size_factor, count)
    subjects, factor, df = sum(spec.design.sizes) * each, model.factor / each, model.scaled_df(each)

    def stage(difference: Difference) -> Stage:
        # Only Potvin's methods use more of the ANOVA than its factor, and their model is the ANOVA.
        squares = np.where(df > 0, difference.se**2 / factor * df, 0)
        return Stage(difference, Anova(difference.estimate, factor, squares, df), *[subjects] * 2)

    return [stage(estimates.model) for estimates in analyse(spec, key, count, size_factor)[0]]
