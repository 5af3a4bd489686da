"""The interval of shifts is the very set in which `decide` passes."""

import numpy as np
import pytest

import replicatebe as rbe
from replicatebe.models.inference import Difference
from replicatebe.rules.decisions import decide
from replicatebe.rules.estimates import RuleEstimates, VarianceEstimate
from replicatebe.rules.regulations import REGULATIONS
from replicatebe.rules.shifts import passing_shifts

STUDIES = 2000
JUST = 1e-8  # a hundred times the error of the search for the root of Howe's bound
DECIDING = [name for name, each in REGULATIONS.items() if each.decides]
RULES = [
    *(rbe.Rule(name, endpoint=kind) for name in DECIDING for kind in ("AUC", "Cmax")),
    rbe.Rule("custom", limits=(0.75123, 1.2), alpha=0.01),
    rbe.Rule("fda-hvd", alpha=0.3),
]


def estimates(shift):
    """Give studies on both sides of every switch and cap, some of which lack an estimate."""
    random = np.random.default_rng(1)

    def spread(low, high):
        values = np.exp(random.uniform(np.log(low), np.log(high), STUDIES))
        return np.where(random.random(STUDIES) < 0.01, np.nan, values)

    differences = (
        Difference(random.normal(0, 0.2, STUDIES) + shift, spread(0.005, 0.3), spread(2, 200))
        for _ in range(2)
    )
    variances = (VarianceEstimate(spread(0.002, 0.8), spread(2, 100).round()) for _ in range(2))
    return RuleEstimates(*differences, *variances)


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_a_study_passes_just_inside_each_end_and_fails_just_outside(rule):
    def passed(shift):
        return decide(rule, estimates(shift)).passed

    low, high, _ = passing_shifts(rule, estimates(0))
    some = low < high
    assert some.sum() > STUDIES / 10
    assert passed(low + JUST)[some].all()
    assert passed(high - JUST)[some].all()
    assert not passed(low - JUST).any()
    assert not passed(high + JUST).any()
    for shift in np.linspace(-0.6, 0.6, 13):
        assert (passed(shift) == ((low < shift) & (shift < high))).all()
