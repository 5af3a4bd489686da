"""Unused columns that look like the design, and sequences that a dropout cut short."""

import numpy as np
import pytest
from made_up import assert_interval, assert_same, changed, clean, faulty, notes, refusal

import replicatebe as rbe
from replicatebe.analysis.plan import prepare


@pytest.mark.parametrize("name", ["drug", "zq7", "sex"])
def test_a_column_of_treatments_must_agree_whatever_it_is_called(name):
    data = faulty("drug-column.csv").rename(columns={"drug": name})
    message = refusal(data)
    assert f"'{name}' looks like the treatment, but contradicts the sequence" in message
    assert "row 6 (subject 2, period 1)" in message
    assert "The sequence contradicts the treatment" in refusal(data, treatment=name)
    assert_interval(rbe.fit(data, "Cmax", ignore=name), 81.34, 98.41)


@pytest.mark.parametrize(
    ("role", "entries"),
    [
        ("treatment", lambda t: t.treatment.map({"T": "Reference", "R": "Test"})),
        ("treatment", lambda t: t.treatment.map({"T": "Ref tablet", "R": "Test tablet"})),
        ("treatment", lambda t: (t.treatment == "T") ^ (t.subject == 3)),
        ("sequence", lambda t: t.sequence.mask(t.subject == 3, "RTRT").map("-".join)),
        ("period", lambda t: "Period " + (5 - t.period).astype(str)),
        ("period", lambda t: (t.period * 7).mask(t.subject == 3, 35 - t.period * 7)),
    ],
)
def test_a_contradiction_is_refused(role, entries):
    table = clean(subjects=12).assign(other=entries)
    assert f"'other' looks like the {role}, but contradicts column '{role}'" in refusal(table)
    chosen = prepare(table, "Cmax", **{role: role})
    assert "'other' looks like" in chosen.reading.warnings[0]


@pytest.mark.parametrize(
    "columns",
    [
        {"drug": lambda t: t.treatment.map({"T": "generic", "R": "brand"})},
        {"visit": lambda t: t.period + 1, "order": lambda t: t.sequence.str[:2].map("/".join)},
        {"TRT01A": lambda t: t.sequence.str[0], "TRT02A": lambda t: t.sequence.str[1]},
        {"TRT01AN": lambda t: (t.sequence.str[0] == "T") + 1},
        {"carryover": lambda t: t.groupby("subject").treatment.shift()},
        {"replicate": lambda t: t.groupby(["subject", "treatment"]).cumcount() + 1},
    ],
    ids=lambda columns: next(iter(columns)),
)
@pytest.mark.parametrize("design", [("TRTR", "RTRT"), ("TRR", "RTR", "RRT")])
def test_columns_that_agree_raise_nothing(columns, design):
    assert prepare(clean(design, 12).assign(**columns), "Cmax").reading.warnings == ()


@pytest.mark.parametrize(
    ("name", "entries", "kind"),
    [
        ("stage", [1, 2], "stages"),
        ("Dosing cohort", "AB", "groups"),
        ("x", ["Stage 1", "Stage 2"], "stages"),
    ],
)
def test_stages_and_groups_outside_the_model_get_a_note(name, entries, kind):
    table = clean().assign(**{name: lambda t: np.where(t.subject > 6, *entries)})
    study = prepare(table, "Cmax")
    assert f"Column '{name}' has 2 {kind}, which are not in the model" in notes(study)
    assert study.reading.warnings == ()
    assert "not in the model" not in notes(prepare(table, "Cmax", group=name))


def test_a_dropouts_actual_sequence_begins_the_planned_one():
    fit = rbe.fit(faulty("short-sequence.csv"), "CMAX")
    assert_interval(fit, 68.80, 102.57)
    assert (fit.design.name, round(fit.df, 2)) == ("TRTR|RTRT", 38.31)
    for file in ("short-sequence.csv", "short-sequence-one-period.csv"):
        assert rbe.assess(faulty(file), {"CMAX": "fda-hvd"})["CMAX"].design.name == "TRTR|RTRT"


@pytest.mark.parametrize("short", ["TR", "TR--", "T-R-.-.", "T/R"])
@pytest.mark.parametrize("dropped", [[], ["treatment"]])
def test_each_way_of_cutting_a_sequence_short(short, dropped):
    planned = clean().drop(index=[2, 3], columns=dropped)
    actual = changed(planned, "sequence", {0: short, 1: short})
    assert_same(prepare(actual, "Cmax"), prepare(planned, "Cmax"))


def test_a_beginning_of_several_sequences_is_asked_about():
    table = changed(clean(["TRR", "RTR", "RRT"], 9).drop(index=[4, 5]), "sequence", {3: "R"})
    assert "'R' of subject 2 (row 3) begins 'RRT' and 'RTR'" in refusal(table)
    assert prepare(table, "Cmax", omit={2: "left"}).design.name == "TRR|RTR|RRT"


def test_a_code_that_only_dropouts_have_draws_a_warning():
    table = clean().drop(index=[2, 3]).replace({"TRTR": 1, "RTRT": 2})
    study = prepare(changed(table, "sequence", {0: 3, 1: 3}), "Cmax")
    assert "No subject completed 'TR--'" in study.reading.warnings[0]
