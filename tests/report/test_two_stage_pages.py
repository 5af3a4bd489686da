"""The reports and data files of a study in two stages."""

import html
import re

import docx
import pytest

import replicatebe as rbe
from replicatebe import report

SCENARIO = rbe.Scenario(design="TR|RT", n=12, cv=0.25, dropout=0.05)


def repeated(path):
    code, names = re.search(r"<pre>(.*)</pre>", path.read_text("utf-8"), re.DOTALL)[1], {}
    exec(html.unescape(code), names)
    return names["result"]


@pytest.mark.parametrize("method", ["maximum", "potvin-b"])
def test_the_final_report(method, shown, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = rbe.TwoStage(method, futility={"n": 200}, power=0.9)
    for stage, rows in plan.generate(SCENARIO).groupby("stage"):
        rows.drop(columns="stage").to_csv(f"{stage}.csv", index=False)
    result = plan.final(rbe.read("1.csv"), rbe.read("2.csv"), "PK", omit={"14": "vomited"})
    page = shown(result)
    for name, own in ("results", result), ("interim", result.interim):
        assert page.rows(name)[0][3] == "{:.2f}-{:.2f}%".format(*(100 * end for end in own.ci()))
    assert "vomited" in page.text()
    assert "90% CI" not in page.text()
    assert not page.too_wide_for_a4()
    assert repeated(page.path).to_dict() == result.to_dict()
    assert list(report.tables(result)["decisions"]["decision"]) == ["continue", result.decision]

    rbe.write_data(result, "pk.xpt")
    assert plan.final(rbe.read("pk.xpt"), "PK").ci() == pytest.approx(result.ci())


def test_the_interim_report_in_word(tmp_path):
    result = rbe.TwoStage().interim(rbe.generate(SCENARIO), "PK")
    rbe.write_report(result, tmp_path / "interim.docx")
    texts = [paragraph.text for paragraph in docx.Document(tmp_path / "interim.docx").paragraphs]
    assert f"Go on to stage 2, with {result.n2} subjects" in texts


def test_the_report_of_a_simulation(shown):
    plan, scenario = rbe.TwoStage("standard", max_n=80), rbe.Scenario(design="TR|RT", cv=0.25)
    result = plan.simulate(scenario, precision=2e-3, seed=5)
    page, tables = shown(result), report.tables(result)
    assert f"{100 * result.probability:.3f}%" in page.text(".headline")
    assert tables["power"].set_index("cv_wr").loc[0.25, "probability"] == result.probability
    assert tables["sizes"].prod(axis=1).sum() == pytest.approx(result.mean_n)
    assert repeated(page.path).to_dict() == result.to_dict()
