"""The sections on concentrations."""

import numpy as np
import pandas as pd
import pytest

import replicatebe as rbe
from replicatebe import report
from replicatebe._document import Document, Picture, PrintedTable
from replicatebe.report._concentration_sections import concentration_sections
from replicatebe.report._concentration_tables import concentration_tables
from replicatebe.report._rendering import rendered

HOSTILE = "<b>$x$</b>"


@pytest.fixture
def study():
    """Three subjects whose curves halve every hour after a peak at 1 h, or at 2 h under B."""
    rows = [
        (subject, period, treatment, time, scale * value)
        for subject, scale in (("1", 1), ("2", 4), (HOSTILE, 100))
        for period, treatment, values in (
            (1, "A", [0, 16, 8, 4, 2, 1]),
            (2, "B", [2 * (subject == "2"), 4, 8, 4, 2, 1]),
        )
        for time, value in enumerate(values)
    ]
    return pd.DataFrame(rows, columns=["subject", "period", "treatment", "time (h)", "conc (mg/L)"])


def test_statistics_are_of_the_analysed_subjects(study):
    tables = concentration_tables(rbe.nca(study, reference="B"), {"1", "2"})
    statistics = tables["pk_statistics"].set_index(["parameter", "product"])
    assert statistics.loc["Cmax", "Test"][["n", "geometric_mean", "mean", "sd"]].tolist() == (
        pytest.approx([2, 32, 40, 24 * 2**0.5])
    )
    assert statistics.loc["Tmax", "median"].to_dict() == {"Test": 1, "Reference": 2}
    assert statistics.loc["Tmax", "mean"].isna().all()
    means = tables["mean_concentrations"].query("product == 'Test'")
    assert means["mean"].tolist() == [0, 40, 20, 10, 5, 2.5]


def test_tmax_counts_from_the_dose_and_omitted_profiles_stay_out(study):
    study["time (h)"] += 48
    pk = rbe.nca(study, dose_time=48, tau=5, omit={("2", 2): "vomited"})
    tmax = concentration_tables(pk)["pk_statistics"].query("parameter == 'Tmax'")
    assert tmax[["product", "n", "median"]].to_numpy().tolist() == [
        ["Treatment A", 3, 1],
        ["Treatment B", 2, 2],
    ]


def test_the_points_of_the_slope_are_marked(study):
    figures = report.figures(rbe.nca(study))
    assert list(figures) == ["mean_curves", "curves_1"]
    assert [axes.get_yscale() for axes in figures["mean_curves"].axes] == ["linear", "log"]
    (sheet,) = figures["curves_1"].axes
    lines = {line.get_label(): line.get_xydata() for line in sheet.lines}
    marked, fitted = (
        lines[f"_{layer}: Treatment A"] for layer in ("points of the slope", "fitted slope")
    )
    # Read the first subject's logarithmic panel by its own tick labels, as a reader does.
    ticks = [t for t in sheet.texts if 1.9 < t.get_position()[0] < 3.5]
    ticks = [t for t in ticks if t.get_position()[1] > sheet.get_ylim()[1] - 1.3]
    times, values = (
        np.array([(*t.get_position(), float(t.get_text())) for t in ticks if t.get_ha() == side])
        for side in ("center", "right")
    )
    time = np.poly1d(np.polyfit(times[:, 0], times[:, 2], 1))
    log = np.poly1d(np.polyfit(values[:, 1], np.log(values[:, 2]), 1))
    assert time(marked[:4, 0]) == pytest.approx([2, 3, 4, 5])
    assert np.exp(log(marked[:4, 1])) == pytest.approx([8, 4, 2, 1])
    assert np.exp(log(fitted[:2, 1])) == pytest.approx([8, 1])
    assert np.isnan(marked[4]).all()


def blocks_of(pk, kind):
    blocks = (block for section in concentration_sections(pk) for block in section.blocks)
    return {block.name: block for block in blocks if isinstance(block, kind)}


def test_every_subject_is_drawn(study):
    one = study[study["subject"] == "1"]
    many = pd.concat([one.assign(subject=n) for n in range(1, 254)], ignore_index=True)
    last = blocks_of(rbe.nca(many), Picture)["curves_22"]
    assert "Subject 253" in [text.get_text() for text in last.figure().axes[0].texts]


@pytest.mark.parametrize(("unit", "second"), [(1, "1.017"), (24, "0.0424")])
def test_listings_keep_measured_digits_and_drop_computed_ones(study, unit, second):
    study = study.rename(columns={"time (h)": "nominal time"})
    study["nominal time"] /= unit
    study["time"] = study["nominal time"] * 61 / 60
    study["conc (mg/L)"] = study["conc (mg/L)"].astype(float).mask(study.index == 1, 16.0123456)
    tables = blocks_of(rbe.nca(study), PrintedTable)
    assert tables["concentrations"].rows[0].cells[3:6] == ["0", "16.0123456", "8"]
    assert tables["actual_times"].rows[0].cells[4] == second
    area = (16.0123456 + 8 + 4 + 2 + 1 / 2) * 61 / 60 / unit
    assert tables["pk_parameters"].rows[0].cells[3:6] == ["16.0123456", second, f"{area:.5g}"]


def page_of(pk, analysed=None):
    page = Document(title="", sections=concentration_sections(pk, analysed))
    return rendered(page, [".html"])[".html"].decode()


def test_the_page(study, browser):
    study["conc (mg/L)"] = study["conc (mg/L)"].replace(0, "BLQ")
    page = browser.new_context(offline=True).new_page()
    page.set_content(page_of(rbe.nca(study), {"1", "2"}))

    def rows(name):
        return [row.split("\t") for row in page.locator(f"[data-name={name}] tr").all_inner_texts()]

    assert ["Subject 2, period 2: the pre-dose value, 8, is 25.00% of Cmax."] in rows("pk_checks")
    assert rows("concentrations")[-2] == [
        f"{HOSTILE} *",
        "1",
        "A",
        "BLQ",
        "1600",
        "800",
        "400",
        "200",
        "100",
    ]
    assert ["1", "row 0 (period 1, at 0: BLQ); row 6 (period 2, at 0: BLQ)"] in rows(
        "changed_samples"
    )
    assert ["AUClast (h·mg/L)"] in rows("pk_statistics")
    assert page.locator("img").evaluate_all("all => all.map(i => i.naturalWidth > 0)") == [True] * 2
    page.context.close()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda t: t.assign(**{"conc (mg/L)": 0}), "no concentration is measurable"),
        (
            lambda t: t.assign(**{"time (h)": t["time (h)"] * np.linspace(1, 1.1, 36)}),
            "nominal times",
        ),
        (lambda t: t[t["period"] == 1].drop(columns=["period", "treatment"]), "All profiles"),
        (lambda t: t.assign(**{"conc (mg/L)": t["conc (mg/L)"].mask(t.index < 12)}), "no usable"),
    ],
)
def test_odd_studies_have_a_page(change, expected, study):
    assert expected in page_of(rbe.nca(change(study)))
