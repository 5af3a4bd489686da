"""Several products in one study. R's figures for each pair are in the validation suite."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from verdicts import codes

import replicatebe as rbe
from replicatebe.report import tables
from replicatebe.rules.multiplicity import steps

RULES = {"AUC": "m13a", "Cmax": "m13a"}
PAIRS = [("B", "A"), ("C", "A")]
WILLIAMS = ["ABC", "BCA", "CAB", "ACB", "BAC", "CBA"]


@pytest.fixture(scope="module")
def data():
    return rbe.datasets.load("three-treatments")


def layout(sequences, each):
    rows = [
        (number, sequence, period, product)
        for number, sequence in enumerate(sequences * each, 1)
        for period, product in enumerate(sequence, 1)
    ]
    return pd.DataFrame(rows, columns=["subject", "sequence", "period", "treatment"])


@pytest.mark.parametrize(
    ("aim", "passed", "levels"),
    [
        ("all", False, [0.90, 0.90]),
        ("separate", False, [0.90, 0.90]),
        ("order", True, [0.90, 0.90]),
        ("bonferroni", True, [0.95, 0.95]),
        ("holm", True, [0.95, 0.90]),
    ],
)
def test_the_aim_decides_what_one_pass_and_one_failure_mean(data, aim, passed, levels):
    both = rbe.compare(data, RULES, PAIRS, aim)
    assert (both.passed, both.shown, bool(both)) == (passed,) * 3
    assert [each.passed for each in both.values()] == [True, False]
    assert both.table().xs("Cmax", level="response")["level"].tolist() == pytest.approx(levels)
    assert ("shown for B/A" in both.summary()) == passed
    assert json.loads(json.dumps(both.to_dict(), allow_nan=False))["pairs"][1]["test"] == "C"
    assert both.warnings == ()


def test_after_a_failure_in_the_fixed_order_a_pair_is_only_described(data):
    both = rbe.compare(data, RULES, PAIRS[::-1], "order")
    alone = rbe.assess(data, RULES, test="B", reference="A")
    assert (both.passed, both["B", "A"].passed, alone.passed) == (False, False, True)
    assert both["B", "A"]["Cmax"].passed is None
    assert both["B", "A"]["Cmax"].ci() == alone["Cmax"].ci()
    assert "PASS" not in both["B", "A"].summary()


def test_assess_on_one_of_several_tests_says_that_it_made_no_adjustment(data):
    chosen = rbe.assess(data, RULES, test="B", reference="A")
    filtered = rbe.assess(data, RULES, reference="A", where={"treatment": ["A", "B"]})
    for result in chosen, filtered:
        assert "other-arms" in codes(result, "warning")
    assert chosen.shown
    assert "other-arms" not in codes(rbe.assess(rbe.datasets.load("crossover"), RULES), "warning")


@pytest.mark.parametrize("rule", ["fda-hvd", "ema-hvd"])
def test_a_scaled_rule_is_decided_again_at_each_level(rule):
    table = layout(["BACA", "ACAB", "CABA", "ABAC"], 8)
    noise = np.random.default_rng(3).normal(0, 0.42, len(table))
    table["Cmax"] = 100 * np.exp(noise)
    pair = {"test": "B", "reference": "A"}

    def passes(ratio, alpha):
        scaled = table.assign(Cmax=table["Cmax"] * np.where(table["treatment"] == "B", ratio, 1))
        return scaled, rbe.assess(scaled, {"Cmax": rbe.Rule(rule, alpha=alpha)}, **pair)["Cmax"]

    # B is placed where it passes at 5% and fails at 2.5%.
    marginal = next(
        passes(ratio, 0.05)[0]
        for ratio in np.arange(1.0, 1.4, 0.01)
        if passes(ratio, 0.05)[1].passed and not passes(ratio, 0.025)[1].passed
    )
    outcomes = {}
    for aim in "bonferroni", "holm":
        both = rbe.compare(marginal, {"Cmax": rule}, PAIRS, aim)
        assert both["B", "A"]["Cmax"].scaled
        outcomes[aim] = [each.passed for each in both.values()]
    assert outcomes == {"bonferroni": [False, True], "holm": [True, True]}


def test_a_pass_that_rests_on_a_doubtful_one_has_a_reservation(data):
    few = data[(data["treatment"] != "C") | (data["subject"] <= 11)].copy()
    few.loc[few["treatment"] == "C", ["AUC", "Cmax"]] /= [1.06, 1.17]
    both = rbe.compare(few, {"AUC": "m13a"}, PAIRS[::-1], "order")
    assert "too-few-subjects" in codes(both["C", "A"])
    assert "rests-on-another-pair" in codes(both["B", "A"])


@pytest.mark.parametrize("ratios", [(1.25, 1.25), (1.25, 0.8)], ids=["same", "opposite"])
def test_the_adjustments_hold_the_error_of_the_family(ratios):
    """Each pair's p comes from least squares, written out here; some studies go through compare."""
    table, runs = layout(WILLIAMS, 4), 20_000
    truth = table["treatment"].map({"A": 0, "B": math.log(ratios[0]), "C": math.log(ratios[1])})
    logs = truth.to_numpy()[:, None] + np.random.default_rng(1).normal(0, 0.15, (len(table), runs))
    pvalues = []
    for test in "BC":
        rows = table[table["treatment"].isin([test, "A"])]
        effects = pd.get_dummies(rows[["subject", "period"]].astype(str)).iloc[:, :-1]
        x = np.column_stack([effects, rows["treatment"] == test]).astype(float)
        beta, squares, rank, _ = np.linalg.lstsq(x, logs[rows.index])
        se = np.sqrt(squares / (len(x) - rank) * np.linalg.inv(x.T @ x)[-1, -1])
        pvalues.append(stats.t.sf((math.log(1.25) - np.abs(beta[-1])) / se, len(x) - rank))

    def rejections(aim, p):
        def passes(place, divisor):
            return p[place] <= 0.05 / divisor

        return [s.is_tested and passes(i, s.divisor) for i, s in enumerate(steps(aim, passes, p))]

    studies = np.transpose(pvalues).tolist()
    margin = 3 * math.sqrt(0.05 * 0.95 / runs)  # three standard errors
    for aim in "bonferroni", "holm", "order", "separate":
        outcomes = np.array([rejections(aim, p) for p in studies])
        error = outcomes.any(axis=1).mean()
        assert error > 0.08 if aim == "separate" else 0.04 < error < 0.05 + margin
        for run in [*np.flatnonzero(outcomes.any(axis=1))[:2], outcomes.any(axis=1).argmin()]:
            study = table.assign(Cmax=100 * np.exp(logs[:, run]))
            both = rbe.compare(study, {"Cmax": "m13a"}, PAIRS, aim)
            assert [each.passed for each in both.values()] == outcomes[run].tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pairs": PAIRS}, "multiplicity= .* must give the protocol's aim"),
        ({"pairs": PAIRS, "multiplicity": "dunnett"}, "use one of all, separate, order"),
        ({"pairs": ("B", "A")}, "list each Test with its Reference"),
        ({"pairs": [("B", "A"), ("a", "b")], "multiplicity": "all"}, "given twice"),
        (
            {"pairs": [("B", "A"), ("D", "A")], "multiplicity": "all"},
            "pair D/A.*holds 'A', 'B', 'C'",
        ),
        ({"pairs": [("A", "A")]}, "cannot be both"),
        ({"pairs": [("B", "A")], "test": "B"}, "leave out test="),
    ],
)
def test_what_cannot_be_compared_is_refused_with_a_remedy(data, arguments, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.compare(data, RULES, **arguments)


def test_one_report_has_all_pairs_under_the_users_own_labels(data, tmp_path, command):
    named = {"A": "Brand", "B": "Fine", "C": "Coarse"}
    renamed = data.assign(
        treatment=data["treatment"].map(named),
        sequence=["-".join(map(named.get, each)) for each in data["sequence"]],
    )
    renamed.to_csv(tmp_path / "study.csv", index=False)
    status, output, _ = command(
        "compare", tmp_path / "study.csv", "AUC=m13a", "Cmax=m13a", "--pair", "Fine/Brand",
        "--pair", "Coarse:Brand", "--multiplicity", "holm", "--report", tmp_path / "study.html",
    )  # fmt: skip
    page = (tmp_path / "study.html").read_text()
    assert status == 0
    assert output.startswith("Bioequivalence is shown for Fine/Brand.")
    assert "Fine-Brand-Coarse" in page
    assert "Coarse/Brand Cmax: FAIL" in page
    assert "TRX" not in page
    results = tables(rbe.compare(data, RULES, PAIRS, "all"))["results"]
    assert results["pair"].tolist() == ["B/A", "B/A", "C/A", "C/A"]


def test_a_pair_chosen_by_where_is_the_same_pair_and_has_no_unfinished_sequence():
    data, rules = rbe.datasets.load("three-treatments"), {"AUC": "m13a", "Cmax": "m13a"}
    named = rbe.assess(data, rules, test="B", reference="A")
    chosen = rbe.assess(data, rules, where={"treatment": ["A", "B"]}, reference="A")
    assert chosen["AUC"].ci() == pytest.approx(named["AUC"].ci(), rel=1e-12)  # the same arithmetic
    assert chosen.reservations == named.reservations == ()
