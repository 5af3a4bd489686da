"""The exact power of the two one-sided tests, where their statistic has an exact t distribution."""

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from replicatebe._arrays import Floats
from replicatebe.models.inference import t_quantile, variance_from_cv
from replicatebe.rules.rule import regulation, unscaled_limits
from replicatebe.simulation.sampling_distribution import regressions
from replicatebe.simulation.scenario import kind
from replicatebe.simulation.spec import SimulatedEndpoint

# With so many nodes the quadrature agrees with an adaptive one to 1e-10, down to 1 df.
NODES, TAIL = 128, 1e-14


def residual_variance(endpoint: SimulatedEndpoint) -> float | None:
    """Give the one variance that the rule's model estimates, or None if there is no exact power."""
    scenario, rule, model = endpoint.scenario, endpoint.rule, endpoint.method.model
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
