"""The tables that users bring, what is refused in them, and what an analysis gets."""

import hashlib
import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import replicatebe as rbe
from replicatebe._files import shipped

DESIGN = ["subject", "sequence", "period", "treatment"]
SCALES = np.array([2, 3, 3, 4, 4, 5, 5, 6])
AREA = 1 + 3 + 6 + 3 + 1.5  # of the fixture's curve at scale 1


def assert_is_the_study(pk):
    assert pk.table["AUClast"].tolist() == pytest.approx(AREA * SCALES)
    assert pk.table["Tmax"].tolist() == [1] * 8
    assert pk.table["treatment"].str[0].tolist() == list("TRRTTRRT")


def wide(study, headings):
    table = study.pivot(index=DESIGN, columns="time", values="conc")
    return table.set_axis(headings, axis=1).reset_index()


def adpc(study):
    below = study["conc"] == 0
    return pd.DataFrame(
        {
            "USUBJID": "X-" + study["subject"].astype(str),
            "TRTSEQA": study["sequence"],
            "APERIOD": study["period"],
            "TRTA": study["treatment"].map({"T": "Test", "R": "Reference"}),
            "PARAMCD": "DRUG",
            "AFRLT": study["time"] + 168 * (study["period"] - 1),
            "ARRLT": study["time"].mask(below, -0.1),
            "NRRLT": study["time"],
            "RRLTU": "h",
            "AVAL": study["conc"].mask(below, 0.25),  # half the limit, which must not count
            "AVALC": study["conc"].astype(str).mask(below, "<0.5"),
            "AVALU": "ng/mL",
            "ABLFL": np.where(below, "Y", ""),
        }
    )


def test_a_phoenix_worksheet(study, through_file):
    names = ["Subject", "Sequence", "Period", "Formulation", "Relative_Actual_Time", "Conc"]
    sheet = study.assign(conc=study["conc"].replace(0, "BQL")).set_axis(names, axis=1)
    units = pd.DataFrame([["", "", "", "", "hr", "ng/mL"]], columns=names)
    sheet = pd.concat([units, sheet], ignore_index=True)
    for data in through_file(sheet), sheet:
        pk = rbe.nca(data)
        assert_is_the_study(pk)
        assert pk.units == {"concentration": "ng/mL", "time": "hr"}


def test_adpc(study, through_file, tmp_path):
    table = adpc(study)
    both = pd.concat([table, table.assign(PARAMCD="METAB", AVAL=1.0)], ignore_index=True)
    pyreadstat.write_xport(both, str(tmp_path / "adpc.xpt"))
    for data in both, through_file(both), rbe.read(tmp_path / "adpc.xpt"):
        pk = rbe.nca(data, where={"PARAMCD": "DRUG"})
        assert_is_the_study(pk)
        assert (pk.columns["time"], pk.columns["nominal_time"]) == ("ARRLT", "NRRLT")
        assert pk.changes["entry"].tolist() == ["<0.5"] * 8
        assert rbe.fit(pk.table, "Cmax", model="A").design.observations == 8


def test_adnca_marks_imputed_and_excluded_samples(study):
    table = adpc(study).drop(columns="AVALC")
    table["DTYPE"] = np.where(study["conc"] == 0, "HALFLLOQ", "")
    assert_is_the_study(rbe.nca(table))
    pk = rbe.nca(table.assign(NCAXFL=["", "", "Y", *[""] * 45]))
    assert pk.table["Cmax"][0] == 8
    assert pk.changes.loc[1, ["row", "change"]].tolist() == ["2", "dropped: NCAXFL: Y"]
    (warning,) = rbe.nca(table.drop(columns="DTYPE").assign(ALLOQ=0.5)).warnings
    assert "under the limit in column 'ALLOQ'" in warning


@pytest.mark.parametrize(
    "headings",
    [
        [0, 0.5, 1, 2, 3, 4],
        ["Pre-dose", "0.5 h", "1 h", "2 h", "3 h", "4 h"],
        ["0", "30 min", "1h", "2 hr", "3 hours", "4 h"],
        ["X0", "X0.5", "X1", "X2", "X3", "X4"],
        ["0 h (ng/mL)", "0,5 h (ng/mL)", *(f"{n} h (ng/mL)" for n in range(1, 5))],
    ],
)
def test_times_as_headings_or_as_text(headings, study, through_file):
    assert_is_the_study(rbe.nca(through_file(wide(study, headings))))
    if "X" not in str(headings) and "/" not in str(headings):
        assert_is_the_study(rbe.nca(through_file(study.assign(time=headings * 8))))


def test_a_wide_table_needs_only_a_subject(through_file):
    pk = rbe.nca(through_file("Subject,0,0.5,1,2\nA,BLQ,4,8,4\nB,0,8,16,.\n"))
    assert pk.table["AUClast"].tolist() == [10, 8]


def test_numbered_samples(study, through_file):
    table = wide(study, [f"C{n}" for n in range(1, 7)])
    schedule = [0, 0.5, 1, 2, 3, 4]
    with pytest.raises(rbe.InputError, match="nominal_time="):
        rbe.nca(through_file(table))
    assert_is_the_study(rbe.nca(through_file(table), nominal_time=schedule))
    timed = table.assign(**{f"T{n}": time for n, time in enumerate(schedule, 1)})
    assert_is_the_study(rbe.nca(through_file(timed)))
    with pytest.raises(rbe.InputError, match="do not pair off"):
        rbe.nca(timed.drop(columns="T6"))


def test_nd_must_be_explained(through_file):
    long = through_file("subject,time,conc\n1,0,0\n1,1,4\n1,2,ND\n1,3,4\n1,4,\n")
    broad = through_file("subject,0,1,2,3,5\n1,0,4,ND,4,\n")
    for data, place in (long, "row 4"), (long[::-1], "row 4"), (broad, "column '2' of row 2"):
        with pytest.raises(rbe.InputError, match=f"not detected or not done: 'ND' in {place} "):
            rbe.nca(data)
        areas = [rbe.nca(data, nd=nd).table["AUCall"][0] for nd in ("blq", "missing")]
        assert areas == [6, 10]
    with pytest.raises(rbe.InputError, match="had ND in row 4"):
        rbe.nca(long.reset_index(drop=True), nd="blq")


def changed(table, row, **entries):
    table = table.astype(dict.fromkeys(entries, object))
    table.loc[row, list(entries)] = list(entries.values())
    return table


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: changed(t, 3, time=1), r"time 1 in row 2 \(subject 1, period 1\) and row 3"),
        (lambda t: changed(t, 3, conc=-2), r"negative: '-2' in row 3 \(subject 1, period 1\)"),
        (lambda t: changed(t, 3, conc=">100"), r"not numbers: '>100' in row 3.*exclude="),
        (lambda t: changed(t, 3, time="08:30"), "no times: '08:30' in row 3"),
        (lambda t: changed(t, 0, time="(0.25)"), "no times"),
        (lambda t: wide(t, [0, 0.5, "one", 2, 3, "4*"]), r"'one', '4\*' may hold samples"),
        (lambda t: changed(t, 3, time="90 min"), "Only some times"),
        (lambda t: changed(t, 3, time=None), "no time: row 3"),
        (lambda t: changed(t, 3, treatment="R"), "several treatments.*'R' in row 3"),
        (lambda t: changed(t, 3, sequence="RT"), "more than one sequence.*row 3"),
        (lambda t: changed(t, 3, subject=None), "gives no subject.*row 3"),
        (lambda t: changed(t.assign(analyte="a"), 3, analyte="b"), "'b' from row 3.*where="),
        (lambda t: changed(t.assign(unit="ng/mL"), 3, unit="pg/mL"), "mixed.*'pg/mL' from row 3"),
        (lambda t: changed(adpc(t), 3, RRLTU="min"), "mixed.*'min' from row 3"),
        (lambda t: pd.concat([t.assign(drug=n) for n in "ab"]), "differ in column 'drug'"),
        (lambda t: t[["subject", "time", "conc"]], "If these are different periods"),
        (lambda t: t.assign(time=t.time + 4 * (t.period - 1)), "another dose.*start at 4 in row 6"),
        (lambda t: t.assign(time=t.time + 120), "another dose.*dose_time="),
        (lambda t: adpc(t).drop(columns="ARRLT"), "172 for 4 in row 11.*another dose"),
        (lambda t: t.assign(ntime=t.time, time=t.time * 60), "far from the nominal.*240 for 4"),
        (lambda t: t.assign(DV=t.conc), "could each be the concentration"),
        (lambda t: t.drop(columns="time"), "recognised as the time"),
        (lambda t: t.drop(columns=DESIGN), "recognised as the subject"),
        (lambda t: t.assign(conc=None), r"no concentrations to analyse \(missing\)"),
    ],
)
def test_faults_name_their_rows(damage, message, study):
    with pytest.raises(rbe.InputError, match=message):
        rbe.nca(damage(study))


def test_excluded_and_unchosen_samples_are_listed(study):
    data = changed(study.assign(tube="fine"), 3, tube="broken")
    pk = rbe.nca(changed(data, 4, conc=-999), where={"tube": "fine"}, exclude=[-999, 0])
    assert pk.changes[["row", "change"]].to_numpy().tolist() == [
        ["4", "dropped: excluded on request"],
        ["3", "dropped: not chosen"],
    ]
    assert pk.study_options == {"exclude": [0]}  # a zero is a sample, but may be no endpoint


def test_a_column_that_may_exclude_samples_is_asked_about(study):
    data = changed(study.assign(comment=""), 3, comment="exclude: haemolysed")
    with pytest.raises(rbe.InputError, match=r"'comment'.*row 3"):
        rbe.nca(data)
    assert_is_the_study(rbe.nca(data, ignore="comment"))


def test_a_flag_of_whole_profiles_is_left_to_the_analysis(study):
    data = study.assign(outlier=np.where(study.index < 6, "Y", "N"))
    with pytest.raises(rbe.InputError, match="'outlier' is an unfamiliar flag"):
        rbe.fit(rbe.nca(data).table, "Cmax")
    for options, values in ({"ignore": "outlier"}, 8), ({"where": {"outlier": "N"}}, 7):
        pk = rbe.nca(data, **options)
        assert (
            rbe.fit(pk.table, "Cmax", model="A", **pk.study_options).design.observations == values
        )


def holds_concentrations(data):
    with pytest.raises(rbe.InputError) as refusal:
        rbe.fit(data, "AUC0_1")
    return "--nca" in str(refusal.value)


def test_a_polars_table(study):
    data = pytest.importorskip("polars").DataFrame(study.to_dict("list"))
    assert holds_concentrations(data)
    assert_is_the_study(rbe.nca(data))


def test_groups_covariates_and_labels_reach_the_analysis():
    data = rbe.datasets.load("concentrations")
    data = data.assign(
        Centre=np.where(data["subject"] > 12, "north", "south"),
        treatment=data["treatment"].map({"T": "A", "R": "B"}),
        sequence=data["sequence"].map({"TRTR": 1, "RTRT": 2}),
    )
    pk = rbe.nca(data, group="centre", reference="B")
    assert pk.study_options == {"reference": "B", "group": "Centre"}
    keys = [*DESIGN, "Centre", "weight"]
    peaks = pd.to_numeric(data["concentration (ng/mL)"], errors="coerce").rename("Cmax")
    plain = peaks.groupby([data[key] for key in keys]).max().reset_index()
    for more in {}, {"fixed": "sequence + period + treatment + weight"}:
        ours, theirs = (rbe.fit(t, "Cmax", **pk.study_options, **more) for t in (pk.table, plain))
        assert (ours.ratio, ours.se, ours.design) == (theirs.ratio, theirs.se, theirs.design)
        assert ours.warnings == theirs.warnings


def test_designs_that_are_spelled_parallel_or_nested(study):
    assert_is_the_study(rbe.nca(study.drop(columns="treatment")))
    parallel = study[study["period"] == 1].drop(columns=["period", "sequence"])
    assert rbe.fit(rbe.nca(parallel).table, "Cmax").ratio == pytest.approx((8 / 15) ** 0.5)
    pk = rbe.nca(study.assign(subject=(study["subject"] + 1) // 2), nested=True)
    assert pk.table["subject"].unique().tolist() == ["RT/1", "RT/2", "TR/1", "TR/2"]
    assert rbe.fit(pk.table, "Cmax", model="A", **pk.study_options).design.subjects == 4


def test_the_result_records_its_origin_and_leaves_the_data_alone():
    path = shipped("datasets") / "concentrations.csv"
    data = rbe.read(path)
    pk = rbe.nca(data, auc="linear", partial=[(0, 2)], slopes={("7", 3): (8, 25)}, test="T")
    assert (pk.file, pk.sha256) == (path.name, hashlib.sha256(path.read_bytes()).hexdigest())
    assert pk.options == {"partial": [(0, 2)], "slopes": {("7", 3): (8, 25)}, "test": "T"}
    assert rbe.nca(data, **pk.options).table.equals(pk.table)
    assert len(pk.samples) + pk.changes["change"].str.startswith("dropped").sum() == len(data)
    assert json.loads(json.dumps(pk.to_dict()))["options"]["slopes"] == {"7:3": [8, 25]}
    assert data.equals(rbe.read(path))
    assert rbe.nca(data[:-1]).file is None


def test_concentrations_are_told_from_endpoints(study):
    yes = [study, adpc(study), wide(study, [0, 0.5, 1, 2, 3, 4])]
    no = [rbe.nca(study).table, rbe.datasets.load("crossover").assign(time=1, conc=2), "study.csv"]
    no += [
        pd.DataFrame(columns=["subject", "sequence", *names])
        for names in (["T1", "T2", "T3"], "123")
    ]
    assert [holds_concentrations(table) for table in yes + no] == [True] * 3 + [False] * 5
