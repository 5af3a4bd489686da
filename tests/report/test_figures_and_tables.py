"""The figures and tables as Python objects."""

import io
import math
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from by_hand import tost_power
from scipy import stats

import replicatebe as rbe
from replicatebe import report


def labelled(figure, label):
    return [artist for artist in figure.axes[0].get_children() if artist.get_label() == label]


def test_matplotlib_waits_for_a_figure_and_pyplot_is_never_loaded():
    code = """
import sys, replicatebe as rbe, replicatebe.report as report
fit = rbe.fit(rbe.datasets.load("crossover"), "AUC")
report.tables(fit)
assert "matplotlib" not in sys.modules
report.figures(fit)
assert "matplotlib" in sys.modules and "matplotlib.pyplot" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_public_names_and_keys(data):
    result = rbe.assess(data, {"AUC": "fda", "Cmax": "ema-hvd"})
    assert [name for name in dir(report) if name[0] != "_"] == report.__all__
    assert set(report.figures(result)) == {
        "forest", "values_AUC", "residuals_AUC", "quantiles_AUC", "values_Cmax", "residuals_Cmax",
        "quantiles_Cmax", "limits_Cmax", "outliers_Cmax",
    }  # fmt: skip
    tables = report.tables(result)
    assert set(tables) == {
        "results", "criteria", "design", "subjects", "exclusions", "descriptives", "fits",
        "lsmeans", "variances", "type3", "anova", "coefficients", "residuals", "outliers", "values",
        "sensitivity", "quantiles", "subject_ratios", "by_administration",
    }  # fmt: skip
    assert {table.columns[0] for table in tables.values()} == {"response"}


def test_the_users_settings_neither_change_nor_reach_the_figures(data):
    fit = rbe.fit(data.rename(columns={"AUC": "$x^$"}), "$x^$", model="A")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        before = matplotlib.rcParams.copy()
        figures = report.figures(fit)
        assert matplotlib.rcParams.copy() == before
    for figure in figures.values():
        assert figure.axes[0].get_facecolor() == (1, 1, 1, 1)
        figure.savefig(io.BytesIO(), format="png", dpi=30)  # raises if the name is taken as maths


def test_the_plots_put_intervals_and_limits_where_the_verdict_has_them(data):
    verdict = rbe.assess(data, {"Cmax": "ema-hvd"})["Cmax"]
    figures = report.figures(verdict)
    (interval,) = labelled(figures["forest"], "90% CI")
    assert interval.get_xdata() / 100 == pytest.approx(verdict.ci())
    (limits,) = labelled(figures["forest"], "Limits for the interval")
    assert [line[0, 0] / 100 for line in limits.get_segments()] == pytest.approx(verdict.limits)
    (study,) = labelled(figures["limits_Cmax"], "This study")
    assert study.get_xydata()[0] / 100 == pytest.approx([verdict.cv_wr, verdict.ratio])
    curves = labelled(figures["limits_Cmax"], "Limits for the interval")
    there = [np.interp(100 * verdict.cv_wr, *curve.get_data()) / 100 for curve in curves]
    assert there == pytest.approx(verdict.limits, abs=1e-6)


def test_a_partial_replicate_keeps_test_in_its_residual_plot():
    data = rbe.datasets.load("partial-replicate")
    (marks,) = labelled(report.figures(rbe.fit(data, "AUC"))["residuals_AUC"], "Test")
    given = data.loc[data["treatment"] == "T", "AUC"].count()
    assert np.isfinite(marks.get_xydata()).all(axis=1).sum() == given


def test_the_tables_agree_with_the_raw_data(assessment, data):
    tables = report.tables(assessment)
    values = data.loc[data["treatment"] == "R", "AUC"].dropna()
    row = tables["descriptives"].set_index(["response", "treatment"]).loc["AUC", "R"]
    cv = np.sqrt(np.expm1(np.log(stats.gstd(values)) ** 2))
    assert row.to_dict() == pytest.approx(
        {"subjects": 36, "n": len(values), "geometric_mean": stats.gmean(values)}
        | {"geometric_cv": cv, "mean": values.mean(), "sd": values.std()}
        | {"cv": stats.variation(values, ddof=1)}
        | {"median": values.median(), "minimum": values.min(), "maximum": values.max()}
    )
    design = tables["design"].query("response == 'Cmax'").set_index("sequence")
    gaps = data["Cmax"].isna().groupby(data["sequence"]).sum()
    assert design["missing"].to_dict() == gaps.to_dict()
    results = tables["results"].set_index("response")
    assert tuple(results.loc["AUC", ["lower", "upper"]]) == assessment["AUC"].ci()
    assert tuple(results.loc["AUC", ["limit_lower", "limit_upper"]]) == (0.8, 1.25)
    assert results.loc["Cmax", ["limit_lower", "limit_upper"]].isna().all()


def test_changing_a_table_leaves_the_result_alone(assessment):
    criteria = report.tables(assessment)["criteria"]
    criteria.loc[0, "passed"] = False
    assert assessment["AUC"].criteria["passed"].all()


@pytest.mark.parametrize("dropout", [0, 0.1])
def test_the_curves_are_the_planning_functions_own_points(shown, dropout):
    scenario = rbe.Scenario(dropout=dropout)
    result = rbe.power(scenario, "ema-hvd", runs=500, seed=3)
    tables = report.tables(result)
    power = rbe.power(scenario, "ema-hvd", precision=2e-3, seed=3)
    assert tables["power"].set_index("n").loc[24, "probability"] == power.probability
    error = rbe.type1_error(scenario, "ema-hvd", precision=5e-4, seed=3)
    assert tables["type1_error"].set_index("cv_wr").loc[0.3, "probability"] == error.probability
    page = shown(result)
    assert f"{100 * result.probability:.3f}%" in page.text(".headline")
    for key, points in ("power", 0.2), ("type1_error", 0.05):
        assert f"at most {points} points" in page.text(f'figure[data-name="{key}"]')
        assert "At alpha 0.05" in page.plot_texts(key)
    assert page.by_label("margins")["True ratio"][0] == "95.0%"


def test_a_sample_size_has_a_paragraph_for_the_protocol_and_a_table_of_sizes(shown):
    result = rbe.sample_size(rbe.Scenario(design="TR|RT", cv=0.15), "ema", power=0.7)
    page = shown(result)
    assert (result.n, result.n_to_dose) == (10, 12)
    assert "Dose 12 subjects" in page.text(".headline")
    assert "12 evaluable subjects under ema, 12 subjects will be dosed, 6 in each" in page.text()
    for cv, _, size, _ in page.rows("sample_sizes"):  # at the assumed ratio
        variance = math.log1p((float(cv[:-1]) / 100) ** 2)
        sizes = (
            n for n in range(12, 99, 2) if tost_power(0.95, (2 * variance / n) ** 0.5, n - 2) > 0.7
        )
        assert int(size) == next(sizes)
    assert len(report.tables(result)["sample_sizes"]) == 15
