"""Plans for one pair in a design with other treatments."""

import math

import pytest
from by_hand import tost_power

import replicatebe as rbe

WILLIAMS = "TRX|RXT|XTR|TXR|RTX|XRT"


@pytest.mark.parametrize(("alpha", "n"), [(0.05, 54), (0.025, 66)])
def test_a_pair_has_its_own_degrees_of_freedom(alpha, n):
    """Each subject gives one difference; two period effects and the treatment take three df."""

    def by_hand(n):
        return tost_power(0.95, math.sqrt(2 * math.log(1.09) / n), n - 3, alpha=alpha)

    scenario = rbe.Scenario(design=WILLIAMS, cv=0.3)
    result = rbe.sample_size(scenario, rbe.Rule("ema", alpha=alpha), power=0.9)
    assert by_hand(n - 6) < 0.9
    assert (result.n, result.method) == (n, "exact")
    assert result.power == pytest.approx(by_hand(n), abs=1e-7)  # the two quadratures' error


@pytest.mark.parametrize(
    ("design", "rule"),
    [
        (WILLIAMS, "ema"),
        ("TRXX|RXTX|XTXR|XXRT", rbe.Rule("ema", require_both=True)),
        ("XTRTR|XRTRT", "fda-hvd"),
        ("TRRX|RTXR|RXRT|XRTR", "ema-hvd"),
    ],
)
def test_simulated_studies_get_the_analysis_of_assess(design, rule):
    scenario = rbe.Scenario(design=design, n=36, cv=0.3, dropout=0.1)
    studies = rbe.simulate(scenario, rule, runs=3, studies=True).studies
    for run, row in studies.iterrows():
        data = rbe.generate(scenario, run=run)
        verdict = rbe.assess(data, {"PK": rule}, test="T", reference="R")["PK"]
        # The two engines stop within 1e-5 of each other.
        assert (verdict.estimate, verdict.se, verdict.df) == pytest.approx(
            (row["estimate"], row["se"], row["df"]), rel=1e-4
        )


def test_drawn_statistics_give_the_exact_power():
    scenario = rbe.Scenario(design=WILLIAMS, n=(5, 3, 4, 4, 6, 2), cv=0.25)
    lower, upper = rbe.simulate(scenario, "ema", draw="statistics").ci(0.999)
    assert lower < rbe.power(scenario, "ema").probability < upper


@pytest.mark.parametrize(
    ("design", "message"),
    [("TRX|TXR", "told from period"), ("TR|RT|XX", "neither Test"), ("TX|XR", "no subject both")],
)
def test_a_design_that_cannot_compare_the_pair_is_refused(design, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.Scenario(design=design)
