"""Columns, labels and designs in a DataFrame."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import (
    assert_same,
    assert_same_interval,
    changed,
    clean,
    notes,
    refusal,
    with_gaps,
)

from replicatebe._errors import InputError
from replicatebe.analysis.plan import prepare
from replicatebe.data.analysis_set import covariate


def test_the_grid_holds_each_log_value_in_its_place():
    table = with_gaps()
    study = prepare(table, "Cmax")
    grid = table.pivot(index="subject", columns="period", values="Cmax")
    np.testing.assert_array_equal(study.values, np.log(grid))
    seen = ~np.isnan(study.values)
    np.testing.assert_array_equal(study.rows >= 0, seen)
    assert list(table.treatment[study.rows[seen]] == "T") == list(study.test[seen])
    assert study.test[2].tolist() == [True, False, True, False]  # due, though the subject left
    assert study.subjects == tuple("12345678")
    assert study.design.sequences == {"TRTR": 4, "RTRT": 4}
    assert (study.design.observations, study.design.missing) == (29, 3)
    assert [
        (e.row, e.subject, e.period, e.treatment, e.reason) for e in study.reading.excluded
    ] == [("5", "2", 2, "T", "missing")]


def test_one_missing_endpoint_leaves_the_other():
    assert prepare(with_gaps(), "AUC").design.observations == 30


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("TRR|RTR|RRT", "replicate"),
        ("TRT|RTR", "replicate"),
        ("TT|TR|RT|RR", "replicate"),
        ("TR|RT", "crossover"),
    ],
)
def test_designs_are_named_test_first(name, kind):
    design = prepare(clean(name.split("|")[::-1]), "Cmax").design
    assert (design.name, design.kind) == (name, kind)


def test_parallel_groups_need_no_period_or_sequence():
    study = prepare(clean("TR", 7)[["subject", "treatment", "Cmax"]], "Cmax")
    assert (study.design.name, study.design.kind) == ("parallel", "parallel")
    assert (study.design.sequences, study.design.periods) == ({"T": 4, "R": 3}, (1,))
    assert study.reading.warnings == ()
    assert_same(prepare(clean("TR", 7), "Cmax"), study)


def test_one_period_of_a_crossover_is_parallel_and_says_so():
    study = prepare(clean().query("period == 1"), "Cmax")
    assert study.design.kind == "parallel"
    assert "Only period 1 has values" in study.reading.warnings[0]


def test_a_lost_period_renumbers_nothing():
    design = prepare(clean().query("period != 2"), "Cmax").design
    assert (design.name, design.periods) == ("TRTR|RTRT", (1, 3, 4))
    assert prepare(clean().query("period < 3"), "Cmax").design.kind == "crossover"


def test_periods_counted_from_zero_keep_their_numbers():
    study = prepare(clean().assign(period=lambda t: t.period - 1), "Cmax")
    assert study.design.periods == (0, 1, 2, 3)
    assert "matched to the sequences in that order" in notes(study)


def test_subjects_with_one_value_stay_and_those_with_none_are_listed():
    table = changed(clean(), "Cmax", dict.fromkeys([0, 2, 3, 4, 5, 6, 7], "."))
    study = prepare(table, "Cmax")
    assert study.subjects == tuple("1345678")
    assert "not counted: '2'" in notes(study)


@given(st.permutations(range(30)))
def test_row_order_does_not_matter(order):
    table = with_gaps().assign(subject=lambda t: "S" + (t.subject * 3).astype(str))
    assert_same(prepare(table.iloc[order], "Cmax"))


AB = str.maketrans("TR", "AB")
RESPELLED = {
    "case": lambda t: t.rename(columns=lambda name: f" {name.upper()} "),
    "words": lambda t: t.assign(treatment=t.treatment.map({"T": " test", "R": "Ref "})),
    "mixed words": lambda t: changed(t, "treatment", {0: "Test", 1: "r"}),
    "P1": lambda t: t.assign(period="P" + t.period.astype(str)),
    "Period 1": lambda t: t.assign(period="Period " + t.period.astype(str)),
    "roman": lambda t: t.assign(period=t.period.map({1: "I", 2: "II", 3: "III", 4: "IV"})),
    "dashes": lambda t: t.assign(sequence=t.sequence.map("-".join)),
    "sequence words": lambda t: t.assign(
        sequence=t.sequence.map({"TRTR": "Test/Ref/Test/Ref", "RTRT": "Ref Test Ref Test"})
    ),
    "sequence numbers": lambda t: t.assign(sequence=t.sequence.map({"TRTR": 2, "RTRT": 1})),
    "no sequence": lambda t: t.drop(columns="sequence"),
    "empty sequence": lambda t: t.assign(sequence=None),
    "no treatment": lambda t: t.drop(columns="treatment").rename(columns={"subject": "id"}),
    "A/B by sequences": lambda t: t.assign(treatment=t.treatment.map({"T": "B", "R": "A"})),
    "GRP": lambda t: t.set_axis(["SUBJ", "GRP", "PRD", "TRT", "AUClast", "Cmax"], axis=1),
    "twins": lambda t: t.assign(TRT=t.treatment.map({"T": 1, "R": 2})),
    "categorical": lambda t: t.astype("category"),
    "nullable": lambda t: t.convert_dtypes(),
    "floats": lambda t: t.astype({"subject": float, "period": float}),
    "text": lambda t: t.astype(str),
    "decimal commas": lambda t: t.assign(Cmax=t.Cmax.map(lambda x: str(x).replace(".", ","))),
    "bytes": lambda t: t.assign(treatment=t.treatment.map(str.encode)),
    "index": lambda t: t.set_index(["subject", "period"]),
    "unit in name": lambda t: t.rename(columns={"Cmax": "cmax (ng/mL)"}),
    "empty rows": lambda t: t.reindex(range(-2, 33)),
}


@pytest.mark.parametrize("name", RESPELLED)
def test_other_spellings_give_the_same_study(name):
    table = RESPELLED[name](with_gaps())
    before = table.copy(deep=True)
    assert_same_interval(table)
    pd.testing.assert_frame_equal(table, before)


def test_own_names_and_labels():
    table = with_gaps().replace({"T": "Generic", "R": "Brand", "TRTR": "x", "RTRT": "y"})
    table.columns = ["Proband", "Folge", "Phase", "Mittel", "AUC", "Cmax"]
    assert "subject= (--subject)" in refusal(table)
    roles = {"subject": "Proband", "sequence": "Folge", "period": "Phase", "treatment": "Mittel"}
    study = prepare(table, "cmax", reference="brand", group=None, **roles)
    assert_same(study)
    assert study.reading.columns == {"response": "Cmax", **roles}
    assert (study.reading.test, study.reading.reference) == ("Generic", "Brand")


@pytest.mark.parametrize("codes", ["AB", "12"])
def test_neutral_labels_are_never_guessed(codes):
    recode = str.maketrans("TR", codes)
    table = with_gaps()
    for column in ("sequence", "treatment"):
        table[column] = table[column].str.translate(recode)
    assert f"reference='{codes[1]}' (--reference {codes[1]})" in refusal(table)
    assert_same(prepare(table, "Cmax", reference=codes[1]))
    assert_same(prepare(table, "Cmax", test=codes[0]))


def test_the_products_can_be_swapped_on_purpose():
    swapped, usual = prepare(clean(), "Cmax", test="R"), prepare(clean(), "Cmax")
    np.testing.assert_array_equal(swapped.test, usual.reference)


def test_a_reference_that_the_sequences_deny_is_refused():
    table = clean().assign(treatment=lambda t: t.treatment.str.translate(AB))
    assert "contradicts" in refusal(table, reference="A")
    assert "'A' is Test and 'B' is Reference" in notes(prepare(table, "Cmax"))


def test_numbered_labels_are_doses_or_products_as_the_user_says():
    table = with_gaps().assign(treatment=lambda t: t.treatment + ((t.period + 1) // 2).astype(str))
    assert "repeated doses of one product" in refusal(table)
    assert_same(prepare(table, "Cmax", test=["T1", "T2"], reference=["R1", "R2"]))


def test_three_treatments_need_the_pair_and_keep_their_periods():
    table = clean(["ABC", "BCA", "CAB"], 6)
    assert "Name the pair" in refusal(table)
    study = prepare(table, "Cmax", test="C", reference="A")
    assert (study.design.name, study.design.kind) == ("TRX|RXT|XTR", "crossover")
    assert (study.design.periods, study.design.missing) == ((1, 2, 3), 0)
    excluded = {(e.treatment, e.reason) for e in study.reading.excluded}
    assert excluded == {("B", "neither Test nor Reference")}
    without = prepare(table.query("treatment != 'B'"), "Cmax", test="C", reference="A")
    assert without.design.name == "TR-|R-T|-TR"


def test_groups_are_modelled_on_request():
    table = clean().assign(site=lambda t: np.where(t.subject > 3, "NA", "EU"))
    assert prepare(table, "Cmax").design.groups == ()
    assert "not in the model. To model them, say group='site'" in notes(prepare(table, "Cmax"))
    study = prepare(table, "Cmax", group="site")
    assert (study.design.groups, study.group.tolist()) == (("EU", "NA"), [0, 0, 0, 1, 1, 1, 1, 1])


def test_grp_is_asked_about_unless_it_spells_sequences():
    table = with_gaps().replace({"TRTR": "1", "RTRT": "2"}).rename(columns={"sequence": "GRP"})
    assert "may be the sequence or the dosing group" in refusal(table)
    assert_same(prepare(table, "Cmax", sequence="GRP"))


def test_planned_and_actual_treatments_that_differ_are_asked_about():
    table = with_gaps().rename(columns={"treatment": "TRTA"})
    assert_same(prepare(table.assign(TRTP=table.TRTA), "Cmax"))
    swapped = table.assign(TRTP=table.TRTA.map({"T": "R", "R": "T"}))
    assert "(actual and planned). Choose with treatment='TRTA'" in refusal(swapped)
    assert_same(prepare(swapped, "Cmax", treatment="TRTA"))


def test_an_endpoint_is_never_taken_for_a_similar_one():
    table = clean().rename(columns={"AUC": "AUC(0-inf)", "Cmax": "AUCall"})
    for name in ("AUC", "AUC(0-t)", "AUClast"):
        assert "nearest are 'AUC(0-inf)', 'AUCall'" in refusal(table, name)
    assert "2 columns fit" in refusal(clean().rename(columns={"AUC": "Cmax"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refrence": "R"}, "Did you mean 'reference'?"),
        ({"logged": "no"}, "use True or False"),
        ({"where": "a=b"}, "map columns to entries"),
        ({"period": "visit"}, "no column 'visit' for period= (--period)"),
        ({"period": "subject", "subject": "subject"}, "both the subject and the period"),
        ({"test": "T", "reference": "Test"}, "both Test and Reference"),
        ({"test": "Z"}, "There is no Test"),
    ],
)
def test_bad_options(options, message):
    assert message in refusal(clean(), **options)


def test_only_a_table_with_rows_will_do():
    assert "use read(path)" in refusal("study.csv")
    assert "no rows" in refusal(clean()[:0])


def test_covariates_follow_the_observed_values():
    table = with_gaps().assign(weight=lambda t: 60 + t.subject, sex=lambda t: t.subject % 2)
    study = prepare(table.astype({"sex": "category"})[::-1], "Cmax")
    subjects = np.nonzero(~np.isnan(study.values))[0] + 1
    assert covariate(study, "weight").dtype == np.float64
    assert covariate(study, "weight").tolist() == (60 + subjects).tolist()
    assert covariate(study, "sex").tolist() == [str(each % 2) for each in subjects]


@pytest.mark.parametrize(
    ("entry", "message"),
    [(None, "is missing .* in row 3"), (np.inf, "is missing"), ("?", r"mixes .* '\?' in row 3")],
)
def test_faulty_covariates_name_their_rows(entry, message):
    study = prepare(changed(clean().assign(weight=70), "weight", {3: entry}), "Cmax")
    with pytest.raises(InputError, match=message):
        covariate(study, "weight")
