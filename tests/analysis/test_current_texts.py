"""What today's guidelines ask for beyond the limits, and endpoints without a verdict."""

import json

import numpy as np
import pytest
from made_up import faulty
from verdicts import codes, of

import replicatebe as rbe
from replicatebe.report import tables


def under(rule):
    return {"AUClast": rule, "Cmax": rule}


def test_a_supportive_endpoint_has_an_interval_and_no_say(tmp_path):
    data = rbe.datasets.load("crossover").assign(
        Cmin=lambda d: d["Cmax"] * (1 + (d["treatment"] == "T"))
    )
    result = rbe.assess(data, {"AUC": "m13a", "Cmax": "m13a", "Cmin": "supportive"})
    verdict = result["Cmin"]
    assert (result.shown, verdict.passed, bool(verdict)) == (True, None, False)
    assert verdict.ci() == rbe.fit(data, "Cmin").ci()
    assert verdict.ci()[0] > 1.25
    assert json.loads(json.dumps(verdict.to_dict(), allow_nan=False))["limits"] == [None, None]
    rbe.write_report(verdict, tmp_path / "page.html")
    for text in verdict.summary(), (tmp_path / "page.html").read_text():
        assert [word for word in ("PASS", "FAIL", "nan%") if word in text] == []


def test_a_supportive_endpoint_cannot_stand_for_one_that_is_required():
    data = rbe.datasets.load("crossover")
    result = rbe.assess(data, {"AUC": "m13a", "Cmax": "supportive"})
    assert (result.passed, result.shown) == (True, False)
    assert not rbe.assess(data, {"Cmax": "supportive"}).passed


@pytest.mark.parametrize(
    "call",
    [
        lambda: rbe.power(rbe.Scenario(), "supportive"),
        lambda: rbe.sample_size(rbe.Scenario(), "supportive"),
        lambda: rbe.type1_error(rbe.Scenario(), "supportive"),
        lambda: rbe.adjusted_alpha(rbe.Scenario(), "supportive"),
        lambda: rbe.TwoStage("maximum", rule="supportive"),
        lambda: rbe.Rule("supportive", limits=(0.8, 1.25)),
    ],
)
def test_nothing_plans_on_a_supportive_endpoint(call):
    with pytest.raises(rbe.InputError, match="supportive"):
        call()


@pytest.mark.parametrize("rule", ["ema", "m13a", "fda"])
def test_a_message_cites_the_text_of_the_rule_in_use(rule):
    result = rbe.assess(rbe.nca(faulty("predose.csv")), under(rule))
    said = " ".join(
        each.message for each in result.findings if each.code in ("predose", "exclusion-asked")
    )
    assert [text for text in ("EMA", "M13A", "FDA") if text in said] == [rule.upper()]


def test_nominal_times_alone_are_a_reservation_under_m13a(sound):
    pk = rbe.nca(sound.rename(columns={"time": "nominal_time"}))
    assert codes(rbe.assess(pk, under("m13a"))) == {"nominal-times"}
    assert rbe.assess(pk, under("ema")).shown


def test_there_is_an_analysis_without_the_profiles_whose_cmax_is_the_first_sample(sound):
    first = of(sound, 3) & (sound["time"] == sound.loc[sound["time"] > 0, "time"].min())
    sound.loc[first, "conc"] = 1.5 * sound.loc[of(sound, 3), "conc"].max()
    verdict = rbe.assess(rbe.nca(sound), under("m13a"))["Cmax"]
    without = rbe.assess(rbe.nca(sound[~of(sound, 3)]), under("m13a"))["Cmax"]
    row = verdict.sensitivity.set_index("reading").loc[
        "without the profiles whose Cmax is the first sample"
    ]
    assert (row["lower"], row["upper"]) == pytest.approx(without.ci())
    assert verdict.ci() != pytest.approx(without.ci())


@pytest.mark.parametrize(
    ("name", "rule", "noted"),
    [
        ("AUClast", "fda", True),
        ("AUC0-inf", "fda", False),
        ("AUCI", "fda", False),
        ("AUC0-∞", "fda", False),
        ("AUCtau", "fda", False),
        ("AUC0-72", "fda", False),
        ("AUClast", "m13a", False),
    ],
)
def test_an_fda_verdict_without_the_area_to_infinity_has_a_note(name, rule, noted):
    data = rbe.datasets.load("crossover").rename(columns={"AUC": name})
    assert (
        "no-auc-infinity" in codes(rbe.assess(data, {name: rule, "Cmax": rule}), "note")
    ) == noted


def test_the_gulf_asks_for_18_subjects_and_canada_has_a_rule_for_a_2x2():
    data = rbe.datasets.load("narrow-index").query("subject <= 16")
    assert codes(rbe.assess(data, {"Cmax": "gcc-hvd"})) == {"too-few-subjects"}
    assert codes(rbe.assess(data, {"Cmax": "ema-hvd"})) == set()
    with pytest.raises(rbe.InputError, match="Use the rule m13a"):
        rbe.assess(rbe.datasets.load("crossover"), {"AUC": "hc-hvd"})


def test_tmax_of_a_replicate_counts_from_the_dose_and_follows_the_exclusions():
    data = rbe.datasets.load("concentrations")
    times = ["nominal time (h)", "actual time (h)"]
    later = data.assign(**{name: data[name] + 48 for name in times})
    tmax = rbe.assess(rbe.nca(later, dose_time=48), under("fda"), omit={"3": "vomited"}).tmax
    table = rbe.nca(data).table.query("subject != '3'")
    expected = (
        table.groupby("treatment")["Tmax"].agg(["size", "median", "min", "max"]).loc[["T", "R"]]
    )
    np.testing.assert_allclose(tmax.statistics[["n", "median", "minimum", "maximum"]], expected)
    assert tmax.ratio == pytest.approx(expected["median"]["T"] / expected["median"]["R"])
    assert rbe.assess(rbe.datasets.load("parallel"), {"AUC": "fda"}).tmax is None


def test_there_are_statistics_by_group_and_by_administration():
    data = rbe.datasets.load("narrow-index").assign(
        site=lambda d: np.where(d["subject"] % 3, "a", "b")
    )
    result = rbe.assess(data, {"AUC": "fda"}, group="site")
    by_group = result["AUC"].groups.statistics.set_index(["group", "treatment"])
    assert by_group.loc[("b", "R"), "mean"] == pytest.approx(
        data.query("site == 'b' and treatment == 'R'")["AUC"].mean()
    )
    second = tables(result)["by_administration"].query("administration == 2 and treatment == 'T'")
    assert second["median"].item() == pytest.approx(
        data.query("period > 2 and treatment == 'T'")["AUC"].median()
    )
