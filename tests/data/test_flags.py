"""Columns that the analysis does not use, and that may mark rows for exclusion."""

import numpy as np
import pandas as pd
import pytest
from made_up import assert_interval, assert_same, changed, clean, faulty, notes, refusal, stacked

import replicatebe as rbe
from replicatebe.analysis.plan import prepare


@pytest.mark.parametrize(
    ("file", "response", "options", "reason"),
    [
        ("flag-adpp.csv", "CMAX", {}, "PPSUMXF: Y"),
        ("flag-phoenix.csv", "AUCINF_obs", {}, "Flag_Rsq_adjusted: Not_Accepted"),
        ("flag-adpp.xpt", "CMAX", {"where": {"PPOUTIS": ""}}, "not chosen"),
    ],
)
def test_the_flagged_study_fails(file, response, options, reason):
    verdict = rbe.assess(faulty(file), {response: "fda"}, **options)[response]
    assert not verdict.passed
    assert_interval(verdict, 77.55, 98.48)
    assert [value.reason for value in verdict.reading.excluded] == [reason] * 2


def test_a_flag_of_unknown_meaning_is_asked_about_with_its_label():
    data = faulty("flag-adpp.xpt")
    message = refusal(data, "CMAX")
    assert "'PPOUTIS' (labelled 'Left out of the statistical comparison')" in message
    assert "'Y' in row 10 (subject X-003, period 2)" in message
    fit = rbe.fit(data, "CMAX", ignore="PPOUTIS")
    assert_interval(fit, 82.60, 104.23)
    assert "Column 'PPOUTIS' was ignored on request." in fit.reading.notes


def test_a_flag_on_the_slope_leaves_cmax_its_rows():
    study = prepare(faulty("flag-phoenix.csv").rename(columns={"AUCINF_obs": "Cmax"}), "Cmax")
    assert study.design.observations == 48
    assert "concerns the terminal slope" in study.reading.warnings[0]


def test_a_flag_that_names_an_endpoint_applies_to_that_one():
    table = changed(clean().assign(AUC_excluded="N"), "AUC_excluded", {3: "Y"})
    assert prepare(table, "AUC").design.observations == 31
    assert prepare(table, "Cmax").design.observations == 32
    assert "'AUC_excluded' concerns 'AUC'" in notes(prepare(table, "Cmax"))


@pytest.mark.parametrize(("kept", "marked"), [("F", "T"), ("keep", "drop"), (False, True), (0, 1)])
def test_each_way_of_saying_no_keeps_a_row(kept, marked):
    table = changed(clean().assign(exclude=kept), "exclude", {3: marked})
    assert [value.row for value in prepare(table, "Cmax").reading.excluded] == ["3"]


def test_codes_of_which_none_says_no_are_asked_about():
    assert "unfamiliar flag" in refusal(changed(clean().assign(exclude=2), "exclude", {3: 1}))


def test_a_mark_on_rows_that_are_out_anyway_raises_nothing():
    table = changed(clean().assign(remark=""), "remark", {3: "vomited, exclude"})
    assert "'remark' is an unfamiliar flag" in refusal(table)
    assert prepare(table, "Cmax", omit={(1, 4): "vomited"}).reading.warnings == ()
    assert prepare(changed(table, "Cmax", {3: np.nan}), "Cmax").reading.warnings == ()


def test_a_covariate_is_a_used_column():
    table = changed(clean().assign(headache="N"), "headache", {3: "Y", 9: "Y"})
    assert "'headache'" in refusal(table)
    assert_same(prepare(table, "Cmax", "period + treatment + headache"), prepare(clean(), "Cmax"))


def test_one_answer_serves_parameters_that_lack_the_mark():
    table = changed(stacked(clean()).assign(CRIT1FL=""), "CRIT1FL", {35: "Y"})
    for response in ("AUC", "Cmax"):
        assert prepare(table, response, where={"CRIT1FL": ["", "Y"]}).design.observations == 32


def test_a_refusal_says_what_was_left_out_first():
    message = refusal(faulty("flag-hides-cause.csv"), "CMAX")
    assert message.startswith("Left out first: 46 of 48 rows (PPSUMFL: Y). The study has only one")


def test_so_does_the_refusal_of_a_rule():
    table = clean().assign(exclude=lambda t: pd.Series("late", t.index).where(t.period > 2))
    with pytest.raises(rbe.InputError, match=r"^Left out first: 16 of 32 rows \(exclude: late\)"):
        rbe.assess(table, {"Cmax": "ema-hvd"})
