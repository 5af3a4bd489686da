"""Under asymmetric limits a ratio and its inverse have different powers."""

import pytest
from by_hand import standard_error, tost_power

import replicatebe as rbe


@pytest.mark.parametrize("ratio", [0.95, 1 / 0.95], ids=["below", "above"])
@pytest.mark.parametrize("limits", [(0.85, 1.25), (0.8, 1.15)], ids=str)
def test_exact_power_follows_asymmetric_limits(limits, ratio):
    scenario = rbe.Scenario(design="TR|RT", n=24, ratio=ratio, cv=0.2)
    result = rbe.power(scenario, rbe.Rule("ema", limits=limits))
    expected = tost_power(ratio, standard_error(24, 0.2), 22, limits=limits)
    assert result.probability == pytest.approx(expected, abs=1e-7)  # the two quadratures
