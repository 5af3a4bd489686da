"""Files that a careless reading gives as "shown", and sound files that must draw no alarm.

The files of `tests/faults` came with their right values. Each kind has a second, made-up example.
"""

import numpy as np
import pandas as pd
import pytest
from made_up import assert_interval, faulty

import replicatebe as rbe

EMA = {"AUC": "ema", "Cmax": "ema"}
FROM_NCA = {"AUClast": "ema", "Cmax": "ema"}
OUTLIER = {"5": "outlier"}


def assessed(data, **options):
    return rbe.assess(rbe.nca(faulty(data) if isinstance(data, str) else data, **options), FROM_NCA)


def codes(result, severity="reservation"):
    return {finding.code for finding in result.findings if finding.severity == severity}


def is_percent(ratio, percent):
    return 100 * ratio == pytest.approx(percent, abs=0.0051)  # half of the last digit given


@pytest.fixture
def sound():
    """A study that is shown, with a plain column of scheduled times."""
    data = faulty("clean.csv").reset_index(drop=True)
    data["conc"] = pd.to_numeric(data["conc"], errors="coerce").fillna(0.0)
    data.loc[data["treatment"] == "T", "conc"] *= 0.85
    assert assessed(data).shown
    return data


def of(data, subject, period=1):
    return (data["subject"] == subject) & (data["period"] == period)


@pytest.mark.parametrize(
    "name", ["clean.csv", "sample-number.csv", "wide-days.csv", "thousands.csv"]
)
def test_the_same_samples_give_the_same_failure(name):
    result = assessed(name)
    assert is_percent(result["AUClast"].ratio, 132.10)
    assert not result.passed


def test_a_sample_number_gives_way_to_times_of_any_name(sound):
    number = sound.groupby(["subject", "period"]).cumcount()
    data = sound.rename(columns={"time": "Zeit"}).assign(Time=number)
    assert assessed(data)["AUClast"].ci() == assessed(sound)["AUClast"].ci()
    assert "sample-number" in codes(rbe.nca(data.drop(columns="Zeit")))


def test_wide_columns_that_go_on_without_a_time_are_refused():
    data = faulty("wide-days.csv").rename(
        columns={"Day 2 (36 h)": "next evening", "Day 3 (48 h)": "last"}
    )
    with pytest.raises(rbe.InputError, match="'next evening', 'last' may hold samples"):
        rbe.nca(data)


def test_thousands_marked_by_a_point():
    data = faulty("thousands.csv")
    assert is_percent(
        assessed(data.assign(time=data["time"].str.replace(",", ".")))["AUClast"].ratio, 132.10
    )


def test_thousands_without_a_unit_leave_the_rows_out_of_order(sound):
    minutes = 60 * sound["time"]
    assert "times-out-of-order" in codes(
        rbe.nca(sound.assign(time=minutes.where(minutes < 1000, minutes / 1000)))
    )


def test_fractions_of_a_day_need_the_time_of_the_dose():
    data = faulty("day-fractions.csv")
    with pytest.raises(rbe.InputError, match=r"'Actual time' holds times of day.*dose_time"):
        rbe.nca(data)
    nominal = data["Nominal time (h)"]
    hours = nominal + (24 * data["Actual time"] - 8 - nominal + 12) % 24 - 12
    expected = assessed(data.assign(**{"Actual time": hours}))["AUClast"]
    verdict = assessed(data.assign(Dosed=1 / 3), dose_time="Dosed")["AUClast"]
    assert verdict.ci() == pytest.approx(expected.ci(), 1e-4)  # clock times are to the second
    assert not verdict.passed


def test_hours_of_the_day_are_no_times_since_the_dose(sound):
    assert "times-of-day" in codes(rbe.nca(sound.assign(time=sound["time"] + 8)))


def test_a_predose_sample_counted_from_the_dose_before():
    pk = rbe.nca(faulty("time-after-dose.csv"))
    assert is_percent(rbe.fit(pk, "AUClast").ratio, 132.05)
    assert (pk.checks["check"] == "predose").sum() == 4


def test_the_same_without_nominal_times():
    pk = rbe.nca(faulty("time-after-dose.csv").drop(columns=["NTIME", "TIME"]))
    assert "predose-at-end" in codes(pk)


@pytest.mark.parametrize(
    "name", ["Concentration units", "PCORRESU", "UOM", "CONCU", "Result unit", "Einheit"]
)
def test_mixed_units_in_a_column_of_any_name(name):
    with pytest.raises(rbe.InputError, match=f"units are mixed in column '{name}'"):
        rbe.nca(faulty("two-units.csv").rename(columns={"Concentration units": name}))


def test_mixed_units_beside_parameters():
    data = faulty("outlier.csv").assign(UOM=lambda d: np.where(d["period"] == 1, "ng/mL", "nmol/L"))
    with pytest.raises(rbe.InputError, match="units are mixed in column 'UOM'"):
        rbe.assess(data, EMA)


def test_units_that_are_the_same_or_are_another_columns(sound):
    first = sound["period"] == 1
    assert assessed(sound.assign(UOM=np.where(first, "ng/mL", "µg/L"))).shown
    original = {
        "Original": sound["conc"] * np.where(first, 1, 1000),
        "Its unit": np.where(first, "ng/mL", "pg/mL"),
    }
    assert not codes(assessed(sound.assign(**original)))


@pytest.mark.parametrize("name", ["Reported conc", "Gehalt"])
def test_a_second_concentration_is_tried(name):
    data = faulty("two-concentrations.csv").rename(columns={"Reported conc": name})
    result = assessed(data)
    assert result.passed
    assert f"would fail with column '{name}' as the concentration" in result.reservations[0]
    assert assessed(data, ignore=name).shown


def test_a_second_time_is_tried(sound):
    late = (sound["treatment"] == "T") & (sound["time"] == 24)
    pk = rbe.nca(sound.assign(Uhr=sound["time"].mask(late, 35) * 60))
    assert "column 'Uhr' as the time" in pk.warnings[0]


def test_a_column_that_says_blq_is_heeded():
    result = assessed("status-blq.csv")
    assert_interval(result["AUClast"], 78.96, 105.77)
    assert not result.passed


def test_an_unnamed_mark_of_the_lowest_values_is_tried():
    data = faulty("status-blq.csv")
    data = data.assign(Status=np.where(data["Status"] == "BLQ", "u", "m"))
    assert "rival-reading" in codes(assessed(data))
    assert_interval(
        assessed(data.assign(Status=data["Status"] == "u"), blq_flag="Status")["AUClast"],
        78.96,
        105.77,
    )


def test_a_sample_with_a_wrong_date():
    data = faulty("wrong-date.csv")
    for table in data, data.drop(columns="Nominal time"):
        (finding,) = (each for each in rbe.nca(table).findings if each.code == "off-schedule")
        assert (finding.severity, finding.rows) == ("reservation", ("5:1",))
    assert rbe.nca(data).deviations[["nominal_time", "time"]].to_numpy().tolist() == [[2, 26]]


def test_a_sample_dated_the_day_before(sound):
    early = sound.assign(time=sound["time"].mask(of(sound, 3) & (sound["time"] == 6), -18))
    for table in early, early.assign(nominal_time=sound["time"]):
        assert "before-dose" in codes(assessed(table))


@pytest.mark.parametrize("nominal", ["Pre-dose", "0", "-5 min"])
def test_a_predose_sample_stamped_after_the_dose(nominal):
    data = faulty("predose-after-zero.csv")
    if nominal != "Pre-dose":
        hours = data["nominal time"].astype(str) + " h"
        data = data.assign(**{"nominal time": hours.replace("Pre-dose h", nominal)})
    assert assessed(data).reservations == assessed("predose.csv").reservations != ()


def test_adams_derived_records():
    data = faulty("uloq.csv")
    pk = rbe.nca(data)
    assert (pk.table["Cmax"][0], pk.units["concentration"]) == (99.7, "ng/mL")
    assert codes(pk) == {"above-limit"}
    for kind, value in (
        ("LLOD", 0),
        ("LOCF", None),
        ("INTERP", None),
        ("EXTRAP", None),
        ("COPY", 99.7),
    ):
        samples = rbe.nca(data.replace({"DTYPE": {"ULOQ": kind}})).samples.loc[0]
        assert samples.loc[samples["time"] == 3, "concentration"].tolist() == [value] * (
            value is not None
        )


@pytest.mark.parametrize("options", [{"dose_time": 264}, {"dose_time": "DoseTime"}, {}])
def test_each_profile_has_its_dose_time(options):
    row = rbe.nca(faulty("dose-time-column.csv"), tau=12, **options).table.iloc[2]
    assert (row["Ctau"], row["AUC_TAU"]) == pytest.approx((13.4, 504.35))


def test_sdtms_clock():
    assert rbe.nca(faulty("sdtm-clock.csv"), period="VISIT").table["AUClast"][0] == pytest.approx(
        1144.2
    )


def test_dose_records():
    data = faulty("dose-rows.csv")
    second_week = data.assign(TIME=data["TIME"] + 168 * data["period"], EVID=(data["AMT"] > 0) * 1)
    for table in data, second_week, second_week.drop(columns="AMT"):
        row = rbe.nca(table, tau=12).table.iloc[0]
        assert (row["Cmin"], row["AUC_TAU"]) == pytest.approx((138, 2041.5))


def test_a_flag_of_censored_values():
    data = faulty("cens.csv")
    for pk in rbe.nca(data), rbe.nca(data.rename(columns={"CENS": "x"}), blq_flag="x"):
        assert pk.table["AUClast"][0] == pytest.approx(48.0)
    with pytest.raises(rbe.InputError, match=r"should say whether.*'2' from row"):
        rbe.nca(data.assign(CENS=2 * data["CENS"]), blq_flag="CENS")


@pytest.mark.parametrize(
    ("column", "factor", "code"),
    [
        ("time", 60, "other-duration"),
        ("time", 1 / 24, "other-duration"),
        ("conc", 1000, "other-scale"),
        ("conc", 1e-3, "other-scale"),
    ],
)
def test_a_profile_or_a_period_in_another_unit(sound, column, factor, code):
    for rows in of(sound, 3), sound["period"] == 2:
        assert code in codes(
            rbe.nca(sound.assign(**{column: sound[column].mask(rows, sound[column] * factor)}))
        )


@pytest.mark.parametrize("entry", ["44.9 >LLOQ", "<2 mL", "above LLOQ", "not BLQ"])
def test_entries_that_only_look_below_the_limit(sound, entry):
    data = sound.assign(conc=sound["conc"].astype(object).mask(sound.index == 4, entry))
    with pytest.raises(rbe.InputError, match="Write the number, or BLQ"):
        rbe.nca(data)


@pytest.mark.parametrize(
    "entry", ["<LLQ", "≤0.5", "BDL", "N.Q.", "No Peak", "BLQ (<0.5 ng/mL)", "0.3 (BQL)", "< LOD"]
)
def test_entries_that_are_below_the_limit(sound, entry):
    data = sound.assign(conc=sound["conc"].astype(object).mask(sound["conc"] == 0, entry))
    assert rbe.nca(data).table.equals(rbe.nca(sound).table)


def test_a_zero_at_the_peak_and_a_misplaced_decimal_mark(sound):
    peak = of(sound, 3) & (sound["time"] == 2)
    assert "zero-at-peak" in codes(rbe.nca(sound.assign(conc=sound["conc"].mask(peak, 0))))
    assert "zero-at-peak" in codes(
        rbe.nca(sound.assign(conc=sound["conc"].mask(of(sound, 3) & (sound["time"] > 2), 0)))
    )
    assert "extreme-peak" in codes(
        rbe.nca(sound.assign(conc=sound["conc"].mask(peak, 10 * sound["conc"]))), "warning"
    )


@pytest.mark.parametrize(
    ("entry", "hours"),
    [
        ("P1D", 24),
        ("PT0S", 0),
        ("PT1H0M0S", 1),
        ("P1DT12H", 36),
        ("3.3E-01", 0.33),
        ("1 h 30 min", 1.5),
        ("Day 2 (30 h)", 30),
        ("+30 min post-dose", 0.5),
    ],
)
def test_spellings_of_a_time(entry, hours):
    wide = pd.DataFrame([[1, 1.0, 2.0, 3.0]], columns=["subject", "50 h", "60 h", entry])
    assert rbe.nca(wide).samples["time"].tolist() == pytest.approx([hours, 50, 60])


def test_the_name_of_an_actual_time_is_read_by_its_words(sound):
    pk = rbe.nca(sound.assign(**{"Actual sampling time (h)": sound["time"] * 1.01}))
    assert (pk.columns["time"], pk.columns["nominal_time"]) == ("Actual sampling time (h)", "time")


@pytest.mark.parametrize("absent", [False, True])
def test_samples_lost_at_the_peak(absent):
    data = faulty("lost-peak.csv")
    pk = rbe.nca(data.dropna() if absent else data)
    result = rbe.assess(pk, FROM_NCA)
    assert result.passed
    assert (
        "without the profiles that lost samples around the peak" in result["Cmax"].reservations[0]
    )
    assert "101.21-132.47%" in result["Cmax"].reservations[0]
    assert pk.lost["nominal_time"].between(1, 4).all()
    assert pk.lost.index.nunique() == 2


def test_last_samples_lost_while_measurable():
    data = faulty("clean.csv")
    data = data[~((data["treatment"] == "T") & (data["time"] > 24) & (data["subject"] <= 13))]
    verdict = assessed(data)["AUClast"]
    assert verdict.passed
    assert codes(verdict) == {"without-lost-area"}


def test_losses_in_every_test_profile_leave_nothing_to_compare():
    data = faulty("clean.csv")
    verdict = assessed(data[~((data["treatment"] == "T") & (data["time"] > 24))])["AUClast"]
    assert verdict.passed
    assert codes(verdict) == {"not-computed"}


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


def test_two_tests_are_not_pooled():
    data = faulty("two-tests.csv")
    with pytest.raises(rbe.InputError, match="different products"):
        rbe.assess(data, {"AUCt": "ema"}, test=["A", "B"], reference="C")
    with pytest.raises(rbe.InputError, match="different products"):
        rbe.assess(data, {"AUCt": "ema"}, test="C", reference=["A", "B"])


@pytest.mark.parametrize("options", [{}, {"group": "stage"}])
def test_a_study_in_stages_is_not_shown_at_the_full_level(options):
    data = faulty("two-stages.csv")
    assert "stages-unadjusted" in codes(rbe.assess(data, EMA, **options))
    adjusted = dict.fromkeys(EMA, rbe.Rule("ema", alpha=0.0294))
    assert "stages-unadjusted" not in codes(rbe.assess(data, adjusted, **options), "warning")
    assert not codes(rbe.assess(data.rename(columns={"stage": "CKD stage"}), EMA))


@pytest.mark.parametrize("renumber", [0, 100])
def test_a_second_stage_that_holds_the_first(renumber):
    second = faulty("stages-cumulative.csv")
    with pytest.raises(rbe.InputError, match="same subject is in both stages"):
        rbe.TwoStage(rule="ema").final(
            faulty("stage1.csv"), second.assign(subject=second["subject"] + renumber), list(EMA)
        )


@pytest.mark.parametrize(
    "option", [("--exclude", "clotted"), ("--omit", "21=x"), ("--slopes", "21:1=8-24")]
)
def test_an_option_need_match_in_one_stage_only(option, command, tmp_path):
    files = [tmp_path / name for name in ("conc-stage1.csv", "conc-stage2.csv")]
    for path in files:
        data = faulty(path.name)
        (data if "clotted" in option else data.replace("clotted", np.nan)).to_csv(path, index=False)
    start = ["two-stage", "final", files[0], "AUClast", "Cmax", "--stage2", files[1], "--nca"]
    start += ["--rule", "ema", "--futility", "none"]
    status, _, errors = command(*start, *option)
    assert status == 0, errors
    assert command(*start, *option, "--omit", "999=x")[0] == 2


@pytest.mark.parametrize(("rule", "factor"), [("hc-hvd", 0.92), ("gcc-fixed", 0.935)])
def test_a_pass_that_needs_a_standard_which_has_ended(rule, factor):
    data = rbe.datasets.load("full-replicate")
    if rule == "gcc-fixed":
        data = rbe.generate(rbe.Scenario(ratio=0.84, cv=0.31, n=36), seed=1).rename(
            columns={"PK": "Cmax"}
        )
        verdict = rbe.assess(data, {"Cmax": rule})["Cmax"]
        factor = 0.755 / verdict.ci()[0]
    data["Cmax"] = data["Cmax"].mask(data["treatment"] == "T", data["Cmax"] * factor)
    verdict = rbe.assess(data, {"Cmax": rule})["Cmax"]
    assert verdict.passed
    assert "superseded" in codes(verdict)


def test_sound_files_draw_no_alarm():
    assert assessed("own-cmax.csv").shown
    third = faulty("third-treatment.csv")
    assert assessed(third, test="A", reference="B").shown
    pk = rbe.nca(faulty("study-day.csv"))
    assert (pk.warnings, pk.table["AUClast"][0]) == ((), pytest.approx(594.18, abs=0.005))
    assert not any("Comment" in text for text in assessed("reassay-comment.csv").warnings)


def test_a_predose_value_that_where_left_out_was_not_analysed():
    pk = rbe.nca(faulty("predose.csv"))
    others = sorted(
        set(pk.table["subject"]) - set(pk.checks.query("check == 'predose'")["subject"])
    )
    assert "exclusion-asked" not in codes(rbe.assess(pk, FROM_NCA, where={"subject": others}))


def test_a_laboratorys_bookkeeping_draws_nothing(sound):
    random = np.random.default_rng(3)
    high, few = sound["conc"] > 90, random.random(len(sound)) < 0.04
    bookkeeping = {
        "Dilution": np.where(high, 10, 1),
        "Measured": sound["conc"] / np.where(high, 10, 1),
        "Peak area ratio": sound["conc"] * (0.01 + sound["subject"] / 1000),
        "Run": np.where(few, 9, sound["period"]),
        "Tube": np.arange(len(sound)) * 10 + 5000,
        "Probe": sound.groupby(["subject", "period"]).cumcount() + 1,
        "Study day": sound["time"] // 24 + 7 * sound["period"],
        "Reassay flag": np.where(few, "Y", "N"),
        "Wiederholung": np.where(high, "ja", "nein"),
        "Remark": np.where(few, "re-assayed, first run rejected", ""),
        "Note": np.where(sound.index == 30, "haemolysed", None),
        "Assayed on": "2026-03-20",
    }
    result = assessed(sound.assign(**bookkeeping))
    assert (result.shown, result.warnings) == (True, ())


def test_a_remedy_that_drops_samples_is_not_the_first(sound):
    with pytest.raises(rbe.InputError, match=r"ignore=.*where="):
        rbe.nca(sound.assign(Valid=np.where(sound.index == 4, "N", "Y")))


@pytest.mark.parametrize("name", ["DS14.csv", "DS29.csv"])
def test_ema_does_not_ask_for_complete_subjects(published_file, name):
    verdict = rbe.assess(rbe.read(published_file(name)), {"PK": "ema-hvd"})["PK"]
    assert "complete-subjects" not in codes(verdict)
    row = verdict.sensitivity.set_index("reading").loc["with complete subjects only, also for sWR"]
    assert row["passed"] != verdict.passed
