"""Routes and doses. The validation cases hold their figures to other software."""

import numpy as np
import pandas as pd
import pytest

import replicatebe as rbe

DOSE, VOLUME, RATE = 200, 25, 0.2
TIMES = (0.5, 1, 2, 4, 8, 12)


def bolus(dosed=0, level=DOSE / VOLUME):
    return {dosed + time: level * np.exp(-RATE * time) for time in TIMES}


@pytest.mark.parametrize("before", [{}, {48: 0}, {47.9: "BLQ"}, {48: 0.1}, {48: DOSE / VOLUME}])
def test_a_bolus_starts_from_c0_whatever_was_drawn_before_it(profile, before):
    data = profile(before | bolus(48))
    pk = rbe.nca(data, route="bolus", dose=DOSE, dose_time=48, auc="linear-up-log-down")
    exact = {"C0": 8, "Cl_obs": RATE * VOLUME, "Vz_obs": VOLUME, "Vss_obs": VOLUME, "MRTINF_obs": 5}
    assert pk.table.loc[0, list(exact)].to_dict() == pytest.approx(exact)
    assert pk.checks.empty


def test_a_pre_dose_value_is_still_checked(profile):
    pk = rbe.nca(profile({0: 1} | bolus()), route="bolus")
    assert pk.checks["check"].tolist() == ["predose"]
    assert pk.changes["change"].tolist() == ["dropped: before the dose"]


def test_steady_state_has_its_own_clearance(profile):
    level = DOSE / VOLUME / (1 - np.exp(-12 * RATE))
    data = profile({0: level - DOSE / VOLUME} | bolus(level=level))
    table = rbe.nca(data, route="bolus", dose=DOSE, tau=12, auc="linear-up-log-down").table
    assert table.loc[0, ["CLss", "Vz"]].tolist() == pytest.approx([RATE * VOLUME, VOLUME])
    assert not {"Cl_obs", "MRTINF_obs"} & {*table}


def test_the_slope_waits_for_the_end_of_the_infusion(profile):
    pk = rbe.nca(profile({0: 0} | bolus()), route="infusion", duration=3)
    assert pk.table["Lambda_z_lower"][0] == 4


def test_doses_come_from_dose_records_and_from_a_wide_table(profile):
    records = profile({0: "."} | bolus(), AMT=[DOSE] + [0] * 6, EVID=[1] + [0] * 6)
    wide = pd.DataFrame([{"subject": 1} | {str(t): c for t, c in bolus().items()} | {"AMT": DOSE}])
    for data in records, wide:
        pk = rbe.nca(data, route="bolus", dose="AMT", auc="linear-up-log-down")
        assert pk.table["Vz_obs"][0] == pytest.approx(VOLUME)


@pytest.mark.parametrize(
    ("options", "entries", "message"),
    [
        ({"route": "infusion"}, 1, "needs duration="),
        ({"duration": 1}, 1, "--route infusion"),
        ({"route": "oral"}, 1, "extravascular, bolus, infusion"),
        ({"dose": 0}, 1, "positive number"),
        ({"dose": "amount"}, 1, "amount"),
        ({"dose": "mg"}, "50 mg", "'50 mg' in row .* without its unit"),
        ({"dose": "mg"}, -1, "positive number"),
        ({"dose": "mg"}, np.nan, "no dose for subject 1"),
        ({"route": "infusion", "duration": "mg"}, [1, 1, 1, 2, 2, 2], "several durations"),
    ],
)
def test_what_a_route_lacks_is_named(profile, options, entries, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.nca(profile(bolus(), mg=entries), **options)


def test_an_omitted_profile_needs_no_dose(study):
    data = study.assign(mg=np.where(study["subject"] == 4, np.nan, 10))
    table = rbe.nca(data, dose="mg", omit={4: "was not dosed"}).table
    assert table["Cl_F_obs"].notna().tolist() == [True] * 6 + [False] * 2


def test_a_column_of_routes_warns_until_the_route_is_given(profile):
    data = profile(bolus(), ROUTE="INTRAVENOUS")
    assert any("--route" in warning for warning in rbe.nca(data).warnings)
    assert not rbe.nca(data, route="bolus").warnings


def test_the_covered_share_is_listed_for_each_profile(study):
    pk = rbe.nca(study)
    covered = 14.5 / (14.5 + 1 / np.log(2))
    assert pk.table["AUClast_AUCINF_ratio"].tolist() == pytest.approx([covered] * 8)


@pytest.mark.parametrize("route", ["extravascular", "bolus"])
def test_the_added_columns_leave_a_verdict_alone(command, tmp_path, route):
    data, rules = rbe.datasets.load("concentrations"), {"AUClast": "ema", "Cmax": "ema-hvd"}
    data.to_csv(source := tmp_path / "samples.csv", index=False)
    command("nca", source, "--route", route, "--dose", 50, "--output", tmp_path / "pk.csv")
    plain, dosed = rbe.nca(data, route=route), rbe.nca(data, route=route, dose=50)
    assert dosed.endpoints == ["Cmax", "AUClast", "AUCINF_obs"]
    expected = rbe.assess(plain, rules)
    for table in dosed, rbe.read(tmp_path / "pk.csv"):
        result = rbe.assess(table, rules)
        assert [v.ci() for v in result.values()] == [v.ci() for v in expected.values()]
        assert result.shown
        assert not rbe.assess(table, {"AUClast_AUCINF_ratio": "ema", "Cmax": "ema-hvd"}).shown
