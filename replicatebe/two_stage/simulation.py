"""Draw both stages of many studies, and run a plan on each."""

import functools
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._document import Block, Bullets
from replicatebe._errors import InputError
from replicatebe._format import capitalised
from replicatebe._plain import public_fields
from replicatebe.models.inference import Difference
from replicatebe.planning.power import planning_spec
from replicatebe.rules.estimates import Subjects
from replicatebe.rules.rule import unscaled_limits
from replicatebe.simulation import generator
from replicatebe.simulation.generator import reduced
from replicatebe.simulation.integration import Integral
from replicatebe.simulation.results import PlanningResult, binomial_se, result_fields
from replicatebe.simulation.runner import analyse, chunking, subjects_of
from replicatebe.simulation.sampling_distribution import regressions
from replicatebe.simulation.spec import Scenarios, SimulatedEndpoint, SimulationSpec
from replicatebe.simulation.workers import Chunking, in_chunks
from replicatebe.two_stage import decisions
from replicatebe.two_stage.decisions import EndpointPlan
from replicatebe.two_stage.integration import integrate_chunk, stage_of
from replicatebe.two_stage.protocol import Protocol, plan_table
from replicatebe.two_stage.stages import Anova, Stage

# Stage 2 is drawn in pieces of about so many blocks. This is part of every seed's figures.
BLOCKS = 2**15


def first_stage(spec: SimulationSpec, chunk: int, count: int) -> list[Stage]:
    """Give each endpoint's stage 1, which is the study that `simulate` draws."""
    if spec.draw == "statistics":
        return _of_statistics(spec, (chunk,), count, 1.0)
    drawn = subjects_of(spec, (chunk,), count)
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
        drawn = subjects_of(spec, (chunk, int(number)), in_piece.sum(), (1,) * sequences)
        given = drawn[0].observed
        observed = np.ones(drawn[0].values.shape, bool) if given is None else given.copy()
        observed[in_piece.cumsum() - 1] &= np.arange(sequences) < sequences - spare[:, None, None]
        owner = np.repeat(np.arange(len(in_piece)), in_piece)
        yield owner, [replace(subjects, observed=observed) for subjects in drawn]


def _of_subjects(
    endpoint: SimulatedEndpoint, subjects: Subjects, owner: Ints | None = None
) -> Stage:
    batch = reduced(endpoint.scenario, subjects, endpoint.rule.require_both, owner)
    return stage_of(endpoint, batch)


def _of_statistics(
    spec: SimulationSpec, key: tuple[int, ...], count: int, size_factor: Any
) -> list[Stage]:
    """Draw a stage's statistics, with `size_factor` times the spec's subjects in each study."""
    model, each = regressions(spec.design).model, np.broadcast_to(size_factor, count)
    subjects, factor, df = sum(spec.design.sizes) * each, model.factor / each, model.scaled_df(each)

    def stage(difference: Difference) -> Stage:
        # Only Potvin's methods use more of the ANOVA than its factor, and their model is the ANOVA.
        squares = np.where(df > 0, difference.se**2 / factor * df, 0)
        return Stage(difference, Anova(difference.estimate, factor, squares, df), *[subjects] * 2)

    return [stage(estimates.model) for estimates in analyse(spec, key, count, size_factor)[0]]


QUANTILES = (0.05, 0.5, 0.95)
LARGEST_CHUNK = 12_500  # studies, whose quadratures then stay in the cache


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulated(PlanningResult):
    """How a plan fares under a scenario, whose n is that of stage 1. Shares are of all the runs."""

    plan: Protocol
    quantity: Literal["power", "type I error"]  # the second if a true ratio is not within limits
    probability: float
    passes: int  # 0 unless they were counted
    failed: int  # studies with a stage that could not be analysed; they count as not passing
    passed_early: float  # at stage 1
    stopped: float  # there, without passing
    continued: float
    mean_n: float  # of the subjects dosed in both stages
    warnings: tuple[str, ...]
    studies: pd.DataFrame | None  # a row for each study, if asked for
    n_counts: Ints = field(repr=False)  # n_counts[n] studies dosed n subjects in both stages

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """Give the interval of the Monte Carlo error of the probability, as `PassRate` does."""
        return self._interval(self.probability, self.passes, level)

    def n_quantile(self, share: float) -> int:
        """Give the total size that this share of the studies stays within."""
        share = _checks.between("share", share, 0, 1, "0.95")
        return int(np.searchsorted(self.n_counts.cumsum(), share * self.runs))

    def _entries(self) -> dict[str, Any]:
        quantiles = {share: self.n_quantile(share) for share in QUANTILES}
        return public_fields(self, ci=self.ci(), n_quantiles=quantiles)

    def conclusions(self) -> list[str]:
        low, median, high = map(self.n_quantile, QUANTILES)
        return [
            f"{capitalised(self.quantity)} {show.percent(self.probability, 3)} "
            f"(95% CI {show.span(self.ci(), 3)}, {self._origin()})",
            f"After stage 1, {show.percent(self.passed_early)} pass, {show.percent(self.stopped)} "
            f"stop and {show.percent(self.continued)} go on.",
            f"Subjects in all: mean {self.mean_n:.1f}, median {median}, and from {low} to {high} "
            "in nine studies of ten.",
            f"{self.failed:,} studies could not be analysed.",
        ]

    def _blocks(self, verbose: bool) -> list[Block]:
        answer = super()._blocks(verbose)
        return [*answer, Bullets(self.warnings, "Warnings"), plan_table(self.plan)]


class Outcomes(NamedTuple):
    """What became of each study of a chunk."""

    passed: Bools
    failed: Bools
    n2: Ints


def spec_for(plan: Protocol, scenario: Scenarios, correlation: Any, *how: Any) -> SimulationSpec:
    """Check a request. how: the runs, the seed and the draw."""
    spec = planning_spec(scenario, plan.rule, correlation, None, None, *how)[0]
    for endpoint in spec.endpoints:
        decisions.require_potvin_design(plan, spec.design.sequences, endpoint.method)
    if not (plan.is_potvin and sum(spec.design.sizes) % 2):
        return spec if how[-1] else spec.fastest()
    if how[-1] == "statistics":
        raise InputError("After an odd stage 1, Potvin's stage 2 is odd too. Use draw='subjects'.")
    return replace(spec, draw="subjects")


def _endpoint_plans(plan: Protocol, spec: SimulationSpec) -> list[EndpointPlan]:
    return [
        EndpointPlan(plan, endpoint.rule, spec.design.sequences, endpoint.method)
        for endpoint in spec.endpoints
    ]


def _outcomes(plan: Protocol, spec: SimulationSpec, chunk: int, count: int) -> Outcomes:
    endpoints, firsts = _endpoint_plans(plan, spec), first_stage(spec, chunk, count)
    interims = list(map(decisions.interim, endpoints, firsts))
    passed, n2 = decisions.interim_decision(interims)
    failed, going = np.any([interim.failed for interim in interims], axis=0), np.flatnonzero(n2)
    if len(going):
        passed[going] = True
        seconds = second_stage(spec, chunk, n2[going])
        for endpoint, first, interim, second in zip(
            endpoints, firsts, interims, seconds, strict=True
        ):
            passes, fails = decisions.final(endpoint, first.take(going), second)
            passed[going] &= ~fails & (passes | (interim.passed[going] & (not plan.retest)))
            failed[going] |= fails
    return Outcomes(passed, failed, n2)


def _run_chunk(
    plan: Protocol, spec: SimulationSpec, chunk: int, count: int
) -> tuple[Ints, Ints, Floats | None]:
    passed, failed, n2 = outcomes = _outcomes(plan, spec, chunk, count)
    counts = np.count_nonzero([passed, failed, passed & (n2 == 0)], axis=1)
    return counts, np.bincount(n2), np.array(outcomes) if spec.keep == "all" else None


def _added(sizes: Ints, more: Ints) -> Ints:
    """Add two counts of the studies with each size of stage 2."""
    sizes = np.pad(sizes, (0, max(len(more) - len(sizes), 0)))
    sizes[: len(more)] += more
    return sizes


def _counted(
    plan: Protocol, spec: SimulationSpec, executor: Executor | None
) -> tuple[Ints, Ints, pd.DataFrame | None]:
    counts, sizes, kept = np.zeros(3, np.int64), np.zeros(1, np.int64), {}
    work = functools.partial(_run_chunk, plan, spec)
    chunks = Chunking(min(chunking(spec).studies, LARGEST_CHUNK), 1)
    with in_chunks(work, spec.runs, chunks, executor) as finished:
        for chunk, (chunk_counts, chunk_sizes, rows) in finished:
            counts += chunk_counts
            sizes = _added(sizes, chunk_sizes)
            if rows is not None:
                kept[chunk] = rows
    if not kept:
        return counts, sizes, None
    table = pd.DataFrame(np.hstack([kept[c] for c in sorted(kept)]).T, None, Outcomes._fields)
    return counts, sizes, table.astype({"passed": bool, "failed": bool}).rename_axis("run")


def simulated(plan: Protocol, spec: SimulationSpec, executor: Executor | None = None) -> Simulated:
    """Simulate. The outcome does not depend on the executor or on the order of its work."""
    if spec.precision:
        work = functools.partial(integrate_chunk, _endpoint_plans(plan, spec), spec)
        integral = Integral(work, spec, executor, jumps=True).refine(spec.precision)
        runs, sizes, studies = integral.points, functools.reduce(_added, integral.kept), None
        passes, failed, early = 0, *map(round, integral.totals[1:])
        probability, se = float(integral.means[0]), float(integral.errors[0])
    else:
        counts, sizes, studies = _counted(plan, spec, executor)
        runs, (passes, failed, early) = spec.runs, counts.tolist()
        probability, se = passes / runs, binomial_se(passes, runs)
    n1 = sum(spec.design.sizes)
    totals = np.pad(sizes, (n1, 0))
    warnings = [
        endpoint.labelled(finding.message)
        for endpoint in spec.endpoints
        for finding in decisions.potvin_warnings(plan, endpoint.rule, n1, endpoint.scenario.cv_wr)
    ]
    return Simulated(
        plan=plan,
        quantity="power" if _is_equivalent(spec) else "type I error",
        probability=probability,
        se=se,
        passes=passes,
        failed=failed,
        passed_early=early / runs,
        stopped=(int(sizes[0]) - early) / runs,
        continued=1 - int(sizes[0]) / runs,
        mean_n=float(totals @ np.arange(len(totals))) / runs,
        warnings=tuple(warnings),
        studies=studies,
        n_counts=totals,
        **result_fields(spec, runs),
    )


def _is_equivalent(spec: SimulationSpec) -> bool:
    limits = [unscaled_limits(endpoint.rule) for endpoint in spec.endpoints]
    ratios = [endpoint.scenario.ratio for endpoint in spec.endpoints]
    return all(low < ratio < high for (low, high), ratio in zip(limits, ratios, strict=True))


def generate(plan: Protocol, scenario: Any, seed: int, run: int) -> pd.DataFrame:
    """Give the data of one simulated study, with its stage 2 if it has one."""
    if isinstance(scenario, Mapping):
        raise InputError("A generated study has one endpoint; give one scenario.")
    first = generator.generate(scenario, seed, run=run)
    spec = spec_for(plan, scenario, None, run + 1, seed, "subjects")
    chunk, place = divmod(run, generator.chunk_size(spec.design))
    (endpoint,), (stage,) = _endpoint_plans(plan, spec), first_stage(spec, chunk, place + 1)
    n2, stages = decisions.interim(endpoint, stage).n2, [first]
    if n2[-1]:
        *_, (owner, (drawn,)) = second_subjects(spec, chunk, n2[n2 > 0])
        each, blocks = len(spec.design.sizes), np.flatnonzero(owner == owner[-1])
        for before, block in enumerate(blocks.tolist()):
            table = generator.as_table(spec.design, drawn, block)
            table["subject"] += sum(spec.design.sizes) + before * each
            stages.append(table[table["subject"] <= sum(spec.design.sizes) + n2[-1]])
    both = pd.concat(stages, ignore_index=True)
    both.insert(1, "stage", 1 + (both.index >= len(first)))
    return both
