"""How planning chooses its method and searches. PowerTOST's figures are validation cases."""

import dataclasses
import json
import math

import pytest

import replicatebe as rbe
from replicatebe.planning import power as planning


@pytest.mark.parametrize(
    ("truth", "rule", "method"),
    [
        ({}, "ema", "exact"),
        ({"design": "TRR|RTR", "n": (15, 8)}, "ema", "exact"),
        ({"design": "TR|RT", "cv_wt": 0.1, "rho": 0.9}, "fda", "exact"),
        ({"design": "parallel", "n": 80}, rbe.Rule("ema", alpha=0.025), "exact"),
        ({"design": "parallel", "n": 80}, "fda", "simulation"),
        ({"cv_wt": 0.2}, "ema", "simulation"),
        ({"rho": 0.8}, "ema", "simulation"),
        ({"dropout": 0.1}, "ema", "simulation"),
        ({}, "fda", "simulation"),
        ({}, "ema-hvd", "simulation"),
    ],
    ids=str,
)
def test_power_is_exact_only_where_the_formula_holds(truth, rule, method):
    scenario = rbe.Scenario(**truth)
    result = rbe.power(scenario, rule, runs=1000)
    assert result.method == method
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["method"] == method
    if method == "exact":
        low, high = rbe.simulate(scenario, rule, runs=50_000).ci(0.9999)
        assert low < result.probability < high


@pytest.mark.parametrize(
    ("truth", "rule"),
    [({"ratio": 0.82}, "ema"), ({"dropout": 0.15}, "ema"), ({"design": "TRR|RTR|RRT"}, "ema-hvd")],
)
def test_the_sample_size_is_enough_and_one_step_less_is_not(truth, rule):
    result = rbe.sample_size(rbe.Scenario(**truth), rule, power=0.9, runs=10_000)
    fewer = dataclasses.replace(result.scenario, n=result.n - len(result.scenario.sizes))
    assert rbe.power(fewer, rule, runs=10_000).probability < 0.9 <= result.power
    assert result.power == rbe.power(result.scenario, rule, runs=10_000).probability


@pytest.mark.parametrize("rule", ["ema-hvd", "fda-hvd"])
def test_a_sample_size_takes_few_full_runs(rule, monkeypatch):
    drawn, run = [], planning.pass_rate
    monkeypatch.setattr(
        planning, "pass_rate", lambda spec, on: drawn.append(spec.runs) or run(spec, on)
    )
    rbe.sample_size(rbe.Scenario(ratio=0.9, cv_wt=0.45, cv_wr=0.45), rule)
    assert sum(drawn) < 400_000


def test_a_small_sample_size_names_the_regulators_minimum():
    result = rbe.sample_size(rbe.Scenario(cv_wt=0.1, cv_wr=0.1), "ema")
    assert result.n < 12
    assert "minimum of 12 evaluable" in result.summary()


def test_that_minimum_counts_the_subjects_who_stay():
    result = rbe.sample_size(rbe.Scenario(design="TR|RT", cv=0.13, dropout=0.3), "ema", runs=5000)
    assert result.n >= 12 > 0.7 * result.n
    assert result.n_to_dose == 18  # the least even number of which 70% are 12


@pytest.mark.parametrize(
    ("truth", "power", "message"),
    [
        ({"ratio": 1.25}, 0.8, "not inside"),
        ({"ratio": 1.2499}, 0.8, "No study of up to"),
        ({}, 80, "0.80"),
    ],
)
def test_unreachable_targets_are_refused(truth, power, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.sample_size(rbe.Scenario(**truth), "ema", power=power)


@pytest.mark.parametrize(
    ("rule", "cv", "limit"),
    [
        ("fda", 0.5, 1.25),
        ("ema", 0.5, 1.25),
        ("ema-nti", 0.1, 1.1111),
        ("ema-hvd", 0.3, 1.25),
        ("ema-hvd", 0.6, 1.4319),
        ("hc-hvd", 0.6, 1.5),
        ("gcc-fixed", 0.31, 1.3333),
        ("fda-hvd", 0.3, 1.25),
        ("fda-hvd", 0.5, 1.25 ** (math.sqrt(math.log(1.25)) / 0.25)),
        ("fda-nti", math.sqrt(math.expm1(0.01)), 1 / 0.9),
        ("fda-nti", 0.3, 1.25),
    ],
)
def test_type1_error_puts_the_ratio_on_the_true_limit(rule, cv, limit):
    result = rbe.type1_error(rbe.Scenario(cv_wt=cv, cv_wr=cv), rule, runs=10)
    assert result.scenario.ratio == pytest.approx(limit, abs=5e-5)  # the limits' printed digits


@pytest.mark.parametrize("rule", ["ema-hvd", "fda-hvd"])
def test_adjusted_alpha_is_the_largest_that_keeps_the_error(rule):
    result = rbe.adjusted_alpha(rbe.Scenario(), rule, runs=20_000)
    adjusted, above = (
        rbe.type1_error(rbe.Scenario(), rbe.Rule(rule, alpha=result.alpha + step), runs=20_000)
        for step in (0, 1e-6)
    )
    assert result.type1_error == adjusted.probability <= 0.05 < above.probability


def test_alpha_stays_where_the_error_is_not_inflated():
    result = rbe.adjusted_alpha(rbe.Scenario(cv_wt=0.5, cv_wr=0.5), "ema-hvd", runs=20_000)
    assert (result.alpha, result.type1_error) == (0.05, result.unadjusted_error)


def test_the_worst_case_is_given_where_the_scenarios_own_cv_is_safe():
    result = rbe.adjusted_alpha(rbe.Scenario(n=36, cv=0.31), "fda-hvd", runs=20_000)
    assert result.alpha == 0.05 > result.worst.alpha
    assert result.worst.cv_wr == pytest.approx(0.30, abs=0.001)
    assert "needs no adjustment" not in result.summary()
    worst_case = rbe.Scenario(n=36, cv=result.worst.cv_wr)
    for alpha, expected in (0.05, result.worst.type1_error), (result.worst.alpha, 0.05):
        error = rbe.type1_error(worst_case, rbe.Rule("fda-hvd", alpha=alpha), runs=20_000, seed=2)
        # Four standard errors of the difference of two simulations.
        assert error.probability == pytest.approx(expected, abs=4 * math.sqrt(expected / 10_000))


def test_an_adjusted_alpha_counts_the_studies_that_failed():
    scenario = rbe.Scenario(design="TRT|RTR", n=8, dropout=0.3)
    result = rbe.adjusted_alpha(scenario, "ema-hvd", runs=2000)
    assert result.failed > 0
    assert f"{result.failed:,} studies could not be analysed" in result.summary()


def test_power_is_the_floor_at_each_margin():
    result = rbe.sample_size(rbe.Scenario(cv=0.45, ratio=0.9), "ema-hvd", runs=20_000)
    margins = result.margins()
    ratios, cv = margins.loc["ratio", ["lowest", "highest"]], margins.loc["cv", "highest"]
    changes = [{"cv_wt": cv, "cv_wr": cv}, {"dropout": margins.loc["dropout", "highest"]}]
    for change in [*changes, *({"ratio": ratio} for ratio in ratios)]:
        moved = dataclasses.replace(result.scenario, **change)
        power = rbe.power(moved, "ema-hvd", runs=20_000, seed=2).probability
        assert power == pytest.approx(0.70, abs=0.02)  # four standard errors of the difference


def test_with_a_precision_a_close_sample_size_does_not_depend_on_the_seed():
    """By quadrature 30 subjects have 80.9265%, a fifth of the precision from each target."""
    scenario = rbe.Scenario(ratio=0.9, cv=0.4)
    for target, n in (0.8090, 30), (0.8095, 32):
        results = [
            rbe.sample_size(scenario, "ema-hvd", power=target, precision=1e-3, seed=seed)
            for seed in range(8)
        ]
        assert {result.n for result in results} == {n}
    clear = rbe.sample_size(scenario, "ema-hvd", power=0.8, precision=1e-3)
    assert clear.runs == 1024
