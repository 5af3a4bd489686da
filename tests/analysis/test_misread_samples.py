"""Times, units and values that a careless reading gets wrong, and samples that were lost."""

import numpy as np
import pandas as pd
import pytest
from made_up import assert_interval, faulty
from verdicts import EMA, FROM_NCA, assessed, codes, is_percent, of

import replicatebe as rbe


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
