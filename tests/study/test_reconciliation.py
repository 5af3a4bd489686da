"""What the files' joining refuses, what it lists, and that damage never gives a wrong result."""

import numpy as np
import pandas as pd
import pytest
from planned import assert_figures

import replicatebe as rbe
from replicatebe.study.files import read_files
from replicatebe.study.plan import read_plan
from replicatebe.study.reconciliation import reconcile


def reconciled(delivery):
    plan = read_plan(delivery.plan)
    return reconcile(plan, read_files(plan, {}))


def listed(delivery):
    return {each.code: each.message for each in reconciled(delivery).findings}


def without(**entries):
    return lambda table: table[
        ~np.all([table[name.replace("_", " ")] == entry for name, entry in entries.items()], axis=0)
    ]


def twice(row):
    return lambda table: pd.concat([table, table.iloc[[row - 2]]])


def test_no_row_is_lost_or_doubled_and_what_is_ordinary_is_listed(delivery):
    joined, found = reconciled(delivery).joined, listed(delivery)
    assert sorted(joined.index.get_level_values(1)) == list(range(2, 3070))
    assert found["never-drawn"] == "Never drawn: subject 015, period 1, at 12."
    assert "subject 007, period 3; subject 007, period 4" in found["dropout"]


@pytest.mark.parametrize(
    ("name", "edit", "said"),
    [
        (
            "randomisation",
            without(Subject_No="002"),
            ["not in randomisation.csv", "row 106 of laboratory.csv"],
        ),
        (
            "randomisation",
            lambda t: pd.concat([t, t.iloc[[6]].assign(**{"Subject No": "7"})]),
            ["rows 8, 32 of randomisation.csv"],
        ),
        ("randomisation", lambda t: t.replace("ABAB", "ABA"), ["has no such period", "period 4"]),
        (
            "randomisation",
            lambda t: t.replace("ABAB", "ACAC"),
            ["'ACAC'", "does not spell the products"],
        ),
        (
            "laboratory",
            twice(5),
            ["rows 5, 3070 of laboratory.csv", "subject 1, period 1, Parent, at 1.5"],
        ),
        ("laboratory", lambda t: t.drop(index=3), ["no row of 'Parent'", "row 5 of clinic.csv"]),
        ("laboratory", without(Subject="30"), ["no row of 'Parent'", "subject 030"]),
        ("laboratory", without(Subject="3", Period="4"), ["subject 003, period 4"]),
        ("laboratory", without(Analyte="Metabolite"), ["no rows of the analyte 'Metabolite'"]),
        (
            "laboratory",
            lambda t: t.assign(Analyte=t["Analyte"].mask(t.index == 3, "Parnet")),
            ["'Parnet' in row 5"],
        ),
        (
            "laboratory",
            lambda t: t.replace("NS", "3.1"),
            ["has no time", "subject 015, period 1, at 12"],
        ),
        ("clinic", twice(9), ["rows 9, 1536 of clinic.csv"]),
        (
            "clinic",
            without(Subject_No="005", Period="2"),
            ["clinic.csv has no time", "subject 005, period 2"],
        ),
        (
            "clinic",
            lambda t: t.assign(Dosed=t["Dosed"].mask(t.index == 3, "2026-03-02 09:02")),
            ["several times of dosing"],
        ),
        (
            "events",
            lambda t: t.replace("Vomiting", "Vomited"),
            ["'Vomited' in rows 2, 3", "may be the plan's"],
        ),
        ("events", lambda t: t.replace("1.5", "early"), ["has no time", "row 2 of events.csv"]),
        (
            "events",
            lambda t: t.replace("012", "121"),
            ["not in randomisation.csv", "row 2 of events.csv"],
        ),
        ("events", lambda t: t.replace("3", ""), ["'Period' is empty in row 2 of events.csv"]),
    ],
)
def test_what_cannot_be_reconciled_is_refused_with_its_rows(delivery, name, edit, said):
    delivery.change(name, edit)
    message = delivery.refusal()
    assert [words for words in said if words not in message] == []


def test_the_faults_of_several_files_come_together(delivery):
    delivery.change("laboratory", twice(5))
    delivery.change("clinic", without(Subject_No="005", Period="2"))
    delivery.set("events", 2, "Subject No", "99")
    assert delivery.refusal().startswith("The delivery has 3 problems.")


@pytest.mark.parametrize("name", ["laboratory", "clinic"])
def test_a_treatment_must_be_the_randomised_one_unless_its_period_is_left_out(delivery, name):
    sequences = delivery.table("randomisation")["Sequence"]
    table = delivery.table(name)
    subject, period = table.iloc[:, 0].astype(int), table["Period"].astype(int)
    given = pd.Series([sequences[s - 1][p - 1] for s, p in zip(subject, period, strict=True)])
    swapped = given.map({"A": "B", "B": "A"})
    delivery.reword(f'"{name}.csv"', f'"{name}.csv"\ntreatment = "Given"')
    delivery.change(
        name, lambda _: table.assign(Given=given.mask((subject == 1) & (period == 1), swapped))
    )
    assert f"contradicts randomisation.csv: row 2 of {name}.csv" in delivery.refusal()
    delivery.change(
        name, lambda _: table.assign(Given=given.mask((subject == 9) & (period == 2), swapped))
    )
    study = delivery.run()
    assert_figures(study)
    assert "misdosed" in {each.code for each in study.reconciliation}


def test_a_sound_delivery_is_not_refused_for_what_is_ordinary(delivery):
    delivery.change("laboratory", without(Subject="7"))
    delivery.change("laboratory", without(Subject="12", Period="3"))
    delivery.change("laboratory", without(Analyte="Metabolite", Hour="0.5"))
    delivery.change(
        "laboratory",
        lambda t: pd.concat([t, t[t["Analyte"] == "Parent"].assign(Analyte="Parent2")]),
    )
    delivery.change(
        "randomisation", lambda t: pd.concat([t, t.iloc[[0]].assign(**{"Subject No": "031"})])
    )
    delivery.change("events", lambda t: pd.concat([t, t.iloc[[0]].assign(Event="Headache")]))
    found = listed(delivery)
    assert "'Headache'" in found["other-events"]
    assert "subject 007, period 1" in found["not-assayed"]
    assert "subject 012, period 3" in found["not-assayed"]
    assert "subject 031" in found["no-data"]
    assert "'Parent2'" in found["analyte-not-planned"]
    assert delivery.run().shown


def test_what_may_be_a_slip_is_refused_or_draws_a_warning(delivery):
    delivery.change("laboratory", lambda table: table.assign(Subject=table["Subject"] + ".0"))
    delivery.change("events", lambda table: table.replace("Vomiting", "Emesis"))
    delivery.set("randomisation", 2, "Group", "11")
    findings = reconciled(delivery).findings
    assert {f.code for f in findings if f.severity == "warning"} == {"other-events", "group-of-one"}
    delivery.set("randomisation", 2, "Group", "N/A")
    assert "'Group' is empty in row 2" in delivery.refusal()


def test_a_study_without_events_has_a_file_with_the_header_alone(delivery):
    delivery.change("events", lambda table: table.iloc[:0])
    assert delivery.run().exclusions["rule"].tolist() == ["predose"]


def test_demography_reaches_a_formula(delivery):
    people = pd.DataFrame(
        {"Id": range(1, 33), "kg": np.random.default_rng(0).normal(70, 9, 32).round(1)}
    )
    people.to_csv(delivery.folder / "people.csv", index=False)
    delivery.reword(
        "[[omit]]", '[data.subjects]\nfile = "people.csv"\nsubject = "Id"\nweight = "kg"\n[[omit]]'
    )
    delivery.reword(
        "comparisons =", 'fixed = "sequence + period + treatment + weight"\ncomparisons ='
    )
    study = delivery.run()
    assert "weight" in study.assessment("Parent")["AUClast"].fit.coefficients.index
    assert (
        study.parameters("Parent").table.query("subject == '003'")["weight"].iloc[0]
        == people["kg"][2]
    )
    assert "subject 31; subject 32" in listed(delivery)["not-randomised"]


def damaged(text, random):
    """Lose, repeat, swap or cut lines, or lose or blank a cell. No sound value becomes another."""
    lines, kind = text.splitlines(keepends=True), random.integers(6)
    at, other = random.integers(len(lines), size=2)
    cells = lines[at].rstrip("\n").split(",")
    if kind == 0:
        del lines[at]
    elif kind == 1:
        lines.insert(other, lines[at])
    elif kind == 2:
        lines[at], lines[other] = lines[other], lines[at]
    elif kind == 3:
        lines = [*lines[:at], lines[at][: random.integers(2)]]
    else:
        cells[random.integers(min(len(cells), 4))] = ("", "?")[kind - 4]
        lines[at] = ",".join(cells) + "\n"
    return "".join(lines)


@pytest.mark.parametrize("name", ["laboratory", "randomisation", "clinic"])
def test_a_damaged_file_gives_the_right_result_or_a_refusal(delivery, name):
    path, refused = delivery.folder / f"{name}.csv", 0
    sound, random = path.read_text(), np.random.default_rng(len(name))
    for _ in range(12):
        path.write_text(damaged(sound, random))
        try:
            study = delivery.run()
        except rbe.InputError:
            refused += 1
        else:
            assert_figures(study)
    assert refused > 6


def test_a_damaged_plan_gives_the_right_result_or_a_refusal_or_another_fingerprint(delivery):
    """Only a lost entry of omit, or a lost group, leaves a sound plan of another analysis."""
    sound, random = delivery.plan.read_text(), np.random.default_rng(5)
    fingerprint, refused = read_plan(delivery.plan).fingerprint, 0
    for _ in range(40):
        at = random.integers(len(sound))
        delivery.plan.write_text(damaged(sound, random) if at % 2 else sound[:at] + sound[at + 1 :])
        try:
            if read_plan(delivery.plan).fingerprint != fingerprint:
                continue
            delivered = reconciled(delivery)
        except rbe.InputError:
            refused += 1
        else:
            assert len(delivered.joined) == 3068
            if delivered.departures and "time" in delivered.joined and at % 8 == 0:
                assert_figures(delivery.run())
    assert refused > 10
