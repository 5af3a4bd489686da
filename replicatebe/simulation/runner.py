"""Simulate many studies and count how many pass."""

import dataclasses
import functools
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Floats, Ints
from replicatebe.models.inference import cv_from_variance
from replicatebe.rules.decisions import decide, true_upper_limit
from replicatebe.rules.estimates import RuleEstimates
from replicatebe.rules.rule import Rule
from replicatebe.simulation.chunks import analyse, chunking
from replicatebe.simulation.job import SimulationSpec
from replicatebe.simulation.results import PassRate, result_fields
from replicatebe.simulation.scenario import Scenario
from replicatebe.simulation.workers import in_chunks

ON_THE_LIMIT = "The true ratio is the upper limit that the rule gives at the true CVwR."


class Tally(NamedTuple):
    """What some studies came to."""

    counts: Ints  # of studies: passed, failed, on the boundary, and passed by each endpoint
    kept: Floats  # (11, studies kept): the first endpoint's estimates, and its mark of the boundary


def _run_chunk(spec: SimulationSpec, chunk: int, count: int) -> Tally:
    estimates, boundary = analyse(spec, (chunk,), count)
    decisions = [
        decide(endpoint.rule, e) for endpoint, e in zip(spec.endpoints, estimates, strict=True)
    ]
    each = np.array([decision.passed for decision in decisions])
    passed, failed = each.all(axis=0), np.any([decision.failed for decision in decisions], axis=0)
    counts = np.array([np.count_nonzero(marks) for marks in (passed, failed, boundary, *each)])
    if spec.keep == "none":
        return Tally(counts, np.empty((0, 0)))
    first = np.vstack([estimates[0].to_array(), boundary[0]])
    return Tally(counts, first if spec.keep == "all" else first[:, passed])


def run(spec: SimulationSpec, executor: Executor | None) -> Tally:
    """Run a job. The outcome does not depend on the executor or on the order of its work."""
    counts, kept = np.zeros(3 + len(spec.endpoints), np.int64), {}
    work = functools.partial(_run_chunk, spec)
    with in_chunks(work, spec.runs, chunking(spec), executor) as finished:
        for chunk, tally in finished:
            counts += tally.counts
            if spec.keep != "none" or chunk == 0:
                kept[chunk] = tally.kept
    return Tally(counts, np.concatenate([kept[chunk] for chunk in sorted(kept)], axis=1))


def pass_rate(spec: SimulationSpec, executor: Executor | None) -> PassRate:
    """Run a job, and describe its outcome."""
    tally = run(spec, executor)
    passes, failed, boundary, *each = map(int, tally.counts)
    alone = {
        endpoint.name: count / spec.runs
        for endpoint, count in zip(spec.endpoints, each, strict=True)
    }
    return PassRate(
        quantity="pass rate",
        probability=passes / spec.runs,
        method="simulation",
        passes=passes,
        failed=failed,
        boundary=boundary,
        endpoints=alone if spec.is_joint else None,
        studies=_study_table(spec.endpoints[0].rule, tally) if spec.keep == "all" else None,
        **result_fields(spec),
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
        draw: "subjects", or "statistics" for what a study without losses reduces to. That is just
            as exact, and faster at any size.
    """
    spec = SimulationSpec.of(scenario, rule, runs, seed, draw)
    return pass_rate(dataclasses.replace(spec, keep="all" if studies else "none"), executor)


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
    """Put the true ratio of a job's one endpoint on its rule's upper limit."""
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
) -> PassRate:
    """Simulate with the true ratio on the upper limit that the rule gives at the true CVwR.

    The arguments are those of `simulate`; the scenario's own ratio is not used.
    """
    spec = on_the_limit(SimulationSpec.of(scenario, rule, runs, seed, draw))
    result = pass_rate(dataclasses.replace(spec, keep="all" if studies else "none"), executor)
    return dataclasses.replace(result, quantity="type I error", notes=(*result.notes, ON_THE_LIMIT))
