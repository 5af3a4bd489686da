"""Each rule treats an endpoint as its text does."""

import pytest
from made_up import assert_interval, faulty

import replicatebe as rbe


def variable(name, **truth):
    scenario = rbe.Scenario(**{"cv_wt": 0.5, "cv_wr": 0.5, "n": 36} | truth)
    return rbe.generate(scenario).rename(columns={"PK": name})


def test_total_auc_is_never_widened():
    data = faulty("auc-widened.csv")
    for rule in "ema-hvd", "gcc-fixed":
        verdict = rbe.assess(data, {"AUC": rule})["AUC"]
        assert_interval(verdict, 78.40, 105.42)
        assert (verdict.passed, verdict.scaled, verdict.limits) == (False, False, (0.8, 1.25))
    assert rbe.assess(data, {"AUC": rbe.Rule("ema-hvd", endpoint="pAUC")}).passed


@pytest.mark.parametrize(
    ("name", "widens"),
    [
        *((name, False) for name in ("AUC", "AUClast", "AUCINF_obs", "AUC0-t", "AUC(0-inf)")),
        *((name, False) for name in ("AUCLST", "AUC0_72", "AUC_TAU", "AUC0_24", "auc 0-168h")),
        *((name, True) for name in ("pAUC", "AUC0_3", "AUC1.5_5", "AUC 12-24", "AUC4-t")),
        *((name, True) for name in ("Cmax", "Cmax,ss", "Ctau")),
    ],
)
def test_which_names_widen(name, widens):
    data = variable(name)
    assert rbe.assess(data, {name: "ema-hvd"})[name].scaled == widens
    assert rbe.assess(data, {name: "who-hvd"})[name].scaled


def test_who_widens_for_auc_only_in_a_four_period_full_replicate():
    data = variable("AUC", design="TRR|RTR|RRT").eval("Cmax = AUC / 10")
    result = rbe.assess(data, {"AUC": "who-hvd", "Cmax": "who-hvd"})
    assert [verdict.scaled for verdict in result.values()] == [False, True]


def test_an_area_that_may_be_partial_is_also_read_as_one():
    data = faulty("auc-widened.csv").rename(columns={"AUC": "AUC0_24"})
    verdict = rbe.assess(data, {"AUC0_24": "ema-hvd"})["AUC0_24"]
    assert not verdict.passed
    assert "would pass as a partial area" in verdict.reservations[0]


def test_canadas_cmax_is_judged_on_its_estimate():
    data = faulty("canada-cmax.csv")
    verdict = rbe.assess(data, {"Cmax": "hc-hvd"})["Cmax"]
    assert verdict.passed
    assert verdict.criteria["criterion"].tolist() == ["point estimate"] * 2
    assert verdict.criteria["value"].tolist() == [0.897] * 2
    assert not rbe.assess(data.rename(columns={"Cmax": "AUC"}), {"AUC": "hc-hvd"}).passed


def test_hvnti_fails_a_more_variable_test_that_fda_passes():
    data = variable("AUC", ratio=1, n=120, cv_wr=0.1, cv_wt=0.4)
    assert rbe.assess(data, {"AUC": "fda"}).passed
    verdict = rbe.assess(data, {"AUC": "fda-hvnti"})["AUC"]
    assert verdict.criteria["passed"].tolist() == [True, True, False]
    assert (verdict.scaled, verdict.howe_bound) == (False, None)
