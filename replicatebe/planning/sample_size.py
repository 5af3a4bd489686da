"""The fewest subjects for a target power."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import special

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe.models.inference import variance_from_cv
from replicatebe.planning.margins import USUAL_FLOOR, margins
from replicatebe.planning.power import exact_variance, name_of_power, planning_spec, power_of
from replicatebe.rules.decisions import limits_at
from replicatebe.rules.rule import Rule, regulation, unscaled_limits
from replicatebe.simulation.chances import integral_of, integrated_rate
from replicatebe.simulation.integration import Integral
from replicatebe.simulation.pilot import Pilots
from replicatebe.simulation.results import (
    HowFound,
    PassRate,
    PlanningResult,
    each_alone,
    result_fields,
)
from replicatebe.simulation.scenario import expected_evaluable
from replicatebe.simulation.sobol import BLOCK
from replicatebe.simulation.spec import Rules, Scenarios, SimulatedEndpoint, SimulationSpec

FIRST_GUESS, LARGEST_STUDY = 24, 10_000
# The share of the runs that each step of the first, rough search for a sample size gets.
ROUGH = 1 / 25
# An integral so many standard errors from the target is on the wrong side once in 10,000 times.
CLEAR = 5
MOST_FOR_A_TIE = 4 * BLOCK  # studies


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleSize(PlanningResult):
    """The fewest subjects to dose, in equal sequences, for a target. Its scenario has this n."""

    n: int
    n_to_dose: int  # n, or more if that leaves fewer evaluable subjects than the regulator expects
    power: float  # with a pilot, the assurance
    target: float
    method: HowFound
    endpoints: Mapping[str, float] | None  # each one's power, if there are several

    def margins(
        self, floor: float = USUAL_FLOOR, *, executor: Executor | None = None
    ) -> pd.DataFrame:
        """Give how far the CV, the ratio, n and the dropout may each be off, for so much power.

        The columns are endpoint, assumed, lowest and highest. NaN means that there is no limit.
        """
        return margins(self.spec, _checks.between("floor", floor, 0, self.power, "0.70"), executor)

    def conclusions(self) -> list[str]:
        name, target = ("Assurance", "an assurance") if self.pilot else ("Power", "a power")
        minimum = fewer = ""
        if self.n_to_dose > self.n:
            minimum = f" and {minimum_size(self.spec)}"
            fewer = f" with {self.n} subjects, the fewest that reach the target"
        return [
            f"Dose {self.n_to_dose} subjects, {self.n_to_dose // len(self.spec.design.sizes)} in "
            f"each sequence, for {target} of at least {100 * self.target:g}%{minimum}.",
            f"{name} {show.percent(self.power, 3)}{fewer} ({self._origin()})",
            *each_alone(self.endpoints),
        ]


def sample_size(
    scenario: Scenarios,
    rule: Rules = "fda",
    *,
    power: float = 0.80,
    runs: int = 100_000,
    seed: int = 1,
    executor: Executor | None = None,
    draw: str | None = None,
    correlation: Any = None,
    pilot: Pilots | None = None,
    uncertain: str | None = None,
    precision: float | None = None,
) -> SampleSize:
    """Find the fewest subjects to dose, in equal sequences, for a target power or assurance.

    Args:
        scenario: The design and the true values, or each endpoint's. Its dropouts and missing
            values are allowed for, and its n is not used.
        rule: A rule or its name, or each endpoint's.
        power: The target.
        runs: How many studies to count, if no precision is given.
        seed: The same seed gives the same answer on any number of workers.
        executor: Where to work; by default on every core of this machine.
        draw: As in `simulate`.
        correlation: As in `power`.
        pilot: Makes the target an assurance, as in `power`.
        uncertain: What that pilot leaves uncertain, as in `power`.
        precision: The standard error wanted. Sizes whose power is close to the target get more
            work, so that the answer does not depend on the seed.

    Examples:
        >>> rbe.sample_size(rbe.Scenario(ratio=0.9, cv=0.4), "ema-hvd", precision=1e-3).n_to_dose
        30
    """
    spec, of_pilot = planning_spec(scenario, rule, correlation, pilot, uncertain, runs, seed, draw)
    alpha = max(endpoint.rule.alpha for endpoint in spec.endpoints)
    target = _checks.between("power", power, alpha, 1, "0.80")
    reached = smallest_study(spec.to_precision(precision), target, executor)
    fields = result_fields(reached.spec, reached.runs) | of_pilot
    fields["notes"] = reached.notes
    return SampleSize(
        n=sum(reached.spec.design.sizes),
        n_to_dose=with_minimum(reached.spec),
        power=reached.probability,
        se=reached.se,
        target=target,
        method=reached.method,
        endpoints=reached.endpoints,
        **fields,
    )


def smallest_study(
    spec: SimulationSpec, target: float, executor: Executor | None, for_a_tie: int = MOST_FOR_A_TIE
) -> PassRate:
    """Give the power of the smallest study that reaches the target, or refuse.

    for_a_tie: the most studies to integrate over, to tell a size's power from the target.
    """
    for endpoint in spec.endpoints:
        _require_reachable(endpoint)
    if spec.precision and exact_variance(spec) is None:
        return _integrated_size(spec, target, executor, for_a_tie)
    return _counted_size(spec, target, executor)


def _counted_size(spec: SimulationSpec, target: float, executor: Executor | None) -> PassRate:
    """Search roughly, and then with all the runs. Exact power takes this way too."""
    sequences = len(spec.design.sequences)

    @functools.cache
    def result(each: int, runs: int) -> PassRate:
        return power_of(dataclasses.replace(spec.sized(each * sequences), runs=runs), executor)

    each, largest = FIRST_GUESS // sequences, LARGEST_STUDY // sequences
    for trial_runs in min(spec.runs, max(1000, int(spec.runs * ROUGH))), spec.runs:
        search = functools.partial(lambda runs, each: result(each, runs).probability, trial_runs)
        if not (smallest := _search_size(search, target, each, largest)):
            raise _out_of_reach(spec, result(largest, trial_runs).probability, target)
        each = smallest
    return result(each, spec.runs)


def _integrated_size(
    spec: SimulationSpec, target: float, executor: Executor | None, for_a_tie: int
) -> PassRate:
    """Work on each size only until it is clear on which side of the target its power lies."""
    assert spec.precision
    sequences, notes = len(spec.design.sequences), []

    @functools.cache
    def integral(each: int) -> Integral:
        return integral_of(spec.sized(each * sequences), executor)

    def power_for(each: int) -> float:
        power = integral(each)
        while abs(power.means[0] - target) < CLEAR * power.errors[0]:
            if power.points >= for_a_tie:
                notes.append(
                    f"With {each * sequences} subjects the {name_of_power(spec)} is too close to "
                    "the target to tell on which side it lies. Another seed may give another size."
                )
                break
            power.grow(2)
        return float(power.means[0])

    largest = LARGEST_STUDY // sequences
    if not (each := _search_size(power_for, target, FIRST_GUESS // sequences, largest)):
        raise _out_of_reach(spec, integral(largest).means[0], target)
    reached = integrated_rate(spec.sized(each * sequences), integral(each).refine(spec.precision))
    return dataclasses.replace(reached, notes=(*reached.notes, *notes))


def _require_reachable(endpoint: SimulatedEndpoint) -> None:
    scenario, rule = endpoint.scenario, endpoint.rule
    implied, fixed = limits_at(rule, variance_from_cv(scenario.cv_wr))[1], unscaled_limits(rule)
    low, high = max(float(implied[0]), fixed[0]), min(float(implied[1]), fixed[1])
    if not (low < scenario.ratio < high or endpoint.uncertainty):
        raise InputError(
            endpoint.labelled(
                f"The true ratio, {show.percent(scenario.ratio)}, is not inside "
                f"{show.span((low, high))}, so no sample size gives power under {rule}. "
                "Assume a ratio nearer to 1."
            )
        )


def _out_of_reach(spec: SimulationSpec, largest: float, target: float) -> InputError:
    rules = " and ".join(dict.fromkeys(str(endpoint.rule) for endpoint in spec.endpoints))
    remedy, quantity = "Check the ratio and the CVs, which are fractions.", "a power"
    if spec.endpoints[0].uncertainty:
        quantity = "an assurance"
        remedy = (
            "Assurance cannot exceed the chance, after the pilot, that the true ratio is within "
            "the limits. Lower the target, or learn more about the ratio first."
        )
    return InputError(
        f"No study of up to {LARGEST_STUDY:,} subjects reaches {quantity} of {100 * target:g}% "
        f"under {rules}; the largest has {show.percent(largest, 1)}. {remedy}"
    )


def _strictest_rule(spec: SimulationSpec) -> Rule:
    """Give the rule that expects the most evaluable subjects."""
    rules = [endpoint.rule for endpoint in spec.endpoints]
    return max(rules, key=lambda rule: regulation(rule).fewest_subjects)


def minimum_size(spec: SimulationSpec) -> str:
    """Word the regulator's minimum."""
    rule = _strictest_rule(spec)
    return (
        f"the minimum of {regulation(rule).fewest_subjects} evaluable subjects"
        f"{' in each group' * (spec.design.design == 'parallel')} under {rule.name}"
    )


def with_minimum(spec: SimulationSpec) -> int:
    """Raise a size until it keeps, on average, the evaluable subjects that a regulator expects."""
    guideline, dosed = regulation(_strictest_rule(spec)), sum(spec.design.sizes)
    kept = expected_evaluable(spec.design, complete=guideline.theta is not None)
    if kept >= guideline.fewest_subjects or not kept:
        return dosed
    sequences = len(spec.design.sizes)
    return sequences * math.ceil(guideline.fewest_subjects * dosed / kept / sequences - 1e-9)


def _search_size(
    power_for: Callable[[int], float], target: float, guess: int, largest: int
) -> int | None:
    """Find a size that reaches the target where one less does not, in few evaluations."""
    enough, short = largest + 1, 1
    size, probit = max(guess, 2), special.ndtri(target)
    for attempt in range(1, largest):
        reached = power_for(size)
        enough, short = (size, short) if reached >= target else (enough, size)
        if enough - short == 1:
            break
        # The probit of power, plus the critical value, grows about as the root of the size.
        strength = special.ndtri(min(max(reached, 1e-3), 1 - 1e-3)) + 2.5
        factor = ((probit + 2.5) / strength) ** 2 if strength > 0.5 else 4
        proposed = math.ceil(size * min(max(factor, 0.25), 4))
        if attempt > 5:  # the approximation is poor here, so halve or double instead
            proposed = min((enough + short) // 2, 2 * short)
        size = min(max(proposed, short + 1), enough - 1)
    return enough if enough <= largest else None
