"""What could overturn a verdict, and what the headline may then say."""

import math

import numpy as np
import pytest
from made_up import faulty
from scipy import stats

import replicatebe as rbe


def study(**truth):
    scenario = rbe.Scenario(**{"ratio": 1, "n": 36, "cv_wt": 0.2, "cv_wr": 0.2} | truth)
    return rbe.generate(scenario).rename(columns={"PK": "Cmax"}).eval("AUC = 10 * Cmax")


def reading(verdict, words):
    (row,) = [row for row in verdict.sensitivity.itertuples() if row.reading.startswith(words)]
    return row


@pytest.mark.parametrize("rule", ["fda", "fda-hvd", "ema", "ema-hvd", "who-hvd", "hc-hvd"])
@pytest.mark.parametrize("cv", [0.2, 0.4])
def test_a_clean_study_has_no_reservation(rule, cv):
    result = rbe.assess(study(n=60, cv_wt=cv, cv_wr=cv, dropout=0.03), {"AUC": rule, "Cmax": rule})
    assert (result.reservations, result.shown) == ((), True)
    assert str(result).startswith("Bioequivalence is shown.")


@pytest.mark.parametrize(("assessed", "lacking"), [("AUC", "Cmax"), ("Cmax", "AUC")])
def test_one_endpoint_does_not_show_bioequivalence(assessed, lacking):
    result = rbe.assess(study(), {assessed: "ema"})
    assert (result.passed, result.shown) == (True, False)
    assert str(result).startswith(f"The criteria are met for {assessed}.")
    assert f"no {lacking} was assessed" in " ".join(str(result).split())


def test_eight_subjects_meet_the_criteria_and_no_more():
    data = faulty("eight-subjects.csv").eval("AUC = Cmax")
    result = rbe.assess(data, {"AUC": "ema", "Cmax": "ema"})
    assert (result.passed, result.shown) == (True, False)
    (reservation,) = result.reservations
    assert "Only 8 subjects" in reservation
    assert "is shown" not in str(result)


def test_the_subjects_of_the_howe_bound_are_counted_not_those_dosed():
    data = study(n=24, cv_wt=0.4, cv_wr=0.6)
    data = data[(data["subject"] % 12 < 5) | (data["period"] < 4)]
    verdict = rbe.assess(data, {"Cmax": "fda-hvd"})["Cmax"]
    assert verdict.scaled
    assert "Only 10 subjects are complete" in " ".join(verdict.warnings)


def test_a_failure_by_rounding_alone():
    verdict = rbe.assess(faulty("rounding.csv"), {"Cmax": "ema-hvd"})["Cmax"]
    assert [verdict.ci()[0], verdict.limits[0]] == pytest.approx([0.754839, 0.754829], abs=5e-7)
    assert not verdict.passed
    assert [text.split(":")[0] for text in verdict.reservations] == [
        "Cmax would pass with neither side rounded",
        "Cmax would pass with both sides rounded",
    ]


def test_a_howe_bound_that_hangs_on_who_enters_swr(published_file):
    verdict = rbe.assess(rbe.read(published_file("DF1.csv")), {"AUC": "fda-nti"})["AUC"]
    assert not verdict.passed
    assert "0.0001104" in str(verdict)
    other = reading(verdict, "with complete subjects only, also for sWR")
    assert other.howe_bound == pytest.approx(-0.000275, abs=5e-7)
    assert "would pass with complete subjects only" in " ".join(verdict.reservations)


def test_subjects_who_lack_a_treatment_are_counted_and_left_out(published_file):
    verdict = rbe.assess(rbe.read(published_file("DS18.csv")), {"PK": "ema"})["PK"]
    assert "has 77 subjects, but Test or Reference is missing for 17" in " ".join(verdict.notes)
    other = reading(verdict, "without the subjects who lack")
    assert [other.lower, other.upper] == pytest.approx([0.5418, 1.0000], abs=5.1e-5)
    assert other.subjects == 60


def test_a_pass_that_needs_an_omission():
    data = study(n=16)
    data.loc[(data["subject"] == 3) & (data["treatment"] == "T"), "Cmax"] /= 50
    verdict = rbe.assess(data, {"Cmax": "ema"}, omit={3: "vomited"})["Cmax"]
    everyone = rbe.fit(data, "Cmax", model="A")
    other = reading(verdict, "with the omitted")
    assert (verdict.passed, other.passed) == (True, False)
    assert (other.lower, other.upper) == pytest.approx(everyone.ci(), rel=1e-12)
    assert "would fail with the omitted subjects" in verdict.reservations[0]


def test_a_pass_that_needs_the_outliers_of_cvwr():
    data = study()
    data.loc[data["treatment"] == "T", "Cmax"] *= 1.2 / rbe.fit(data, "Cmax", model="A").ratio
    data.loc[[1, 3], "Cmax"] *= [7, 1 / 7]
    verdict = rbe.assess(data, {"Cmax": "ema-hvd"})["Cmax"]
    assert verdict.passed
    assert "would fail without the outliers in CVwR" in verdict.reservations[0]


@pytest.mark.parametrize(
    ("truth", "rule", "words"),
    [
        ({"design": "TRT|RTR"}, "fda-hvd", "TRT|RTR is an extension"),
        ({"design": "TRRT|RTTR"}, "fda-nti", "is an extension"),
        ({"design": "TR|RT|TT|RR", "n": 200}, "ema-hvd", "three or four periods"),
        ({}, rbe.Rule("ema", alpha=0.1), "Alpha is 0.1"),
        ({}, rbe.Rule("ema", limits=(0.7, 1.43)), "are wider than 80.00-125.00%"),
    ],
)
def test_outside_the_guidance(truth, rule, words):
    data = study(**{"n": 80, "cv_wt": 0.4, "cv_wr": 0.4} | truth)
    verdict = rbe.assess(data, {"Cmax": rule})["Cmax"]
    assert verdict.passed
    assert words in " ".join(verdict.reservations)


def test_a_second_statistician_reaches_the_bounds_from_what_is_printed():
    verdict = rbe.assess(study(dropout=0.05), {"AUC": rbe.Rule("fda-nti", alpha=0.03)})["AUC"]
    (d, se, df), r, t = verdict.howe_contrast, verdict.swr_df, verdict.swt_df
    student, chi2, f = stats.t.ppf(0.97, df), stats.chi2.ppf(0.97, r), stats.f.ppf(0.03, t, r)
    for value in student, chi2, f, d, se, verdict.swr, verdict.swt:
        assert f"{value:.6f}" in verdict.summary()
    x, y = d**2 - se**2, -((math.log(1 / 0.9) / 0.1 * verdict.swr) ** 2)
    bound = x + y + np.hypot((abs(d) + student * se) ** 2 - x, y * r / chi2 - y)
    assert f"{bound:#.4g}" in verdict.summary()
    assert f"{verdict.swt / verdict.swr / math.sqrt(f):#.4g}" in verdict.summary()


def test_the_printed_assessment_says_once_what_endpoints_share():
    text = rbe.assess(study(), {"AUC": "ema", "Cmax": "ema-hvd"}).summary()
    assert [line.split()[0] for line in text.splitlines()[3:6]] == ["Endpoint", "AUC", "Cmax"]
    assert [text.count(words) for words in ("Design TRTR", "Columns:", "entered CVwR")] == [1] * 3
