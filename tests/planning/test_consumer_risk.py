"""The type I error of a real study."""

import itertools
import math

import numpy as np
import pytest

import replicatebe as rbe
from replicatebe.rules.decisions import decide
from replicatebe.rules.estimates import gather
from replicatebe.rules.rule import regulation
from replicatebe.simulation import generator
from replicatebe.simulation.spec import SimulatedEndpoint


def verdict_of(data, rule):
    return rbe.assess(data, {"PK": rule})["PK"]


def counted(data, design, risk, runs=40_000):
    """Draw every value of many studies, and blank those that this study lacks."""
    present = data["PK"].notna().to_numpy().reshape(data["subject"].nunique(), -1).T
    scenario = rbe.Scenario(
        design=design, n=present.shape[1], cv=risk.cv_wr, ratio=risk.limit, missing=0.5
    )
    (drawn,) = generator.draw_subjects(
        [rbe.Scenario(**scenario.to_dict() | {"missing": 0})], generator.ALONE, 1, (0,), runs
    )
    observed = np.broadcast_to(present, drawn.values.shape)
    drawn = type(drawn)(drawn.values * observed, observed, drawn.test, drawn.reference, drawn.cell)
    method = SimulatedEndpoint("", scenario, risk.rule).method
    estimators = generator.estimators_from_subjects(
        scenario, method, False, drawn, np.zeros(runs, bool)
    )
    return decide(risk.rule, gather(regulation(risk.rule), estimators)).passed.mean()


@pytest.mark.parametrize(
    ("design", "rule", "losses"),
    [
        ("TRTR|RTRT", "ema-hvd", {"dropout": 0.25}),
        ("TRR|RTR|RRT", rbe.Rule("fda-hvd", model="A"), {"missing": 0.2}),
    ],
    ids=str,
)
def test_the_error_is_that_of_studies_with_the_same_gaps(design, rule, losses):
    data = rbe.generate(rbe.Scenario(design=design, n=30, **losses))
    risk = verdict_of(data, rule).consumer_risk()
    error = math.sqrt(risk.type1_error / 40_000)
    assert risk.type1_error == pytest.approx(counted(data, design, risk), abs=4 * error)


def test_a_complete_study_has_the_plans_alpha_and_the_verdict_at_that_alpha():
    outcomes = set()
    data = rbe.generate(rbe.Scenario(n=(10, 14), ratio=1), seed=2)
    for ratio in np.arange(1, 1.4, 0.01):
        moved = data.assign(PK=data["PK"] * np.where(data["treatment"] == "T", ratio, 1))
        verdict = verdict_of(moved, "ema-hvd")
        risk = verdict.consumer_risk()
        again = verdict_of(moved, rbe.Rule("ema-hvd", alpha=risk.alpha))
        assert (risk.passed, risk.interval) == (again.passed, pytest.approx(again.ci()))
        outcomes.add((verdict.passed, risk.passed))
    assert outcomes == set(itertools.product([True, False], repeat=2)) - {(False, True)}
    plan = rbe.adjusted_alpha(rbe.Scenario(n=(10, 14), cv=verdict.cv_wr), "ema-hvd", precision=2e-4)
    assert (risk.alpha, risk.type1_error) == pytest.approx((plan.alpha, plan.unadjusted_error))


def test_an_alpha_that_the_protocol_has_adjusted_is_not_adjusted_again():
    rule = rbe.Rule("ema-hvd", alpha=0.025)
    risk = verdict_of(rbe.generate(rbe.Scenario(), seed=2), rule).consumer_risk()
    assert 0.025 < risk.type1_error < 0.05
    assert risk.alpha == 0.025
    assert "needs no adjustment" in str(risk)


def test_a_period_without_any_value_is_a_loss_in_every_subject():
    data = rbe.generate(rbe.Scenario(), seed=2)
    data.loc[data["period"] == 4, "PK"] = np.nan
    verdict = verdict_of(data, "ema-hvd")
    plan = rbe.type1_error(
        rbe.Scenario(design="TRT|RTR", cv=verdict.cv_wr), "ema-hvd", precision=1e-4
    )
    assert verdict.consumer_risk().type1_error == pytest.approx(plan.probability, abs=9e-4)  # 4 SEs


def test_the_report_states_it_for_a_scaled_rule_alone(tmp_path):
    result = rbe.assess(rbe.datasets.load("full-replicate"), {"AUC": "ema-hvd", "Cmax": "ema-hvd"})
    rbe.write_report(result, tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text("utf-8")
    assert page.count("Consumer risk") == 1
    assert f"error is {100 * result['Cmax'].consumer_risk().type1_error:.2f}%" in page
    with pytest.raises(rbe.InputError, match="does not scale its limits for 'AUC'"):
        result["AUC"].consumer_risk()
