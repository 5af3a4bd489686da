"""The fewest subjects for a target power."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd
from scipy import special

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe.models.inference import variance_from_cv
from replicatebe.planning.margins import margins
from replicatebe.planning.pilot import Pilots
from replicatebe.planning.power import planning_spec, power_of
from replicatebe.rules.decisions import limits_at
from replicatebe.rules.rule import regulation, unscaled_limits
from replicatebe.simulation.results import PassRate, PlanningResult, each_alone, result_fields
from replicatebe.simulation.scenario import expected_evaluable
from replicatebe.simulation.spec import Rules, Scenarios, SimulatedEndpoint, SimulationSpec

LARGEST_STUDY = 10_000
USUAL_FLOOR = 0.70  # of power, for the margins
# The share of the runs that each step of the first, rough search for a sample size gets.
ROUGH = 1 / 25


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleSize(PlanningResult):
    """The fewest subjects to dose, in equal sequences, for a target. Its scenario has this n."""

    n: int
    power: float  # with a pilot, the assurance
    target: float
    method: Literal["simulation", "exact"]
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
        return [
            f"Dose {self.n} subjects, {self.spec.design.sizes[0]} in each sequence, for {target} "
            f"of at least {100 * self.target:g}%.",
            f"{name} {show.percent(self.power, 3)} ({self._origin()})",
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
) -> SampleSize:
    """Find the fewest subjects to dose, in equal sequences, for a target power or assurance.

    The scenario's dropouts and missing values are allowed for, and its `n` is not used. The
    other arguments are those of `power`.
    """
    spec, of_pilot = planning_spec(scenario, rule, correlation, pilot, uncertain, runs, seed, draw)
    alpha = max(endpoint.rule.alpha for endpoint in spec.endpoints)
    target = _checks.between("power", power, alpha, 1, "0.80")
    for endpoint in spec.endpoints:
        _require_reachable(endpoint)
    sequences = len(spec.design.sequences)

    @functools.cache
    def result(each: int, runs: int) -> PassRate:
        return power_of(dataclasses.replace(spec.sized(each * sequences), runs=runs), executor)

    each, largest = max(24 // sequences, 2), LARGEST_STUDY // sequences
    for trial_runs in min(spec.runs, max(1000, int(spec.runs * ROUGH))), spec.runs:
        search = functools.partial(lambda runs, each: result(each, runs).probability, trial_runs)
        if not (smallest := _search_size(search, target, each, largest)):
            raise _out_of_reach(result(largest, trial_runs), target)
        each = smallest
    reached = result(each, spec.runs)
    fields = result_fields(reached.spec, simulated=bool(reached.runs)) | of_pilot
    fields["notes"] += _minimum_size_notes(reached.spec)
    return SampleSize(
        n=each * sequences,
        power=reached.probability,
        target=target,
        method=reached.method,
        endpoints=reached.endpoints,
        **fields,
    )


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


def _out_of_reach(largest: PassRate, target: float) -> InputError:
    rules = " and ".join(dict.fromkeys(str(endpoint.rule) for endpoint in largest.spec.endpoints))
    remedy, quantity = "Check the ratio and the CVs, which are fractions.", "a power"
    if largest.quantity == "assurance":
        quantity = "an assurance"
        remedy = (
            "Assurance cannot exceed the chance, after the pilot, that the true ratio is within "
            "the limits. Lower the target, or learn more about the ratio first."
        )
    return InputError(
        f"No study of up to {LARGEST_STUDY:,} subjects reaches {quantity} of {100 * target:g}% "
        f"under {rules}; the largest has {show.percent(largest.probability, 1)}. {remedy}"
    )


def _minimum_size_notes(spec: SimulationSpec) -> tuple[str, ...]:
    """Say if a regulator expects more evaluable subjects than the study is expected to keep."""
    rules = [endpoint.rule for endpoint in spec.endpoints]
    rule = max(rules, key=lambda rule: regulation(rule).fewest_subjects)
    fewest, dosed = regulation(rule).fewest_subjects, sum(spec.design.sizes)
    kept = expected_evaluable(spec.design, complete=regulation(rule).theta is not None)
    if kept >= fewest or not kept:
        return ()
    sequences = len(spec.design.sizes)
    enough = sequences * math.ceil(fewest * dosed / kept / sequences - 1e-9)
    return (
        f"At least {fewest} evaluable subjects are expected under {rule.name}, and this study has "
        f"{kept:.3g} on average. To have that many, dose {enough}.",
    )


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
