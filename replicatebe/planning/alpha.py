"""The alpha that holds the type I error of a scaled rule."""

import dataclasses
import math
from concurrent.futures import Executor
from typing import NamedTuple

from replicatebe._errors import InputError
from replicatebe.models.inference import cv_from_variance
from replicatebe.planning.results import AdjustedAlpha, WorstCase
from replicatebe.rules.decisions import decide
from replicatebe.rules.estimates import RuleEstimates
from replicatebe.rules.regulations import EXPANSION_SWITCH, FDA_SWITCH
from replicatebe.rules.rule import Rule, regulation, unscaled_limits
from replicatebe.simulation.job import SimulationSpec
from replicatebe.simulation.results import described
from replicatebe.simulation.runner import ON_THE_LIMIT, on_the_limit, run
from replicatebe.simulation.scenario import Scenario, with_cv_wr

ALPHA_STEPS = 1_000_000  # alpha is adjusted to six decimals
# The share of the runs that each CVwR gets in the search for the worst one, and the fewest runs.
SCREENING, FEWEST_RUNS = 1 / 40, 5000
SCREENED_CVS = (0.05, 0.10, 0.15, 0.20, 0.25, 0.35, 0.40, 0.50, 0.60, 0.80)


class Adjustment(NamedTuple):
    """What one set of simulated studies says about alpha."""

    alpha: float
    type1_error: float
    unadjusted_error: float
    failed: int


def adjusted_alpha(
    scenario: Scenario,
    rule: str | Rule = "fda",
    *,
    runs: int = 1_000_000,
    seed: int = 1,
    executor: Executor | None = None,
    draw: str = "subjects",
) -> AdjustedAlpha:
    """Lower alpha until the type I error is no more than the rule's alpha (Labes and Schütz 2016).

    Every trial of alpha is made on the same simulated studies. After a study, give the observed
    CVwR and the actual sizes of the sequences, and then assess with `Rule(name, alpha=...)`. The
    true CVwR is never known, so the result's `worst` does the same where the error is largest.
    The arguments are those of `simulate`.
    """
    job = on_the_limit(SimulationSpec.of(scenario, rule, runs, seed, draw))
    own = _adjusted(job, executor)
    fields = described(job)
    fields["notes"] += (ON_THE_LIMIT,)
    return AdjustedAlpha(**own._asdict(), worst=_worst(job, own, executor), **fields)


def _adjusted(job: SimulationSpec, executor: Executor | None) -> Adjustment:
    # A study that fails at some alpha fails at every smaller one, so only the passing are kept.
    tally, rule = run(dataclasses.replace(job, keep="passing"), executor), job.endpoints[0].rule
    passing, allowed = tally.kept[:-1], rule.alpha * job.runs
    alpha, passes = rule.alpha, passing.shape[1]
    if passes > allowed:
        safe, unsafe, passes = 0, math.ceil(alpha * ALPHA_STEPS), 0
        while unsafe - safe > 1:
            middle = (safe + unsafe) // 2
            trial = dataclasses.replace(rule, alpha=middle / ALPHA_STEPS)
            passed = decide(trial, RuleEstimates.from_array(passing)).passed
            if passes + passed.sum() > allowed:
                unsafe, passing = middle, passing[:, passed]
            else:
                safe, passes, passing = middle, passes + int(passed.sum()), passing[:, ~passed]
        if not safe:
            raise InputError(
                f"No alpha keeps the type I error of {rule} in bounds at a CVwR of "
                f"{100 * job.design.cv_wr:.4g}%; check the scenario."
            )
        alpha = safe / ALPHA_STEPS
    return Adjustment(
        alpha, passes / job.runs, int(tally.counts[0]) / job.runs, int(tally.counts[1])
    )


def switch(rule: Rule) -> float:
    """Give the true CVwR at which a rule's plain limit meets its scaled one.

    The type I error peaks there, since half the studies are then judged by the other limit.
    """
    own = regulation(rule)
    if own.theta is None:
        return EXPANSION_SWITCH
    variance = math.log(unscaled_limits(rule)[1]) ** 2 / own.theta
    cv = cv_from_variance(FDA_SWITCH**2 if own.procedure == "fda-hvd" else variance)
    return math.floor(1e4 * cv) / 1e4


def at_cv(job: SimulationSpec, cv_wr: float) -> SimulationSpec:
    """Move a job to another true CVwR, and its true ratio to the limit there."""
    return on_the_limit(job.changed(lambda scenario: with_cv_wr(scenario, cv_wr)))


def _worst(job: SimulationSpec, own: Adjustment, executor: Executor | None) -> WorstCase:
    """Screen the CVs with few runs, and give all the runs to the one with the largest error."""
    few = min(job.runs, max(FEWEST_RUNS, int(job.runs * SCREENING)))
    screen = dataclasses.replace(job.fastest(), runs=few)
    cvs = [switch(job.endpoints[0].rule), *SCREENED_CVS]
    cv = max(cvs, key=lambda cv: run(at_cv(screen, cv), executor).counts[0])
    found = own if cv == job.design.cv_wr else _adjusted(at_cv(job.fastest(), cv), executor)
    if own.unadjusted_error >= found.unadjusted_error:
        cv, found = job.design.cv_wr, own
    alpha = min(found.alpha, own.alpha)
    return WorstCase(cv_wr=float(cv), type1_error=found.unadjusted_error, alpha=alpha)
