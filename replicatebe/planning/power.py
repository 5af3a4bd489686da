"""Power and assurance: the chance that a study passes."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe.planning.exact import exact_power, residual_variance
from replicatebe.planning.pilot import UNCERTAIN, Pilots, centred_on_pilots, pilot_of_each
from replicatebe.simulation.results import PassRate, result_fields
from replicatebe.simulation.runner import pass_rate
from replicatebe.simulation.spec import Rules, Scenarios, SimulationSpec


def power(
    scenario: Scenarios,
    rule: Rules = "fda",
    *,
    runs: int = 100_000,
    seed: int = 1,
    executor: Executor | None = None,
    draw: str | None = None,
    correlation: Any = None,
    pilot: Pilots | None = None,
    uncertain: str | None = None,
) -> PassRate:
    """Give the chance of passing: exactly where a formula exists, else as `simulate` does.

    The result's `method` says which.

    Args:
        scenario: The design and the true values; or, for the chance that several endpoints all
            pass, each one's, as in {"AUC": a, "Cmax": c}.
        rule: A rule or its name, or each endpoint's.
        runs: As in `simulate`, like `seed` and `executor`.
        draw: As in `simulate`. By default "subjects"; but for several endpoints or with a pilot,
            "statistics" wherever that is exact.
        correlation: Of the endpoints' logs within subjects: one number, or a matrix.
        pilot: Gives assurance, the power averaged over what this `Pilot` leaves uncertain.
        uncertain: "both" (the default), "cv" or "ratio". What is uncertain is centred on the
            pilot's value, and so is a ratio or CV that the scenario does not give.
    """
    spec, of_pilot = planning_spec(scenario, rule, correlation, pilot, uncertain, runs, seed, draw)
    return replace(power_of(spec, executor), **of_pilot)


def planning_spec(
    scenario: Scenarios, rule: Rules, correlation: Any, pilot: Pilots | None,
    uncertain: str | None, runs: int, seed: int, draw: str | None,
) -> tuple[SimulationSpec, dict[str, Any]]:  # fmt: skip
    """Check a request. Also give the fields of a result that describe its pilot."""
    if isinstance(scenario, Mapping):
        spec = SimulationSpec.joint(scenario, rule, correlation, runs, seed, draw)
    elif isinstance(rule, Mapping) or isinstance(pilot, Mapping) or correlation is not None:
        raise InputError(
            "For several endpoints, give each its scenario, as in {'AUC': a, 'Cmax': c}."
        )
    else:
        spec = SimulationSpec.of(scenario, rule, runs, seed, draw)
    if pilot is None:
        if uncertain is not None:
            raise InputError(f"uncertain is {uncertain!r}, but there is no pilot; give one.")
        return spec, {}
    uncertain = _checks.one_of("uncertain", "both" if uncertain is None else uncertain, UNCERTAIN)
    spec = centred_on_pilots(spec, pilot_of_each(spec, pilot), uncertain)
    spec = replace(spec, given={**spec.given, "pilot": pilot})
    return spec if draw else spec.fastest(), {"pilot": pilot, "uncertain": uncertain}


def power_of(spec: SimulationSpec, executor: Executor | None = None) -> PassRate:
    """Work out the power, or the assurance if the true values are uncertain."""
    first = spec.endpoints[0]
    quantity: Any = "assurance" if first.uncertainty else "power"
    variance = None if spec.is_joint else residual_variance(first)
    if variance is None:
        return replace(pass_rate(spec, executor), quantity=quantity)
    return PassRate(
        quantity=quantity,
        probability=exact_power(first, variance),
        method="exact",
        **result_fields(spec, simulated=False),
    )
