"""Every public function documents its arguments and has an example, which runs."""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest

import replicatebe as rbe
from replicatebe import equivalence, report

DATASETS = Path(__file__).parents[1] / "datasets"
METHODS = {
    rbe.Pilot: "from_fit from_interval pooled cv_interval",
    rbe.TwoStage: "interim final simulate generate",
    rbe.Verdict: "consumer_risk",
}
MEMBERS = [
    getattr(each, name)
    for each in (rbe, equivalence, report, rbe.datasets)
    for name in each.__all__
]
PUBLIC = [
    *dict.fromkeys(filter(inspect.isfunction, MEMBERS)),
    *(rbe.Rule, rbe.Scenario, rbe.Pilot, rbe.TwoStage),
    *(getattr(owner, name) for owner, names in METHODS.items() for name in names.split()),
]


@pytest.mark.parametrize("function", PUBLIC, ids=lambda function: function.__qualname__)
def test_a_docstring_has_the_arguments_and_an_example_that_runs(function, tmp_path, monkeypatch):
    text = inspect.getdoc(function)
    arguments = set(inspect.signature(function).parameters) - {"self"}
    assert [
        name for name in arguments if not re.search(rf"^    {name}: |`{name}`", text, re.M)
    ] == []
    shutil.copytree(DATASETS / "delivered", tmp_path, dirs_exist_ok=True)
    shutil.copy(DATASETS / "full-replicate.csv", tmp_path / "study.csv")
    shutil.copytree(Path(__file__).parent / "study/format-1", tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    names = {
        "rbe": rbe,
        "equivalence": equivalence,
        "figures": report.figures,
        "tables": report.tables,
    }
    examples = doctest.DocTestParser().get_doctest(text, names, function.__qualname__, None, None)
    assert examples.examples
    assert doctest.DocTestRunner().run(examples).failed == 0
