"""Simulate many studies in chunks, apply each endpoint's rule, and count how many pass.

With a precision, each study contributes its chance of passing instead; see `chances`.
"""

import dataclasses
import functools
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.models.inference import cv_from_variance
from replicatebe.rules.decisions import decide, true_upper_limit
from replicatebe.rules.estimates import (
    RuleEstimates,
    Subjects,
    gather,
)
from replicatebe.rules.rule import Rule, regulation
from replicatebe.simulation.chances import integral_of, integrated_rate
from replicatebe.simulation.generator import (
    Stream,
    chunk_size,
    draw_subjects,
    estimators_from_subjects,
    stream,
)
from replicatebe.simulation.results import PassRate, binomial_se, result_fields
from replicatebe.simulation.sampling_distribution import (
    SamplingDistribution,
    cholesky_factor,
    distribution_of,
    draw_statistics,
    estimators_from_statistics,
    is_regression,
    needed_forms,
)
from replicatebe.simulation.scenario import Scenario
from replicatebe.simulation.spec import Matrix, SimulatedEndpoint, SimulationSpec
from replicatebe.simulation.uncertainty import with_uncertainty
from replicatebe.simulation.workers import Chunking, in_chunks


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


def subjects_of(
    spec: SimulationSpec, key: tuple[int, ...], count: int, sizes: tuple[int, ...] | None = None
) -> list[Subjects]:
    """Draw each endpoint's subjects. The arguments are those of `draw_subjects`."""
    scenarios = [endpoint.scenario for endpoint in spec.endpoints]
    mixing = cholesky_factor(np.array(spec.correlation))
    return draw_subjects(scenarios, mixing, spec.seed, key, count, sizes)


def analyse(
    spec: SimulationSpec, key: tuple[int, ...], count: int, size_factor: Any = 1.0
) -> tuple[list[RuleEstimates], Bools]:
    """Give each endpoint's estimates, and mark (endpoints, studies) the fits on the boundary.

    size_factor: if statistics are drawn, each study's subjects as a multiple of the spec's.
    """
    boundary = np.zeros((len(spec.endpoints), count), dtype=bool)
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
        each = subjects_of(spec, key, count)
        by_endpoint = [
            estimators_from_subjects(
                endpoint.scenario, endpoint.method, endpoint.rule.require_both, subjects, marks
            )
            for endpoint, subjects, marks in zip(spec.endpoints, each, boundary, strict=True)
        ]
    if spec.endpoints[0].uncertainty is not None:
        by_endpoint = with_uncertainty(spec, by_endpoint, stream(spec.seed, *key, Stream.TRUTH))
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


ON_THE_LIMIT = "The true ratio is the upper limit that the rule gives at the true CVwR."


class Tally(NamedTuple):
    """What some studies came to."""

    counts: Ints  # of studies: passed, failed, on the boundary, and passed by each endpoint
    kept: Floats  # (11, studies kept): the first endpoint's estimates, and its mark of the boundary


def _run_chunk(spec: SimulationSpec, chunk: int, count: int) -> Tally:
    estimates, boundary = analyse(spec, (chunk,), count)
    with np.errstate(over="ignore"):  # a small pilot allows a variance of any size
        decisions = list(map(decide, (endpoint.rule for endpoint in spec.endpoints), estimates))
    each = np.array([decision.passed for decision in decisions])
    passed, failed = each.all(axis=0), np.any([decision.failed for decision in decisions], axis=0)
    counts = np.array([np.count_nonzero(marks) for marks in (passed, failed, boundary, *each)])
    if spec.keep == "none":
        return Tally(counts, np.empty((0, 0)))
    first = np.vstack([estimates[0].to_array(), boundary[0]])
    return Tally(counts, first if spec.keep == "all" else first[:, passed])


def run(spec: SimulationSpec, executor: Executor | None) -> Tally:
    """Simulate. The outcome does not depend on the executor or on the order of its work."""
    counts, kept = np.zeros(3 + len(spec.endpoints), np.int64), {}
    work = functools.partial(_run_chunk, spec)
    with in_chunks(work, spec.runs, chunking(spec), executor) as finished:
        for chunk, tally in finished:
            counts += tally.counts
            if spec.keep != "none" or chunk == 0:
                kept[chunk] = tally.kept
    return Tally(counts, np.concatenate([kept[chunk] for chunk in sorted(kept)], axis=1))


def pass_rate(spec: SimulationSpec, executor: Executor | None) -> PassRate:
    """Simulate, and describe the outcome."""
    if spec.precision:
        return integrated_rate(spec, integral_of(spec, executor).refine(spec.precision))
    tally = run(spec, executor)
    passes, failed, boundary, *each = map(int, tally.counts)
    alone = {
        endpoint.name: count / spec.runs
        for endpoint, count in zip(spec.endpoints, each, strict=True)
    }
    return PassRate(
        quantity="pass rate",
        probability=passes / spec.runs,
        se=binomial_se(passes, spec.runs),
        method="simulation",
        passes=passes,
        failed=failed,
        boundary=boundary,
        endpoints=alone if spec.is_joint else None,
        studies=_study_table(spec.endpoints[0].rule, tally) if spec.keep == "all" else None,
        **result_fields(spec, spec.runs),
    )


def simulate(
    scenario: Scenario,
    rule: str | Rule = "fda",
    *,
    runs: int = 100_000,
    seed: int = 1,
    executor: Executor | None = None,
    studies: bool = False,
    draw: str = "subjects",
) -> PassRate:
    """Draw studies, give each the analysis of `assess`, and count how many pass.

    Args:
        scenario: The design and the true values.
        rule: A rule or its name.
        runs: How many studies.
        seed: The same seed gives the same answer on any number of workers.
        executor: Where to work; by default on every core of this machine.
        studies: Also keep a row for each study. If subjects were drawn,
            `generate(scenario, seed, run=row)` is its data.
        draw: "subjects", or "statistics" to draw each study's sufficient statistics instead. That
            is exact and much faster, but cannot model dropouts.

    Examples:
        >>> rate = rbe.simulate(rbe.Scenario(n=24, cv=0.3), "ema-hvd", runs=2000, studies=True)
        >>> len(rate.studies)
        2000
    """
    spec = SimulationSpec.of(scenario, rule, runs, seed, draw)
    return pass_rate(spec.keeping_studies(studies), executor)


def _study_table(rule: Rule, tally: Tally) -> pd.DataFrame:
    estimates = RuleEstimates.from_array(tally.kept[:-1])
    decision = decide(rule, estimates)
    columns = {
        "passed": decision.passed,
        "failed": decision.failed,
        "boundary": tally.kept[-1] > 0,
        "scaled": decision.scaled,
        "ratio": np.exp(decision.difference.estimate),
        "lower": decision.interval[0],
        "upper": decision.interval[1],
        **decision.difference._asdict(),
        "cv_wr": cv_from_variance(estimates.reference.variance),
        "howe_bound": decision.howe_bound,
    }
    return pd.DataFrame(columns).rename_axis("run")


def on_the_limit(spec: SimulationSpec) -> SimulationSpec:
    """Put the true ratio of a spec's one endpoint on its rule's upper limit."""
    ratio = true_upper_limit(spec.endpoints[0].rule, spec.design.cv_wr)
    return spec.changed(lambda scenario: dataclasses.replace(scenario, ratio=ratio))


def type1_error(
    scenario: Scenario,
    rule: str | Rule = "fda",
    *,
    runs: int = 1_000_000,
    seed: int = 1,
    executor: Executor | None = None,
    studies: bool = False,
    draw: str = "subjects",
    precision: float | None = None,
) -> PassRate:
    """Give the chance of passing with the true ratio on the rule's upper limit at the true CVwR.

    Args:
        scenario: The design and the true values. Its ratio is not used.
        rule: A rule or its name.
        runs: How many studies to count, if no precision is given.
        seed: The same seed gives the same answer on any number of workers.
        executor: Where to work; by default on every core of this machine.
        studies: Also keep a row for each counted study.
        draw: As in `simulate`.
        precision: The standard error wanted, as in `power`.

    Examples:
        >>> rate = rbe.type1_error(rbe.Scenario(n=24, cv=0.3), "ema-hvd", precision=1e-4)
        >>> round(rate.probability, 2)
        0.08
    """
    spec = on_the_limit(SimulationSpec.of(scenario, rule, runs, seed, draw)).to_precision(precision)
    result = pass_rate(spec.keeping_studies(studies), executor)
    return dataclasses.replace(result, quantity="type I error", notes=(*result.notes, ON_THE_LIMIT))
