"""Each fault of a table, and the message or the record that it gives."""

import numpy as np
import pandas as pd
import pytest
from made_up import assert_same, changed, clean, notes, refusal, with_gaps

from replicatebe.analysis.plan import prepare


@pytest.mark.parametrize(
    ("column", "entry", "message"),
    [
        ("Cmax", 0, "no logarithm: '0' in row 5 (subject 2, period 2)"),
        ("Cmax", 5.397605346934028e-79, "exclude=[0] (--exclude 0)"),
        ("Cmax", -1.5, "If the column is logged, say logged=True (--logged)"),
        ("Cmax", "BLQ", "below the limit of quantification: 'BLQ' in row 5"),
        ("Cmax", "<LLOQ", '(--exclude "<LLOQ")'),
        ("Cmax", "4O.1", "not numbers: '4O.1' in row 5"),
        ("Cmax", "1_000", "not numbers"),
        ("Cmax", np.inf, "not numbers: 'inf' in row 5"),
        ("Cmax", True, "not numbers: 'True' in row 5"),
        ("Cmax", "1,234", "'1,234' in row 5 (subject 2, period 2) may have a decimal mark"),
        ("treatment", "R", "row 5 (subject 2, period 2) has 'R' in sequence 'RTRT'"),
        ("treatment", None, "gives no treatment for a value: '' in row 5"),
        ("subject", " ", "gives no subject for a value"),
        ("subject", "NA", "gives no subject for a value: 'NA' in row 5"),
        ("period", "later", "gives no period for a value: 'later' in row 5"),
        ("period", 2.5, "gives no period"),
        ("period", 9, "no such period: 'RTRT' in row 5 (subject 2, period 9)"),
        ("period", 4, "row 5 (subject 2, period 4) is repeated in row 7"),
        ("sequence", "RTRX", "except for 'RTRX' in row 5"),
        ("sequence", "RTTR", "subject '2' has 'RTRT' in row 4 and 'RTTR' in row 5"),
    ],
)
def test_a_faulty_entry_is_named(column, entry, message):
    assert message in refusal(changed(clean(), column, {5: entry}))


def test_all_faults_come_at_once():
    table = changed(clean(), "Cmax", {1: 0, 2: "BQL", 3: "lost"})
    message = refusal(changed(changed(table, "treatment", {8: "R"}), "period", {12: 3}))
    assert message.startswith("The table has 5 problems.")
    assert all(f"row {row} (" in message for row in (1, 2, 3, 8, 12))


def test_long_lists_of_rows_are_cut():
    assert "and 20 more" in refusal(clean().assign(Cmax=0))


def test_zeros_and_blq_go_only_when_named_and_are_recorded():
    table = changed(clean(), "Cmax", {0: 0.0, 1: "blq"})
    assert "no logarithm" in refusal(table, exclude="BLQ")
    study = prepare(table, "Cmax", exclude=["BLQ", "0"])
    assert [(e.treatment, e.value, e.reason) for e in study.reading.excluded] == [
        ("T", "0", "excluded on request"),
        ("R", "blq", "excluded on request"),
    ]
    assert study.design.observations == 30


@pytest.mark.parametrize("token", [".", "", "NA", "ND", "Missing", None, pd.NA])
def test_declared_tokens_mean_missing(token):
    assert_same(prepare(changed(with_gaps(), "Cmax", {5: token}), "Cmax"))


def test_mixed_decimal_marks():
    assert "marks are mixed" in refusal(changed(clean(), "Cmax", {0: "48,2", 1: "51.3"}))


@pytest.mark.parametrize("within", ["sequence", "group"])
def test_reused_ids_are_never_merged(within):
    table = clean()
    if within == "sequence":
        table["subject"] = (table.subject + 1) // 2
    else:
        table = table.assign(group=(table.subject - 1) // 4, subject=(table.subject - 1) % 4)
    assert f"more than one {within}" in refusal(table)
    assert "nested=True (--nested)" in refusal(table)
    study = prepare(table, "Cmax", nested=True)
    assert study.design == prepare(clean(), "Cmax").design
    assert study.subjects[0] in ("RTRT/1", "0/RTRT/1")


def test_a_column_that_only_sounds_like_a_group_can_be_waved_through():
    table = with_gaps().assign(site=lambda t: np.where(t.period > 2, "left arm", "right arm"))
    assert "nested=False (--not-nested)" in refusal(table)
    assert_same(prepare(table, "Cmax", nested=False))
    assert "more than one group" in refusal(table, nested=False, group="site")


def test_parallel_arms_may_reuse_ids_when_nested():
    table = clean("TR")[["treatment", "Cmax"]].assign(subject=np.arange(8) // 2)
    assert "If parallel groups reuse ids, say nested=True" in refusal(table)
    assert prepare(table, "Cmax", nested=True).design.sequences == {"T": 4, "R": 4}


def test_near_ids_stay_apart_with_a_warning():
    table = clean().assign(subject=lambda t: t.subject.astype(str).replace({"2": "01", "3": "101"}))
    study = prepare(table, "Cmax")
    assert study.design.subjects == 8
    assert study.reading.warnings[0].endswith("different people: '1' and '01'.")


def test_duplicates_show_what_separates_them():
    table = clean().assign(assay="first")
    again = table.loc[[3]].assign(assay="repeat", Cmax=9.0)
    both = pd.concat([table, again], ignore_index=True)
    assert "They differ in 'assay' ('first', 'repeat')" in refusal(both)
    study = prepare(both, "Cmax", where={"assay": "first"})
    assert [(e.row, e.value, e.reason) for e in study.reading.excluded] == [
        ("32", "9", "not chosen")
    ]
    assert "No other column tells them apart" in refusal(pd.concat([table, table[:1]]))
    assert "name it with period=" in refusal(clean().drop(columns="period"))


def test_concentrations_are_recognised():
    table = pd.concat([clean().assign(Time=hour) for hour in (0.5, 1, 2)], ignore_index=True)
    assert "Column 'Time' suggests concentration-time data" in refusal(table)


def test_summary_rows_are_recognised():
    summary = pd.DataFrame({"subject": ["Mean", "SD", "CV%"], "Cmax": [50.0, 9.0, 18.0]})
    message = refusal(pd.concat([clean(), summary], ignore_index=True))
    assert message.startswith("These look like summary rows, not subjects: 'Mean' in row 32")


def test_initials_are_not_summary_rows():
    initials = dict(enumerate(["AB", "SD", "NA", "SE", "JK", "LM", "OP", "QR"], 1))
    assert (
        prepare(clean().assign(subject=lambda t: t.subject.map(initials)), "Cmax").design.subjects
        == 8
    )


def test_a_sequence_code_must_mean_one_pattern():
    table = clean().replace({"TRTR": "1", "RTRT": "2"})
    assert "1 = TRTR, 2 = RTRT" in notes(prepare(table, "Cmax"))
    message = refusal(changed(table, "treatment", {0: "R"}))
    assert "row 0 (subject 1, period 1) has 'R' in sequence '1', unlike the other" in message
    assert "does not spell it" in refusal(table.drop(columns="treatment"))


def test_a_dropout_that_fits_several_sequences_is_asked_about():
    table = clean(["TRR", "RTR", "RRT"], 6).drop(columns="sequence", index=[4, 5])
    assert "subject '2' (row 3) fits RTR or RRT" in refusal(table)


def test_designs_that_cannot_compare():
    table = clean()
    assert "only one sequence, TRTR" in refusal(table.query("sequence == 'TRTR'"))
    for product, kept in (("Test", "R"), ("Reference", "T")):
        assert f"There is no {product}" in refusal(table[table.treatment == kept])
        blanked = table.assign(Cmax=table.Cmax.where(table.treatment == kept))
        assert f"There is no {product}" in refusal(blanked)
    assert "no values to analyse (missing)" in refusal(table.assign(Cmax=np.nan))
    assert "No subject has more than one value" in refusal(table.assign(subject=range(32)))
    assert "limit is 32" in refusal(clean(subjects=10).assign(period=range(40)))


def test_mixed_units():
    table = changed(clean().assign(Cmax_unit="ng/mL"), "Cmax_unit", {9: "ug/mL"})
    assert "'ng/mL' from row 0, 'ug/mL' from row 9" in refusal(table)
    assert prepare(table, "AUC").design.observations == 32


def logs(name, function=np.log):
    table = with_gaps()
    return table.drop(columns="Cmax").assign(**{name: function(table.Cmax)})


@pytest.mark.parametrize("name", ["logPK", "lnCmax", "LAUCT", "ln(Cmax)", "Cmax_log", "logVar"])
def test_a_log_name_is_honoured(name):
    study = prepare(logs(name), name)
    assert_same(study)
    assert study.reading.logged


def test_base_ten_is_converted_when_the_name_says_so():
    assert_same(prepare(logs("log10Cmax", np.log10), "log10Cmax"))


@pytest.mark.parametrize("name", ["Lambda_z", "level", "lag", "Insulin", "logistic", "AUC lin-log"])
def test_other_names_are_raw(name):
    assert_same(prepare(logs(name, np.abs), name))


def test_a_neutral_name_is_asked_about_only_if_it_could_be_logs():
    assert "logged=False (--not-logged)" in refusal(logs("var"), "var")
    assert_same(prepare(logs("var"), "var", logged=True))
    assert_same(prepare(logs("Y", np.abs), "Y"))
    assert prepare(logs("var", lambda x: np.log(x / 1e3)), "var", logged=True).values[0, 0] < 0


def test_values_on_the_other_scale_draw_a_warning():
    assert "as logarithms would" in prepare(logs("PK"), "PK").reading.warnings[0]
    assert prepare(logs("PK"), "PK", logged=False).reading.warnings == ()
    assert "looks raw" in prepare(clean(), "Cmax", logged=True).reading.warnings[0]
    assert "too large for logarithms" in refusal(clean(), "AUC", logged=True)


@pytest.mark.parametrize("response", ["Cmax", "logCmax"])
def test_raw_and_logged_columns_must_agree_within_rounding(response):
    table = clean().assign(logCmax=lambda t: np.log(t.Cmax).round(2), Cmax=lambda t: t.Cmax.round())
    assert prepare(table, response).reading.warnings == ()
    table.loc[6, "logCmax"] += 0.1
    assert "not hold the natural logs of 'Cmax' in row 6 (" in refusal(table, response)
    assert prepare(table, response, logged=response != "Cmax").reading.warnings
