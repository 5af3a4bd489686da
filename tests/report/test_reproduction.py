"""The call that a report prints gives the result again."""

import dataclasses
import html
import re

import numpy as np
import pandas as pd
import pytest

import replicatebe as rbe
from replicatebe.report import _provenance
from replicatebe.report._study_tables import endpoints


def run(code, **names):
    exec(code, names)
    return names["result"]


def printed_call(path):
    return html.unescape(re.search(r"<pre>(.*)</pre>", path.read_text("utf-8"), re.DOTALL)[1])


def call_for(result):
    """The call without the page around it, whose figures take time to draw."""
    first = endpoints(result)[0]
    *_, code = _provenance.of_study(result, first.concentrations or first.study.reading)
    return code.text


@pytest.fixture
def awkward(data, tmp_path, monkeypatch):
    """A file that needs nearly every option, and those options."""
    table = data.rename(columns={"subject": "who", "weight": "body weight"})
    table["treatment"] = table["treatment"].map({"T": "new", "R": "old"})
    table["site"] = np.where(table["who"] % 4 < 2, "north", "south")
    table["who"] = table.groupby("sequence")["who"].rank(method="dense").astype(int)
    table["Cmax"] = table["Cmax"].astype(object).mask(table.index == 10, "BLQ")
    both = pd.concat([table.assign(Analyte="parent"), table.assign(Analyte="métabolite")])
    monkeypatch.chdir(tmp_path)
    both.to_csv("it's.csv", index=False, encoding="cp1252")
    options = {"subject": "who", "test": "new", "reference": "old", "nested": np.True_}
    options |= {"where": {"Analyte": "métabolite"}, "exclude": {"blq"}, "group": "site"}
    return rbe.read("it's.csv", encoding="cp1252"), options


def test_an_assessment_from_its_page(awkward, tmp_path):
    table, options = awkward
    rule = rbe.Rule("ema", limits=(0.75, 1.33), alpha=0.0294, require_both=True)
    result = rbe.assess(table, {"Cmax": rule}, **options)
    rbe.write_report(result, "study.html")
    assert run(printed_call(tmp_path / "study.html")).to_dict() == result.to_dict()


def test_a_lone_verdict(awkward):
    table, options = awkward
    verdict = rbe.assess(table, {"Cmax": "ema-hvd"}, **options)["Cmax"]
    assert run(call_for(verdict)).to_dict() == verdict.to_dict()


@pytest.mark.parametrize(
    "fixed", [None, "sequence + period + treatment + `body weight` + log(`body weight`)"]
)
def test_a_fit(awkward, fixed):
    table, options = awkward
    fit = rbe.fit(table, "Cmax", model="B", df="kenward-roger", fixed=fixed, **options)
    assert run(call_for(fit)).to_dict() == fit.to_dict()


def test_logs_in_memory(data):
    logs = data.assign(AUC=np.log(data["AUC"]))
    fit = rbe.fit(logs, "AUC", logged=True, model="A")
    assert "read(" not in call_for(fit)
    assert run(call_for(fit), data=logs).to_dict() == fit.to_dict()


def test_a_wide_table(data):
    wide = data.pivot(index=["subject", "sequence"], columns="period", values="AUC")
    wide = wide.add_prefix("AUC_P").reset_index().rename(columns={"subject": "who"})
    fit = rbe.fit(wide, "AUC", subject="who", model="A")
    assert run(call_for(fit), data=wide).ci() == fit.ci()


@pytest.mark.parametrize(
    "plan",
    [
        lambda s: rbe.power(dataclasses.replace(s, dropout=0), "ema"),
        lambda s: rbe.simulate(s, rbe.Rule("ema", alpha=0.04), runs=200, seed=7),
        lambda s: rbe.type1_error(s, "ema-hvd", runs=200, seed=0),
        lambda s: rbe.sample_size(s, "ema-hvd", power=0.9, precision=1e-3),
        lambda s: rbe.adjusted_alpha(s, "ema-hvd", runs=1000),
        lambda s: rbe.power({"AUC": s, "Cmax": s}, "ema-hvd", correlation=0.6, runs=200),
        lambda s: rbe.power(s, "ema", pilot=rbe.Pilot(cv=0.3, ratio=0.97, n=12), runs=200),
    ],
)
def test_a_plan(plan, tmp_path):
    result = plan(rbe.Scenario(n=[10, 14], dropout=0.05, period_effects=[0, 0.1, 0, 0]))
    rbe.write_report(result, tmp_path / "plan.html")
    assert run(printed_call(tmp_path / "plan.html")).to_dict() == result.to_dict()


def test_from_concentrations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rbe.datasets.load("concentrations").to_csv("samples.csv", index=False)
    choices = {"partial": [(0, 12)], "slopes": {("7", 3): (8, 24)}, "omit": {"2": "vomited"}}
    pk = rbe.nca(rbe.read("samples.csv"), auc="linear-up-log-down", **choices)
    assert run(list(_provenance.of_nca(pk))[-1].text).to_dict() == pk.to_dict()
    result = rbe.assess(pk, {"AUC0_12": "ema"}, omit={("5", 1): "fever"})
    assert run(call_for(result)).to_dict() == result.to_dict()
