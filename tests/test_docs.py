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


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch, command):
    shutil.copy(ROOT / "datasets/full-replicate.csv", tmp_path / "study.csv")
    shutil.copy(ROOT / "datasets/concentrations.csv", tmp_path)
    shutil.copytree(ROOT / "datasets/delivered", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("replicatebe "):
            status, output, errors = command(*shlex.split(line, comments=True)[1:])
            assert status == 0, f"{line}\n{errors}"
            printed += output
    assert [shown for shown in blocks(page, "output") if shown not in printed] == []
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
