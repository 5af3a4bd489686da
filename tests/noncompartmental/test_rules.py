"""The policies, the user's slopes and the regulators' checks, on curves that add up by eye."""

import numpy as np
import pandas as pd
import pytest

import replicatebe as rbe

HALVING = {0: 0, 1: 4, 2: 16, 3: 8, 4: 4, 5: 2, 6: 1}


def first(pk):
    return pk.table.iloc[0]


def changes(pk):
    return dict(zip(pk.changes["time"], pk.changes["change"], strict=True))


def flags(pk):
    return dict(zip(pk.checks["check"], pk.checks["value"], strict=True))


@pytest.mark.parametrize(
    "word", ["BLQ", "bql", "BLOQ", "LLOQ", "<LLOQ", "<0.5", "< 0,5", "BLQ<0.5", "BLQ (<0.5)"]
)
def test_words_for_below_the_limit(word, profile):
    pk = rbe.nca(profile({0: 0, 1: 4, 2: word, 3: 4}))
    assert first(pk)["AUClast"] == 6
    assert pk.changes.iloc[0].tolist()[3:] == [2, word, "below the limit, set to 0"]


@pytest.mark.parametrize("word", [None, "", ".", "NA", "<NA>", "NS", "NR", "Missing"])
def test_words_for_missing(word, profile):
    pk = rbe.nca(profile({0: 0, 1: 4, 2: word, 3: 4}))
    assert (first(pk)["AUClast"], changes(pk)) == (10, {2: "dropped: missing"})


def test_what_each_policy_drops_is_listed(profile):
    data = profile({0: "BLQ", 1: 2, 2: 0, 3: 8, 4: "BLQ", 5: 2, 6: "BLQ"})
    zero, embedded = (
        "below the limit, set to 0",
        "dropped: below the limit between measurable values",
    )
    late = "dropped: below the limit after Tmax"
    assert changes(rbe.nca(data)) == {0: zero, 4: zero, 6: zero}
    assert changes(rbe.nca(data, blq="drop-embedded")) == {
        0: zero,
        2: embedded,
        4: embedded,
        6: zero,
    }
    assert changes(rbe.nca(data, blq="zero-then-missing")) == {0: zero, 4: late, 6: late}


def test_only_the_last_predose_sample_is_moved(profile):
    data = profile({-1: 3, -0.25: 2, 1: 10, 2: 4})
    moved, dropped = rbe.nca(data), rbe.nca(data, predose="drop")
    assert (first(moved)["AUClast"], first(dropped)["AUClast"]) == (13, 12)
    assert changes(moved) == {-1: "dropped: before the dose", -0.25: "moved to the dose time"}
    assert flags(moved)["predose"] == flags(dropped)["predose"] == 0.2
    assert changes(rbe.nca(profile({-1: 3, 0: 2, 1: 10}))) == {-1: "dropped: before the dose"}


def test_the_trough_of_the_day_before_is_not_moved(profile):
    pk = rbe.nca(profile({96: 1, 121: 10, 132: 6, 144: 4}), dose_time=120, tau=24)
    assert changes(pk) == {96: "dropped: before the dose"}
    assert first(pk)[["Cmin", "AUC_TAU"]].tolist() == [4, 7 + 88 + 60]


def test_a_missing_actual_time_is_the_nominal_one(profile):
    pk = rbe.nca(profile({0: 0, np.nan: 4, 2.1: 2}, nominal_time=[0, 1, 2]))
    assert first(pk)["AUClast"] == pytest.approx(2 + 3.3)
    assert changes(pk) == {1: "no actual time, so the nominal one was used"}


def test_a_value_equal_to_its_baseline_is_no_last_concentration(profile):
    # In binary, the mean of three times 0.7 is less than 0.7.
    pk = rbe.nca(profile({-2: 0.7, -1: 0.7, 0: 0.7, 1: 5, 2: 0.2, 24: 0.7}), baseline=True)
    assert first(pk)["Tlast"] == 1
    assert changes(pk)[2] == "under the baseline, set to 0"
    assert "predose" not in pk.checks_made


def test_the_users_range(profile):
    data = pd.concat([profile(HALVING | {6: 1.5}, period=period) for period in (1, 2, 3)])
    pk = rbe.nca(data, slopes={(1, 2): (4, 5), 1: (2, 5), "1:3": None})
    assert pk.table["No_points_lambda_z"].tolist() == [4, 2, 0]  # a range may hold Cmax
    assert pk.table["HL_Lambda_z"].tolist() == pytest.approx([1, 1, np.nan], nan_ok=True)
    assert pk.table["AUCINF_obs"][0] == pytest.approx(34.75 + 1.5 / np.log(2))
    assert pk.table["Clast_pred"][0] == pytest.approx(1)
    assert pk.checks.loc[1, "check"].tolist() == ["few-points", "short-span"]


def test_a_range_that_just_misses_a_sample_says_so(profile):
    data = profile({0: 0, 1: 8, 2: 4, 3: 2, 4.02: 1}, nominal_time=range(5))
    findings = rbe.nca(data, slopes={1: (1, 4)}).findings
    (warning,) = (each.message for each in findings if each.code == "slope-range-misses")
    assert "from 1 to 4, misses 4.02" in warning


@pytest.mark.parametrize(("predose", "flagged"), [(0.35, False), (0.3501, True)])
def test_the_edge_of_the_predose_check(predose, flagged, profile):
    data = profile({0: predose, 1: 3, 2: 7, 3: 2, 4: 1, 5: 0.5})
    pk = rbe.nca(data)
    assert pk.checks["exclusion_asked"].tolist() == [True] * flagged
    assert first(pk)["Cmax"] == 7
    assert "predose" not in flags(rbe.nca(data, tau=5))


def test_coverage(profile):
    short = profile({0: 0, 1: 1, 2: 16, 3: 15, 4: 15 * 15 / 16, 5: 15 * 15 * 15 / 256})
    area = 1 + 16 + 15 + 225 / 16 + 3375 / 512
    pk = rbe.nca(short)
    assert flags(pk)["coverage"] == pytest.approx(area / (area + 3375 / 256 / np.log(16 / 15)))
    assert "coverage" not in flags(rbe.nca(short, partial=[(0, 72)]))
    for others, warned in (3, True), (4, False):  # over 20% of the profiles, and exactly 20%
        data = pd.concat([short, *(profile(HALVING).assign(subject=n + 2) for n in range(others))])
        assert any("under 80%" in warning for warning in rbe.nca(data).warnings) == warned


def test_a_very_low_area_is_held_against_the_others_under_its_treatment(study):
    study.loc[(study["subject"] == 1) & (study["period"] == 2), "conc"] /= 100
    low = rbe.nca(study).checks.query("check == 'low-auc'")
    assert low[["subject", "period", "exclusion_asked"]].to_numpy().tolist() == [["1", 2, False]]
    assert low["value"].item() == pytest.approx(0.03 / (3 * 5 * 5) ** (1 / 3))


def test_first_sample_slope_and_extrapolation(profile):
    assert flags(rbe.nca(profile(HALVING))) == {}
    assert flags(rbe.nca(profile(HALVING | {1: 32}))) == {"first-sample-cmax": 1}
    assert flags(rbe.nca(profile(HALVING), partial=[(0, 6), (0, 8)])) == {"extrapolated": 2}
    assert "poor-fit" in flags(rbe.nca(profile(HALVING | {4: 1, 5: 6, 6: 2})))


def test_profiles_without_a_value_are_named(study):
    def own(subject, period):
        return (study["subject"] == subject) & (study["period"] == period)

    study.loc[own(1, 1), "conc"] = 0
    study.loc[own(2, 2) & (study["time"] > 2), "conc"] = 0
    study.loc[own(3, 1) & (study["time"] > 0), "conc"] = np.nan
    pk = rbe.nca(study)
    assert len(pk.table) == 8
    assert pk.unusable("aucinf_obs")["sentence"].tolist() == [
        "Subject 1, period 1 has no usable AUCINF_obs: no measurable concentration.",
        "Subject 2, period 2 has no usable AUCINF_obs: no terminal slope.",
        "Subject 3, period 1 has no usable AUCINF_obs: no usable sample after the dose.",
    ]
    assert pk.unusable("Cmax")["subject"].tolist() == ["1", "3"]
    for name in "subject 1, period 1", "subject 2, period 2", "subject 3, period 1":
        assert any(name in warning for warning in pk.warnings)
    with pytest.raises(rbe.InputError, match=r"not positive.*subject 1, period 1"):
        rbe.fit(pk.table, "Cmax")


def test_an_omitted_profile_is_listed_but_not_analysed(study):
    study.loc[0, "conc"] = 3
    assert "subject 1, period 1" in rbe.nca(study).warnings[0]
    pk = rbe.nca(study, omit={(1, 1): "pre-dose"})
    assert (pk.warnings, pk.checks["omitted"].tolist()) == ((), [True])
    assert pk.table["Cmax"][0] == 16
    for options in {}, pk.study_options:
        assert rbe.fit(pk.table, "Cmax", model="A", **options).design.observations == 7


def test_faults_of_an_omitted_profile_stop_nothing(study):
    study = study.astype({"conc": object})
    study.loc[2, "conc"], study.loc[9, "time"] = "spilt", 1
    pk = rbe.nca(study, omit={1: "mixed up"})
    assert pk.table["N_Samples"].tolist() == [5, 0, *[6] * 6]
    assert pk.changes["row"].tolist() == ["2", "6", "7", "8", "9", "10", "11"]


@pytest.mark.parametrize("word", [">LLOQ", "above LLOQ", "<b>NS</b>", "<lost>"])
def test_words_that_only_look_below_the_limit(word, profile):
    with pytest.raises(rbe.InputError, match="not numbers"):
        rbe.nca(profile({0: 0, 1: 4, 2: word, 3: 4}))


def test_a_column_of_blq_flags(profile):
    pk = rbe.nca(profile({0: None, 1: 4, 2: 0.25, 3: 4}, BLQ=[1, 0, 1, 0]))
    assert (first(pk)["AUClast"], list(changes(pk))) == (6, [0, 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"auc": "log"}, "linear-up-log-down"),
        ({"blq": "half"}, "drop-embedded"),
        ({"partial": (0, 72)}, r"partial=\[\(0, 72\)\]"),
        ({"partial": [(4, 2)]}, "a later end"),
        ({"partial": [(0, 2)], "dose_time": 1}, "before the dose"),
        ({"tau": 0}, "tau is 0"),
        ({"tau": 4, "baseline": True}, "cannot be combined"),
        ({"baseline": "yes"}, "True or False"),
        ({"dose_time": "0"}, "no column '0' for dose_time"),
        ({"dose_time": 9}, "No sample lies after the dose at 9"),
        ({"dose_time": -0.5, "baseline": True}, r"no pre-dose value.*row 0 \(subject 1"),
        ({"slopes": [(2, 4)]}, "map profiles to times"),
        ({"slopes": {9: (2, 4)}}, "subject '9'"),
        ({"slopes": {(1, 2): (0, 1)}}, "do not fall: subject 1, period 2"),
        ({"logged": True}, "as measured"),
        ({"time": "conc", "concentration": "conc"}, "both"),
        ({"tme": "time"}, "no option 'tme'"),
    ],
)
def test_unusable_options(options, message, study):
    with pytest.raises(rbe.InputError, match=message):
        rbe.nca(study, **options)
