"""Draw one chunk of a job's studies, and estimate what each endpoint's rule needs."""

import functools
from typing import Any

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe.models.inference import Difference
from replicatebe.rules.estimates import Estimators, RuleEstimates, VarianceEstimate, gather
from replicatebe.rules.rule import regulation
from replicatebe.simulation.batch import source_of_subjects
from replicatebe.simulation.forms import has_forms, needed_forms, source_of_statistics
from replicatebe.simulation.generator import Use, chunk_size, draw_subjects, stream
from replicatebe.simulation.job import Matrix, SimulatedEndpoint, SimulationSpec
from replicatebe.simulation.law import (
    SamplingDistribution,
    draw_statistics,
    law,
    root,
    wishart_root,
)
from replicatebe.simulation.workers import Shape


def shape(job: SimulationSpec) -> Shape:
    """Make tasks of some tens of milliseconds, from chunks that each take a few."""
    if job.draw == "subjects":
        return Shape(chunk_size(job.design), 4)
    return Shape(50_000 if is_quick(job) else 4096, 1)


def is_quick(job: SimulationSpec) -> bool:
    """Say whether statistics are drawn and go through fixed forms alone."""
    return job.draw == "statistics" and all(has_forms(own.method) for own in job.endpoints)


def analyse(
    job: SimulationSpec, key: tuple[int, ...], count: int, times: Any = 1.0
) -> tuple[list[RuleEstimates], Bools]:
    """Give each endpoint's estimates, and mark (endpoints, studies) the fits on the boundary.

    times: if statistics are drawn, how many times the job's subjects each study has.
    """
    boundary = np.zeros((len(job.endpoints), count), dtype=bool)
    mixing = root(np.array(job.correlation))
    if job.draw == "statistics":
        random = stream(job.seed, *key, Use.STATISTICS)
        drawn = draw_statistics(_law(job.endpoints, job.correlation), random, count, times)
        sources = [
            source_of_statistics(own.scenario, own.method, statistics, marks)
            for own, statistics, marks in zip(job.endpoints, drawn, boundary, strict=True)
        ]
    else:
        scenarios = [own.scenario for own in job.endpoints]
        each = draw_subjects(scenarios, mixing, job.seed, key, count)
        sources = [
            source_of_subjects(own.scenario, own.method, own.rule.require_both, subjects, marks)
            for own, subjects, marks in zip(job.endpoints, each, boundary, strict=True)
        ]
    if job.endpoints[0].doubt is not None:
        sources = _with_doubts(job, sources, mixing, stream(job.seed, *key, Use.TRUTH))
    rules = [regulation(own.rule) for own in job.endpoints]
    return list(map(gather, rules, sources)), boundary


@functools.lru_cache(maxsize=16)
def _law(endpoints: tuple[SimulatedEndpoint, ...], correlation: Matrix) -> SamplingDistribution:
    forms = [needed_forms(own.scenario, regulation(own.rule), own.method) for own in endpoints]
    between = any(own.method.model != "A" for own in endpoints)
    return law([own.scenario for own in endpoints], np.array(correlation), forms, between=between)


def _with_doubts(
    job: SimulationSpec, sources: list[Estimators], mixing: Floats, random: np.random.Generator
) -> list[Estimators]:
    """Give each study a truth of its own. The pilot's endpoints are correlated as the study's."""
    doubts = [own.doubt for own in job.endpoints if own.doubt is not None]
    count, df = sources[0].studies, doubts[0].df
    errors = np.einsum("ek,kb->eb", mixing, random.standard_normal((mixing.shape[1], count)))
    scales = np.ones_like(errors)
    if df is not None:
        scales = np.sqrt(df / np.square(wishart_root(random, mixing, df, count)).sum(axis=1))
    return [
        _rescaled(source, np.log(own.scenario.ratio), doubt.se * error, scale)
        for own, doubt, source, error, scale in zip(
            job.endpoints, doubts, sources, errors, scales, strict=True
        )
    ]


def _rescaled(source: Estimators, centre: float, error: Floats, scale: Floats) -> Estimators:
    """Move each study's log ratio by `error`, and then stretch all about `centre`.

    Every estimate follows a shift and a stretch of the data exactly, so nothing is drawn again.
    """

    def difference(own: Difference) -> Difference:
        return Difference(centre + scale * (own.estimate - centre + error), scale * own.se, own.df)

    def spread(own: VarianceEstimate) -> VarianceEstimate:
        return VarianceEstimate(scale**2 * own.variance, own.df)

    return Estimators(
        source.studies,
        lambda: difference(source.contrast()),
        lambda treatment: spread(source.spread_by_contrasts(treatment)),
        lambda treatment: spread(source.spread_by_anova(treatment)),
        lambda needed: difference(source.fit(needed)),
    )
