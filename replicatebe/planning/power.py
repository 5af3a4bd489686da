"""Power and assurance: exact where the statistic has an exact t distribution, else simulated."""

import functools
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy import special

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe.models.inference import t_quantile, variance_from_cv
from replicatebe.rules.rule import regulation, unscaled_limits
from replicatebe.simulation.pilot import UNCERTAIN, Pilots, centred_on_pilots, pilot_of_each
from replicatebe.simulation.results import PassRate, result_fields
from replicatebe.simulation.runner import pass_rate
from replicatebe.simulation.sampling_distribution import regressions
from replicatebe.simulation.scenario import kind
from replicatebe.simulation.spec import Rules, Scenarios, SimulatedEndpoint, SimulationSpec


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
    precision: float | None = None,
) -> PassRate:
    """Give the chance of passing: exactly where a formula exists, else from simulated studies.

    The result's `method` says which, and its `se` is the standard error that is left.

    Args:
        scenario: The design and the true values; or, for the chance that several endpoints all
            pass, each one's, as in {"AUC": a, "Cmax": c}.
        rule: A rule or its name, or each endpoint's.
        runs: How many studies to count, if no precision is given.
        seed: The same seed gives the same answer on any number of workers.
        executor: Where to work; by default on every core of this machine.
        draw: As in `simulate`. By default "subjects"; but for several endpoints or with a pilot,
            "statistics" wherever that is exact.
        correlation: Of the endpoints' logs within subjects: one number, or a matrix.
        pilot: Gives assurance, the power averaged over what this `Pilot` leaves uncertain.
        uncertain: "both" (the default), "cv" or "ratio". What is uncertain is centred on the
            pilot's value, and so is a ratio or CV that the scenario does not give.
        precision: The standard error wanted. The chance is then integrated until it is reached,
            and `runs` and `draw` are not used. Without it passes are counted, as in `simulate`.

    Examples:
        >>> rate = rbe.power(rbe.Scenario(n=30, ratio=0.9, cv=0.4), "ema-hvd", precision=1e-4)
        >>> round(rate.probability, 3)
        0.809
    """
    spec, of_pilot = planning_spec(scenario, rule, correlation, pilot, uncertain, runs, seed, draw)
    return replace(power_of(spec.to_precision(precision), executor), **of_pilot)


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
    variance = exact_variance(spec)
    if variance is None:
        return replace(pass_rate(spec, executor), quantity=name_of_power(spec))
    return PassRate(
        quantity=name_of_power(spec),
        probability=exact_power(spec.endpoints[0], variance),
        method="exact",
        **result_fields(spec, runs=0),
    )


def name_of_power(spec: SimulationSpec) -> Literal["power", "assurance"]:
    """Say what the chance of passing is called."""
    return "assurance" if spec.endpoints[0].uncertainty else "power"


# With so many nodes the quadrature agrees with an adaptive one to 1e-10, down to 1 df.
NODES, TAIL = 128, 1e-14


def exact_variance(spec: SimulationSpec) -> float | None:
    """Give the one variance that the rule's model estimates, or None if there is no exact power."""
    endpoint = spec.endpoints[0]
    scenario, rule, model = endpoint.scenario, endpoint.rule, endpoint.method.model
    if spec.is_joint:
        return None
    if regulation(rule).procedure != "average" or scenario.dropout or scenario.missing:
        return None
    wt, wr, bt, br = variance_from_cv(
        [scenario.cv_wt, scenario.cv_wr, scenario.cv_bt, scenario.cv_br]
    )
    interaction = bt + br - 2 * scenario.rho * math.sqrt(bt * br)
    if model == "pooled" and math.isclose(wt + bt, wr + br):
        return float(wt + bt)
    if model == "A" and kind(scenario) == "crossover":
        return float(wt + wr + interaction) / 2
    if model == "A" and math.isclose(wt, wr) and abs(interaction) < 1e-12 and not rule.require_both:
        return float(wt)
    return None


def exact_power(endpoint: SimulatedEndpoint, variance: float) -> float:
    """Give the power without rounding, averaged over any uncertainty in the true values."""
    model, uncertainty = regressions(endpoint.scenario).model, endpoint.uncertainty
    if model.df < 1:
        return 0.0
    scales, weights = np.ones(1), np.ones(1)
    if uncertainty and uncertainty.df is not None:
        shares, weights = _root_of_chi2(np.array([uncertainty.df]), np.inf, 4 * NODES, TAIL)
        scales, weights = 1 / shares[:, 0], weights[:, 0]
    se = math.sqrt(variance * model.factor)
    lower, upper = np.log(np.array(unscaled_limits(endpoint.rule)) / endpoint.scenario.ratio) / se
    t = t_quantile(model.df, endpoint.rule.alpha)
    # An uncertain ratio widens the estimate's distribution, but not the interval.
    wider = math.hypot(1, uncertainty.se / se) if uncertainty else 1.0
    noncentrality = -lower / scales / wider, upper / scales / wider
    each = tost_power(noncentrality, (t / wider, t / wider), np.array([model.df]))
    return min(float(each @ weights), 1.0)


def tost_power(
    noncentrality: Any, quantiles: Any, df: Floats, nodes: int = NODES,
    tail: float = TAIL,
) -> Floats:  # fmt: skip
    """Integrate the chance that both tests reject over the estimated SE (Owen's Q), for arrays.

    noncentrality: the true log ratio's distance from each limit, lower first, in true SEs.
    quantiles: of t, for the test at each limit.
    """
    # Beyond this SE the interval is wider than the limits, or one test has no chance that counts.
    ends = [(sum(noncentrality), sum(quantiles))]
    ends += [
        (distance - special.ndtri(tail), t)
        for distance, t in zip(noncentrality, quantiles, strict=True)
    ]
    largest_se = functools.reduce(
        np.minimum, (distance / np.maximum(t, 1e-9) for distance, t in ends)
    )
    shares, weights = _root_of_chi2(df, largest_se, nodes, tail)
    chance = special.ndtr(noncentrality[1] - quantiles[1] * shares)
    chance -= special.ndtr(quantiles[0] * shares - noncentrality[0])
    return np.einsum("nb,nb->b", chance, weights)


def _root_of_chi2(df: Floats, highest: Any, nodes: int, tail: float) -> tuple[Floats, Floats]:
    """Give points and weights (nodes, cases) for sqrt(chi-square / df), up to a highest value."""
    # Wilson and Hilferty's approximation, which leaves less than the tail beyond either end.
    spread = special.ndtri(tail) * np.sqrt(2 / (9 * df))
    least, most = ((1 - 2 / (9 * df) + shift).clip(0) ** 1.5 for shift in (spread, -spread))
    width = (np.minimum(most, highest) - least).clip(1e-300)
    places, weights = _gauss_legendre(nodes)
    shares = least + places * width
    constant = df / 2 * np.log(df / 2) - special.gammaln(df / 2) + np.log(2 * width)
    return shares, weights * np.exp((df - 1) * np.log(shares) - df / 2 * shares**2 + constant)


@functools.cache
def _gauss_legendre(nodes: int) -> tuple[Floats, Floats]:
    places, weights = special.roots_legendre(nodes)
    return (places[:, None] + 1) / 2, weights[:, None] / 2
