"""From concentrations to a verdict, with nothing carried over by hand."""

import pytest

import replicatebe as rbe
from replicatebe._files import shipped

FILE = shipped("datasets") / "concentrations.csv"
VALUE, TIME = "concentration (ng/mL)", "nominal time (h)"
RULES = {"AUClast": "fda", "AUCINF_obs": "ema", "Cmax": "ema-hvd"}


@pytest.fixture
def data():
    return rbe.read(FILE)


def profile(data, subject, period):
    return (data["subject"] == subject) & (data["period"] == period)


def test_the_result_is_analysed_as_its_table_and_names_the_file(data):
    pk = rbe.nca(data)
    direct, by_hand = rbe.assess(pk, RULES), rbe.assess(pk.table, RULES)
    assert direct.table().equals(by_hand.table())
    assert direct.shown
    assert direct["Cmax"].reading.file == rbe.fit(pk, "Cmax").reading.file == FILE.name


def test_a_predose_value_is_a_reservation_until_its_omit_is_added(data):
    data.loc[profile(data, 7, 3) & (data[TIME] == 0), VALUE] = 20
    pk, omit = rbe.nca(data), {("7", 3): "pre-dose value above 5% of Cmax"}
    result = rbe.assess(pk, RULES)
    assert (result.passed, result.shown) == (True, False)
    (reservation,) = result.reservations
    assert f"omit={omit!r}" in reservation
    assert '--omit "7:3=pre-dose value above 5% of Cmax"' in reservation
    deleted = rbe.assess(rbe.nca(data[~profile(data, 7, 3)]), RULES)
    others = result["Cmax"].sensitivity.set_index("reading")
    assert others.loc["with the exclusions that the guidelines ask for", "ratio"] == pytest.approx(
        deleted["Cmax"].ratio
    )
    for settled in rbe.assess(pk, RULES, omit=omit), rbe.assess(rbe.nca(data, omit=omit), RULES):
        assert (settled.shown, settled.warnings) == (True, ())
        assert settled["Cmax"].ci() == pytest.approx(deleted["Cmax"].ci())
        undone = settled["Cmax"].sensitivity.iloc[0]
        assert "with the omitted" in undone["reading"]
        assert undone["ratio"] == pytest.approx(result["Cmax"].ratio)


def test_a_profile_without_a_slope_is_named(data):
    data.loc[profile(data, 5, 2) & (data[TIME] == 36), VALUE] = 500
    verdict = rbe.assess(rbe.nca(data), RULES)["AUCINF_obs"]
    assert "AUCINF_obs is missing for subject 5, period 2 (no terminal slope)." in verdict.warnings
    (value,) = verdict.reading.excluded
    assert (value.subject, value.period, value.reason) == ("5", 2, "no terminal slope")


@pytest.mark.parametrize("response", ["Cmax", "AUClast", "AUCINF_obs"])
def test_a_profile_of_zeros_is_refused_or_named(data, response):
    data.loc[profile(data, 5, 2), VALUE] = "BLQ"
    pk = rbe.nca(data)
    try:
        said = " ".join(rbe.fit(pk, response).warnings)
    except rbe.InputError as error:
        said = str(error).splitlines()[0]
        assert "omit={('5', 2): " in said
    assert "ubject 5, period 2" in said
    assert "no measurable concentration" in said.lower()


def test_the_command_goes_all_the_way(command):
    status, output, _ = command("assess", FILE, "AUC0_12=ema", "--nca", "--partial", "0-12")
    assert (status, output.splitlines()[0]) == (0, "The criteria are met for AUC0_12.")
    assert "Cmax by" in command("fit", FILE, "--response", "Cmax", "--nca")[1]


@pytest.mark.parametrize("endpoint", ["Cmax", VALUE])
def test_concentrations_without_the_flag_are_recognised(command, endpoint):
    status, _, error = command("assess", FILE, f"{endpoint}=fda")
    assert status == 2
    assert "holds concentrations" in error.splitlines()[0]
    assert "--nca" in error.splitlines()[0]


def test_a_flag_for_concentrations_is_not_ignored(command):
    path = shipped("datasets") / "crossover.csv"
    status, _, error = command("assess", path, "AUC=fda", "--tau", "12")
    assert (status, "add --nca" in error) == (2, True)
