"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import dataclasses
import re
import shlex
import shutil
from pathlib import Path

import pytest

import replicatebe as rbe

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch, command):
    shutil.copy(ROOT / "datasets/full-replicate.csv", tmp_path / "study.csv")
    shutil.copy(ROOT / "datasets/concentrations.csv", tmp_path)
    shutil.copytree(ROOT / "datasets/delivered", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml" and page.stem == "tutorial":  # which builds its plan step by step
            with Path("ex101.toml").open("a", encoding="utf-8") as plan:
                plan.write(code)
        elif language == "sh":
            for line in re.findall(r"^replicatebe (.*)", code, re.M):
                status, output, errors = command(*shlex.split(line, comments=True))
                assert status == 0, f"{line}\n{errors}"
                printed += output
        elif language == "output":
            assert [part for part in code.split("...\n") if part.strip() not in printed] == []
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_names_all_that_is_public():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    fields = [
        field.name
        for result in (rbe.Fit, rbe.Verdict, rbe.Rule)
        for field in dataclasses.fields(result)
    ]
    public = [name for name in [*rbe.__all__, *fields] if not name.startswith("_")]
    assert [name for name in public if not re.search(rf"\b{name}\b", text)] == []
    assert all(getattr(rbe, name) is not None for name in rbe.__all__)
