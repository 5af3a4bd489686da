"""Whether the response is logged, and to which base."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from made_up import assert_interval, assert_same, faulty, refusal, stacked, with_gaps

import replicatebe as rbe
from replicatebe.analysis.plan import prepare

LOGS = {"ln": np.log, "log10": np.log10, "log2": np.log2}


def logged(name, base):
    table = with_gaps()
    return table.drop(columns="Cmax").assign(**{name: LOGS[base](table.Cmax)})


def test_logs_are_not_logged_again():
    verdict = rbe.assess(faulty("logged-twice.csv"), {"Cmax (log-transformed)": "fda"})
    assert not verdict.passed
    assert_interval(verdict["Cmax (log-transformed)"], 71.44, 96.29)


def test_a_bare_log_warns_and_the_base_can_be_given(command):
    data = faulty("base-10.csv")
    assert "names no base" in rbe.fit(data, "logCmax").warnings[0]
    fit = rbe.fit(data, "logCmax", logged="log10")
    assert_interval(fit, 71.44, 96.29)
    assert (fit.reading.log_base, fit.warnings) == ("log10", ())
    assert "The values were logs to base 10 already" in " ".join(fit.summary().split())


@pytest.mark.parametrize(
    ("name", "base"),
    [
        *(
            (name, "ln")
            for name in ("Cmax, natural log", "LN_CMAX", "CmaxLn", "log_e Cmax", "LNPK")
        ),
        *(
            (name, "log10")
            for name in ("Cmax (log10)", "LOG10CMAX", "lg Cmax", "log\u2081\u2080 Cmax")
        ),
        ("Logarithm (base 10) of the peak", "log10"),
        ("log2(Cmax)", "log2"),
    ],
)
def test_a_name_with_a_base_needs_no_more(name, base):
    study = prepare(logged(name, base), name)
    assert_same(study)
    assert (study.reading.log_base, study.reading.warnings) == (base, ())


@pytest.mark.parametrize("name", ["Cmax logged", "Cmax logarithmiert", "LCMAX", "peak [LOG]"])
def test_any_wording_counts(name):
    study = prepare(logged(name, "ln"), name)
    assert_same(study)
    assert "names no base" in study.reading.warnings[0]


@pytest.mark.parametrize("name", ["AUC (linear up, log down)", "Cmax not logged", "antilog Cmax"])
def test_a_wording_may_deny_it(name):
    assert_same(prepare(with_gaps().rename(columns={"Cmax": name}), name))


@pytest.mark.parametrize("base", LOGS)
@pytest.mark.parametrize("name", ["logCmax", "zq7"])
def test_a_raw_column_confirms_the_base(name, base):
    table = with_gaps().assign(**{name: lambda t: LOGS[base](t.Cmax).round(13)})
    for response in (name, "Cmax"):
        study = prepare(table, response)
        assert study.values == pytest.approx(prepare(with_gaps(), "Cmax").values, nan_ok=True)
        assert study.reading.warnings == ()


def test_a_label_a_unit_or_a_long_name_may_say_it(tmp_path):
    table = logged("PEAK", "log10")
    path = tmp_path / "pk.xpt"
    pyreadstat.write_xport(table, str(path), column_labels={"PEAK": "Log10 of Cmax"})
    units = pd.DataFrame({"PEAK": ["log10(ng/mL)"]})
    long = stacked(table, "PARAMCD", "AVAL").assign(PARAM="Peak, log10 scale")
    for data in (
        rbe.read(path),
        pd.concat([units, table.astype(object)])[list(table)],
        long,
        stacked(table).assign(Units="log10 ng/mL"),
    ):
        assert_same(prepare(data, "PEAK"))
    assert_same(prepare(long, "AVAL", where={"PARAMCD": "PEAK"}))


def test_descriptions_that_disagree():
    table = logged("lnCmax", "log10")
    assert "speaks of natural logs" in prepare(table, "lnCmax", logged="log10").reading.warnings[0]
    assert "hold natural logs and logs to base 10" in refusal(table.assign(unit="log10"), "lnCmax")
    assert "or the base: ln, log10, log2" in refusal(table, "lnCmax", logged="log")


@pytest.mark.parametrize("entries", [[2], [3], [2, 3], [1, 2, 3], [10]], ids=str)
@pytest.mark.parametrize("level", [0.7, 1.0, 1.5, 2.3])
def test_small_whole_numbers_prove_no_logarithms(entries, level):
    data = rbe.generate(rbe.Scenario(design="TR|RT", cv=0.1, cv_bt=0.1, cv_br=0.1))
    data["Cmax"] = data.pop("PK") * level / 100
    fit = rbe.fit(data.assign(tablets=np.resize(entries, 24).repeat(2)), "Cmax")
    assert (fit.reading.logged, fit.ci()) == (False, rbe.fit(data, "Cmax").ci())
