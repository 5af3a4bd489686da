"""A batch gives what single analyses give, on any workers."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dense
import pandas as pd
import pytest
from scipy import stats

import replicatebe as rbe
from replicatebe.rules.regulations import REGULATIONS

RULES = [name for name in REGULATIONS if name not in ("custom", "supportive")]
# Newton's method stops within 3e-7 standard errors of the optimum, and df magnify that.
OPTIMISER = 1e-5


def assert_batch_equals_assess(scenario, rule, runs=40):
    result = rbe.simulate(scenario, rule, runs=runs, seed=7, studies=True)
    for run, row in result.studies.iterrows():
        try:
            verdict = rbe.assess(rbe.generate(scenario, 7, run=run), {"PK": rule})["PK"]
        except (rbe.InputError, rbe.ConvergenceError):
            assert (row["failed"], row["passed"]) == (True, False)
            continue
        assert (row["failed"], row["passed"], row["scaled"]) == (
            False,
            verdict.passed,
            verdict.scaled,
        )
        simulated = [row["lower"], row["upper"], row["df"]]
        assert simulated == pytest.approx([*verdict.ci(), verdict.df], rel=OPTIMISER)
        if rule == "fda":
            assert row["boundary"] == verdict.fit.boundary
    return result


@pytest.mark.parametrize("dropout", [0, 0.1])
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_gives_the_verdicts_of_assess(rule, dropout):
    cv, ratio = (0.12, 0.94) if rule.endswith("-nti") else (0.3, 0.88)
    scenario = rbe.Scenario(ratio=ratio, cv_wt=cv, cv_wr=cv, rho=0.9, dropout=dropout)
    assert 0 < assert_batch_equals_assess(scenario, rule).probability < 1


@pytest.mark.parametrize(
    ("truth", "rule"),
    [
        ({"design": "TRR|RTR|RRT", "dropout": 0.1}, "fda"),
        ({"design": "TRR|RTR|RRT", "dropout": 0.1}, "fda-hvd"),
        ({"design": "TRT|RTR", "missing": 0.2, "period_effects": (0, 1, -1)}, "ema-hvd"),
        ({"design": "TRT|RTR", "missing": 0.3}, rbe.Rule("ema-hvd", require_both=True)),
        ({"design": "TR|RT", "n": (14, 9), "dropout": 0.2}, "fda"),
        ({"design": "parallel", "cv_wt": 0.5, "missing": 0.1}, "fda"),
        ({"design": "parallel", "missing": 0.1}, "ema"),
        ({"dropout": 0.1}, rbe.Rule("fda", df="containment")),
        ({"dropout": 0.1}, rbe.Rule("ema-hvd", model="B")),
        ({"dropout": 0.1}, rbe.Rule("ema", model="B", df="kenward-roger")),
    ],
    ids=str,
)
def test_other_designs_and_methods(truth, rule):
    assert assert_batch_equals_assess(rbe.Scenario(**truth), rule).failed == 0


@pytest.mark.parametrize("rule", ["fda", "fda-hvd", "ema-hvd"])
def test_studies_that_cannot_be_analysed_are_counted_and_do_not_pass(rule):
    scenario = rbe.Scenario(design="TT|TR|RT|RR", n=12, dropout=0.3)
    assert assert_batch_equals_assess(scenario, rule, 260).failed > 0


def test_a_study_depends_on_its_number_and_not_on_the_runs():
    scenario = rbe.Scenario(dropout=0.1)
    short, long = (
        rbe.simulate(scenario, "ema", runs=n, studies=True).studies for n in (1100, 9000)
    )
    pd.testing.assert_frame_equal(short, long[:1100], rtol=1e-12)
    assert long["estimate"].is_unique
    last = rbe.fit(rbe.generate(scenario, run=8999), "PK", model="A")
    assert last.estimate == pytest.approx(long["estimate"].iloc[-1], rel=1e-10)


@pytest.mark.parametrize("design", dense.DESIGNS)
def test_hardly_any_fit_fails(design):
    result = rbe.simulate(rbe.Scenario(design=design, dropout=0.1, rho=1), runs=20_000)
    assert result.failed < result.runs / 10_000
    assert result.boundary > 0


def test_the_interval_is_the_exact_binomial_one():
    for ratio in (0.9, 2):
        result = rbe.simulate(rbe.Scenario(ratio=ratio), "ema", runs=500)
        expected = stats.binomtest(result.passes, 500).proportion_ci(0.99)
        assert result.ci(0.99) == pytest.approx(tuple(expected), abs=1e-9)


def studies(executor, runs=20_000):
    return rbe.simulate(
        rbe.Scenario(dropout=0.1), runs=runs, executor=executor, studies=True
    ).studies


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_answer_is_the_same_on_any_workers():
    expected = studies(None)
    starts = {"spawn", "fork"} & set(multiprocessing.get_all_start_methods())
    processes = [ProcessPoolExecutor(2, multiprocessing.get_context(start)) for start in starts]
    for pool in ThreadPoolExecutor(1), ThreadPoolExecutor(5), *processes:
        with pool:
            pd.testing.assert_frame_equal(studies(pool), expected, check_exact=True)


@pytest.mark.parametrize("function", [rbe.simulate, rbe.type1_error])
def test_text_does_not_ask_for_the_studies(function):
    with pytest.raises(rbe.InputError, match="studies is 'false'"):
        function(rbe.Scenario(), "ema", runs=10, studies="false")
