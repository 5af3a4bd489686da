"""Leaving out subjects and periods, and options that match nothing."""

import pytest
from made_up import assert_same, changed, clean, faulty, notes, refusal, stacked

import replicatebe as rbe
from replicatebe.analysis.plan import prepare

OMIT = {"2": "vomited", (7, 3): "pre-dose above 5% of Cmax"}


def by_hand(table):
    return table.query("subject != 2 and not (subject == 7 and period == 3)")


@pytest.mark.parametrize("omit", [OMIT, {2: "vomited", "7:P3": "pre-dose above 5% of Cmax"}])
@pytest.mark.parametrize("layout", [lambda table: table, stacked])
def test_omitting_equals_deleting_and_keeps_the_reason(omit, layout):
    study = prepare(layout(clean()), "Cmax", omit=omit)
    assert_same(study, prepare(by_hand(clean()), "Cmax"))
    reasons = [(value.subject, value.period, value.reason) for value in study.reading.excluded]
    assert reasons[3:] == [
        ("2", 4, "omitted: vomited"),
        ("7", 3, "omitted: pre-dose above 5% of Cmax"),
    ]


def test_the_faults_of_an_omitted_subject_stop_nothing():
    table = changed(changed(clean(), "Cmax", {4: "BLQ"}), "treatment", {5: "R"})
    assert_same(prepare(table, "Cmax", omit=OMIT), prepare(by_hand(clean()), "Cmax"))


def test_a_subject_without_this_parameter_may_be_omitted():
    table = stacked(clean()).query("not (subject == 2 and Parameter == 'AUC')")
    assert str(prepare(table, "AUC", omit=OMIT).reading.omitted[0]) == "subject 2 (vomited)"


def test_nested_ids_must_be_named_in_full():
    table = clean().assign(subject=lambda t: (t.subject + 1) // 2)
    assert "Did you mean 'RTRT/1', 'TRTR/1'?" in refusal(table, nested=True, omit={1: "left"})
    assert prepare(table, "Cmax", nested=True, omit={"RTRT/1": "left"}).design.subjects == 7


def test_the_reason_stays_in_every_result_and_report(tmp_path):
    data = rbe.datasets.load("crossover")
    omit = {"2": "<b>vomited</b>", ("7", 1): "late"}
    fit, assessment = rbe.fit(data, "AUC", omit=omit), rbe.assess(data, {"AUC": "ema"}, omit=omit)
    ranks = rbe.equivalence.wilcoxon_crossover(data, "Tmax", bounds=(-1, 1), omit=omit)
    assert "<b>vomited</b>" in fit.summary()
    for result in (fit, assessment, ranks):
        assert "<b>vomited</b>" in repr(result)
        assert "<b>vomited</b>" in str(result.to_dict())
    rbe.write_report(assessment, tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "subject 2 (&lt;b&gt;vomited&lt;/b&gt;); subject 7, period 1 (late)" in page
    assert "(&#39;7&#39;, 1): &#39;late&#39;" in page  # the call that gives it again


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omit": {"99": "left"}}, "names subject '99', who is not in column 'subject'"),
        ({"omit": {"02": "left"}}, "Did you mean '2'?"),
        ({"omit": {(2, 5): "left"}}, "has rows for period 1, 2, 3, 4 only"),
        ({"omit": {(2, 1, "AUC", 1): "left"}}, "use a subject"),
        ({"omit": {2: " "}}, "gives no reason"),
        ({"omit": [2]}, "map each subject"),
        ({"exclude": "BLQ"}, "matches none"),
        ({"exclude": 0}, "matches none"),
        ({"where": {"period": [1, 2, ""]}}, "asks for '' in column 'period'"),
        ({"ignore": "remark"}, "no column 'remark'"),
    ],
    ids=str,
)
def test_an_entry_that_matches_nothing_is_an_error(options, message):
    assert message in refusal(clean(), **options)


def test_one_exclusion_serves_endpoints_that_lack_the_entry():
    study = prepare(changed(clean(), "Cmax", {4: "BLQ"}), "AUC", exclude="BLQ")
    assert "No value of 'AUC' is 'BLQ'" in notes(study)


@pytest.mark.parametrize(("entry", "found"), [(36, "none"), (35, "'35' in row 38 (subject 40")])
def test_a_subject_given_to_exclude_is_pointed_to_omit(entry, found):
    message = refusal(faulty("exclude-id.csv"), exclude=entry)
    assert f"matches {found}" in message
    assert (
        f"also a subject's id. To leave out a subject or one period, say omit={{'{entry}'"
        in message
    )
