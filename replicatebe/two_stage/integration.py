"""Take stage 1 from Sobol points, and integrate over the estimate of stage 2."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from replicatebe._arrays import Floats, Ints
from replicatebe.engine.batch.cells import Batch
from replicatebe.models import anova
from replicatebe.models.inference import t_at_score
from replicatebe.rules.estimates import RuleEstimates
from replicatebe.rules.rule import unscaled_limits
from replicatebe.rules.shifts import Shifts, first_root, shift_limits
from replicatebe.simulation.cell_statistics import draw_cells
from replicatebe.simulation.chances import chance_of_all
from replicatebe.simulation.generator import fit_mixed
from replicatebe.simulation.integration import Contribution
from replicatebe.simulation.sobol import Points
from replicatebe.simulation.spec import SimulatedEndpoint, SimulationSpec
from replicatebe.two_stage import combination, decisions
from replicatebe.two_stage.decisions import EndpointPlan
from replicatebe.two_stage.stages import Stage, pooled

FAR = 10  # standard deviations, beyond which no shift has a chance that counts


def stage_of(endpoint: SimulatedEndpoint, batch: Batch) -> Stage:
    """Analyse one stage of a batch of simulated studies."""
    statistics, method = batch.statistics(), endpoint.method
    everyone = np.ones(statistics.subjects.shape[1], bool)
    if method.mixed:
        difference = fit_mixed(batch, everyone, method, ~everyone)
    else:
        difference = anova.batch_difference(statistics, method.model)
    return Stage.of(difference, statistics, endpoint.scenario.design == "parallel")


def shifted(stage: Stage, shift: Floats) -> Stage:
    """Add to every log value of Test."""
    return stage._replace(
        difference=stage.difference._replace(estimate=stage.difference.estimate + shift),
        anova=stage.anova._replace(estimate=stage.anova.estimate + shift),
    )


def final_shifts(endpoint: EndpointPlan, first: Stage, second: Stage, reach: Floats) -> Shifts:
    """Give the shifts of stage 2 with which `decisions.final` passes, at least within a reach."""
    plan = endpoint.plan
    if plan.critical_value is not None:
        (estimate, se, df), limits = second.difference, unscaled_limits(endpoint.rule)
        needed = (
            combination.conditional_critical_value(plan.weights, plan.critical_value, score)
            for score in combination.scores(first.difference, limits)
        )
        lower, upper = (t_at_score(df, score) * se for score in needed)
        low, high = np.log(limits)[:, None] - estimate
        return Shifts.between(low + lower, high - upper, np.isnan(se))

    # A shift of one stage also moves the pooled variance, so the ends are searched for.
    rule = dataclasses.replace(endpoint.rule, alpha=plan.levels[1])

    def beyond_limits(shift: Floats) -> Floats:
        both = pooled(first.anova, shifted(second, shift).anova)
        low, high, _ = shift_limits(rule, RuleEstimates.of_model(both))
        return np.maximum(low, -high)

    low, high = (first_root(beyond_limits, -side * reach, side) for side in (1, -1))
    return Shifts.between(low, high, np.isnan(pooled(first.anova, second.anova).se))


def _draw_stage(
    spec: SimulationSpec, points: Points, sizes: Ints | None = None
) -> tuple[list[Stage], Floats]:
    drawn, covariance = draw_cells(spec, points, sizes)
    stages = [
        stage_of(endpoint, moments.batch(endpoint.rule.require_both))
        for endpoint, moments in zip(spec.endpoints, drawn, strict=True)
    ]
    return stages, covariance


def integrate_chunk(
    endpoints: Sequence[EndpointPlan], spec: SimulationSpec, points: Points
) -> Contribution:
    """Give the chance of passing, and mark the studies that failed and that passed early.

    What is kept is the number of studies with each size of stage 2.
    """
    uniforms = [points.uniform() for _ in endpoints]
    firsts, covariance = _draw_stage(spec, points)
    anything: Shifts = Shifts(*np.array([[-np.inf], [np.inf], [0]]))
    errors = chance_of_all([anything] * len(endpoints), covariance, uniforms)[1]
    firsts = list(map(shifted, firsts, errors))
    interims = list(map(decisions.interim, endpoints, firsts))
    early, n2 = decisions.interim_decision(interims)
    chance, going = early * 1.0, np.flatnonzero(n2)
    failed = np.any([interim.failed for interim in interims], axis=0)
    if len(going):
        later, sequences = points.only(going), np.arange(len(spec.design.sizes))[:, None]
        uniforms = [later.uniform() for _ in endpoints[1:]]
        sizes = -((sequences - n2[going]) // len(sequences))
        seconds, covariance = _draw_stage(spec, later, sizes)
        reach, shifts = FAR * np.sqrt(covariance.diagonal().T) + 1e-3, []
        for index, (endpoint, interim) in enumerate(zip(endpoints, interims, strict=True)):
            low, high, fails = final_shifts(
                endpoint, firsts[index].take(going), seconds[index], reach[index]
            )
            settled = interim.passed[going] & (not endpoint.plan.retest)
            ends = np.where(settled, -np.inf, low), np.where(settled, np.inf, high)
            shifts.append(Shifts.between(*ends, fails))
            failed[going] |= fails
        chance[going] = chance_of_all(shifts, covariance, uniforms)[0]
    return Contribution(np.array([chance, failed, early]), np.bincount(n2))
