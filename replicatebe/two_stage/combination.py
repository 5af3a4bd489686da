"""The inverse normal combination tests of Maurer, Jones and Chen (2018)."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from replicatebe._arrays import Floats
from replicatebe.models.inference import Difference, score_at_t

Weights = tuple[float, ...]  # of stage 1: one for the standard test, two for the maximum test
FAR = 12.0  # standard deviations, beyond which a normal variable has no share that counts


def score(difference: Difference, null: Any, side: int) -> Floats:
    """Turn a t test into a normal score. side: 1 against the lower limit, -1 against the upper."""
    return score_at_t(difference.df, side * (difference.estimate - null) / difference.se)


def scores(difference: Difference, limits: tuple[float, float]) -> tuple[Floats, Floats]:
    """Give the scores against both limits of the ratio."""
    return score(difference, math.log(limits[0]), 1), score(difference, math.log(limits[1]), -1)


def combined(weights: Weights, first: Any, second: Any) -> Floats:
    """Combine the stages' scores."""
    return np.max([math.sqrt(w) * first + math.sqrt(1 - w) * second for w in weights], axis=0)


def conditional_critical_value(weights: Weights, critical: float, first: Any) -> Floats:
    """Give the score of stage 2 with which the combined one reaches a critical value."""
    return np.min([(critical - math.sqrt(w) * first) / math.sqrt(1 - w) for w in weights], axis=0)


def _rejection_probability(weights: Weights, early: float, late: float) -> float:
    """Give the null chance that stage 1 reaches one value, or else both stages another."""
    from scipy import integrate

    def density(first: float) -> float:
        later = special.ndtr(-conditional_critical_value(weights, late, first))
        return later * math.exp(-(first**2) / 2) / math.sqrt(2 * math.pi)

    end = min(max(early, -FAR), FAR)
    return special.ndtr(-early) + integrate.quad(density, -FAR, end, epsabs=1e-11, limit=200)[0]


@functools.lru_cache(maxsize=64)
def critical_value(weights: Weights, alpha: float) -> float:
    """Give the score, the same at both stages, that holds the type I error at alpha."""
    from scipy import optimize

    return optimize.brentq(
        lambda c: _rejection_probability(weights, c, c) - alpha, 0, FAR, xtol=1e-11
    )


def repeated_interval(
    weights: Weights, critical: float, first: Difference, second: Difference
) -> tuple[float, float]:
    """Invert one study's final test. The ends cross if the stages conflict strongly."""

    def end(side: int) -> float:
        final_score = _final_score(weights, first, second, side)
        return math.exp(_root(lambda null: side * (final_score(null) - critical), first, second))

    return end(1), end(-1)


def median_unbiased(
    weights: Weights, critical: float, first: Difference, second: Difference
) -> float:
    """Estimate one study's ratio, as Power2Stage does: of the two sides' roots, the further."""

    def root(side: int) -> float:
        final_score = _final_score(weights, first, second, side)

        def excess(null: float) -> float:
            early = critical - side * null / first.se
            return side * (0.5 - _rejection_probability(weights, early, final_score(null)))

        return _root(excess, first, second)

    return math.exp(max(root(1), root(-1), key=abs))


def _final_score(
    weights: Weights, first: Difference, second: Difference, side: int
) -> Callable[[float], float]:
    return lambda null: float(
        combined(weights, score(first, null, side), score(second, null, side))
    )


def _root(falling: Callable[[float], float], first: Difference, second: Difference) -> float:
    from scipy import optimize

    middle, reach = (first.estimate + second.estimate) / 2, first.se + second.se
    while falling(middle - reach) < 0 or falling(middle + reach) > 0:
        reach *= 2
    return optimize.brentq(falling, middle - reach, middle + reach, xtol=1e-11)
