"""Each acceptance limit has a part of its own, also where one is not the other's inverse."""

import math

import pytest
from by_hand import crossover, potvin_total, standard_error, tost_power
from scipy import stats

import replicatebe as rbe

N1, RATIO, CV = 16, 0.97, 0.25
SE = standard_error(N1, CV)
LOPSIDED = pytest.mark.parametrize("limits", [(0.85, 1.25), (0.8, 1.15)], ids=str)


def interim(method, limits):
    plan = rbe.TwoStage(method, rule=rbe.Rule("ema", limits=limits))
    return plan.interim(crossover(N1, RATIO, CV), "Cmax")


@LOPSIDED
def test_the_power_and_the_size_follow_asymmetric_limits(limits):
    result = interim("potvin-b", limits)
    expected = tost_power(0.95, SE, N1 - 2, 0.0294, limits)
    # The package's quadrature is good to 1e-6 from 10 df on.
    assert result["Cmax"].power == pytest.approx(expected, abs=1e-6)
    assert N1 + result.n2 == potvin_total(CV, 0.0294, limits)


@LOPSIDED
def test_each_score_is_against_its_limit(limits):
    t = math.log(RATIO / limits[0]) / SE, math.log(limits[1] / RATIO) / SE
    expected = stats.norm.isf(stats.t.sf(t, N1 - 2))
    assert interim("maximum", limits)["Cmax"].z == pytest.approx(expected, rel=1e-10)  # rounding


@pytest.mark.parametrize(
    ("ratio", "quantity"),
    [(0.85, "type I error"), (0.851, "power"), (1.249, "power"), (1.25, "type I error")],
)
def test_a_true_ratio_on_either_limit_gives_a_type_1_error(ratio, quantity):
    plan = rbe.TwoStage(rule=rbe.Rule("ema", limits=(0.85, 1.25)))
    assert plan.simulate(rbe.Scenario(design="TR|RT", ratio=ratio), runs=10).quantity == quantity
