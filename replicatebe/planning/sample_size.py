"""The fewest subjects for a target power, and how far each assumption may then be off."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd
from scipy import special

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe.models.inference import variance_from_cv
from replicatebe.planning.power import planning_spec, power_of, residual_variance
from replicatebe.rules.decisions import limits_at
from replicatebe.rules.rule import regulation, unscaled_limits
from replicatebe.simulation.pilot import Pilots
from replicatebe.simulation.results import PassRate, PlanningResult, each_alone, result_fields
from replicatebe.simulation.scenario import Scenario, expected_evaluable, with_cv_wr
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


MARGIN_COLUMNS = ["input", "endpoint", "assumed", "lowest", "highest"]
# Where the search for a margin gives up, and its first step on the log scale.
CVS, RATIOS, MOST_LOST = (0.01, 3.0), (0.5, 2.0), 0.9
CV_STEP, RATIO_STEP = 0.2, 0.03


def margins(
    spec: SimulationSpec,
    floor: float,
    executor: Executor | None = None,
    runs_with_losses: int | None = None,
) -> pd.DataFrame:
    """Move one input at a time, on the same random numbers, and find where power is the floor.

    The table is empty if the power is below the floor already. A pilot's uncertainty is left out.
    """
    spec = spec.without_uncertainty().fastest()

    @functools.cache
    def excess(changed: SimulationSpec) -> float:
        if runs_with_losses and changed.draw == "subjects":
            changed = dataclasses.replace(changed, runs=min(changed.runs, runs_with_losses))
        return power_of(changed, executor).probability - floor

    rows = list(_margin_rows(spec, excess)) if excess(spec) > 0 else []
    return pd.DataFrame(rows, columns=MARGIN_COLUMNS).set_index("input")


def _margin_rows(
    spec: SimulationSpec, excess: Callable[[SimulationSpec], float]
) -> Iterator[tuple[object, ...]]:
    is_exact = not spec.is_joint and residual_variance(spec.endpoints[0]) is not None

    def edge(
        name: str, move: Callable[..., Scenario], start: float, end: float, step: float
    ) -> float:
        def excess_after(log: float) -> float:
            return excess(spec.changed(lambda scenario: move(scenario, math.exp(log)), name))

        limits = math.log(start), math.log(end)
        return math.exp(_crossing(excess_after, *limits, step, 1e-9 if is_exact else step / 200))

    for endpoint in spec.endpoints:
        cv, ratio = endpoint.scenario.cv_wr, endpoint.scenario.ratio
        if cv:  # parallel groups may have all their variance between subjects
            lowest = math.nan  # under fixed limits a lower CV can only help
            if regulation(endpoint.rule).scales:
                lowest = edge(endpoint.name, with_cv_wr, cv, min(CVS[0], cv), CV_STEP)
            highest = edge(endpoint.name, with_cv_wr, cv, max(CVS[1], cv), CV_STEP)
            yield "cv", endpoint.name, cv, lowest, highest
        ends = (edge(endpoint.name, _with_ratio, ratio, end, RATIO_STEP) for end in RATIOS)
        yield "ratio", endpoint.name, ratio, *ends

    yield "n", "", sum(spec.design.sizes), _fewest_subjects(spec, excess), math.nan
    loss = "missing" if spec.design.design == "parallel" else "dropout"

    def losing(chance: float) -> float:
        if chance == getattr(spec.design, loss):
            return excess(spec)
        changed = spec.changed(lambda scenario: dataclasses.replace(scenario, **{loss: chance}))  # type: ignore[arg-type]
        return excess(changed.fastest())

    now = getattr(spec.design, loss)
    yield loss, "", now, math.nan, _crossing(losing, now, max(MOST_LOST, now), 0.1, 2e-3)


def _with_ratio(scenario: Scenario, ratio: float) -> Scenario:
    return dataclasses.replace(scenario, ratio=ratio)


def _crossing(
    excess: Callable[[float], float], start: float, end: float, step: float, tolerance: float
) -> float:
    """Walk from the start to where the excess first falls below 0; NaN if it never does.

    The steps stay short, because under a scaled rule power can fall and rise again.
    """
    from scipy import optimize

    here = start
    while here != end:
        there = min(here + step, end) if end > start else max(here - step, end)
        if excess(there) < 0:
            return optimize.brentq(excess, here, there, xtol=tolerance)
        here, step = there, 1.25 * step
    return math.nan


def _fewest_subjects(spec: SimulationSpec, excess: Callable[[SimulationSpec], float]) -> int:
    short, enough = len(spec.design.sizes), sum(spec.design.sizes)
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (short, middle) if excess(spec.sized(middle)) >= 0 else (middle, enough)
    return enough
