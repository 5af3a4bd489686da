"""A verdict's explanations, warnings and refusals."""

import json

import numpy as np
import pytest

import replicatebe as rbe

RULES = ["fda", "fda-hvd", "fda-nti", "ema", "ema-hvd", "ema-nti", "hc-hvd", "gcc-fixed"]
RULES += ["who-hvd", "fda-hvnti", "m13a", "gcc-hvd", "hc-nti"]


def study(**truth):
    return rbe.generate(rbe.Scenario(**{"cv_wt": 0.5, "cv_wr": 0.5} | truth))


def without(data, *cells):
    lost = [
        (subject, period) in cells for subject, period in data[["subject", "period"]].to_numpy()
    ]
    return data.assign(PK=data["PK"].mask(lost))


@pytest.mark.parametrize("rule", RULES)
def test_a_verdict_is_its_criteria_and_is_plain_json(rule):
    result = rbe.assess(rbe.datasets.load("full-replicate"), {"AUC": "fda", "Cmax": rule})
    verdict = result["Cmax"]
    assert verdict.passed == verdict.criteria["passed"].all()
    assert result.passed == (result["AUC"].passed and verdict.passed)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))["endpoints"]["Cmax"]
    assert (plain["passed"], plain["ci"]) == (verdict.passed, list(verdict.ci()))
    assert " ".join(verdict.branch.split()[:5]) in result.summary()


def test_an_assessment_cannot_be_mistaken_for_a_pass():
    results = [rbe.assess(study(ratio=ratio, n=200), {"PK": "ema"}) for ratio in (1, 2)]
    assert [bool(result) for result in results] == [True, False]
    assert [bool(result["PK"]) for result in results] == [True, False]


def test_each_estimate_lists_its_own_subjects():
    # Subjects 1 to 12 are TRTR: 1 lacks a T, 2 an R, 3 both T, and 4 everything.
    data = without(study(), (1, 3), (2, 4), (3, 1), (3, 3), *((4, p) for p in (1, 2, 3, 4)))

    def left_out(rule):
        table = rbe.assess(data, {"PK": rule})["PK"].subjects.set_index("subject")
        return {name: "".join(table.index[~table[name]]) for name in table.select_dtypes(bool)}

    spreads = {"cv_wr": "24", "cv_wt": "134"}
    assert left_out("fda-hvd") == {"ratio": "1234"} | spreads
    assert left_out("fda-nti") == {"ratio": "4", "howe_bound": "1234"} | spreads
    assert left_out("ema-hvd") == {"ratio": "4"} | spreads
    assert left_out(rbe.Rule("ema-hvd", require_both=True)) == {"ratio": "34"} | spreads


@pytest.mark.parametrize(
    ("truth", "response", "rule", "message"),
    [
        ({"n": 11}, "PK", "ema", "Only 11 subjects"),
        ({"n": 23}, "PK", "fda-hvd", "at least 24"),
        ({"design": "parallel", "n": 23}, "PK", "fda", "Only 11 subjects are in the smaller arm"),
        ({"design": "TRT|RTR", "n": (13, 11)}, "PK", "ema-hvd", "CVwR is uncertain"),
        ({}, "Tmax", "fda", "Tmax is not log-normal"),
    ],
)
def test_warnings(truth, response, rule, message):
    data = study(**truth).rename(columns={"PK": response})
    assert message in " ".join(rbe.assess(data, {response: rule}).warnings)


@pytest.mark.parametrize(("n", "rule"), [(12, "ema"), (24, "fda-hvd")])
def test_just_enough_subjects_give_no_warning(n, rule):
    assert rbe.assess(study(n=n), {"PK": rule}).warnings == ()


def test_a_verdict_that_rests_on_an_outlier_says_so():
    data = study(n=36, ratio=1, cv_wt=0.2, cv_wr=0.2)
    data.loc[data["treatment"] == "T", "PK"] *= 1.2 / rbe.fit(data, "PK", model="A").ratio
    data.loc[[1, 3], "PK"] *= [7, 1 / 7]
    verdict = rbe.assess(data, {"PK": "ema-hvd"})["PK"]
    assert verdict.passed
    assert "1" in verdict.outliers.subjects
    assert (verdict.outliers.passed, verdict.outliers.limits) == (False, (0.8, 1.25))
    assert "depends on outliers" in verdict.warnings[0]


@pytest.mark.parametrize(
    ("design", "rule", "message"),
    [
        ("TR|RT", "ema-hvd", r"TR\|RT cannot support ema-hvd, which needs Reference twice"),
        ("parallel", "fda-hvd", "parallel cannot support"),
        ("TRR|RTR|RRT", "fda-nti", "needs Test twice"),
        ("TRR|RTR|RRT", "fda-hvnti", "needs Test twice"),
        ("TRR|RTR", "fda-hvd", "period effects do not cancel"),
        ("parallel", rbe.Rule("ema", model="B"), "does not suit"),
    ],
)
def test_a_design_that_cannot_support_the_rule_is_refused(design, rule, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.assess(study(design=design), {"PK": rule})
    with pytest.raises(rbe.InputError, match=message):
        rbe.simulate(rbe.Scenario(design=design), rule)


def test_data_that_cannot_support_the_rule_are_refused():
    with pytest.raises(rbe.InputError, match="no subject in sequence TRTR completed"):
        rbe.assess(study().query("period < 4"), {"PK": "fda-hvd"})
    with pytest.raises(rbe.InputError, match="no subject in sequence RTRT completed"):
        rbe.assess(without(study(), *((s, 4) for s in range(13, 25))), {"PK": "fda-hvd"})
    with pytest.raises(rbe.InputError, match="too few subjects have Reference twice"):
        rbe.assess(
            without(study(), *((s, p) for s in range(25) for p in (3, 4))), {"PK": "ema-hvd"}
        )


@pytest.mark.parametrize("rule", RULES)
def test_group_and_period_effects_do_not_reach_the_verdict(rule):
    data = study(n=40, dropout=0.05).assign(site=lambda d: np.where(d["subject"] % 3, "a", "b"))
    shifted = data.assign(PK=data["PK"] * np.exp(0.3 * data["period"] ** 2 * (data["site"] == "a")))
    first, second = (rbe.assess(d, {"PK": rule}, group="site")["PK"] for d in (data, shifted))
    assert [*second.ci(), second.cv_wr] == pytest.approx([*first.ci(), first.cv_wr], rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbe.Rule("who"), "use one of fda"),
        (lambda: rbe.Rule("ema-hvd", limits=(0.7, 1.4)), "sets its limits"),
        (lambda: rbe.Rule(limits=(80, 125)), "fractions"),
        (lambda: rbe.Rule(alpha=0.5), "alpha"),
        (lambda: rbe.assess(study(), "fda"), "map each endpoint"),
        (lambda: rbe.assess(study(), {"AUC": "fda", "Cmax": "fda"}), "(?s)AUC.*Cmax"),
    ],
)
def test_bad_rules_are_refused(make, message):
    with pytest.raises(rbe.InputError, match=message):
        make()
