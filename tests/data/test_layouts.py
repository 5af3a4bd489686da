"""Stacked and wide tables, both as DataFrames and as files."""

import numpy as np
import pandas as pd
import pytest
from made_up import (
    assert_same,
    assert_same_interval,
    changed,
    clean,
    faulty,
    notes,
    refusal,
    stacked,
    with_gaps,
)

from replicatebe.analysis.plan import prepare
from replicatebe.data.analysis_set import covariate
from replicatebe.data.source import read


@pytest.fixture(params=["frame", "file"])
def load(request, tmp_path):
    """Pass a table on directly or through a file, with the same row numbers either way."""

    def through(table):
        if request.param == "frame":
            return table.set_axis(range(2, len(table) + 2))
        table.to_csv(tmp_path / "study.csv", index=False)
        return read(tmp_path / "study.csv")

    return through


def adpp():
    table = stacked(parameter="PARAMCD", value="AVAL")
    return pd.DataFrame(
        {
            "USUBJID": "X-00" + table.subject.astype(str),
            "APERIOD": table.period,
            "TRTA": table.treatment.map({"T": "Test", "R": "Reference"}),
            "TRTAN": table.treatment.map({"T": 1, "R": 2}),
            "TRTSEQA": table.sequence.map("-".join),
            "TRT01A": table.sequence.str[0],
            "PARAMCD": table.PARAMCD.map({"AUC": "AUCLST", "Cmax": "CMAX"}),
            "PARAM": table.PARAMCD,
            "AVAL": table.AVAL,
            "AVALU": table.PARAMCD.map({"AUC": "h*ng/mL", "Cmax": "ng/mL"}),
            "PPCAT": "parent",
            "SAFFL": "Y",
        }
    )


def pknca():
    return stacked(parameter="PPTESTCD", value="PPORRES").assign(start=0, end=np.inf, exclude=None)


def by_period(table, name="P{}".format):
    wide = table.pivot(index=["subject", "sequence"], columns="period", values="Cmax")
    return wide.rename(columns=name).reset_index()


def by_dose(table, name="{}{}".format):
    number = table.groupby(["subject", "treatment"]).cumcount() + 1
    doses = table.assign(dose=list(map(name, table.treatment, number)))
    return doses.pivot(index=["subject", "sequence"], columns="dose", values="Cmax").reset_index()


def with_units_row():
    units = pd.DataFrame({"AUC": ["h*ng/mL"], "Cmax": ["ng/mL"]})
    return pd.concat([units, with_gaps().astype(object)])[list(with_gaps())]


LAYOUTS = {
    "Phoenix pivoted": (with_units_row, "Cmax"),
    "Phoenix stacked": (lambda: stacked().assign(Units="ng/mL"), "Cmax"),
    "unknown column": (lambda: stacked().assign(serial=range(60)), "Cmax"),
    "PKNCA": (pknca, "cmax"),
    "ADPP": (adpp, "Cmax"),
    "by period": (lambda: by_period(with_gaps()), "PK"),
    "by named period": (lambda: by_period(with_gaps(), "Cmax_P{} (ng/mL)".format), "Cmax"),
    "by number": (lambda: by_period(with_gaps(), int), "PK"),
    "by dose": (lambda: by_dose(with_gaps()), "PK"),
    "by named dose": (lambda: by_dose(with_gaps(), "Cmax.{}{}".format), "Cmax"),
    "FDA's by dose": (
        lambda: by_dose(
            with_gaps().assign(Cmax=lambda t: np.log(t.Cmax)), lambda t, n: f"lat{n}{t.lower()}"
        ),
        "lat",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_study(name, load):
    build, response = LAYOUTS[name]
    assert_same_interval(load(build()), response)


def test_files_come_out_long(tmp_path):
    for table, rows in ((stacked(), 30), (by_period(clean(), "Cmax{}".format), 32)):
        table.to_csv(tmp_path / "study.csv")
        long = read(tmp_path / "study.csv")
        assert len(long) == rows
        assert long.Cmax.iloc[:4].tolist() == clean().Cmax[:4].tolist()


def test_a_stacked_fault_cites_its_own_row(load):
    table = load(changed(stacked(), "Estimate", {31: "BLQ"}))
    assert "'BLQ' in row 33 (subject 1, period 2)" in refusal(table)
    assert prepare(table, "AUC").reading.excluded == ()


def test_stacked_duplicates_are_never_merged(load):
    table = load(pd.concat([stacked(), stacked()[30:31]]))
    assert "row 32 (subject 1, period 1) is repeated in row 62" in refusal(table)


def test_the_value_column_of_one_parameter_can_be_the_response():
    assert_same(prepare(adpp(), "AVAL", where={"PARAMCD": "CMAX"}))


def test_text_results_beside_a_blank_number_are_seen(load):
    table = changed(adpp().assign(AVALC=""), "AVALC", {35: "BLQ"})
    assert "'BLQ' in row 37" in refusal(load(table))


def test_analytes_are_asked_about(load):
    table = load(pd.concat([adpp(), adpp().assign(PPCAT="metabolite", AVAL=3.0)]))
    assert "where={'PPCAT': 'parent'} (--where PPCAT=parent)" in refusal(table)
    assert "asks for 'drug' in column 'PPCAT'" in refusal(table, where={"PPCAT": "drug"})
    study = prepare(table, "Cmax", where={"ppcat": "Parent"})
    assert_same(study)
    assert "Only rows with 'Parent' in column 'PPCAT' were used: 30 of 60" in notes(study)


def test_intervals_are_asked_about(load):
    table = load(pd.concat([pknca(), pknca().assign(end=24.0, PPORRES=3.0)]))
    assert "where={'end': '24'}" in refusal(table)
    assert_same(prepare(table, "Cmax", where={"end": "Inf"}))


@pytest.mark.parametrize(
    ("flag", "usual", "marked", "reason"),
    [
        ("exclude", "NA", "poor fit", "exclude: poor fit"),
        ("ANL01FL", "Y", "", "ANL01FL is not Y"),
        ("PPSUMFL", "", "Y", "PPSUMFL: Y"),
    ],
)
def test_known_flags_exclude_one_value(flag, usual, marked, reason, load):
    table = changed(adpp().assign(**{flag: usual}), flag, {35: marked})
    table = load(changed(table, "AVAL", {35: 77.0}))
    study = prepare(table, "Cmax")
    assert_same(study)
    assert [(e.row, e.value, e.reason) for e in study.reading.excluded] == [("37", "77", reason)]
    assert prepare(table, "AUCLST").design.observations == 30


def test_an_unfamiliar_flag_is_asked_about(load):
    table = load(changed(adpp().assign(CRIT1FL="Y"), "CRIT1FL", {31: ""}))
    assert "'CRIT1FL' is an unfamiliar flag" in refusal(table)
    assert prepare(table, "Cmax", where={"CRIT1FL": "Y"}).design.observations == 28
    assert_same(prepare(table, "Cmax", where={"CRIT1FL": ["Y", ""]}))


def test_stacked_units_must_agree(load):
    assert "'ug/mL' from row 42" in refusal(load(changed(adpp(), "AVALU", {40: "ug/mL"})))


def test_covariates_survive_reshaping(load):
    for table in (stacked(clean()), by_period(clean(), "Cmax{}".format)):
        study = prepare(load(table.assign(weight=table.subject + 60)), "Cmax")
        assert covariate(study, "weight").tolist() == np.repeat(range(61, 69), 4).tolist()


@pytest.mark.parametrize("widen", [by_period, by_dose])
def test_wide_tables_need_spelled_sequences(widen, load):
    wide = widen(with_gaps())
    for table in (wide.drop(columns="sequence"), wide.assign(sequence=wide.subject % 2)):
        assert "needs a column that spells out" in refusal(load(table), "PK")
    renamed = load(wide.rename(columns={"sequence": "order"}))
    assert_same(prepare(renamed, "PK", sequence="order"))


def test_wide_values_that_fit_no_dose_are_refused(load):
    wide = by_dose(clean(["TRR", "RTR"])).assign(T2=[np.nan] * 7 + [5.0])
    assert "'T2' has a value for a dose that the sequence does not give: row 9" in refusal(
        load(wide), "PK"
    )
    assert "3 periods of 'PK', but" in refusal(load(by_period(clean()).drop(columns="P4")), "PK")


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("wide-blocks.csv", "The other rows spell out a sequence, but row 9 has '2'."),
        ("wide-mean-row.csv", "These look like summary rows, not subjects: 'Mean' in row 14."),
    ],
)
def test_a_stray_row_of_a_wide_table_is_the_one_fault(file, message):
    assert refusal(faulty(file), "PK").startswith(message)
