"""The study report, read in a browser."""

import dataclasses
import hashlib

import numpy as np
import pytest

import replicatebe as rbe
from replicatebe._files import shipped
from replicatebe.report import tables as report_tables


def numbers(text):
    return [float(part) / 100 for part in text.removesuffix("%").split("-")]


def test_the_page_gives_the_results_figures_and_asks_for_nothing(shown, assessment, data):
    report = shown(assessment)
    assert report.text(".headline") == "Bioequivalence is shown"
    for which, (name, verdict) in enumerate(assessment.items()):
        n, *summary, ratio, interval, swr, rule, _, outcome = report.by_label("results")[name]
        entered = verdict.subjects.loc[verdict.subjects["ratio"], "subject"].astype(int)
        assert (int(n), rule, outcome) == (len(entered), verdict.rule.name, "PASS")
        assert [*numbers(ratio), *numbers(interval), float(swr)] == pytest.approx(
            [verdict.ratio, *verdict.ci(), verdict.swr], abs=5e-5
        )
        assert f"{ratio} ({interval})" in report.plot_texts("forest")
        assert len(report.rows("criteria", which)) == len(verdict.criteria)
        fit = verdict.fit
        means = report.by_label("lsmeans", which)
        assert [float(means[t][0]) for t in ("Reference", "Test")] == pytest.approx(
            list(fit.lsmeans()["geometric_mean"]), rel=5e-5
        )
        assert summary == [means["Test"][0], means["Reference"][0]]
        within = report.by_label("variances", which)["Within subjects, Reference"][0]
        assert float(within) == pytest.approx(fit.variances.within_reference, abs=5e-7)
        assert [float(row[3]) for row in report.rows("type3", which)] == pytest.approx(
            list(fit.type3()["f"]), abs=5e-5
        )
        medians = map(float, report.by_label("descriptives", which)["Median"])
        assert list(medians) == pytest.approx(
            list(
                data[data["subject"].isin(entered)].groupby("treatment")[name].median()[["T", "R"]]
            ),
            rel=5e-5,
        )
        listed = report.by_label("values", which)
        for row in data.dropna().itertuples():
            value, treatment = listed[str(row.subject)][int(row.period)].split()
            assert (float(value), treatment) == (getattr(row, name), row.treatment)
        own = np.log(data[name]).groupby([data["subject"], data["treatment"]]).mean()[1]
        assert numbers(listed["1"][-2]) == pytest.approx([np.exp(own["T"] - own["R"])], abs=5e-5)
        assert [row[0] for row in report.rows("exclusions")] == [
            str(row) for row in data.index[data[name].isna()]
        ]
    assert len(report.tables("design")) == report.text().count("How the table was read") == 1
    digest = hashlib.sha256((shipped("datasets") / "full-replicate.csv").read_bytes()).hexdigest()
    assert report.by_label("provenance")["SHA-256 of the file"] == [digest]
    assert [url for url in report.requests if not url.startswith("data:")] == [report.path.as_uri()]
    assert report.page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert not report.too_wide_for_a4()


def test_fdas_scaled_branch_shows_no_limits_for_the_interval(shown, assessment):
    verdict = assessment["Cmax"]
    report = shown(verdict)
    assert report.by_label("results")["Cmax"][-2] == f"Upper bound (Howe) {verdict.howe_bound:#.4g}"
    assert report.by_label("criteria")["95% upper confidence bound (Howe)"] == [
        f"{verdict.howe_bound:#.4g}",
        "≤ 0",
        "met",
    ]
    forest = report.plot_texts("forest")
    assert "90% CI, no criterion" in forest
    assert "Limits for the interval" not in forest
    assert "Implied limits, no criterion" in report.plot_texts("limits_Cmax")
    for name in ("fits", "lsmeans", "variances", "type3"):
        assert "supporting model" in report.tables(name)[0]["caption"]
    assert "in each of the 33 subjects" in report.text()


def test_a_verdict_stands_without_its_supporting_model(shown, assessment):
    report = shown(dataclasses.replace(assessment["Cmax"], fit=None))
    assert "The supporting model could not be fitted" in report.text()
    assert not report.tables("lsmeans")


def test_a_failing_study_says_why_in_words_and_with_the_rules_decimals(shown, data):
    data.loc[data["treatment"] == "T", "Cmax"] *= 0.8
    result = rbe.assess(data, {"AUC": "hc-hvd", "Cmax": rbe.Rule("ema", alpha=0.025)})
    report = shown(result)
    assert report.text(".headline") == "Bioequivalence is NOT shown"
    results = report.by_label("results")
    assert results["AUC"][3] == f"{100 * result['AUC'].ratio:.1f}%"
    assert results["AUC"][-2] == "CI in 80.0-125.0%"
    assert results["Cmax"][4].endswith("(95% CI)")
    assert results["Cmax"][-1] == "FAIL"
    assert report.by_label("criteria", 1)["Lower confidence limit"][-1] == "NOT MET"
    assert report.by_label("anova")["residual"][0] == f"{result['Cmax'].df:.0f}"
    assert "with their 95% CI" in report.tables("lsmeans")[1]["caption"]


def test_the_users_text_appears_as_typed(shown, data):
    name, odd = "<script>document.title='x'</script> $x^$", "</text>$x^$ & 試験"
    data.loc[(data["subject"] == 5) & (data["period"] == 2), "Cmax"] *= 30
    ids = {5: odd, 8: "<img src=x>", 9: "{{ 1 + 1 }}", 10: "a" * 200}
    data["subject"] = [ids.get(subject, str(subject)) for subject in data["subject"]]
    report = shown(rbe.assess(data.rename(columns={"Cmax": name}), {name: "ema-hvd"}))
    assert report.page.locator("script, img:not(figure > img)").count() == 0
    assert report.rows("results")[0][0] == name
    assert set(ids.values()) <= set(report.by_label("values"))
    for kind in ("residuals", "quantiles", "outliers"):
        assert {name, odd} <= set(report.plot_texts(f"{kind}_{name}"))
    assert name in report.plot_texts(f"limits_{name}")
    assert name in report.plot_texts(f"values_{name}")
    assert name.replace(" ", "") in "".join(report.plot_texts("forest")).replace(" ", "")
    assert not report.too_wide_for_a4()


def test_a_partial_replicate_claims_no_within_variance_of_test(shown):
    report = shown(rbe.assess(rbe.datasets.load("partial-replicate"), {"AUC": "fda"}))
    assert report.by_label("variances")["Within subjects, Test"][0] == "not estimable"
    assert report.by_label("estimates")["CVwT (sWT)"][0] == "not estimable"


def test_a_fit_gives_no_verdict_and_says_when_it_did_not_converge(shown):
    fit = rbe.fit(rbe.datasets.load("parallel"), "AUC")
    report = shown(fit)
    assert "no verdict" in report.text(".finding")
    assert "PASS" not in report.text()
    assert numbers(report.rows("results")[0][5]) == pytest.approx(fit.ci(), abs=5e-5)
    outcome = dataclasses.replace(fit._outcome, converged=False)
    broken = shown(dataclasses.replace(fit, converged=False, _outcome=outcome))
    assert broken.text(".headline") == "The fit did not converge"
    assert "Look for copied or constant values" in broken.text(".boxed")
    assert "NOT CONVERGED" in broken.plot_texts("forest")


def test_under_emas_rules_those_without_both_treatments_stay_out_of_the_statistics(data):
    data.loc[(data["subject"] == 1) & (data["treatment"] == "T"), "AUC"] = np.nan
    for rule, subjects in ("ema", 35), ("fda", 36):
        tables = report_tables(rbe.assess(data, {"AUC": rule}))
        assert (
            tables["descriptives"]["subjects"].max() == tables["results"]["subjects"][0] == subjects
        )
        assert "1" in set(tables["values"]["subject"])
