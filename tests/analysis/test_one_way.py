"""A table is read once, its facts travel as findings, and a result keeps what it was given."""

import json

import pandas as pd
import pytest
from made_up import faulty

import replicatebe as rbe
from replicatebe import report
from replicatebe.data import dataset, selection

EMA = {"AUC": "ema", "Cmax": "ema"}
FROM_NCA = {"AUClast": "ema", "Cmax": "ema"}


def calls_of(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or original(*given))
    return calls


def test_endpoints_and_sensitivity_analyses_share_one_reading(monkeypatch):
    labelled = calls_of(monkeypatch, dataset, "label_rows")
    designs = calls_of(monkeypatch, selection, "check_design")
    result = rbe.assess(faulty("outlier.csv"), EMA, omit={"5": "outlier"})
    assert all(verdict.sensitivity["subjects"].nunique() == 2 for verdict in result.values())
    assert len(labelled) == 1
    assert len(designs) == 2  # without subject 5, and with


def test_a_reservation_is_a_value_with_its_code_and_rows():
    result = rbe.assess(rbe.nca(faulty("predose.csv")), FROM_NCA)
    findings = {each["code"]: each for each in json.loads(json.dumps(result.to_dict()))["findings"]}
    asked = findings["exclusion-asked"]
    assert asked["severity"] == "reservation"
    assert asked["rows"] == findings["predose"]["rows"] == list(asked["values"]["omit"])
    assert min(findings["predose"]["values"]["values"]) > 0.05
    assert asked["message"] in result.reservations


def test_every_check_of_the_profiles_reaches_the_verdict():
    data = faulty("clean.csv")
    pk = rbe.nca(data[data["time"] <= 8], partial=[(0, 500)])
    codes = {finding.code for finding in rbe.assess(pk, {"AUClast": "ema"}).findings}
    assert len(set(pk.checks["check"])) > 2
    assert set(pk.checks["check"]) <= codes


def test_a_peak_at_the_first_sample_of_every_profile_is_a_reservation():
    data = faulty("own-cmax.csv")
    result = rbe.assess(rbe.nca(data[~data["time"].between(0.1, 3.9)]), FROM_NCA)
    assert result.passed
    assert not result.shown
    assert "Cmax at the first sample" in result.summary()


def test_braces_in_a_name_stay_text():
    data = faulty("outlier.csv").rename(columns={"AUC": "AUC{rows}"})
    result = rbe.assess(data, {"AUC{rows}": "ema"}, omit={"5": "{0} {x!r}"})
    assert result.reservations[0].startswith("AUC{rows} would fail")
    assert "{0} {x!r}" in result.summary()


def page(result, path):
    rbe.write_report(result, path)
    return path.read_text("utf-8")


def test_editing_the_table_or_the_options_afterwards_changes_nothing(tmp_path):
    data, omit = faulty("outlier.csv"), {"5": "outlier"}
    result = rbe.assess(data, EMA, omit=omit)
    before = report.tables(result)["values"]
    omit["7"] = omit.pop("5")
    data.loc[:, "AUC"] = 1.0
    data.loc[:, "treatment"] = "T"
    pd.testing.assert_frame_equal(report.tables(result)["values"], before)
    assert "omit={&#39;5&#39;: &#39;outlier&#39;}" in page(result, tmp_path / "a.html")


def test_parameters_edited_afterwards_do_not_enter_a_report():
    pk = rbe.nca(faulty("clean.csv"))
    result, computed = rbe.assess(pk, FROM_NCA), pk.table.copy()
    pk.table["Cmax"] = 1.0
    for reported in (result, pk):
        pd.testing.assert_frame_equal(report.tables(reported)["pk_parameters"], computed)


def test_parameters_edited_beforehand_are_not_passed_off_as_the_files(tmp_path):
    pk = rbe.nca(faulty("clean.csv"))
    pk.table.loc[pk.table["treatment"] == "T", ["AUClast", "Cmax"]] *= 0.8
    result = rbe.assess(pk, {"AUClast": "ema"})
    assert result.passed
    assert [
        each.values["columns"] for each in result.findings if each.code == "parameters-edited"
    ] == [["Cmax", "AUClast"]]
    assert "rbe.nca" not in page(result, tmp_path / "a.html")


def test_a_covariate_may_be_added_to_the_parameters():
    pk = rbe.nca(faulty("clean.csv"))
    pk.table["weight"] = 60 + pk.table["subject"].astype(int) % 7 * 3.1
    fit = rbe.fit(pk, "Cmax", model="B", fixed="sequence + period + treatment + weight")
    assert "weight" in fit.coefficients.index
    assert not fit.warnings


@pytest.mark.parametrize("text", ["false", "no", "", 0, 1])
@pytest.mark.parametrize(
    "call",
    [
        lambda value: rbe.Rule(require_both=value),
        lambda value: rbe.TwoStage(retest=value),
        lambda value: rbe.TwoStage().simulate(rbe.Scenario(), runs=100, studies=value),
        lambda value: rbe.nca(faulty("clean.csv"), baseline=value),
        lambda value: rbe.fit(faulty("outlier.csv"), "AUC", nested=value),
        lambda value: rbe.fit(faulty("outlier.csv"), "AUC").ci(inverse=value),
    ],
)
def test_only_a_boolean_is_a_boolean(call, text):
    with pytest.raises(rbe.InputError, match="use True or False"):
        call(text)
