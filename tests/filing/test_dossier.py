"""The regulators' tables, held figure by figure to the results that they came from."""

import math
import shutil
from decimal import ROUND_HALF_UP, Decimal

import docx
import numpy as np
import pandas as pd
import pytest
from docx.oxml.ns import qn
from dossier_studies import DELIVERIES, HOSTILE, TIMES

import replicatebe as rbe
from replicatebe._document import NONE, PrintedTable, as_filed, as_text
from replicatebe.filing.dossier.layouts import UNKNOWN
from replicatebe.filing.dossier.writing import dossier_page

REGULATORS = ("fda", "ema", "hc", "who")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run each delivery once."""
    root, studies = tmp_path_factory.mktemp("deliveries"), {}

    def study(name):
        if name not in studies:
            (root / name).mkdir()
            studies[name] = rbe.run(DELIVERIES[name](root / name))
        return studies[name]

    return study


def tables(study, regulator, title):
    """Give the tables whose caption starts so, each with its rows by their first cell."""
    blocks = (b for section in dossier_page([study], regulator).sections for b in section.blocks)
    return [b for b in blocks if isinstance(b, PrintedTable) and b.caption.startswith(title)]


def rows(table):
    return {row.cells[0].split(" (")[0]: list(row.cells[1:]) for row in table.rows}


def words(study, regulator):
    page = as_filed(dossier_page([study], regulator))
    return " ".join(as_text([*page.opening, *page.sections]).split())


def percent(ratio, decimals=2):
    exact = Decimal(repr(float(ratio))) * 100
    return f"{exact.quantize(Decimal(10) ** -decimals, ROUND_HALF_UP)}%"


def span(limits, decimals=2):
    return f"{percent(limits[0], decimals)[:-1]}-{percent(limits[1], decimals)}"


def five(value):
    """Print five digits, once the noise that would decide a tie is gone."""
    return f"{float(f'{value:.12g}'):#.5g}" if value else "0"


def ls_means(fit):
    return [five(fit.lsmeans()["geometric_mean"][product]) for product in "TR"]


def profiles(study, label, without=(), analyte="Parent"):
    """Give a product's profiles that stand, straight from the non-compartmental analysis."""
    table = study.parameters(analyte).table
    stands = table["exclude"].isna() if "exclude" in table else True
    return table[stands & (table["treatment"] == label) & ~table["subject"].isin(without)]


def mean_and_cv(values):
    return f"{five(values.mean())} ({percent(values.std() / values.mean())})\nn = {len(values)}"


def test_fda_tables_as_read_back_from_word(run, tmp_path):
    study = run("scaled")
    rbe.write_dossier(study, "fda", tmp_path / "tables.docx")
    document = docx.Document(tmp_path / "tables.docx")
    _, two, _, three_a, three_b, metabolite, twelve = (
        [[cell.text.replace("\N{MINUS SIGN}", "-") for cell in row.cells] for row in table.rows]
        for table in document.tables
    )
    paragraphs = [paragraph.text for paragraph in document.paragraphs]
    assert "Table 12. Dropout Information. Study scaled" in paragraphs
    assert not document.element.xpath("//w:instrText[contains(., 'SEQ')]")
    assert document.sections[1]._sectPr.find(qn("w:pgSz")).get(qn("w:orient")) == "landscape"

    # Subjects 3, 4 and 5 are women of 23 to 25, and the others' ages add up to 993.
    subjects = f"27 completing (20/7)\nType: {UNKNOWN}\nAge: {993 / 27:.1f} (21-50)"
    design = "Randomised, single dose, 4-period replicate crossover"
    assert [two[1][n] for n in (0, 1, 2, 4, 11)] == ["scaled", HOSTILE, design, subjects, UNKNOWN]
    for row, label in zip(two[1:], "AB", strict=True):
        table = profiles(study, label)
        assert f"({label}): Tablet {label}" in row[3]
        assert f"[lot {label}]" in row[3]
        tmax, n = table["Tmax"], f"\nn = {len(table)}"
        assert row[6] == f"{tmax.median():g}\n({tmax.min():g}-{tmax.max():g}){n}"
        names = ["Cmax", "AUClast", "AUCINF_obs", "HL_Lambda_z", "Lambda_z"]
        assert [row[5], *row[7:11]] == [
            f"{five(v.mean())}\n±{five(v.std())}\n({percent(v.std() / v.mean())}){n}"
            for v in (table[name] for name in names)
        ]

    verdicts = study.assessment("Parent")
    assert [verdict.scaled for verdict in verdicts.values()] == [False, True, True]
    assert three_a[0] == ["Parameter", "Test", "N", "RLD", "N", "Ratio", "90% C.I."]
    assert [row[0] for row in three_b[1:]] == ["LAUCT", "LAUCI", "LCMAX"]
    for unscaled, row, verdict in zip(three_a[1:], three_b[1:], verdicts.values(), strict=True):
        fit, (test, reference) = verdict.fit, ls_means(verdict.fit)
        counts = [str(len(profiles(study, label))) for label in "AB"]
        assert sum(map(int, counts)) == fit.design.observations
        ratio = f"{fit.ratio:.4f}"
        assert unscaled[1:] == [test, counts[0], reference, counts[1], ratio, span(fit.ci())]
        assert row[1:] == [
            f"{verdict.ratio:.4f}",
            *map(percent, verdict.ci()),
            f"{verdict.swr**2:.6f}",
            f"{verdict.swr:.6f}",
            *(
                [f"{verdict.howe_bound:#.4g}", "Scaled/PE"]
                if verdict.scaled
                else [NONE, "Unscaled"]
            ),
            "PASS" if verdict.passed else "FAIL",
        ]
        assert (row[1] != ratio) == verdict.scaled
    assert any("contrasts of 26 complete subjects, so they may differ" in p for p in paragraphs)
    assert any("used: Yes. Subjects completing: 27." in p for p in paragraphs)

    assert metabolite[1][1:] == [UNKNOWN] * 6
    assert metabolite[3][6] == span(study.assessment("Metabolite")["Cmax"].ci())
    assert any("Cmax: described, without a verdict" in p for p in paragraphs)
    assert twelve[1:] == [
        ["3", "Withdrew consent, period 3, 30 h after the dose of A (Tablet A)", "4", "Yes", "29"],
        ["4", f"{HOSTILE}, period 2", "3, 4", "No", NONE],
        ["5", UNKNOWN, "2, 3, 4", UNKNOWN, UNKNOWN],
    ]
    assert any("Events were also recorded for subject 8," in p for p in paragraphs)


def test_a_narrow_index_has_its_own_columns(run):
    (table,) = tables(run("narrow"), "fda", "Table 3B")
    verdict = run("narrow").assessment()["Cmax"]
    assert table.header[7:10] == ["sWT", "sWT/sWR", "Upper Limit of sWT/sWR"]
    assert rows(table)["LCMAX"][:9] == [
        f"{verdict.fit.ratio:.4f}",
        *map(percent, verdict.fit.ci()),
        f"{verdict.swr**2:.6f}",
        f"{verdict.swr:.6f}",
        f"{verdict.howe_bound:#.4g}",
        f"{verdict.swt:.6f}",
        f"{verdict.swt / verdict.swr:#.4g}",
        f"{verdict.sd_ratio_upper:#.4g}",
    ]
    assert "from 24 subjects; the bound is from 23; sWR is from 23; sWT is from 24" in table.note


CROSSOVER = {"AUC(0-t)": "AUClast", "AUC0-4h": "AUC0_4", "Cmax": "Cmax"}
ONE_PRODUCT = ("2", "7")  # of the crossover's subjects


def test_ema_tables(run):
    study = run("crossover")
    data, records, evaluation = tables(study, "ema", "Table 3.")
    for column, label in enumerate("AB"):
        table = profiles(study, label, ONE_PRODUCT)
        for row, name in (CROSSOVER | {"AUC(0-∞)": "AUCINF_obs"}).items():
            expected = f"{five(table[name].mean())} (±{five(table[name].std())}), n = 22"
            assert rows(data)[row][column] == expected
        tmax = table["Tmax"]
        expected = f"{tmax.median():g} ({tmax.min():g}, {tmax.max():g}), n = 22"
        assert rows(data)["tmax"][column] == expected
    assert [row.cells[1] for row in records.rows] == [
        "None",
        "None",
        "Subject 5, period 2, Reference",
    ]
    for row, name in CROSSOVER.items():
        verdict = study.assessment()[name]
        cv = math.sqrt(math.expm1(verdict.fit.anova()["mean_square"]["residual"]))
        assert rows(evaluation)[row] == [percent(verdict.ratio), span(verdict.ci()), percent(cv)]
    assert "22 subjects" in evaluation.note
    assert "not counted: subject 2 and 7" in evaluation.note
    left_out = tables(run("scaled"), "ema", "Table 3.2")[0].rows[2].cells[1]
    assert left_out == "Subject 6, period 2, Test (not in the statistics)"


def test_rounding_follows_the_rule_and_a_replicate_has_cv_wr(run):
    (table,) = tables(run("expanding"), "ema", "Table 3.3")
    verdict = run("expanding").assessment()["AUClast"]
    expected = [percent(verdict.ratio, 1), span(verdict.ci(), 1), percent(verdict.cv_wr)]
    assert rows(table)["AUC(0-t)"] == expected
    assert "used: No; limits were expanded under another rule." in words(run("expanding"), "fda")


def test_health_canada_tables(run):
    study = run("crossover")
    summary, verdicts = rows(tables(study, "hc", "Summary")[0]), study.assessment()
    arms = [profiles(study, label, ONE_PRODUCT).set_index("subject") for label in "AB"]
    ratios = tables(study, "hc", "Individual ratios")
    for row, name, individual in zip(("AUCT", "Cmax", "AUC0-4h"), verdicts, ratios, strict=True):
        verdict = verdicts[name]
        means = zip(ls_means(verdict.fit), arms, strict=True)
        cells = [f"{mean}\n{mean_and_cv(arm[name])}" for mean, arm in means]
        assert summary[row] == [*cells, percent(verdict.ratio), span(verdict.ci())]
        pairs = pd.concat([arm[name] for arm in arms], axis=1).itertuples()
        assert rows(individual) == {
            subject: [
                five(t),
                five(r),
                percent(t / r),
                *(f"{np.log(v):.5f}" for v in (t, r, t / r)),
            ]
            for subject, t, r in pairs
        }
        assert f"is {verdict.estimate:.6f}, with a standard error of {verdict.se:.6f}" in words(
            study, "hc"
        )
    assert summary["Tmax"][:2] == [
        f"{v.median():g} ({v.min():g}-{v.max():g})\nn = 22" for v in (arm["Tmax"] for arm in arms)
    ]
    means, _, anova = tables(study, "hc", "Study crossover: Parent, Cmax:")
    assert [row.cells[1] for row in means.rows] == ls_means(verdicts["Cmax"].fit)
    assert rows(anova)["period"][3] == f"{verdicts['Cmax'].fit.anova()['f']['period']:.4f}"
    assert summary["AUCI"][2:] == [UNKNOWN] * 2
    assert summary["T½"] == [*(mean_and_cv(arm["HL_Lambda_z"]) for arm in arms), "", ""]
    assert rows(tables(study, "hc", "Randomisation")[0])["2"] == ["BA", UNKNOWN, UNKNOWN]

    samples = pd.read_csv(study.plan.path.parent / "laboratory.csv", dtype=str)
    names = ["Cmax", "Tmax", "AUClast", "AUCINF_obs", "AUClast_AUCINF_ratio", "Lambda_z"]
    names += ["Lambda_z_lower", "Tlast", "HL_Lambda_z", "AUC0_4"]
    printers = {name: percent if "ratio" in name else five for name in names}
    listings = zip(*(tables(study, "hc", each) for each in ("Conc", "Parameter")), strict=True)
    for label, arm, (concentrations, parameters) in zip("AB", arms, listings, strict=True):
        listed, estimates, counted = rows(concentrations), rows(parameters), []
        table = study.parameters().table
        for each in table[table["treatment"] == label].to_dict("records"):
            subject, place = each["subject"], [each["sequence"], str(each["period"])]
            mark = "*" * (subject in ONE_PRODUCT)
            its = samples[(samples["subject"] == subject) & (samples["period"] == place[1])]
            given = [v if v == "BLQ" else f"{float(v):g}" for v in its["value"]]
            assert listed[subject + mark] == place + given
            assert estimates[subject] == place + [printers[n](each[n]) + mark for n in names]
            counted += [] if mark else [its["value"].replace("BLQ", "0").astype(float).tolist()]
        for below, values, styles in (
            (listed, pd.DataFrame(counted), [five] * len(TIMES)),
            (estimates, arm[names], list(printers.values())),
        ):
            assert below["n"][2:] == ["22"] * len(styles)
            for title, figures in ("Mean", values.mean()), ("SD", values.std()):
                assert below[title][2:] == [s(v) for s, v in zip(styles, figures, strict=True)]
            assert below["CV"][3:] == list(map(percent, (values.std() / values.mean()).iloc[1:]))


@pytest.mark.parametrize(("name", "without"), [("crossover", ONE_PRODUCT), ("parallel", ())])
def test_who_tables(run, name, without):
    study = run(name)
    names = {"AUC0-t": "AUClast", "AUC0-inf": "AUCINF_obs", "Cmax": "Cmax", "tmax": "Tmax"}
    names |= {"t½": "HL_Lambda_z", "AUC0-t/AUC0-inf": "AUClast_AUCINF_ratio"}
    described = rows(tables(study, "who", "Pharmacokinetic")[0])
    for row, parameter in names.items():
        assert described[row] == [
            cell
            for v in (profiles(study, label, without)[parameter] for label in "AB")
            for cell in (str(len(v)), five(v.mean()), five(v.std()), percent(v.std() / v.mean()))
        ]
    for row in "AUC0-t", "Cmax":
        verdict = study.assessment()[names[row]]
        residual = verdict.fit.anova().loc["residual"]
        assert rows(tables(study, "who", "Statistical")[0])[row] == [
            *ls_means(verdict.fit),
            percent(verdict.ratio),
            span(verdict.ci()),
            f"{residual['df']:g}",
            percent(math.sqrt(math.expm1(residual["mean_square"]))),
        ]


def test_potency_gives_a_second_labelled_table(run):
    study = run("potency")
    corrected, measured, *_ = each = tables(study, "hc", "Summary")
    assert [table.caption.split(": ")[1] for table in each] == [
        f"{analyte}, {state}corrected for potency"
        for analyte in ("Parent", "Metabolite")
        for state in ("", "not ")
    ]
    verdict, test = study.assessment("Parent")["Cmax"], profiles(study, "A")
    for table, result, factor in (corrected, verdict, 1 / 0.94), (measured, verdict.uncorrected, 1):
        cells = rows(table)
        assert (
            cells["Cmax"][0] == f"{ls_means(result.fit)[0]}\n{mean_and_cv(factor * test['Cmax'])}"
        )
        assert cells["Cmax"][2:] == [percent(result.ratio), span(result.ci())]
        assert cells["AUCI"][0] == f"{UNKNOWN}\n{mean_and_cv(factor * test['AUCINF_obs'])}"
        assert cells["T½"][0] == mean_and_cv(test["HL_Lambda_z"])
        assert ("From measured data" in table.note) == (table is measured)
    assert len(tables(study, "hc", "Concentrations")) == 4


def test_a_baseline_does_too(run):
    study = run("baseline")
    corrected, measured = tables(study, "ema", "Table 3.3")
    verdict = study.assessment()["Cmax"]
    assert measured.caption.endswith("Parent, not corrected for baseline")
    assert rows(corrected)["Cmax"][1] == span(verdict.ci())
    assert rows(measured)["Cmax"][1] == span(verdict.uncorrected.ci()) != span(verdict.ci())


def test_pairs_have_their_level_and_may_be_only_described(run):
    study = run("bonferroni")
    for table, label in zip(tables(study, "fda", "Table 3A"), "AC", strict=True):
        verdict = study.assessment(test=label)["Cmax"]
        assert table.caption.endswith(f"{label}/B")
        assert table.header[-1] == "95% C.I."
        assert rows(table)["Cmax"][-1] == span(verdict.fit.ci(0.95))
    for table, label in zip(tables(study, "hc", "Summary"), "AC", strict=True):
        assert rows(table)["T½"][0] == mean_and_cv(profiles(study, label)["HL_Lambda_z"])
    assert "left out" not in words(study, "fda")
    failed, described = tables(run("order"), "who", "Statistical")
    assert "FAIL" in failed.note
    assert "without a verdict" in described.note
    assert "Bioequivalence is NOT shown" in described.note
    assert "PASS" not in words(run("order"), "who")


def test_steady_state(run):
    study = run("steady")
    data, records, evaluation = tables(study, "ema", "Table 3.")
    assert list(rows(data)) == ["AUC(0-τ)", "Cmax", "Cmin", "tmax", "Ctau"]
    assert rows(data)["Cmin"][1].startswith(five(profiles(study, "B")["Cmin"].mean()))
    assert [row.cells[1] for row in records.rows][::2] == ["Not applicable"] * 2
    assert rows(evaluation)["Ctau"][1] == span(study.assessment()["Ctau"].ci())


def test_delivered_parameters_leave_the_rest_empty(run):
    study = run("delivered")
    data, records, _ = tables(study, "ema", "Table 3.")
    test = study.parameters().query("treatment == 'A'")
    assert list(rows(data)) == ["AUC", "AUC(0-∞)", "Cmax", "tmax"]
    assert (
        rows(data)["AUC"][0] == f"{five(test['AUC'].mean())} (±{five(test['AUC'].std())}), n = 24"
    )
    assert rows(data)["tmax"][0].startswith(f"{test['Tmax'].median():g} (")
    assert rows(data)["AUC(0-∞)"] == [UNKNOWN] * 2
    assert [row.cells[1] for row in records.rows] == [UNKNOWN] * 3
    assert rows(tables(study, "hc", "Parameter")[0])["1"][2] == five(test["Cmax"].iloc[0])


@pytest.mark.parametrize(("name", "n"), [("combination", 36), ("potvin", 36), ("stopped", 24)])
def test_two_stages_have_the_repeated_interval(run, name, n):
    (table,) = tables(run(name), "fda", "Table 3A")
    tested = run(name).stages["Cmax"]
    test, reference = [NONE] * 2 if name == "combination" else ls_means(tested.fit)
    expected = [test, str(n), reference, str(n), f"{tested.ratio:.4f}", span(tested.ci())]
    assert rows(table)["Cmax"] == expected
    assert table.header[-1] == f"{100 * tested.level:.2f}% C.I." != "90.00% C.I."


def test_an_endpoint_that_is_not_tested_again_has_stage_1_alone(run):
    study = run("no retest")
    (table,) = tables(study, "fda", "Table 3A")
    early = study.stages.interim["Cmax"]
    test, reference = ls_means(early.fit)
    assert rows(table)["Cmax"] == [
        test,
        "12",
        reference,
        "12",
        f"{early.ratio:.4f}",
        span(early.ci()),
    ]
    assert rows(table)["AUC0-t"][1] == "36"
    assert "from stage 1 alone" in table.note


def test_two_stages_have_no_uncorrected_interval(run):
    study = run("staged potency")
    corrected, measured = tables(study, "hc", "Summary")
    assert rows(corrected)["Cmax"][3] == span(study.stages["Cmax"].ci()) + "\n(94.73% CI)"
    assert rows(corrected)["AUCI"][3].endswith("\n(90% CI)")
    assert rows(measured)["Cmax"][0] == f"{UNKNOWN}\n{mean_and_cv(profiles(study, 'A')['Cmax'])}"
    assert rows(measured)["Cmax"][2:] == [UNKNOWN] * 2


def test_an_interim_that_goes_on_is_refused(run, tmp_path):
    with pytest.raises(rbe.InputError, match="goes on to stage 2"):
        rbe.write_dossier(run("interim"), "ema", tmp_path / "tables.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("regulator", REGULATORS)
def test_nothing_is_hidden(run, regulator):
    text = words(run("crossover"), regulator)
    assert "laid out after" in text
    assert "compare them" in text
    assert "with 2 reservations" in text
    assert "be left out, and 1 such was analysed." in text
    assert "foresaw: - Subject 7, period 1: ate breakfast." in text
    assert "omit=" not in text
    assert "another rule" not in text
    assert "Bioequivalence is NOT shown" in words(run("potvin"), regulator)
    assert ("another rule" in words(run("narrow"), regulator)) == (regulator != "fda")
    assert "alpha=" not in words(run("bonferroni"), regulator)


def test_the_command_takes_verified_folders_only(run, tmp_path, command):
    fasting, fed, page = tmp_path / "fasting", tmp_path / "fed", tmp_path / "tables.html"
    rbe.run(run("delivered").plan.path, fasting)
    shutil.copytree(fasting, fed)
    arguments = "dossier", fasting, fed, "--regulator", "fda", "--output"
    assert command(*arguments, page)[0] == 0
    html = page.read_text(encoding="utf-8")
    assert html.count("<caption>Table 3A. ") == 2
    assert "Study delivered (run 2)" in html
    assert "&lt;b&gt;{0}&lt;/b&gt; &amp; =SUM(A1)" in html
    assert "<b>{0}" not in html
    assert command(*arguments, fed / "report.html")[0] == 2
    assert rbe.verify(fed)

    page.unlink()
    changed = fed / "inputs" / "randomisation.csv"
    changed.write_text(changed.read_text().replace("\n1,AB", "\n1,BA"))
    status, _, errors = command(*arguments, page)
    assert status == 2
    assert "randomisation.csv has changed" in errors
    assert not page.exists()


@pytest.mark.parametrize(
    ("runs", "regulator", "message"),
    [([], "fda", "give one"), ([1], "fda", "give one"), ("results", "pmda", "fda, ema, hc, who")],
)
def test_bad_arguments(runs, regulator, message, tmp_path):
    with pytest.raises(rbe.InputError, match=message):
        rbe.write_dossier(runs, regulator, tmp_path / "tables.docx")
