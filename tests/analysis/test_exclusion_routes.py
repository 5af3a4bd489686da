"""Every way of leaving values out is tried, and survives the files that we write."""

import numpy as np
import pandas as pd
import pytest
from made_up import assert_interval, faulty
from verdicts import EMA, FROM_NCA, OUTLIER, assessed, codes, is_percent

import replicatebe as rbe


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("outlier.csv", {"omit": OUTLIER}),
        ("outlier-column.csv", {}),
        ("outlier-flag.csv", {"where": {"PKSET": "Y"}}),
        ("outlier.csv", {"exclude": [57.73, 7.3]}),
        ("outlier-and-zero.csv", {"omit": OUTLIER | {"9": "spat"}}),
    ],
)
@pytest.mark.parametrize("ending", [None, "csv", "xpt"])
def test_every_route_of_exclusion_gets_the_analysis_with_its_values(
    name, options, ending, tmp_path
):
    result = rbe.assess(faulty(name), EMA, **options)
    if ending:
        rbe.write_data(result, tmp_path / f"pk.{ending}")
        result = rbe.assess(rbe.read(tmp_path / f"pk.{ending}"), EMA)
    assert result.passed
    assert codes(result) == {"with-excluded"}
    assert codes(result, "warning") == ({"not-restored"} if "zero" in name else set())


def test_the_same_in_two_stages():
    interim = rbe.TwoStage(rule="ema").interim(
        faulty("outlier-and-zero.csv"), list(EMA), omit=OUTLIER | {"9": "spat"}
    )
    assert interim.passed
    assert codes(interim["AUC"]) == {"with-excluded"}
    assert codes(interim["AUC"], "warning") == {"not-restored"}


def test_a_subject_whose_rows_are_at_fault_keeps_no_other_out():
    data = faulty("outlier.csv")
    data.loc[data["subject"] == 9, "treatment"] = "T"
    result = rbe.assess(data, EMA, omit=OUTLIER | {"9": "dosing error"})
    assert (codes(result), codes(result, "warning")) == ({"with-excluded"}, {"not-restored"})


def test_where_that_picks_an_analyte_or_a_study_is_no_exclusion():
    data = faulty("outlier.csv")
    data = data[data["subject"] != 5]
    other = data.assign(AUC=data["AUC"].mask(data["treatment"] == "T", 3 * data["AUC"]))
    for name, second in (
        ("Wirkstoff", other),
        ("Study", other.assign(subject=other["subject"] + 100)),
    ):
        both = pd.concat([data.assign(**{name: "a"}), second.assign(**{name: "b"})])
        assert rbe.assess(both, EMA, where={name: "a"}).shown


@pytest.mark.parametrize("key", [("3", 2, "AUClast"), "3:2:auclast", ("3", None, "AUClast")])
def test_omit_names_one_endpoint(key):
    data, omit = faulty("left-early.csv"), {key: "left early"}
    for result in rbe.assess(rbe.nca(data), FROM_NCA, omit=omit), assessed(data, omit=omit):
        assert is_percent(result["Cmax"].ratio, 95.88)
        assert_interval(result["Cmax"], 89.19, 103.07)
        assert result["AUClast"].ci() == pytest.approx(
            assessed("left-early-column.csv")["AUClast"].ci()
        )
        assert (
            codes(result["AUClast"])
            == codes(assessed("left-early-column.csv"))
            == {"with-excluded"}
        )
    with pytest.raises(rbe.InputError, match="no column 'AUCx'"):
        assessed(data, omit={("3", 2, "AUCx"): "left early"})


def with_high_test_samples(sound):
    """Triple the peaks of Test in five subjects, so that Cmax fails with those samples."""
    high = (sound["treatment"] == "T") & (sound["time"] == 2) & (sound["subject"] <= 5)
    return sound.assign(conc=sound["conc"].mask(high, 333.0)), high


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("route", ["flag", "where", "exclude"])
def test_excluded_samples_are_tried_and_survive_our_files(sound, route, whole, command, tmp_path):
    data, rows = with_high_test_samples(sound)
    if whole and route != "exclude":
        rows = (data["treatment"] == "T") & (data["subject"] <= 3)
        data = sound.assign(conc=sound["conc"].mask(rows, 4 * sound["conc"]))
    columns, flags = {
        "flag": ({"exclude": np.where(rows, "interference", "")}, []),
        "where": ({"Kept": np.where(rows, "N", "Y")}, ["--where", "Kept=Y"]),
        "exclude": ({}, ["--exclude", 333]),
    }[route]
    path, values, parameters = (tmp_path / name for name in ("conc.csv", "values.xpt", "pk.csv"))
    data.assign(**columns).to_csv(path, index=False)
    rules = ["AUClast=ema", "Cmax=ema"]
    command("nca", path, *flags, "--output", parameters)
    direct = command("assess", path, *rules, "--nca", *flags, "--write-data", values)[1]
    for output in direct, *(command("assess", each, *rules)[1] for each in (values, parameters)):
        assert output.startswith("The criteria are met")
        assert "Cmax would fail with" in output
        assert output.splitlines()[3:6] == direct.splitlines()[3:6]


@pytest.mark.parametrize(
    "name",
    ["predose.csv", "lost-peak.csv", "two-concentrations.csv", "wrong-date.csv", "own-cmax.csv"],
)
def test_our_files_keep_the_reservations(name, command, tmp_path):
    direct, path = assessed(name), tmp_path / "pk.csv"
    faulty(name).to_csv(tmp_path / "conc.csv", index=False)
    command("nca", tmp_path / "conc.csv", "--output", path)
    rbe.write_data(direct, tmp_path / "pk.xpt")
    for written in path, tmp_path / "pk.xpt":
        again = rbe.assess(rbe.read(written), FROM_NCA)
        assert (again.shown, codes(again)) == (direct.shown, codes(direct))


def test_our_files_keep_the_kind_of_an_area_and_a_doubt_of_the_reading(sound, tmp_path):
    pk = rbe.nca(faulty("area-minutes.csv"), partial=[(0, 30)])
    rbe.write_data(rbe.assess(pk, {"AUC0_30": "ema", "Cmax": "ema"}), tmp_path / "a.xpt")
    assert not rbe.assess(rbe.read(tmp_path / "a.xpt"), {"AUC0_30": "ema", "Cmax": "ema"}).shown
    rbe.write_data(assessed(sound.assign(time=sound["time"] + 8)), tmp_path / "b.xpt")
    assert (
        "with nothing measurable"
        in rbe.assess(rbe.read(tmp_path / "b.xpt"), FROM_NCA).reservations[0]
    )


def test_our_files_remember_that_values_are_raw(tmp_path):
    fit = rbe.fit(faulty("raw-named-log.csv"), "LAUCT", logged=False)
    rbe.write_data(fit, tmp_path / "pk.csv")
    assert is_percent(fit.ratio, 100.07)
    assert rbe.fit(rbe.read(tmp_path / "pk.csv"), "LAUCT").ci() == pytest.approx(fit.ci())


def test_a_damaged_note_in_our_file_is_refused():
    with pytest.raises(rbe.InputError, match=r"row 2 has '\{cut'"):
        rbe.assess(faulty("outlier.csv").assign(RBENOTE="{cut"), EMA)


def test_more_than_one_subject_without_exposure():
    omit = dict.fromkeys([("2", 2), ("5", 1), ("8", 2), ("11", 1)], "nothing measurable")
    result = assessed("empty-test-profiles.csv", omit=omit)
    assert (result.passed, codes(result)) == (True, {"no-exposure"})
    parameters = rbe.nca(faulty("empty-test-profiles.csv")).table
    assert codes(rbe.assess(parameters, FROM_NCA, exclude=0)) == {"no-exposure"}
