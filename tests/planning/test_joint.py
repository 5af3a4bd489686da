"""Several endpoints of the same subjects. PowerTOST's figures are validation cases."""

import dataclasses
import json
import math

import numpy as np
import pytest

import replicatebe as rbe

RUNS = 40_000
# Four standard errors of the difference of two shares, at their largest.
ERROR = 4 * math.sqrt(0.5 / RUNS)
RULES = {"AUC": "ema", "Cmax": "ema-hvd"}


def study(**shared):
    return {
        "AUC": rbe.Scenario(cv=0.25, ratio=0.9, **shared),
        "Cmax": rbe.Scenario(cv=0.45, ratio=0.9, **shared),
    }


@pytest.mark.parametrize("dropout", [0, 0.1])
def test_each_endpoint_keeps_its_own_power(dropout):
    scenarios = study(dropout=dropout)
    joint = rbe.power(scenarios, RULES, correlation=0.7, runs=RUNS)
    assert joint.draw == ("subjects" if dropout else "statistics")
    for name, scenario in scenarios.items():
        alone = rbe.simulate(scenario, RULES[name], runs=RUNS, seed=2).probability
        assert joint.endpoints[name] == pytest.approx(alone, abs=ERROR)
    each = list(joint.endpoints.values())
    assert np.prod(each) + ERROR < joint.probability < min(each)
    assert json.loads(json.dumps(joint.to_dict(), allow_nan=False))["correlation"][0] == [1, 0.7]


@pytest.mark.parametrize("rule", ["ema-hvd", "fda"])
def test_both_ways_to_draw_agree(rule):
    results = [
        rbe.power(study(), {"AUC": "ema", "Cmax": rule}, correlation=-0.6, runs=RUNS, draw=draw)
        for draw in ("subjects", "statistics")
    ]
    assert results[0].probability == pytest.approx(results[1].probability, abs=ERROR)


def test_twins_lose_the_same_periods():
    scenario = rbe.Scenario(n=16, dropout=0.3, missing=0.1)
    joint = rbe.power({"a": scenario, "b": scenario}, "ema", correlation=1, runs=5000)
    assert 0 < joint.probability == joint.endpoints["a"] == joint.endpoints["b"]


def test_total_auc_is_not_widened_in_a_plan_either():
    scenario = rbe.Scenario(cv=0.5, ratio=0.9)
    result = rbe.power({"AUC": scenario, "Cmax": scenario}, "ema-hvd", correlation=1, runs=RUNS)
    exact = rbe.power(scenario, "ema").probability
    assert result.endpoints["AUC"] == pytest.approx(exact, abs=ERROR)
    assert result.endpoints["Cmax"] > exact + 0.2


def test_the_joint_size_is_enough_and_one_step_less_is_not():
    result = rbe.sample_size(study(), RULES, correlation=0.5, runs=10_000)
    fewer = {
        name: dataclasses.replace(scenario, n=result.n - 2)
        for name, scenario in result.scenario.items()
    }
    less = rbe.power(fewer, RULES, correlation=0.5, runs=10_000)
    assert less.probability < 0.8 <= result.power


def test_a_correlation_that_was_not_given_is_named():
    assert "assumed to be independent" in rbe.power(study(), RULES, runs=100).notes[0]


@pytest.mark.parametrize(
    ("scenario", "rule", "correlation", "message"),
    [
        (study(), RULES, 1.2, "from -1 to 1"),
        (study(), RULES, [[1, 0.5], [0.2, 1]], "2 by 2 matrix"),
        (study() | {"pAUC": rbe.Scenario()}, "ema", -0.6, "from -0.5 to 1"),
        (study(), {"AUC": "ema"}, 0, "same endpoints"),
        (study() | {"AUC": rbe.Scenario(n=30)}, RULES, 0, "same subjects"),
        (rbe.Scenario(), "ema", 0.5, "several endpoints"),
    ],
)
def test_refusals(scenario, rule, correlation, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.power(scenario, rule, correlation=correlation)
