"""The programs of a run's folder check/. R is the other program here, and is really run."""

import csv
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import replicatebe as rbe
from replicatebe.filing.check_programs import check_files
from replicatebe.filing.data_files import data_files

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")

EXAMPLE = Path(__file__).parents[2] / "datasets/delivered/plan.toml"
SCHEDULE = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])
FULL, PARTIAL, WILLIAMS = "TRTR|RTRT", "TRR|RTR|RRT", "TRU|RUT|UTR|URT|TUR|RTU"


def samples_of(design, seed=1, subjects=18, cv=0.2, groups=1, lost=0.0, level=0.0, bolus=False):
    """Simulate a laboratory's table. lost: the share of dropouts. level: the pre-dose value."""
    rng, sequences, rows = np.random.default_rng(seed), design.split("|"), []
    for subject in range(subjects):
        sequence = sequences[subject % len(sequences)]
        stays = rng.integers(1, len(sequence) + 1) if rng.random() < lost else len(sequence)
        size, k = 100 * rng.lognormal(0, 0.3), 0.2 * rng.lognormal(0, 0.2)
        for period, product in enumerate(sequence[:stays], 1):
            time = (SCHEDULE + rng.uniform(-0.05, 0.05, len(SCHEDULE))).round(2)
            time[0] = -0.25
            curve = np.exp(-k * time) - (not bolus) * np.exp(-1.5 * time)
            curve = size * rng.lognormal(0, cv) * curve * (time > 0) + level
            for due, drawn, value in zip(SCHEDULE, time, curve, strict=True):
                value *= rng.lognormal(0, 0.08)
                is_blq = value < 0.8 or (due == 8 and rng.random() < 0.1)
                entry = "BLQ" if is_blq else f"{value:.4g}"
                entry = "NS" if due == 6 and rng.random() < 0.1 else entry
                group = subject * groups // subjects + 1
                rows.append(
                    (f"{subject + 1:03}", group, sequence, period, product, due, drawn, entry)
                )
    columns = [
        "subject",
        "group",
        "sequence",
        "period",
        "treatment",
        "nominal_time",
        "time",
        "concentration",
    ]
    table = pd.DataFrame(rows, columns=columns)
    unused = ["group"] * (groups == 1) + ["sequence", "period"] * (len(sequences[0]) == 1)
    return table.drop(columns=unused)


def parameters_of(design, **options):
    """Give such a study's peaks, as if they had been delivered."""
    table = samples_of(design, **options).drop(columns=["nominal_time", "time"])
    peaks = pd.to_numeric(table.pop("concentration"), errors="coerce").rename("Cmax")
    return peaks.groupby([table[name] for name in table]).max().reset_index()


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def written(folder, study):
    for part, files in ("data", data_files(study)), ("check", check_files(study)):
        (folder / part).mkdir()
        for name, content in files.items():
            (folder / part / name).write_bytes(content)
    return study


def run(folder, table, rules, analyte="Parent", reading=None, top=None, **analysis):
    """Run a plan of one file, and write only data/ and check/."""
    table.to_csv(folder / "delivered.csv", index=False)
    source = {name: name for name in table if name not in rules} | (reading or {})
    source["file"] = "delivered.csv"
    if "concentration" in table:
        source["units"] = {"time": "h", "concentration": "ng/mL"}
    analysis = {"comparisons": [{"test": "T", "reference": "R"}]} | analysis
    plan = {
        "format": 1,
        "analysis": {"endpoints": {analyte: rules}} | analysis,
        "data": {"concentrations" if "concentration" in table else "parameters": source},
    } | (top or {})
    lines = [f"{name} = {toml(value)}" for name, value in plan.items()]
    (folder / "plan.toml").write_text("\n".join(lines), encoding="utf-8")
    return written(folder, rbe.run(folder / "plan.toml"))


def check(folder, locale="C"):
    done = subprocess.run(
        ["Rscript", "check/check.R"],
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"LC_ALL": locale},
        check=False,
    )
    assert not done.stderr
    return done.returncode, done.stdout


def agrees(folder, locale="C"):
    code, output = check(folder, locale)
    assert code == 0, output
    assert re.search(r"Of [1-9]\d+ figures that were compared, 0 differ", output)
    return output


def differs_after(folder, file, column, change, **where):
    """Edit one entry, give what R then says, and undo the edit."""
    path = folder / file
    original = path.read_bytes()
    rows = list(csv.DictReader(original.decode().splitlines()))
    row = next(row for row in rows if where.items() <= row.items())
    row[column] = change(float(row[column]))
    pd.DataFrame(rows).to_csv(path, index=False)
    code, output = check(folder)
    path.write_bytes(original)
    assert code == 1, output
    return "\n".join(line for line in output.splitlines() if line.startswith("DIFFERS"))


def slightly(value):
    return value * 1.0001 or 0.001


@pytest.mark.parametrize(
    ("design", "options", "rules", "scaled"),
    [
        ("TR|RT", {}, ("fda", "ema", "ema-nti"), False),
        ("TR|RT", {"groups": 2}, ("m13a", "hc-nti", {"rule": "ema", "model": "B"}), False),
        ("T|R", {}, ("fda", "ema", "supportive"), False),
        ("T|R", {"groups": 2}, ("m13a", "ema", "ema"), False),
        (FULL, {"groups": 2, "cv": 0.5}, ("fda", "ema-hvd", "fda-hvd"), True),
        (FULL, {"groups": 2, "cv": 0.4}, ("hc-hvd", "fda-hvnti", "ema-hvd"), True),
        (FULL, {"groups": 2, "cv": 0.1}, ("fda-hvd", "ema-hvd", "fda-nti"), True),
        (PARTIAL, {"groups": 2, "cv": 0.5}, ("fda", "ema", "fda-hvd"), True),
        (PARTIAL, {"groups": 2, "cv": 0.9}, ("fda-hvd", "ema-hvd", "ema-hvd"), True),
        (
            "TRT|RTR",
            {"cv": 0.6},
            ("fda-hvd", {"rule": "ema", "require_both": True}, "gcc-fixed"),
            True,
        ),
    ],
)
def test_each_design_and_rule_agrees(tmp_path, design, options, rules, scaled):
    table = samples_of(design, subjects=24, lost=0.2, **options)
    study = run(tmp_path, table, dict(zip(("AUClast", "AUCINF_obs", "Cmax"), rules, strict=True)))
    verdict = study.assessment()["Cmax"]
    assert verdict.scaled == scaled
    assert f"{100 * verdict.ratio:.2f}% ({100 * verdict.ci()[0]:.2f}-" in agrees(tmp_path)


@pytest.mark.parametrize("multiplicity", ["bonferroni", "holm", "order"])
def test_a_williams_study_agrees_with_its_potencies(tmp_path, multiplicity):
    potencies = {"T": 94.0, "R": 101.5, "U": 99.0}
    run(
        tmp_path,
        samples_of(WILLIAMS, lost=0.2, cv=0.3),
        {"AUClast": "fda", "Cmax": "ema"},
        top={"products": {label: {"potency": each} for label, each in potencies.items()}},
        comparisons=[{"test": "T", "reference": "R"}, {"test": "U", "reference": "R"}],
        multiplicity=multiplicity,
        potency_correction=True,
    )
    output = agrees(tmp_path)
    assert "Cmax U/R" in output
    assert ("Holm's order" in output) == (multiplicity == "holm")


@pytest.mark.parametrize(
    ("options", "endpoint", "nca"),
    [
        ({}, "AUC0_4", {"auc": "linear-up-log-down", "partial": [[0, 4], [7, 30]]}),
        ({}, "AUC0_24", {"blq": "drop-embedded", "partial": [[0, 24]], "slope_min_rsq": 0.995}),
        ({}, "AUCall", {"blq": "zero-then-missing", "predose": "drop", "slope_max_points": 4}),
        ({"level": 9}, "AUC_TAU", {"tau": 24, "slope_start": 10, "slope_min_rsq": 0.7}),
        ({"level": 5}, "AUClast", {"baseline": True}),
        ({"bolus": True}, "Cl_obs", {"route": "bolus", "dose": 50}),
        ({}, "AUCINF_pred", {"route": "infusion", "duration": 3}),
        ({}, "AUCINF_obs", {"slopes": {"1:2": [3, 13], "2": "none"}, "slope_exclude": {"3": [12]}}),
    ],
)
def test_each_option_of_the_profiles_agrees(tmp_path, options, endpoint, nca):
    run(tmp_path, samples_of("TR|RT", **options), {endpoint: "ema"}, nca=nca)
    assert ("clearances" in agrees(tmp_path)) == ("route" in nca)


def test_exclusions_of_every_kind_are_followed(tmp_path):
    table = samples_of(FULL).assign(exclude="")
    table.loc[[3, 40], "exclude"] = "haemolysed"
    table.loc[(table["subject"] == "005") & (table["period"] == 2), "exclude"] = "thawed"
    table.loc[96, "concentration"] = "30"
    omit = [
        {"subject": "7", "reason": "left"},
        {"subject": "8", "period": 1, "endpoint": "AUClast", "reason": "left early"},
    ]
    rules = {"AUClast": "ema", "Cmax": "ema"}
    study = run(tmp_path, table, rules, top={"omit": omit}, exclusions={"predose": 0.05})
    assert [each.design.observations for each in study.verdicts.values()] == [65, 66]
    agrees(tmp_path)


def test_the_example_agrees_in_its_own_folder(tmp_path):
    written(tmp_path, rbe.run(EXAMPLE))
    assert "Parent Cmax A/B under fda-hvd: 103.98% (94.30-114.65%)" in agrees(tmp_path)


def test_any_changed_number_is_found(tmp_path):
    run(tmp_path, samples_of("TR|RT"), {"Cmax": "ema"})
    whose = {"subject": "002", "period": "1"}
    for due in "0.0", "0.5", "16.0":  # before the dose, on the rise, and in the tail
        found = differs_after(
            tmp_path,
            "data/concentrations.csv",
            "concentration",
            slightly,
            nominal_time=due,
            **whose,
        )
        assert "AUClast of Parent, subject 002, period 1" in found
        assert "subject 001" not in found
    for name in "Cmax", "Lambda_z":
        found = differs_after(tmp_path, "data/parameters.csv", name, slightly, **whose)
        assert re.fullmatch(f"DIFFERS: {name} of Parent, subject 002.*", found)


def test_each_reported_figure_is_recomputed_and_not_read_back(tmp_path):
    run(tmp_path, parameters_of(FULL, cv=0.1), {"Cmax": "fda-nti"})
    reported = pd.read_csv(tmp_path / "check/reported.csv", index_col=0)
    (reported * 1.01 + 0.01).to_csv(tmp_path / "check/reported.csv")
    code, output = check(tmp_path)
    assert code == 1
    assert re.findall(r"DIFFERS: (\w+) of", output) == list(reported)


@pytest.mark.parametrize("layout", ["wide", "stacked", "logged"])
def test_delivered_parameters_are_the_start(tmp_path, layout):
    table = parameters_of(PARTIAL, lost=0.2).assign(exclude="no")
    table["Cmax"] = (np.log10 if layout == "logged" else np.abs)(table["Cmax"]).astype(str)
    table["Cmax"] = table["Cmax"].str.replace(".", ",")
    table.loc[4, "exclude"], table.loc[9, "Cmax"] = "vomited", "NA"
    if layout == "stacked":
        table = table.rename(columns={"Cmax": "value"}).assign(parameter="CMAX")
        table = pd.concat([table.assign(parameter="Other", value="1"), table])
    omit = [{"subject": "7", "period": 1, "endpoint": "Cmax", "reason": "late"}]
    reading = {"decimal": ","} | ({"logged": "log10"} if layout == "logged" else {})
    run(tmp_path, table, {"Cmax": "fda"}, reading=reading, top={"omit": omit})
    assert "The parameters, which were delivered" in agrees(tmp_path)
    column, where = ("value", {"parameter": "Cmax"}) if layout == "stacked" else ("Cmax", {})
    assert "mean_log" in differs_after(tmp_path, "data/parameters.csv", column, slightly, **where)


@pytest.mark.parametrize(
    ("rule", "analysis", "taken"),
    [
        ({"within": "common", "df": "containment"}, {}, None),
        ({"covariance": "unbounded"}, {}, "estimate se df"),
        ({"df": "kenward-roger"}, {}, "se df"),
        ({}, {"fixed": "period + treatment"}, "estimate se df"),
    ],
)
def test_another_model_is_recomputed_or_declared(tmp_path, rule, analysis, taken):
    run(tmp_path, parameters_of(FULL, lost=0.3), {"Cmax": {"rule": "fda"} | rule}, **analysis)
    assert re.findall("TAKEN from replicatebe, and not checked: (.*) ", agrees(tmp_path)) == (
        [taken] if taken else []
    )


@pytest.mark.parametrize("rules", [{}, {"AUClast": "supportive"}])
def test_two_stages_are_declared_unchecked(tmp_path, rules):
    table = samples_of("TR|RT", cv=0.3).assign(stage=1)
    run(tmp_path, table, {"Cmax": "ema"} | rules, two_stage={"method": "potvin-b"})
    output = agrees(tmp_path)
    assert ("AUClast T/R" in output) == bool(rules)
    for text in output, (tmp_path / "check/check.sas").read_text():
        assert "NO DECIDING ENDPOINT IS CHECKED" in text


def test_a_check_that_compares_nothing_does_not_pass(tmp_path):
    table = parameters_of("TR|RT", cv=0.3).assign(stage=1)
    run(tmp_path, table, {"Cmax": "ema"}, two_stage={"method": "potvin-b"})
    status, output = check(tmp_path)
    assert (status, "NOTHING WAS CHECKED" in output) == (3, True)


@pytest.mark.parametrize("delivered", [False, True])
def test_users_text_stays_text(tmp_path, delivered):
    hostile = "=\"); quit(status = 3) # '; */ %put &x; \\ {{ 1 }} Müller 药"
    table = (parameters_of if delivered else samples_of)("TR|RT", groups=2)
    ids = {"001": "T", "002": "F", "003": "1e3", "004": "1000", "005": hostile, "006": "é,1"}
    table["subject"] = table["subject"].replace(ids)
    table["group"] = table["group"].map({1: "TRUE", 2: hostile})
    table["treatment"] = table["treatment"].map({"T": hostile, "R": "007"})
    endpoint = hostile if delivered else "Cmax"
    table = table.drop(columns="sequence").rename(columns={"Cmax": endpoint})
    run(
        tmp_path,
        table,
        {endpoint: "ema"},
        analyte=hostile if delivered else "NA",
        comparisons=[{"test": hostile, "reference": "007"}],
        top={"omit": [{"subject": "9", "period": 1, "endpoint": endpoint, "reason": hostile}]},
    )
    agrees(tmp_path)
    assert "Müller 药/007" in agrees(tmp_path, "C.UTF-8")
    for name in "check.R", "check.sas":
        program = (tmp_path / "check" / name).read_bytes()
        assert program.isascii()
        assert b"%put" not in program
        assert b"status = 3" not in program


def test_the_sas_program_has_each_model_and_says_that_it_was_not_run(tmp_path):
    rules = {"AUClast": "fda", "AUCINF_obs": "ema-hvd", "Cmax": "fda-hvd"}
    run(tmp_path, samples_of(FULL, cv=0.5, groups=2), rules)
    program = (tmp_path / "check/check.sas").read_text()
    head, mixed, anova, scaled = program.split("/* Analysis ")
    assert head.startswith("/* THIS PROGRAM HAS NOT BEEN RUN IN SAS.")
    assert "random product / type=fa0(2) subject=subject" in mixed
    assert "y = grp sequence grp*sequence subject(grp*sequence) period(grp) product;" in anova
    assert "howe_bound = " in scaled
    assert not re.search("[%&]", program)  # nothing for the macro processor

    # It reads by position, so the positions must be those of the files.
    columns = list(pd.read_csv(tmp_path / "data/parameters.csv"))
    for name, part in zip(rules, (mixed, anova, scaled), strict=True):
        assert f"log(input(c{columns.index(name) + 1}, best32.))" in part
    for name in "analyses", "subjects", "reported":
        read = re.search(rf"check/{name}.csv' .*?input (.*?);", head, re.DOTALL)[1]
        read = read.replace("grp", "group").split()
        assert list(pd.read_csv(tmp_path / f"check/{name}.csv"))[: len(read)] == read
