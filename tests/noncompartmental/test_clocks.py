"""Date-times and times of day give the hours since each profile's dose."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import replicatebe as rbe

NOMINAL = [0, 0.5, 1, 2, 4, 8, 16, 24, 48]
MINUTES = [-5, 32, 60, 121, 240, 480, 960, 1447, 2870]  # since the dose, as they were drawn
HOURS = [0, *(each / 60 for each in MINUTES[1:])]
STAMPS = {
    "ISO": lambda t: t.dt.strftime("%Y-%m-%d %H:%M:%S"),
    "SDTM": lambda t: t.dt.strftime("%Y-%m-%dT%H:%M"),
    "SAS": lambda t: t.dt.strftime("%d%b%Y:%H:%M:%S"),
    "SAS in capitals": lambda t: t.dt.strftime("%d%b%y:%H:%M").str.upper(),
    "SAS's seconds": lambda t: (t - pd.Timestamp("1960-01-01")).dt.total_seconds(),
    "Excel's days": lambda t: (t - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1),
    "day first": lambda t: t.dt.strftime("%d/%m/%Y %H:%M"),
    "month first": lambda t: t.dt.strftime("%m/%d/%Y %I:%M %p"),
    "German": lambda t: t.dt.strftime("%d.%m.%Y %H:%M"),
    "pandas": lambda t: t,
    # The clocks go forward in the night after the last dose.
    "with a zone": lambda t: t.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
}


def study(days=("2026-03-02", "2026-03-28")):
    rows = [
        (subject, period, nominal, dosed, dosed + pd.Timedelta(minutes=minutes), value * subject)
        for subject in (1, 2)
        for period, day in enumerate(days, 1)
        for dosed in [pd.Timestamp(day) + pd.Timedelta(hours=8, minutes=2 * (subject - 1))]
        for nominal, minutes, value in zip(
            NOMINAL, MINUTES, [0, 4, 8, 9, 7, 4, 2, 1, 0.2], strict=True
        )
    ]
    return pd.DataFrame(
        rows, columns=["subject", "period", "Scheduled time", "Dosed", "Drawn", "conc"]
    )


def stamped(data, stamp):
    return data.assign(Dosed=stamp(data["Dosed"]), Drawn=stamp(data["Drawn"]))


def assert_hours(pk):
    np.testing.assert_allclose(pk.samples["time"], HOURS * 4, rtol=1e-12)
    assert pk.units["time"] == "h"


@pytest.mark.parametrize("form", STAMPS)
def test_date_times(form):
    data = stamped(study(), STAMPS[form])
    assert_hours(rbe.nca(data.drop(columns="Scheduled time"), time="Drawn", dose_time="Dosed"))
    assert_hours(rbe.nca(data))  # they give the nominal times, so they need no names


def test_from_a_workbook_with_a_sample_at_midnight(tmp_path):
    book, data = openpyxl.Workbook(), study()
    for row in [list(data), *data.to_numpy().tolist()]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_hours(rbe.nca(rbe.read(tmp_path / "a.xlsx"), time="Drawn", dose_time="Dosed"))


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: t.dt.strftime("%H:%M"),
        lambda t: t.dt.time,
        lambda t: (t - t.dt.normalize()) / pd.Timedelta(days=1),
    ],
)
def test_times_of_day_take_their_day_from_the_nominal_time_or_a_date(stamp):
    data, options = stamped(study(), stamp), {"time": "Drawn", "dose_time": "Dosed"}
    assert_hours(rbe.nca(data, **options))
    data = data.drop(columns="Scheduled time")
    assert_hours(rbe.nca(data.assign(Datum=study()["Drawn"].dt.date), **options))
    with pytest.raises(rbe.InputError, match=r"whose day cannot be told.*row 0"):
        rbe.nca(data, **options)


def test_a_time_of_day_far_from_its_nominal_time():
    data = stamped(study(), lambda t: t.dt.time)
    data.loc[7, "Drawn"] = datetime.time(20)
    with pytest.raises(rbe.InputError, match=r"cannot be told: '20:00:00' in row 7 "):
        rbe.nca(data, time="Drawn", dose_time="Dosed")


def test_an_ambiguous_date_is_refused_where_it_matters():
    data = stamped(study(("2026-03-02", "2026-03-09")), STAMPS["day first"])
    with pytest.raises(
        rbe.InputError, match=r"day or the month first.*'03/03/2026 00:00' in row 6"
    ):
        rbe.nca(data, time="Drawn", dose_time="Dosed")
    assert (
        len(rbe.nca(data[data["Scheduled time"] < 12], time="Drawn", dose_time="Dosed").table) == 4
    )


def test_durations_with_a_colon():
    data = study().assign(time=[f"{max(m, 0) // 60}:{max(m, 0) % 60:02}" for m in MINUTES] * 4)
    assert_hours(rbe.nca(data[["subject", "period", "time", "conc"]]))
    assert_hours(rbe.nca(study().assign(time=lambda d: d.pop("Drawn") - d.pop("Dosed"))))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: d.assign(Dosed=d["Dosed"].mask(d.index == 3, d["Drawn"])),
            "several times for their dose",
        ),
        (lambda d: d.assign(Dosed=d["Dosed"].mask(d.index < 9)), "no time for their dose"),
        (lambda d: d.assign(Dosed=d["Dosed"].dt.date), "Give the doses their time of day"),
        (lambda d: d.assign(Drawn=d["Drawn"].dt.date), "dates without a time of day"),
        (lambda d: d.assign(Drawn=d["Scheduled time"] + 0.01), "holds numbers"),
        (
            lambda d: d.assign(Drawn=d["Drawn"].astype(str).mask(d.index == 3, "2026-02-30 08:00")),
            "no times",
        ),
    ],
)
def test_refusals(change, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.nca(change(study()), time="Drawn", dose_time="Dosed")


def test_one_row_of_a_profile_is_enough_for_its_dose():
    data = study()
    data["Dosed"] = data["Dosed"].where(data["Scheduled time"] == 0)
    assert_hours(rbe.nca(data, time="Drawn", dose_time="Dosed"))


def test_nominal_times_in_minutes_beside_date_times():
    data = study().rename(columns={"Scheduled time": "Scheduled time (min)"})
    data["Scheduled time (min)"] *= 60
    pk = rbe.nca(data, time="Drawn", dose_time="Dosed")
    assert_hours(pk)
    assert pk.samples["nominal_time"].tolist() == NOMINAL * 4


def test_times_as_headings_beside_unknown_names_and_decimal_commas(tmp_path):
    rows = ["Sujet;0;0,5;1;2;4;8", *(f"S{n};BDL;3,5;8,5;6,5;4,5;2,5" for n in range(4))]
    (tmp_path / "wide.csv").write_text("\n".join(rows))
    pk = rbe.nca(rbe.read(tmp_path / "wide.csv"), subject="Sujet")
    assert pk.table["AUClast"].tolist() == pytest.approx([0.875 + 3 + 7.5 + 11 + 14] * 4)
