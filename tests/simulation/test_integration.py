"""Integrated chances agree with counted ones, and their standard errors are honest."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import replicatebe as rbe
from replicatebe import Rule, Scenario
from replicatebe.rules.regulations import REGULATIONS
from replicatebe.simulation.sobol import BLOCK, COORDINATES, SCRAMBLES, Points

RUNS = 20_000


def assert_agrees(function, *arguments, runs=RUNS, **options):
    """Four standard errors of the difference are about 0.015."""
    integrated = function(*arguments, precision=1e-3, **options)
    counted = function(*arguments, runs=runs, **options)
    assert 0.03 < counted.probability < 0.97  # or there would be little to compare
    assert integrated.se <= 1e-3
    error = math.hypot(integrated.se, counted.se)
    assert integrated.probability == pytest.approx(counted.probability, abs=4 * error)
    return integrated, counted


@pytest.mark.parametrize("dropout", [0, 0.15])
@pytest.mark.parametrize("name", [name for name, each in REGULATIONS.items() if each.decides])
def test_every_rule_agrees_with_counting(name, dropout):
    guideline = REGULATIONS[name]
    is_narrow = guideline.limits[0] > 0.8 or guideline.procedure == "fda-nti"
    cv = 0.12 if is_narrow else 0.31
    scenario = Scenario(n=(11, 14), cv_wt=1.2 * cv, cv_wr=cv, rho=0.97, dropout=dropout)
    assert_agrees(rbe.power, scenario, name)


@pytest.mark.parametrize(
    ("scenario", "rule"),
    [
        (Scenario(design="TRR|RTR|RRT", cv=0.45, missing=0.15), Rule("fda-hvd", model="A")),
        (Scenario(design="TRRR|RTTT", cv=0.35, missing=0.3), "ema-hvd"),
        (Scenario(design="TRRR|RTTT", cv=0.35, missing=0.2), Rule("fda-hvd", model="A")),
        (Scenario(design="TR|RT|TT|RR", n=60, cv_wt=0.2, cv_wr=0.4), "ema-hvd"),
        (Scenario(design="TTRR|RRTT", cv_wt=0.4, dropout=0.3), Rule("ema", require_both=True)),
        (Scenario(design="TRX|RXT|XTR", cv=0.2, dropout=0.2), "ema"),
        (Scenario(design="parallel", n=(20, 40), cv_wt=0.3, cv_wr=0.2, missing=0.2), "fda"),
        (Scenario(design="parallel", n=(20, 40), cv_wt=0.3, cv_wr=0.2), "ema"),
        (Scenario(design="TR|RT", n=4000, cv=0.5, ratio=0.82, dropout=0.3), "ema"),
    ],
    ids=str,
)  # fmt: skip
def test_other_designs_and_losses_agree_with_counting(scenario, rule):
    assert_agrees(rbe.power, scenario, rule, runs=RUNS if sum(scenario.sizes) < 100 else 2000)


def test_studies_that_cannot_be_analysed_are_as_frequent():
    scenario = Scenario(design="TR|RT", n=6, cv=0.08, dropout=0.4)
    integrated, counted = assert_agrees(rbe.power, scenario, "ema")
    # A sequence is empty, or each has one subject; four binomial standard errors of the fewer runs.
    expected = 1 - (1 - 0.4**3) ** 2 + (3 * 0.6 * 0.4**2) ** 2
    for result in integrated, counted:
        assert result.failed / result.runs == pytest.approx(expected, abs=1.7 / result.runs**0.5)


@pytest.mark.parametrize(("correlation", "dropout"), [(0.8, 0), (-0.4, 0.1), (1, 0)])
@pytest.mark.parametrize("with_pilot", [False, True])
def test_several_endpoints_agree_with_counting(correlation, dropout, with_pilot):
    truths = {"AUC": (0.95, 0.25), "pAUC": (1.08, 0.3), "Cmax": (0.9, 0.45)}
    scenarios = {
        name: Scenario(ratio=r, cv=cv, dropout=dropout) for name, (r, cv) in truths.items()
    }
    pilots = {name: rbe.Pilot(ratio=r, cv=cv, n=16) for name, (r, cv) in truths.items()}
    options = {"correlation": correlation, "pilot": pilots if with_pilot else None}
    integrated, counted = assert_agrees(rbe.power, scenarios, "ema-hvd", **options)
    assert integrated.endpoints == pytest.approx(counted.endpoints, abs=0.015)


@pytest.mark.parametrize("uncertain", ["both", "cv", "ratio"])
def test_assurance_is_the_exact_one(uncertain):
    """A named endpoint is always simulated. The exact power has the limits that rounding gives."""
    scenario, pilot = Scenario(design="TR|RT", n=28), rbe.Pilot(ratio=0.95, cv=0.25, n=12)
    rule, options = Rule("ema", limits=(0.79995, 1.25005)), {"pilot": pilot, "uncertain": uncertain}
    exact = rbe.power(scenario, rule, precision=1e-4, **options)
    result = rbe.power({"AUC": scenario}, "ema", precision=1e-4, **options)
    assert (exact.method, exact.se, result.method) == ("exact", 0, "integration")
    assert result.probability == pytest.approx(exact.probability, abs=4e-4)


@pytest.mark.parametrize(
    ("scenario", "rule", "precision"),
    [
        (Scenario(n=30, ratio=0.9, cv=0.4), "ema-hvd", 1e-4),
        (Scenario(ratio=1.25), Rule("fda-hvd", model="A"), 2e-4),
        (Scenario(design="TR|RT", cv=0.2, dropout=0.1), "ema", 3e-4),
    ],
    ids=str,
)
def test_the_stated_errors_match_the_spread_over_seeds(scenario, rule, precision):
    results = [rbe.power(scenario, rule, precision=precision, seed=seed) for seed in range(60)]
    spread = np.std([result.probability for result in results], ddof=1)
    stated = math.sqrt(np.mean([result.se**2 for result in results]))
    assert 0.7 < spread / stated < 1.4  # the spread of 60 is itself uncertain by 9%


def test_the_answer_does_not_depend_on_the_workers():
    scenario = Scenario(cv=0.4, dropout=0.1)
    alone = rbe.type1_error(scenario, "ema-hvd", precision=5e-5)
    with ThreadPoolExecutor(5) as pool:
        shared = rbe.type1_error(scenario, "ema-hvd", precision=5e-5, executor=pool)
    assert alone.runs > 4096  # which is several chunks
    assert alone.to_dict() == shared.to_dict()


def test_every_scramble_has_one_point_in_each_stratum():
    points = Points(7, BLOCK, 256 * SCRAMBLES)
    coordinates = [points.uniform().reshape(256, SCRAMBLES) for _ in range(COORDINATES + 1)]
    for values in coordinates[:-1]:
        assert (np.arange(256) == np.sort(values * 256, axis=0).astype(int).T).all()
    squares = (coordinates[0] * 16).astype(int) * 16 + (coordinates[1] * 16).astype(int)
    assert (np.arange(256) == np.sort(squares, axis=0).T).all()
    assert stats.kstest(coordinates[-1].ravel(), "uniform").pvalue > 1e-3


def test_counting_points_to_precision_and_keeps_its_binomial_error():
    counted = rbe.power(Scenario(), "ema-hvd", runs=1000)
    assert "precision=" in counted.summary()
    assert counted.se == pytest.approx(stats.bernoulli.std(counted.probability) / math.sqrt(1000))
    assert "precision=" not in rbe.power(Scenario(), "ema-hvd", precision=1e-3).summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 1e-10}, "limit of 8,388,608 studies; 1,024 gave"),
        ({"precision": 0}, "such as 0.0001"),
        ({"precision": 95}, "such as 0.0001"),
        ({"precision": 1e-3, "studies": True}, "leave out studies or precision"),
    ],
)
def test_what_cannot_be_had_is_refused(options, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.type1_error(Scenario(), "ema-hvd", **options)
