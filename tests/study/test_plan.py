"""The plan file: what is refused, its fingerprint, its draft and its text for the protocol."""

import tomllib

import pytest
from planned import EXAMPLE, assert_figures

import replicatebe as rbe
from replicatebe.study.draft import REGULATORS
from replicatebe.study.plan import read_plan


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("format = 1", "format = 2", ["format = 2", "Install a later one"]),
        ("format = 1", "", ["lacks the key 'format'"]),
        (
            "predose = 0.05",
            "predoze = 0.05",
            ["[analysis.exclusions]", "'predoze'", "nearest is 'predose'"],
        ),
        ("predose = 0.05", "predose = 5", ["analysis.exclusions.predose is 5", "between 0 and 1"]),
        ("alpha = 0.05", 'alpha = "0.05"', ["analysis.endpoints.Parent.Cmax", "alpha is '0.05'"]),
        ("alpha = 0.05", "alfa = 0.05", ["'alfa'", "nearest is 'alpha'"]),
        ('auc = "linear"', 'auc = "log"', ["[analysis.nca]", "linear-up-log-down"]),
        ('auc = "linear"', 'acu = "linear"', ["'acu'", "nearest is 'auc'"]),
        ('AUCINF_obs = "fda"', 'AUCinf = "fda"', ["unknown parameter 'AUCinf'", "'AUCINF_obs'"]),
        ('test = "A"', 'test = "C"', ["unknown product 'C'"]),
        ("[data.times]", "[data.time]", ["'time'", "nearest is 'times'"]),
        (
            'ignore = ["Run", "Comment"]',
            'ignore = ["Run"]',
            ["'Comment' of laboratory.csv has no role"],
        ),
        ('ignore = ["Run", "Comment"]', 'ignore = "Run"', ["ignore is 'Run'", "square brackets"]),
        ('"Comment"]', '"Comment", "Result"]', ["'Result' of laboratory.csv is named twice"]),
        ('"Drawn"', '"Draw"', ["clinic.csv has no column 'Draw'", "nearest is 'Drawn'"]),
        ('"events.csv"', '"evens.csv"', ["Cannot read evens.csv"]),
        ('subject = "009"', 'subject = "090"', ["unknown subject '090'"]),
        ("period = 2", "period = 5", ["period 5 of subject 009"]),
        ('time = "h"', 'time = "min"', ["unit of time"]),
        ("\n[analysis]", "\n[analysis", ["not valid TOML", "line 14"]),
        (
            "comparisons =",
            'sequences = ["ABBA", "BAAB"]\ncomparisons =',
            ["not one of analysis.sequences"],
        ),
        ("comparisons =", "fixed = \"treatment + __import__('os')\"\ncomparisons =", ["fixed"]),
    ],
)
def test_a_faulty_plan_is_refused_with_its_key_and_the_nearest_name(delivery, old, new, said):
    if "min" in new:
        delivery.change("laboratory", lambda table: table.rename(columns={"Hour": "Hour (h)"}))
    delivery.reword(old, new)
    message = delivery.refusal()
    assert [words for words in said if words not in message] == []


def test_all_faults_of_a_plan_come_together(delivery):
    delivery.reword("sponsor", "sponser")
    delivery.reword("batch", "lot")
    assert "plan.toml. It has 3 problems" in delivery.refusal()


def test_the_fingerprint_follows_the_analysis_alone(delivery):
    before = read_plan(delivery.plan).fingerprint
    delivery.reword('auc = "linear"\nblq = "zero"', "blq   = \"zero\"  # why\nauc = 'linear'")
    delivery.reword("Vomiting = 4", "Vomiting = 4.0")
    delivery.reword("laboratory.csv", "elsewhere/lab.xlsx")
    delivery.reword("98.4", "99")
    assert read_plan(delivery.plan).fingerprint == before
    delivery.reword("Vomiting = 4.0", "Vomiting = 4.5")
    assert read_plan(delivery.plan).fingerprint != before


def test_the_order_of_the_pairs_counts_only_where_it_is_the_method(delivery):
    first, second = '{ test = "A", reference = "B" }', '{ test = "C", reference = "B" }'
    delivery.reword("[products]", "[products]\nC = {}\n#")
    delivery.reword(f"[{first}]", f'[{first}, {second}]\nmultiplicity = "holm"')
    prints = []
    for old, new in (
        (f"{first}, {second}", f"{second}, {first}"),
        ("holm", "order"),
        (f"{second}, {first}", f"{first}, {second}"),
    ):
        prints.append(read_plan(delivery.plan).fingerprint)
        delivery.reword(old, new)
    assert prints[0] == prints[1]
    assert len({prints[1], prints[2], read_plan(delivery.plan).fingerprint}) == 3


def test_the_protocols_text_needs_no_data(tmp_path, command):
    text = (EXAMPLE / "plan.toml").read_text().partition("[data.")[0]
    (tmp_path / "plan.toml").write_text(text, encoding="utf-16")  # as PowerShell writes it
    status, output, _ = command(
        "protocol", tmp_path / "plan.toml", "--report", tmp_path / "methods.docx"
    )
    said = " ".join(output.split())
    assert status == 0
    assert read_plan(EXAMPLE / "plan.toml").fingerprint in said
    for words in "not when that plan was written", "Vomiting within 4 h", "0.294", "80.00-125.00%":
        assert words in said
    with pytest.raises(rbe.InputError, match=r"needs either \[data.concentrations\]"):
        rbe.run(tmp_path / "plan.toml")


@pytest.mark.parametrize("regulator", REGULATORS)
def test_a_template_is_a_plan(regulator, tmp_path, command):
    (tmp_path / "plan.toml").write_text(command("init", "--regulator", regulator)[1])
    status, output, _ = command("protocol", tmp_path / "plan.toml")
    assert (status, "This plan is a draft" in output) == (0, True)


def test_a_draft_guesses_the_roles_and_is_not_shown_until_it_is_confirmed(
    delivery, command, monkeypatch
):
    monkeypatch.chdir(delivery.folder)
    intended = tomllib.loads(delivery.plan.read_text())["data"]
    del intended["concentrations"]["units"]
    draft = command(
        "init",
        "events.csv",
        "clinic.csv",
        "laboratory.csv",
        "randomisation.csv",
        "--regulator",
        "fda",
    )[1]
    assert tomllib.loads(draft)["data"] == intended
    delivery.plan.write_text(draft)
    for line in "events = {", "[[omit]]", 'subject = "009"', "period = 2", "reason =":
        delivery.reword(f"# {line}", line)
    study = delivery.run()
    assert_figures(study)
    assert (study.passed, study.shown) == (True, False)
    delivery.reword("draft = true", "")
    assert delivery.run().shown


@pytest.mark.parametrize("name", ["concentrations", "three-treatments", "parallel"])
def test_a_draft_of_one_file_runs_and_keeps_odd_names_as_text(name, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rbe.datasets.load(name).assign(**{'µ "x"\\ = [1]': 0}).to_csv("study.csv", index=False)
    (tmp_path / "plan.toml").write_text(command("init", "study.csv")[1], encoding="ascii")
    assert "Cmax" in rbe.run("plan.toml").table().index.get_level_values("response")
