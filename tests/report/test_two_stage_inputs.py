"""A two-stage result says truly which inputs and which plan it came from."""

import html
import json
import re

import pytest

import replicatebe as rbe
from replicatebe.data.source import Origin, file_names

PLAN = rbe.TwoStage(rule="ema", futility={}, power=0.9)
STUDY = PLAN.generate(rbe.Scenario(design="TR|RT", n=12, cv=0.25))


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["/u/a/pk.csv", "/u/b/pk.csv"], ["a/pk.csv", "b/pk.csv"]),
        (["/u/a/out/pk.csv", "/u/b/out/pk.csv"], ["a/out/pk.csv", "b/out/pk.csv"]),
        (["/u/pk.csv", "/u/later/pk.csv"], ["pk.csv", "later/pk.csv"]),
        (["/u/private/a/pk.csv", "/lab/b/pk.csv"], ["a/pk.csv", "b/pk.csv"]),
        (["/u/a/1.csv", "/u/b/2.csv"], ["1.csv", "2.csv"]),
        (["/u/a/pk.csv", "/u/a/pk.csv"], ["pk.csv", "pk.csv"]),
        (["/u/a/pk.csv", ""], ["pk.csv", None]),
    ],
)
def test_only_namesakes_show_their_folders(paths, names):
    places = [path.rpartition("/") for path in paths]
    origins = [Origin(file=file or None, folder=folder, sha256="") for folder, _, file in places]
    assert file_names(origins) == names


def test_two_inputs_of_one_name(tmp_path, monkeypatch):
    tables = []
    for stage, rows in STUDY.groupby("stage"):
        folder = tmp_path / f"stage{stage}"
        folder.mkdir()
        monkeypatch.chdir(folder)
        rows.drop(columns="stage").to_csv("pk.csv", index=False)
        tables.append(rbe.read("pk.csv"))
    result = PLAN.final(*tables, "PK")
    rbe.write_report(result, tmp_path / "final.html")
    page = (tmp_path / "final.html").read_text("utf-8")
    for text in page, result.summary():
        assert "stage1/pk.csv" in text
        assert "stage2/pk.csv" in text
    assert tmp_path.name not in page + result.summary() + json.dumps(result.to_dict())
    assert [study.reading.file for study in result["PK"].analysis_sets] == ["pk.csv"] * 2

    monkeypatch.chdir(tmp_path)
    names = {}
    exec(html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]), names)
    assert names["result"].to_dict() == result.to_dict()


def test_a_final_analysis_does_not_speak_for_the_interim_that_was_run():
    other = rbe.TwoStage("potvin-b", rule="ema", power=0.9).final(STUDY, "PK")
    assert other.interim.n2 != PLAN.interim(STUDY, "PK").n2
    assert f"this plan gives {other.interim.n2} from stage 1" in other.notes[-1]
    assert "the same method and settings" in other.notes[-1]
    with pytest.raises(rbe.InputError, match=r"under the standard .* same method and settings"):
        rbe.TwoStage("standard", rule="ema", futility={"n": 13}).final(STUDY, "PK")
