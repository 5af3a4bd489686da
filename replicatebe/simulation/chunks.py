"""Draw one chunk of a job's studies, and estimate what each endpoint's rule needs."""

import functools
from typing import Any

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe.models.inference import Difference
from replicatebe.rules.estimates import Estimators, RuleEstimates, VarianceEstimate, gather
from replicatebe.rules.rule import regulation
from replicatebe.simulation.batch import estimators_from_subjects
from replicatebe.simulation.forms import estimators_from_statistics, is_regression, needed_forms
from replicatebe.simulation.generator import Stream, chunk_size, draw_subjects, stream
from replicatebe.simulation.job import Matrix, SimulatedEndpoint, SimulationSpec
from replicatebe.simulation.law import (
    SamplingDistribution,
    cholesky_factor,
    distribution_of,
    draw_statistics,
    wishart_root,
)
from replicatebe.simulation.workers import Chunking


def chunking(spec: SimulationSpec) -> Chunking:
    """Make tasks of some tens of milliseconds, from chunks that each take a few."""
    if spec.draw == "subjects":
        return Chunking(chunk_size(spec.design), 4)
    return Chunking(50_000 if has_closed_form(spec) else 4096, 1)


def has_closed_form(spec: SimulationSpec) -> bool:
    """Say whether statistics are drawn and go through fixed forms alone."""
    return spec.draw == "statistics" and all(
        is_regression(endpoint.method) for endpoint in spec.endpoints
    )


def analyse(
    spec: SimulationSpec, key: tuple[int, ...], count: int, size_factor: Any = 1.0
) -> tuple[list[RuleEstimates], Bools]:
    """Give each endpoint's estimates, and mark (endpoints, studies) the fits on the boundary.

    times: if statistics are drawn, how many times the job's subjects each study has.
    """
    boundary = np.zeros((len(spec.endpoints), count), dtype=bool)
    mixing = cholesky_factor(np.array(spec.correlation))
    if spec.draw == "statistics":
        random = stream(spec.seed, *key, Stream.STATISTICS)
        drawn = draw_statistics(
            _distribution(spec.endpoints, spec.correlation), random, count, size_factor
        )
        by_endpoint = [
            estimators_from_statistics(endpoint.scenario, endpoint.method, statistics, marks)
            for endpoint, statistics, marks in zip(spec.endpoints, drawn, boundary, strict=True)
        ]
    else:
        scenarios = [endpoint.scenario for endpoint in spec.endpoints]
        each = draw_subjects(scenarios, mixing, spec.seed, key, count)
        by_endpoint = [
            estimators_from_subjects(
                endpoint.scenario, endpoint.method, endpoint.rule.require_both, subjects, marks
            )
            for endpoint, subjects, marks in zip(spec.endpoints, each, boundary, strict=True)
        ]
    if spec.endpoints[0].uncertainty is not None:
        by_endpoint = _with_uncertainty(
            spec, by_endpoint, mixing, stream(spec.seed, *key, Stream.TRUTH)
        )
    rules = [regulation(endpoint.rule) for endpoint in spec.endpoints]
    return list(map(gather, rules, by_endpoint)), boundary


@functools.lru_cache(maxsize=16)
def _distribution(
    endpoints: tuple[SimulatedEndpoint, ...], correlation: Matrix
) -> SamplingDistribution:
    forms = [
        needed_forms(endpoint.scenario, regulation(endpoint.rule), endpoint.method)
        for endpoint in endpoints
    ]
    between = any(endpoint.method.model != "A" for endpoint in endpoints)
    return distribution_of(
        [endpoint.scenario for endpoint in endpoints], np.array(correlation), forms, between=between
    )


def _with_uncertainty(
    spec: SimulationSpec, by_endpoint: list[Estimators], mixing: Floats, random: np.random.Generator
) -> list[Estimators]:
    """Give each study a truth of its own. The pilot's endpoints are correlated as the study's."""
    uncertainties = [
        endpoint.uncertainty for endpoint in spec.endpoints if endpoint.uncertainty is not None
    ]
    count, df = by_endpoint[0].studies, uncertainties[0].df
    errors = np.einsum("ek,kb->eb", mixing, random.standard_normal((mixing.shape[1], count)))
    scales = np.ones_like(errors)
    if df is not None:
        scales = np.sqrt(df / np.square(wishart_root(random, mixing, df, count)).sum(axis=1))
    return [
        _rescaled(estimators, np.log(endpoint.scenario.ratio), uncertainty.se * error, scale)
        for endpoint, uncertainty, estimators, error, scale in zip(
            spec.endpoints, uncertainties, by_endpoint, errors, scales, strict=True
        )
    ]


def _rescaled(estimators: Estimators, centre: float, error: Floats, scale: Floats) -> Estimators:
    """Move each study's log ratio by `error`, and then stretch all about `centre`.

    Every estimate follows a shift and a stretch of the data exactly, so nothing is drawn again.
    """

    def difference(drawn: Difference) -> Difference:
        return Difference(
            centre + scale * (drawn.estimate - centre + error), scale * drawn.se, drawn.df
        )

    def spread(drawn: VarianceEstimate) -> VarianceEstimate:
        return VarianceEstimate(scale**2 * drawn.variance, drawn.df)

    return Estimators(
        estimators.studies,
        lambda: difference(estimators.contrast()),
        lambda treatment: spread(estimators.spread_by_contrasts(treatment)),
        lambda treatment: spread(estimators.spread_by_anova(treatment)),
        lambda needed: difference(estimators.fit(needed)),
    )
