"""An area is total or partial by its time since the dose, whatever its name or unit."""

import pytest
from made_up import faulty

import replicatebe as rbe


def test_the_whole_dosing_interval_is_the_total_area():
    pk = rbe.nca(faulty("area-whole-interval.csv"), tau=12, dose_time=96, partial=[(96, 108)])
    result = rbe.assess(pk, {"AUC96_108": "ema-hvd", "AUC_TAU": "ema-hvd"})
    area, tau = result.values()
    assert (area.passed, area.scaled, area.limits) == (False, False, (0.8, 1.25))
    assert area.ci() == tau.ci()
    assert (area.endpoint.kind, area.endpoint.interval) == ("AUC", (0, 12))


@pytest.mark.parametrize(
    ("dose_time", "unit", "scale"), [(0, "h", 1), (120, "h", 1), (0, "d", 1 / 24)]
)
def test_72_hours_from_the_dose_are_total_on_any_clock(dose_time, unit, scale):
    data = rbe.datasets.load("concentrations")
    time = rbe.nca(data).columns["time"]
    data = data[
        ["subject", "sequence", "period", "treatment", rbe.nca(data).columns["concentration"]]
    ].assign(**{f"Time ({unit})": dose_time + 4 * scale * data[time]})
    ends = [(dose_time, dose_time + hours * scale) for hours in (72, 8)]
    pk = rbe.nca(data, dose_time=dose_time, partial=ends)
    total, part = rbe.assess(pk, dict.fromkeys(pk.settings.partial_areas, "ema")).values()
    assert (total.endpoint.kind, total.endpoint.interval) == ("AUC", (0, 72))
    assert (part.endpoint.kind, part.endpoint.interval) == ("pAUC", (0, 8))
    assert "coverage" not in pk.checks_made


def test_thirty_minutes_are_no_total_area():
    pk = rbe.nca(faulty("area-minutes.csv"), partial=[(0, 30)])
    result = rbe.assess(pk, {"AUC0_30": "ema", "Cmax": "ema"})
    assert result.passed
    assert not result.shown
    assert "no AUC was assessed" in result.summary()


@pytest.mark.parametrize(
    "name", ["AUC0-7d", "AUC0-168h", "AUC(0-1 wk)", "AUC0-3 days", "AUC7d", "AUC0_4320min"]
)
def test_a_name_in_other_units(name):
    data = faulty("area-named-in-days.csv").rename(columns={"AUC0-7d": name})
    verdict = rbe.assess(data, {name: "ema-hvd"})[name]
    assert (verdict.passed, verdict.scaled, verdict.endpoint.kind) == (False, False, "AUC")


@pytest.mark.parametrize("name", ["AUC0-30min", "AUC0-90 (min)", "AUC0_120 (ng*min/mL)", "AUC2h"])
def test_a_short_area_by_name_is_partial(name):
    data = faulty("area-named-in-days.csv").rename(columns={"AUC0-7d": name})
    assert rbe.assess(data, {name: "ema"})[name].endpoint.kind == "pAUC"


def test_a_foreign_name_on_the_clock_of_the_study_is_also_tried_as_total():
    data = faulty("area-named-in-days.csv").rename(columns={"AUC0-7d": "AUC120_192"})
    verdict = rbe.assess(data, {"AUC120_192": "ema-hvd"})["AUC120_192"]
    assert "would fail as a total area" in verdict.reservations[0]


def test_a_stacked_table_gives_the_interval_in_its_columns():
    data = faulty("area-named-in-days.csv").rename(columns={"AUC0-7d": "PPSTRESN"})
    data = data.drop(columns="Cmax").assign(PPTESTCD="AUCINT", PPSTINT="PT0H", PPENINT="PT4H")
    endpoint = rbe.assess(data, {"AUCINT": "ema"})["AUCINT"].endpoint
    assert (endpoint.kind, endpoint.interval) == ("pAUC", (0, 4))


def test_a_flag_on_the_slope_spares_an_area_that_needs_none():
    verdict = rbe.assess(faulty("slope-flag.csv"), {"AUC0_4": "ema"})["AUC0_4"]
    assert verdict.passed
    assert verdict.ratio == pytest.approx(0.9161, abs=5e-5)  # to the digits given with the file
