"""A protocol's rules for the slope, and areas that end just after the last sample."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import replicatebe as rbe

FAULTS = Path(__file__).parents[1] / "faults"


@pytest.fixture
def curve():
    return pd.read_csv(FAULTS / "slope-start.csv")


@pytest.fixture
def trough():
    return pd.read_csv(FAULTS / "early-trough.csv")


def line(curve, times):
    points = curve[curve["time"].isin(times)]
    return stats.linregress(points["time"], np.log(points["conc"]))


def test_earliest_start(command):
    status, printed, _ = command("nca", FAULTS / "slope-start.csv", "--slope-start", 6, "-v")
    assert status == 0
    assert "4.599" in printed
    assert "at time 6 or later" in " ".join(printed.split())


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"slope_start": 6}, [6, 8, 12, 16, 24]),
        ({"slope_max_points": 3}, [12, 16, 24]),
        ({"slope_start": 6, "slope_exclude": {1: [8, 12]}}, [6, 16, 24]),
        ({"slopes": {1: (8, 24)}, "slope_exclude": {1: 24}}, [8, 12, 16]),
        ({"slopes": {1: (5, 12)}, "slope_start": 8, "slope_max_points": 3}, [5, 6, 8, 12]),
    ],
)
def test_the_rules_choose_the_points_and_spare_the_areas(curve, options, times):
    pk, plain = rbe.nca(curve, **options), rbe.nca(curve)
    assert pk.samples.loc[pk.samples["in_slope"], "time"].tolist() == times
    assert pk.table["Lambda_z"][0] == pytest.approx(-line(curve, times).slope)
    assert pk.table[["AUClast", "Clast"]].equals(plain.table[["AUClast", "Clast"]])
    assert not any("Widen" in warning for warning in pk.warnings)


@pytest.mark.parametrize("options", [{"slope_start": 6}, {"slopes": {1: (6, 24)}}])
def test_the_least_r_squared_is_the_adjusted_one(curve, options):
    adjusted = 1 - (1 - line(curve, [6, 8, 12, 16, 24]).rvalue ** 2) * 4 / 3
    kept, lost = (rbe.nca(curve, slope_min_rsq=adjusted + by, **options) for by in (-1e-6, 1e-6))
    assert kept.table["No_points_lambda_z"][0] == 5
    assert lost.table[["Lambda_z", "AUCINF_obs"]].isna().all(axis=None)
    assert f"only {adjusted:.4f}" in lost.checks.set_index("check")["sentence"]["no-slope"]


def test_a_sample_is_named_by_its_nominal_time(curve):
    late = curve.assign(nominal_time=curve["time"], time=curve["time"] * 1.01)
    pk = rbe.nca(late, slope_start=6, slope_exclude={1: [12]})
    assert pk.samples.loc[pk.samples["in_slope"], "nominal_time"].tolist()[-3:] == [8, 16, 24]
    assert any("subject 1, at 12" in note for note in pk.notes)
    with pytest.raises(rbe.InputError, match=r"time 12\.12 .* nominal time .* 12, 16"):
        rbe.nca(late, slope_exclude={1: [12.12]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slope_start": "6"}, "use a time"),
        ({"slope_start": 6, "dose_time": 48}, "same clock"),
        ({"slope_max_points": 2}, "3 or more"),
        ({"slope_min_rsq": 80}, "between 0 and 1"),
        ({"slope_exclude": [12]}, "map profiles to times"),
        ({"slope_exclude": {1: ["late"]}}, "map profiles to times"),
        ({"slope_exclude": {2: [12]}}, "names subject '2'"),
    ],
)
def test_bad_rules_are_refused(curve, options, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.nca(curve, **options)


def test_flags_are_the_options(command, curve):
    flags = "--slope-max-points 4 --slope-min-rsq 0.8 --slope-exclude 1=8,5 --slope-exclude 1=12"
    flags += " --route infusion --dose 50 --duration 3 --json"
    printed = json.loads(command("nca", FAULTS / "slope-start.csv", *flags.split())[1])
    assert printed["options"] == {
        "slope_max_points": 4, "slope_min_rsq": 0.8, "slope_exclude": {"1": [8, 5, 12]},
        "route": "infusion", "dose": 50, "duration": 3,
    }  # fmt: skip
    assert "PROFILE=TIMES" in command("nca", FAULTS / "slope-start.csv", "--slope-exclude", 8)[2]


@pytest.mark.parametrize(("unit", "scale"), [("", 1), (" (min)", 60), (" (day)", 1 / 24)])
def test_a_trough_drawn_minutes_early_stands_for_the_end(trough, unit, scale):
    data = trough.assign(time=trough["time"] * scale).rename(columns={"time": f"time{unit}"})
    pk = rbe.nca(data, tau=24 * scale)
    by_hand = np.trapezoid([*trough["conc"], 52], [0, *trough["time"][1:], 24])
    assert pk.table["AUC_TAU"][0] / scale == pytest.approx(by_hand) == pytest.approx(1515.48)
    assert pk.table["Ctau"][0] == 52
    assert pk.checks["check"].tolist() == ["extrapolated"]
    assert not pk.warnings


@pytest.mark.parametrize(
    ("last", "end", "is_given"), [(23.84, 24, True), (23.83, 24, False), (0.9, 1, False)]
)
def test_an_earlier_one_gets_a_remedy(profile, last, end, is_given):
    pk = rbe.nca(profile({0: 0, end / 2: 9, last: 5}), partial=[(0, end)])
    assert pk.table[f"AUC0_{end}"].notna().all() == is_given
    assert pk.checks["sentence"].str.contains("--slopes").any() != is_given
