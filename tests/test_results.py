"""What all results share: tables in a notebook, and JSON that says what made it."""

import json
import pickle

import pytest

import replicatebe as rbe
from replicatebe import equivalence, report

RULES = {"AUClast": "ema", "Cmax": "ema-hvd"}


@pytest.fixture(scope="module")
def pk():
    return rbe.nca(rbe.datasets.load("concentrations"), auc="linear-up-log-down")


def test_results_are_tables_and_name_the_version_once(pk):
    assessment, plan = rbe.assess(pk, RULES), rbe.TwoStage()
    crossover = rbe.Scenario(design="TR|RT", n=12)
    for result in (
        pk,
        assessment,
        assessment["Cmax"],
        plan,
        plan.interim(plan.generate(crossover), "PK"),
        rbe.power(crossover, "ema"),
        equivalence.wilcoxon_crossover(rbe.datasets.load("crossover"), "Tmax", bounds=(-1, 1)),
    ):
        assert "<table" in result._repr_html_().partition("<details>")[0]
        assert result.to_dict()["version"] == rbe.__version__
        assert json.dumps(result.to_dict()).count('"version"') == 1


def test_an_analysis_of_concentrations_has_their_settings_once(pk):
    for result in rbe.fit(pk, "Cmax"), rbe.assess(pk, RULES), rbe.compare(pk, RULES, [("T", "R")]):
        assert result.to_dict()["nca"]["auc"] == "linear-up-log-down"
        assert json.dumps(result.to_dict()).count('"nca"') == 1


def test_a_users_text_stays_text_in_a_notebook():
    data = rbe.datasets.load("crossover").rename(columns={"AUC": "<i>AUC"})
    html = rbe.assess(data, {"<i>AUC": "ema"}, omit={"2": "<i>ill"})._repr_html_()
    assert "<i>" not in html
    assert "&lt;i&gt;AUC" in html
    assert "&lt;i&gt;ill" in html


def test_a_figure_displays_itself_and_can_still_be_pickled():
    forest = report.figures(rbe.assess(rbe.datasets.load("crossover"), {"AUC": "ema"}))["forest"]
    assert pickle.loads(pickle.dumps(forest))._repr_png_()[0].startswith(b"\x89PNG")
