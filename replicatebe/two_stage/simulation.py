"""Run a plan on many simulated studies."""

import dataclasses
import functools
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._errors import InputError
from replicatebe._plain import public_fields
from replicatebe.planning.request import request
from replicatebe.rules.rule import unscaled_limits
from replicatebe.simulation import generator
from replicatebe.simulation.chunks import shape
from replicatebe.simulation.job import Scenarios, SimulationSpec
from replicatebe.simulation.results import Planned, binomial_interval, described
from replicatebe.simulation.workers import Shape, in_chunks
from replicatebe.two_stage import decisions, drawing, potvin
from replicatebe.two_stage.decisions import Setting
from replicatebe.two_stage.protocol import Protocol

QUANTILES = (0.05, 0.5, 0.95)
LARGEST_CHUNK = 12_500  # studies, whose quadratures then stay in the cache


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulated(Planned):
    """How a plan fares under a scenario, whose n is that of stage 1. Shares are of all the runs."""

    plan: Protocol
    quantity: Literal["power", "type I error"]  # the second if a true ratio is not within limits
    probability: float
    passes: int
    failed: int  # studies with a stage that could not be analysed; they count as not passing
    passed_early: float  # at stage 1
    stopped: float  # there, without passing
    continued: float
    mean_n: float  # of the subjects dosed in both stages
    warnings: tuple[str, ...]
    studies: pd.DataFrame | None  # a row for each study, if asked for
    _totals: Ints  # how many studies had each total

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """Give the exact binomial interval for the Monte Carlo error of the probability."""
        return binomial_interval(self.passes, self.runs, level)

    def n_quantile(self, share: float) -> int:
        """Give the total size that this share of the studies stays within."""
        share = _checks.between("share", share, 0, 1, "0.95")
        return int(np.searchsorted(self._totals.cumsum(), share * self.runs))

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types, under the names of its attributes."""
        quantiles = {share: self.n_quantile(share) for share in QUANTILES}
        return public_fields(self, ci=self.ci(), n_quantiles=quantiles)

    def _findings(self) -> list[str]:
        low, median, high = map(self.n_quantile, QUANTILES)
        return [
            f"{self.quantity[0].upper()}{self.quantity[1:]} {show.percent(self.probability, 3)} "
            f"(95% CI {show.span(self.ci(), 3)}, {self._origin()})",
            f"After stage 1, {show.percent(self.passed_early)} pass, {show.percent(self.stopped)} "
            f"stop and {show.percent(self.continued)} go on.",
            f"Subjects in all: mean {self.mean_n:.1f}, median {median}, and from {low} to {high} "
            "in nine studies of ten.",
            f"{self.failed:,} studies could not be analysed.",
        ]

    def summary(self) -> str:
        """Describe the result."""
        facts = (f"{name}: {text}" for name, text in self.plan._facts().items())
        more = [*show.bullets("Plan", facts), *show.bullets("Warnings", self.warnings)]
        return "\n".join([super().summary(), *more])


class Outcomes(NamedTuple):
    """What became of each study of a chunk."""

    passed: Bools
    failed: Bools
    n2: Ints


def job_for(plan: Protocol, scenario: Scenarios, correlation: Any, *how: Any) -> SimulationSpec:
    """Check a request. how: the runs, the seed and the draw."""
    job = request(scenario, plan.rule, correlation, None, None, *how)[0]
    for own in job.endpoints:
        potvin.require_suitable(plan, job.design.sequences, own.method)
    if not (plan.is_potvin and sum(job.design.sizes) % 2):
        return job if how[-1] else job.fastest()
    if how[-1] == "statistics":
        raise InputError("After an odd stage 1, Potvin's stage 2 is odd too. Use draw='subjects'.")
    return dataclasses.replace(job, draw="subjects")


def _settings(plan: Protocol, job: SimulationSpec) -> list[Setting]:
    return [Setting(plan, own.rule, job.design.sequences, own.method) for own in job.endpoints]


def _outcomes(plan: Protocol, job: SimulationSpec, chunk: int, count: int) -> Outcomes:
    settings, firsts = _settings(plan, job), drawing.first_stage(job, chunk, count)
    looks = list(map(decisions.interim, settings, firsts))
    passed, n2 = decisions.interim_decision(looks)
    failed, going = np.any([look.failed for look in looks], axis=0), np.flatnonzero(n2)
    if len(going):
        passed[going] = True
        seconds = drawing.second_stage(job, chunk, n2[going])
        for own, first, look, second in zip(settings, firsts, looks, seconds, strict=True):
            passes, fails = decisions.final(own, first.take(going), second)
            passed[going] &= ~fails & (passes | (look.passed[going] & (not plan.retest)))
            failed[going] |= fails
    return Outcomes(passed, failed, n2)


def _run_chunk(
    plan: Protocol, job: SimulationSpec, chunk: int, count: int
) -> tuple[Ints, Ints, Floats | None]:
    passed, failed, n2 = found = _outcomes(plan, job, chunk, count)
    counts = np.count_nonzero([passed, failed, passed & (n2 == 0)], axis=1)
    return counts, np.bincount(n2), np.array(found) if job.keep == "all" else None


def simulated(plan: Protocol, job: SimulationSpec, executor: Executor | None = None) -> Simulated:
    """Run a job. The outcome does not depend on the executor or on the order of its work."""
    counts, sizes, kept = np.zeros(3, np.int64), np.zeros(1, np.int64), {}
    work = functools.partial(_run_chunk, plan, job)
    with in_chunks(
        work, job.runs, Shape(min(shape(job).studies, LARGEST_CHUNK), 1), executor
    ) as finished:
        for chunk, (own_counts, own_sizes, rows) in finished:
            counts += own_counts
            sizes = np.pad(sizes, (0, max(len(own_sizes) - len(sizes), 0)))
            sizes[: len(own_sizes)] += own_sizes
            if rows is not None:
                kept[chunk] = rows
    (passes, failed, early), n1 = counts.tolist(), sum(job.design.sizes)
    totals, studies = np.pad(sizes, (n1, 0)), None
    if kept:
        table = pd.DataFrame(np.hstack([kept[c] for c in sorted(kept)]).T, None, Outcomes._fields)
        studies = table.astype({"passed": bool, "failed": bool}).rename_axis("run")
    warnings = [
        own.said(text)
        for own in job.endpoints
        for text in potvin.unsimulated(plan, own.rule, n1, own.scenario.cv_wr)
    ]
    return Simulated(
        plan=plan,
        quantity="power" if _is_equivalent(job) else "type I error",
        probability=passes / job.runs,
        passes=passes,
        failed=failed,
        passed_early=early / job.runs,
        stopped=(int(sizes[0]) - early) / job.runs,
        continued=1 - int(sizes[0]) / job.runs,
        mean_n=float(totals @ np.arange(len(totals))) / job.runs,
        warnings=tuple(warnings),
        studies=studies,
        _totals=totals,
        **described(job),
    )


def _is_equivalent(job: SimulationSpec) -> bool:
    limits = [unscaled_limits(own.rule) for own in job.endpoints]
    ratios = [own.scenario.ratio for own in job.endpoints]
    return all(low < ratio < high for (low, high), ratio in zip(limits, ratios, strict=True))


def generate(plan: Protocol, scenario: Any, seed: int, run: int) -> pd.DataFrame:
    """Give the data of one simulated study, with its stage 2 if it has one."""
    if isinstance(scenario, Mapping):
        raise InputError("A generated study has one endpoint; give one scenario.")
    first = generator.generate(scenario, seed, run=run)
    job = job_for(plan, scenario, None, run + 1, seed, "subjects")
    chunk, place = divmod(run, generator.chunk_size(job.design))
    (own,), (stage,) = _settings(plan, job), drawing.first_stage(job, chunk, place + 1)
    n2, stages = decisions.interim(own, stage).n2, [first]
    if n2[-1]:
        *_, (owner, (drawn,)) = drawing.second_subjects(job, chunk, n2[n2 > 0])
        each, blocks = len(job.design.sizes), np.flatnonzero(owner == owner[-1])
        for before, block in enumerate(blocks.tolist()):
            table = generator.as_table(job.design, drawn, block)
            table["subject"] += sum(job.design.sizes) + before * each
            stages.append(table[table["subject"] <= sum(job.design.sizes) + n2[-1]])
    both = pd.concat(stages, ignore_index=True)
    both.insert(1, "stage", 1 + (both.index >= len(first)))
    return both
