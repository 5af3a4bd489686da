"""How far a study's Test values could move, all by one amount, for it to pass.

Adding c to every log value of Test adds c to each estimate of T - R, and changes no variance,
standard error or df. So the c that pass form an interval, whose ends follow from the criteria
that `decide` gives.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe.rules.decisions import Criterion, Quantity, decide, scaled_bound_at
from replicatebe.rules.estimates import RuleEstimates
from replicatebe.rules.regulations import EXACTLY
from replicatebe.rules.rule import Rule, regulation

# Of a secant search on the log scale. A simple root takes six steps, and a double one forty.
FIRST_STEP, LAST_STEP, MOST_STEPS = 1e-3, 1e-10, 60


class Shifts(NamedTuple):
    """The shifts with which each study passes. Both ends are 0 if there are none."""

    low: Floats
    high: Floats
    failed: Bools  # the study could not be analysed

    @classmethod
    def between(cls, low: Floats, high: Floats, failed: Bools) -> "Shifts":
        """Take ends that may cross, or be NaN."""
        some = (low < high) & ~failed
        return cls(np.where(some, low, 0.0), np.where(some, high, 0.0), failed)


def passing_shifts(rule: Rule, estimates: RuleEstimates) -> Shifts:
    """Give the shifts with which `decide` passes each study."""
    return Shifts.between(*shift_limits(rule, estimates))


def shift_limits(rule: Rule, estimates: RuleEstimates) -> tuple[Floats, Floats, Bools]:
    """Give the least and the greatest shift, which cross or are NaN where none passes."""
    decision = decide(rule, estimates)
    low, high = (np.full(len(decision.passed), end) for end in (-np.inf, np.inf))
    for criterion in decision.criteria:
        if not np.any(criterion.applies):
            continue
        ends: list[Any] = [-np.inf, np.inf]
        if criterion.quantity.is_ratio:
            side, value = int(criterion.relation == "<="), decision.difference.estimate
            with np.errstate(divide="ignore", invalid="ignore"):  # of an interval without ends
                if criterion.quantity is Quantity.INTERVAL:
                    value = np.log(decision.interval[side])
                ends[side] = np.log(_last_ratio(criterion, regulation(rule).decimals)) - value
        elif criterion.quantity is Quantity.HOWE_BOUND:
            reach, estimate = _furthest_estimate(rule, estimates), estimates.contrast.estimate
            ends = [-reach - estimate, reach - estimate]
        else:  # no shift changes it
            ends[0] = np.where(criterion.met, -np.inf, np.nan)
        np.maximum(low, ends[0], out=low, where=criterion.applies)
        np.minimum(high, ends[1], out=high, where=criterion.applies)
    return low, high, decision.failed


def has_jumps(rule: Rule) -> bool:
    """Say whether a slight change in a variance can move the ends far."""
    guideline = regulation(rule)
    return guideline.procedure in ("stepping", "fda-hvd") or guideline.needs_swt


def _last_ratio(criterion: Criterion, decimals: int) -> Any:
    """Give the furthest ratio that meets a criterion once it is rounded."""
    scale = 10.0 ** (decimals + 2)
    if criterion.relation == "<=":
        return (np.floor(criterion.limit * scale * (1 + EXACTLY)) + 0.5) / scale
    return (np.ceil(criterion.limit * scale * (1 - EXACTLY)) - 0.5) / scale


def _furthest_estimate(rule: Rule, estimates: RuleEstimates) -> Floats:
    """Give the |T - R| at which Howe's bound is 0."""
    theta, contrast, reference = regulation(rule).theta, estimates.contrast, estimates.reference
    assert theta is not None
    beyond = np.sqrt(theta * reference.variance) + contrast.se  # where its estimate alone is over 0
    return first_root(scaled_bound_at(contrast, reference, theta, rule.alpha), beyond, -1)


def first_root(convex: Callable[[Floats], Floats], start: Floats, direction: int) -> Floats:
    """Walk from each start to where a convex function is first 0 or less; NaN if it never is.

    A secant of such a function never passes its root, so no bracket is needed.
    """
    here, step = start, np.full_like(start, direction * FIRST_STEP)
    before = convex(here - step)
    for _ in range(MOST_STEPS):
        value = convex(here)
        is_open = (value > 0) & (np.abs(step) > LAST_STEP)
        if not is_open.any():
            break
        fall = np.where(before > value, before - value, np.nan)
        step = np.where(is_open, step * value / fall, 0.0)
        here, before = here + step, value
    return here + 0 * value
