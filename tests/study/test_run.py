"""A whole study gives what its parts give, whatever form it comes in."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from planned import EXAMPLE, assert_figures, plan_of_parameters

import replicatebe as rbe

DESIGN = ["subject", "sequence", "period", "treatment", "stage"]
FILES = ["laboratory", "randomisation", "clinic", "events"]


@pytest.fixture(scope="module")
def study():
    return rbe.run(EXAMPLE / "plan.toml")


def test_the_example_gives_its_figures_and_no_reservation(study):
    assert_figures(study)
    assert (study.passed, study.shown, study.reservations, study.warnings) == (True, True, (), ())
    assert study.assessment("Parent")["Cmax"].swr == pytest.approx(0.221054, abs=5.1e-7)
    assert study.table()["passed"].tolist() == [True, True, True, None, None]
    assert json.loads(json.dumps(study.to_dict(), allow_nan=False))["shown"] is True


def test_the_parameters_are_those_of_a_separate_program(study):
    expected = pd.read_csv(Path(__file__).with_name("expected-parameters.csv"))
    for analyte, theirs in expected.groupby("analyte"):
        table = study.parameters(analyte).table
        ours = table[table["exclude"].isna()].astype({"subject": int})
        columns = ["subject", "period", "AUClast", "AUCINF_obs", "Cmax"]
        np.testing.assert_allclose(ours[columns], theirs[columns], rtol=1e-9)  # ten digits


def test_planned_exclusions_and_departures_are_listed_and_tried_apart(study):
    assert study.exclusions[["analyte", "subject", "period", "rule"]].to_numpy().tolist() == [
        ["Parent", "012", 3, "events"],
        ["Parent", "004", 2, "predose"],
        ["Metabolite", "012", 3, "events"],
    ]
    assert study.departures[["subject", "period"]].to_numpy().tolist() == [["009", 2]]
    tried = study.assessment("Parent")["Cmax"].sensitivity["reading"].tolist()
    assert tried[:2] == [
        "with the profiles that the plan excludes",
        "with the omitted subjects and periods",
    ]


@pytest.mark.parametrize("form", ["xlsx", "xpt", "shuffled"])
def test_other_formats_and_orders_give_the_same(delivery, form):
    for name in FILES:
        table = delivery.table(name).sample(frac=1, random_state=1).iloc[:, ::-1]
        if form == "shuffled":
            delivery.change(name, lambda _, table=table: table)
            continue
        for column in table.columns.intersection(["Dosed", "Drawn"]):
            table[column] = pd.to_datetime(table[column])
        for column in table.columns.intersection(["Period", "Hour", "Scheduled", "Subject No"]):
            table[column] = pd.to_numeric(table[column])
        path = delivery.folder / f"{name}.{form}"
        if form == "xlsx":
            table.to_excel(path, index=False)
        else:  # the plan's names are then the variables' labels
            short = table.set_axis([f"V{n}" for n in range(table.shape[1])], axis=1)
            pyreadstat.write_xport(
                short, str(path), column_labels=list(table), file_format_version=5
            )
        delivery.reword(f"{name}.csv", path.name)
    assert_figures(delivery.run())


def test_a_laboratory_may_deliver_in_several_files_and_in_minutes(delivery):
    for name, column in ("laboratory", "Hour"), ("clinic", "Scheduled"):
        delivery.change(
            name,
            lambda t, c=column: t.assign(**{c: t[c].astype(float) * 60}).rename(
                columns={"Hour": "Due"}
            ),
        )
    for analyte, rows in delivery.table("laboratory").groupby("Analyte"):
        rows.to_csv(delivery.folder / f"{analyte}.csv", index=False)
    delivery.reword('"laboratory.csv"', '["Parent.csv", "Metabolite.csv"]')
    delivery.reword('"Hour"', '"Due"')
    delivery.reword('time = "h"', 'time = "min"')
    assert_figures(delivery.run())


def test_the_plans_thresholds_are_the_ones_applied(delivery):
    delivery.reword("predose = 0.05", "predose = 0.1\nlow_auc = 0.05")
    delivery.reword("Vomiting = 4", "vomiting = 9")
    table = delivery.table("laboratory")
    low = (table["Subject"] == "2") & (table["Period"] == "1") & (table["Result"] != "BLQ")
    table.loc[low, "Result"] = (table.loc[low, "Result"].astype(float) / 100).astype(str)
    delivery.change("laboratory", lambda _: table)
    study = delivery.run()
    parent = study.exclusions.query("analyte == 'Parent'")
    assert parent[["subject", "rule"]].to_numpy().tolist() == [
        ["012", "events"],
        ["020", "events"],
        ["002", "low_auc"],
    ]
    assert "pre-dose value above 5%" in " ".join(study.reservations)  # the guideline still asks


def test_potency_is_recorded_and_corrected_only_if_planned(delivery, study):
    assert study.assessment("Parent")["Cmax"].uncorrected is None
    delivery.reword("98.4", "93")
    assert "more than 5% apart" in " ".join(delivery.run().reservations)
    delivery.reword("comparisons =", "potency_correction = true\ncomparisons =")
    corrected = delivery.run().assessment("Parent")["Cmax"]
    assert corrected.ratio == pytest.approx(1.039801 * 101.2 / 93, abs=1e-6)
    delivery.reword(", potency = 93", "")
    assert "no potency for 'A'" in delivery.refusal()


ONE_PAIR = '[analysis]\ncomparisons = [{test="T", reference="R"}]\n[analysis.endpoints.X]\n'
SEVERAL = """[analysis]
comparisons = [{ test = "B", reference = "A" }, { test = "C", reference = "A" }]
multiplicity = "holm"
"""


@pytest.mark.parametrize("is_long", [False, True])
def test_a_table_of_parameters_gives_what_compare_gives(tmp_path, is_long):
    data = rbe.datasets.load("three-treatments")
    table = (
        data.melt(DESIGN[:4], var_name="parameter")
        if is_long
        else data.rename(columns={"Tmax": "tmax"})
    )
    analysis = SEVERAL + '[analysis.endpoints.Drug]\nAUC = "m13a"\nCmax = "m13a"\n'
    analysis += '[[omit]]\nsubject = 3\nperiod = 1\nendpoint = "AUC"\nreason = "left"'
    study = rbe.run(
        plan_of_parameters(tmp_path, table, analysis, [*DESIGN, "tmax", "parameter", "value"])
    )
    rules, omit = {"AUC": "m13a", "Cmax": "m13a"}, {("3", 1, "AUC"): "left"}
    both = rbe.compare(data, rules, [("B", "A"), ("C", "A")], "holm", omit=omit)
    pd.testing.assert_frame_equal(study.table().loc["Drug"], both.table())
    assert study.shown == both.shown
    assert study.assessment(test="C").tmax.ratio == both["C", "A"].tmax.ratio
    with pytest.raises(rbe.InputError, match="Choose one of B/A, C/A"):
        study.assessment("Drug")


def test_a_pair_passes_only_if_it_does_in_every_analyte(tmp_path):
    data = rbe.datasets.load("three-treatments").drop(columns="Tmax")
    raised = data.assign(Cmax=data["Cmax"] * np.where(data["treatment"] == "B", 1.4, 1))
    table = pd.concat([data.assign(analyte="One"), raised.assign(analyte="Two")])
    endpoints = "".join(
        f'[analysis.endpoints.{name}]\nAUC = "m13a"\nCmax = "m13a"\n' for name in ("One", "Two")
    )
    study = rbe.run(plan_of_parameters(tmp_path, table, SEVERAL + endpoints, [*DESIGN, "analyte"]))
    assert study.assessment("One", test="B").passed
    assert not study.passed
    assert set(study.table()["level"].round(6)) == {0.95}  # so no pair got to the second step


def test_parallel_groups_need_neither_period_nor_sequence(tmp_path):
    data = rbe.datasets.load("parallel")[["subject", "treatment", "AUC", "Cmax"]]
    analysis = ONE_PAIR + 'AUC="fda"\nCmax="fda"\n[[omit]]\nsubject="03"\nreason="ill"'
    study = rbe.run(plan_of_parameters(tmp_path, data, analysis, DESIGN), tmp_path / "out")
    expected = rbe.assess(data, {"AUC": "fda", "Cmax": "fda"}, omit={"3": "ill"})
    assert study.assessment()["Cmax"].ci() == expected["Cmax"].ci()
    assert pd.read_csv(tmp_path / "out/data/parameters.csv").set_index("subject")[
        "exclude"
    ].dropna().to_dict() == {3: "ill"}


def test_the_data_decide_between_interim_and_final_under_one_method(tmp_path):
    staged = rbe.TwoStage("maximum", rule="fda", max_n=72)
    both = staged.generate(rbe.Scenario(n=16, cv=0.35)).rename(columns={"PK": "Cmax"})
    both["Cmin"] = both["Cmax"] / 3
    analysis = ONE_PAIR + 'Cmax="fda"\nCmin="supportive"\n'
    analysis += '[analysis.two_stage]\nmethod="maximum"\nmax_n=72'
    first = both[both["stage"] == 1]
    interim = rbe.run(plan_of_parameters(tmp_path, first, analysis, DESIGN), tmp_path / "out")
    assert interim.assessment().n2 == staged.interim(first, "Cmax").n2 > 0
    assert interim.summary().startswith("Go on to stage 2")

    pinned = f'[study]\nfingerprint = "{interim.fingerprint[:12]}"\n{analysis}'
    with pytest.raises(rbe.InputError, match="changed since it was fixed"):
        rbe.run(plan_of_parameters(tmp_path, both, pinned.replace("maximum", "standard"), DESIGN))
    with pytest.raises(rbe.InputError, match="cannot change between the stages"):
        rbe.run(
            plan_of_parameters(tmp_path, both, analysis.replace("maximum", "standard"), DESIGN),
            tmp_path / "out",
            overwrite=True,
        )
    final = rbe.run(
        plan_of_parameters(tmp_path, both, pinned, DESIGN), tmp_path / "out", overwrite=True
    )
    assert final.assessment().ci() == staged.final(both, "Cmax").ci()
    assert final.table().index.get_level_values("response").tolist() == ["Cmax", "Cmin"]
    assert rbe.verify(tmp_path / "out").passed
