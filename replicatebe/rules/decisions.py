"""The decision rules, on arrays over studies."""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any, Literal, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._format import rounded
from replicatebe.models.inference import (
    Difference,
    chi2_quantile,
    cv_from_variance,
    f_quantile,
    variance_from_cv,
)
from replicatebe.rules.estimates import RuleEstimates, VarianceEstimate, fda_scales
from replicatebe.rules.regulations import EXACTLY, EXPANSION, EXPANSION_SWITCH, FDA_NTI_SD_RATIO
from replicatebe.rules.rule import Rule, regulation, unscaled_limits

Rounding = Literal["estimates", "neither", "both"]


class Quantity(Enum):
    """What a criterion limits."""

    INTERVAL = "confidence limit"
    ESTIMATE = "point estimate"
    HOWE_BOUND = "Howe bound"
    SD_RATIO = "upper limit of sWT/sWR"

    @property
    def is_ratio(self) -> bool:
        """Whether it is on the scale of T/R."""
        return self in (Quantity.INTERVAL, Quantity.ESTIMATE)


class Criterion(NamedTuple):
    """One criterion."""

    quantity: Quantity
    value: Floats
    relation: str  # ">=" or "<="
    limit: Any
    applies: Any = True

    @property
    def met(self) -> Bools:
        """Whether the value is on the right side of the limit, or on it."""
        excess = self.value - self.limit
        return (excess if self.relation == "<=" else -excess) <= EXACTLY * np.abs(self.limit)


class Decision(NamedTuple):
    """A rule's verdicts and what they rest on."""

    passed: Bools
    failed: Bools  # an estimate that the rule needs could not be had; such a study does not pass
    scaled: Bools
    difference: Difference  # the one whose ratio is reported
    interval: tuple[Floats, Floats]
    limits: tuple[Floats, Floats]
    howe_bound: Floats
    sd_ratio_upper: Floats
    criteria: list[Criterion]


def howe_upper_bound(*terms: tuple[Any, Any]) -> Any:
    """Bound a sum of independent terms from each one's estimate and own upper bound (Howe 1974)."""
    return sum(value for value, _ in terms) + np.sqrt(sum((up - value) ** 2 for value, up in terms))


def scaled_bound_at(
    difference: Difference, reference: VarianceEstimate, theta: float, alpha: float
) -> Callable[[Floats], Floats]:
    """Give the upper 1 - alpha bound of (T - R)^2 - theta sWR^2, as a function of the estimate."""
    margin, scale = difference.margin(alpha), -theta * reference.variance
    shrink = reference.df / chi2_quantile(reference.df, alpha)

    def bound(estimate: Floats) -> Floats:
        mean_term = estimate**2 - difference.se**2, (np.abs(estimate) + margin) ** 2
        return howe_upper_bound(mean_term, (scale, scale * shrink))

    return bound


def sd_ratio_bound(test: VarianceEstimate, reference: VarianceEstimate, alpha: float) -> Floats:
    """Give the upper end of the 1 - 2 alpha interval of sWT / sWR."""
    return np.sqrt(test.variance / reference.variance / f_quantile(test.df, reference.df, alpha))


def limits_at(rule: Rule, variance: Floats) -> tuple[Bools, tuple[Floats, Floats]]:
    """Say whether a rule scales at this variance of Reference, and give its limits there.

    For FDA's scaled rules these are the limits that the criterion implies for the true ratio.
    """
    guideline, (low, high) = regulation(rule), unscaled_limits(rule)
    scaled = np.zeros(np.shape(variance), dtype=bool)
    upper: Any = high
    if guideline.theta is not None:
        upper = np.exp(np.sqrt(guideline.theta * variance))
        scaled = fda_scales(variance) if guideline.procedure == "fda-hvd" else upper < high
    elif guideline.upper_cap is not None:
        scaled = cv_from_variance(variance) > EXPANSION_SWITCH + EXACTLY
        upper = guideline.upper_cap
        if guideline.procedure == "expanding":
            upper = np.minimum(np.exp(EXPANSION * np.sqrt(variance)), guideline.upper_cap)
    return scaled, (np.where(scaled, 1 / upper, low), np.where(scaled, upper, high))


def true_upper_limit(rule: Rule, cv_wr: float) -> float:
    """Give the ratio at which the type I error is judged: the limit at the true CVwR."""
    return float(limits_at(rule, variance_from_cv(cv_wr))[1][1])


def decide(rule: Rule, estimates: RuleEstimates, rounding: Rounding = "estimates") -> Decision:
    """Apply a rule to each study. rounding: which side of each comparison is rounded."""
    guideline, fixed = regulation(rule), unscaled_limits(rule)
    scaled, limits = limits_at(rule, estimates.reference.variance)
    difference = estimates.model
    bound = sd_ratio = np.full(len(scaled), math.nan)
    interval_applies: Any = guideline.procedure not in ("estimate", "none")
    ratio_applies: Any = guideline.upper_cap is not None or guideline.procedure == "estimate"
    criteria = []
    if guideline.theta is not None:
        at = scaled_bound_at(estimates.contrast, estimates.reference, guideline.theta, rule.alpha)
        bound = at(estimates.contrast.estimate)
        if guideline.procedure == "fda-nti":
            scaled = np.ones_like(scaled)
            limits = np.full_like(bound, fixed[0]), np.full_like(bound, fixed[1])
        else:
            bound = np.where(scaled, bound, np.nan)
            difference = Difference(*np.where(scaled, estimates.contrast, estimates.model))
            interval_applies, ratio_applies = ~scaled, scaled
        criteria.append(Criterion(Quantity.HOWE_BOUND, bound, "<=", 0.0, scaled))
    if guideline.needs_swt:
        sd_ratio = sd_ratio_bound(estimates.test, estimates.reference, rule.alpha)
        criteria.append(Criterion(Quantity.SD_RATIO, sd_ratio, "<=", FDA_NTI_SD_RATIO))

    interval = difference.interval(rule.alpha)
    lower, upper, ratio = (
        x if rounding == "neither" else rounded(x, guideline.decimals)
        for x in (*interval, np.exp(difference.estimate))
    )
    if rounding == "both":
        limits = rounded(limits[0], guideline.decimals), rounded(limits[1], guideline.decimals)
    criteria = [
        Criterion(Quantity.INTERVAL, lower, ">=", limits[0], interval_applies),
        Criterion(Quantity.INTERVAL, upper, "<=", limits[1], interval_applies),
        *criteria,
        Criterion(Quantity.ESTIMATE, ratio, ">=", fixed[0], ratio_applies),
        Criterion(Quantity.ESTIMATE, ratio, "<=", fixed[1], ratio_applies),
    ]
    failed = np.isnan(estimates.reference.variance) & guideline.needs_swr
    unmet = np.zeros_like(failed)
    for criterion in criteria:
        failed |= criterion.applies & np.isnan(criterion.value)
        unmet |= criterion.applies & ~criterion.met
    return Decision(
        ~(failed | unmet), failed, scaled, difference, interval, limits, bound, sd_ratio, criteria
    )
