"""The alpha that holds the type I error of a scaled rule."""

import dataclasses
import functools
import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe.models.inference import cv_from_variance
from replicatebe.rules.decisions import decide
from replicatebe.rules.estimates import RuleEstimates
from replicatebe.rules.regulations import EXPANSION_SWITCH, FDA_SWITCH
from replicatebe.rules.rule import Rule, regulation, unscaled_limits
from replicatebe.rules.shifts import passing_shifts
from replicatebe.simulation.chances import chance_of, integral_of
from replicatebe.simulation.results import PlanningResult, binomial_se, result_fields
from replicatebe.simulation.runner import ON_THE_LIMIT, on_the_limit, run
from replicatebe.simulation.scenario import Scenario, with_cv_wr
from replicatebe.simulation.spec import SimulationSpec

ALPHA_STEPS = 1_000_000  # alpha is adjusted to six decimals
# The share of the runs that each CVwR gets in the search for the worst one, and the fewest runs.
SCREENING, FEWEST_RUNS = 1 / 40, 5000
SCREENED_CVS = (0.05, 0.10, 0.15, 0.20, 0.25, 0.35, 0.40, 0.50, 0.60, 0.80)


@dataclass(frozen=True, kw_only=True)
class WorstCase:
    """The true CVwR at which a rule's type I error is largest."""

    cv_wr: float
    type1_error: float  # at the nominal alpha
    alpha: float  # that holds the error there


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AdjustedAlpha(PlanningResult):
    """The largest alpha, up to the rule's nominal one, that holds the type I error at the latter.

    Its scenario has the ratio on the rule's limit, and its rule keeps the nominal alpha. `se` is
    that of `unadjusted_error`.
    """

    alpha: float
    type1_error: float  # at this alpha
    unadjusted_error: float  # at the nominal alpha
    failed: int  # studies that could not be analysed; they count as not passing
    worst: WorstCase

    def conclusions(self) -> list[str]:
        nominal, worst = self.spec.endpoints[0].rule.alpha, self.worst
        here = f"a true CVwR of {show.percent(self.spec.design.cv_wr)}"
        if self.alpha < nominal:
            answer = (
                f"Adjusted alpha {_alpha(self.alpha)} gives a type I error of "
                f"{show.percent(self.type1_error, 3)} at {here}."
            )
        elif worst.alpha < nominal:
            answer = f"Alpha {nominal:g} holds the type I error at {here}, but not at every CVwR."
        else:
            answer = "Alpha needs no adjustment, at this CVwR or in the worst case."
        return [
            answer,
            f"Type I error {show.percent(self.unadjusted_error, 3)} at alpha {nominal:g} "
            f"({self._origin()})",
            f"The worst case is a true CVwR of {show.percent(worst.cv_wr)}, with a type I error of "
            f"{show.percent(worst.type1_error, 3)}."
            + f" Alpha {_alpha(worst.alpha)} holds it there."
            * (worst.alpha < nominal),
            f"{self.failed:,} studies could not be analysed.",
        ]


def _alpha(alpha: float) -> str:
    return f"{alpha:.6f} ({show.level_name(1 - 2 * alpha)})"


class Adjustment(NamedTuple):
    """What one set of simulated studies says about alpha."""

    alpha: float
    type1_error: float
    unadjusted_error: float
    se: float  # of the unadjusted error
    failed: int
    runs: int


def adjusted_alpha(
    scenario: Scenario,
    rule: str | Rule = "fda",
    *,
    runs: int = 1_000_000,
    seed: int = 1,
    executor: Executor | None = None,
    draw: str = "subjects",
    precision: float | None = None,
) -> AdjustedAlpha:
    """Lower alpha until the type I error is no more than the rule's alpha (Labes and Schütz 2016).

    Every trial of alpha is made on the same simulated studies. The true CVwR is never known, so
    the result's `worst` does the same where the error is largest. For a study that has been done,
    see `Verdict.consumer_risk`.

    Args:
        scenario: The design and the true values. Its ratio is not used.
        rule: A rule or its name.
        runs: How many studies to count, if no precision is given.
        seed: The same seed gives the same answer on any number of workers.
        executor: Where to work; by default on every core of this machine.
        draw: As in `simulate`.
        precision: The standard error wanted of the type I error.

    Examples:
        >>> found = rbe.adjusted_alpha(rbe.Scenario(n=24, cv=0.3), "ema-hvd", precision=1e-3)
        >>> round(found.alpha, 3)
        0.029
    """
    spec = on_the_limit(SimulationSpec.of(scenario, rule, runs, seed, draw)).to_precision(precision)
    adjustment = _adjusted(spec, executor)
    fields = result_fields(spec, adjustment.runs) | adjustment._asdict()
    fields["notes"] += (ON_THE_LIMIT,)
    return AdjustedAlpha(worst=_worst_case(spec, adjustment, executor), **fields)


def _no_alpha(spec: SimulationSpec) -> InputError:
    return InputError(
        f"No alpha keeps the type I error of {spec.endpoints[0].rule} in bounds at a CVwR of "
        f"{100 * spec.design.cv_wr:.4g}%; check the scenario."
    )


def integrated_adjustment(
    spec: SimulationSpec, allowed: float, executor: Executor | None
) -> Adjustment:
    """Find the largest alpha, up to the rule's, whose integrated type I error is allowed."""
    from scipy import optimize

    assert spec.precision
    integral = integral_of(dataclasses.replace(spec, keep="all"), executor).refine(spec.precision)
    rule = spec.endpoints[0].rule

    @functools.cache
    def error_at(alpha: float) -> float:
        trial = dataclasses.replace(rule, alpha=alpha)
        chances = (
            chance_of(passing_shifts(trial, RuleEstimates.from_array(kept[:-1])), kept[-1]).sum()
            for kept in integral.kept
        )
        return float(sum(chances)) / integral.points

    alpha, least, unadjusted = rule.alpha, 1 / ALPHA_STEPS, float(integral.means[0])
    if unadjusted > allowed:
        if error_at(least) > allowed:
            raise _no_alpha(spec)
        root = optimize.brentq(lambda a: error_at(a) - allowed, least, alpha, xtol=least / 10)
        alpha = math.floor(root * ALPHA_STEPS) / ALPHA_STEPS
    error = unadjusted if alpha == rule.alpha else error_at(alpha)
    se, failed = float(integral.errors[0]), round(integral.totals[1])
    return Adjustment(alpha, error, unadjusted, se, failed, integral.points)


def _adjusted(spec: SimulationSpec, executor: Executor | None) -> Adjustment:
    if spec.precision:
        return integrated_adjustment(spec, spec.endpoints[0].rule.alpha, executor)
    # A study that fails at some alpha fails at every smaller one, so only the passing are kept.
    tally, rule = run(dataclasses.replace(spec, keep="passing"), executor), spec.endpoints[0].rule
    passing, allowed = tally.kept[:-1], rule.alpha * spec.runs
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
            raise _no_alpha(spec)
        alpha = safe / ALPHA_STEPS
    unadjusted, failed = tally.counts[:2].tolist()
    se = binomial_se(unadjusted, spec.runs)
    return Adjustment(alpha, passes / spec.runs, unadjusted / spec.runs, se, failed, spec.runs)


def switching_cv(rule: Rule) -> float:
    """Give the true CVwR at which a rule's plain limit meets its scaled one.

    The type I error peaks there, since half the studies are then judged by the other limit.
    """
    guideline = regulation(rule)
    if guideline.theta is None:
        return EXPANSION_SWITCH
    variance = math.log(unscaled_limits(rule)[1]) ** 2 / guideline.theta
    cv = cv_from_variance(FDA_SWITCH**2 if guideline.procedure == "fda-hvd" else variance)
    return math.floor(1e4 * cv) / 1e4


def with_true_cv(spec: SimulationSpec, cv_wr: float) -> SimulationSpec:
    """Move a simulation to another true CVwR, and its true ratio to the limit there."""
    return on_the_limit(spec.changed(lambda scenario: with_cv_wr(scenario, cv_wr)))


def _worst_case(spec: SimulationSpec, assumed: Adjustment, executor: Executor | None) -> WorstCase:
    """Screen the CVs with few runs, and give all the runs to the one with the largest error."""
    few = min(spec.runs, max(FEWEST_RUNS, int(spec.runs * SCREENING)))
    screen = dataclasses.replace(spec.fastest(), runs=few)

    def rough_error(cv: float) -> float:
        moved = with_true_cv(screen, cv)
        return (
            integral_of(moved, executor).means[0]
            if spec.precision
            else run(moved, executor).counts[0]
        )

    cv = max([switching_cv(spec.endpoints[0].rule), *SCREENED_CVS], key=rough_error)
    worst = assumed
    if cv != spec.design.cv_wr:
        worst = _adjusted(with_true_cv(spec.fastest(), cv), executor)
    if assumed.unadjusted_error >= worst.unadjusted_error:
        cv, worst = spec.design.cv_wr, assumed
    alpha = min(worst.alpha, assumed.alpha)
    return WorstCase(cv_wr=float(cv), type1_error=worst.unadjusted_error, alpha=alpha)
