"""Groups and fixed effects in a verdict, and tests of their terms."""

import numpy as np
import pandas as pd
import pytest
from made_up import faulty

import replicatebe as rbe

SAS_DIGITS = 5.1e-6  # half of the last printed digit


def test_groups_weigh_by_their_precision():
    data = faulty("unequal-groups.csv")
    verdict = rbe.assess(data, {"Cmax": "fda-hvd"}, group="group")["Cmax"]
    logs = data.assign(y=np.log(data["Cmax"]))
    means = logs.pivot_table("y", ["group", "sequence", "subject"], "treatment")
    cells = (means["T"] - means["R"]).groupby(level=["group", "sequence"])
    estimates = cells.mean().groupby(level="group").mean()
    precisions = 1 / (1 / cells.size()).groupby(level="group").sum()
    assert verdict.estimate == pytest.approx(np.average(estimates, weights=precisions), rel=1e-10)
    assert verdict.passed
    assert verdict.ratio == pytest.approx(1.0425, abs=5.1e-5)


def test_a_group_with_one_sequence_has_no_weight_and_is_listed():
    data = faulty("add-on-group.csv")
    verdict = rbe.assess(data, {"Cmax": "fda-hvd"}, group="group")["Cmax"]
    sequences = data.groupby("group")["sequence"].transform("nunique")
    first = rbe.assess(data[sequences > 1].drop(columns="group"), {"Cmax": "fda-hvd"})["Cmax"]
    assert verdict.passed
    assert verdict.estimate == pytest.approx(first.estimate, rel=1e-10)
    out = verdict.subjects[~verdict.subjects["ratio"]]
    assert set(out["subject"]) == set(data.loc[sequences == 1, "subject"].astype(str))
    assert out["reason"].str.contains("group without weight").all()


@pytest.mark.parametrize("options", [{"group": "group"}, {}])
@pytest.mark.parametrize("rule", ["ema", "fda"])
def test_groups_that_disagree_are_a_reservation_and_steer_nothing(rule, options):
    data = rbe.generate(rbe.Scenario(ratio=1, n=48, cv_wt=0.15, cv_wr=0.15))
    data["group"] = data["subject"] % 2 + 1
    data["PK"] *= np.where(data["treatment"] == "T", data["group"].map({1: 0.8, 2: 1.25}), 1)
    verdict = rbe.assess(data, {"PK": rule}, **options)["PK"]
    plain = rbe.fit(data, "PK", model=verdict.fit.model, **options)
    assert verdict.passed
    assert verdict.ci() == pytest.approx(plain.ci(), rel=1e-9)
    # Each group's ratio has a standard error of about 3%.
    assert verdict.groups.ratios["ratio"].tolist() == pytest.approx([0.8, 1.25], rel=0.1)
    assert "disagree" in " ".join(verdict.reservations)
    assert verdict.sensitivity["reading"].str.contains("groups").sum() == 1


def test_an_interaction_without_its_main_effect_is_tested_as_lm_does():
    formula = "sequence + period + treatment + group:treatment"
    fit = rbe.fit(faulty("group-by-treatment.csv"), "PK", model="A", group="grp", fixed=formula)
    row = fit.type3().loc["group:treatment"]
    assert (row["df_numerator"], row["f"]) == (1, pytest.approx(22.12, abs=0.005))
    assert row["pvalue"] == pytest.approx(0.000058, abs=5e-7)
    assert fit.anova().loc["group:treatment", "f"] == pytest.approx(row["f"])


def test_a_formula_that_drops_a_design_term_warns():
    data = rbe.datasets.load("full-replicate")
    data = data.assign(dose=data["subject"] % 7 * 1.5, site=data["subject"] % 3)
    (warning,) = rbe.fit(data, "AUC", fixed="treatment + dose").warnings
    assert "sequence" in warning
    assert "period" in warning
    assert rbe.assess(data, {"AUC": "fda"}, fixed="treatment + dose").reservations == (warning,)
    ungrouped = rbe.fit(data, "AUC", group="site", fixed="sequence + period + treatment")
    assert "group" in ungrouped.warnings[0]
    assert "in 3 groups" not in str(ungrouped)


def test_assess_takes_the_fixed_effects_of_fit():
    data = rbe.datasets.load("full-replicate")
    data["intake"] = np.random.default_rng(1).normal(size=len(data))
    formula = "sequence + period + treatment + intake"
    verdict = rbe.assess(data, {"AUC": "ema"}, fixed=formula)["AUC"]
    rows = data.dropna(subset="AUC")
    columns = pd.get_dummies(rows[["subject", "period"]].astype(str), dtype=float)
    columns = columns.assign(intake=rows["intake"], test=1.0 * (rows["treatment"] == "T"))
    coefficients = np.linalg.lstsq(columns, np.log(rows["AUC"]))[0]
    assert verdict.estimate == pytest.approx(coefficients[-1], abs=1e-10)


def test_bae_and_kangs_groups_as_sas_printed_them(published_file):
    data = rbe.read(published_file("bae-groups.csv"))
    for options, expected in [
        ({"model": "A"}, [1.02219, 0.92013, 1.13556]),
        ({"model": "A", "group": "ADM"}, [1.01507, 0.91159, 1.13029]),
        ({"model": "B", "group": "ADM"}, [0.99945, 0.89733, 1.11318]),
    ]:
        fit = rbe.fit(data, "CMAX", **options)
        assert [fit.ratio, *fit.ci()] == pytest.approx(expected, abs=SAS_DIGITS)
    sequence = rbe.fit(data, "CMAX", model="A").anova().loc["sequence"]
    assert sequence["pvalue_random"] == pytest.approx(0.4099, abs=5.1e-5)
    groups = rbe.assess(data, {"CMAX": "ema"}, group="ADM")["CMAX"].groups
    assert groups.pvalue == pytest.approx(0.1387, abs=5.1e-5)


def test_sas_weighs_nested_sequences_otherwise_in_the_sum_of_squares_of_group(published_file):
    data = rbe.read(published_file("bae-groups.csv"))
    within = pd.get_dummies(data["ADM"]).mul(data["PRD"] == 2, axis=0).assign(T=data["TRT"] == "T")
    x = np.hstack([pd.get_dummies(data["SUBJ"]), within]).astype(float)
    inverse = np.linalg.inv(x.T @ x)
    effects = inverse @ x.T @ np.log(data["CMAX"])
    subjects = data.groupby("SUBJ")[["ADM", "SEQ"]].first()
    sizes = subjects.groupby(["ADM", "SEQ"]).transform("size")

    def sum_of_squares(sequence_weights):
        shares = pd.get_dummies(subjects["ADM"]).mul(sequence_weights / sizes, axis=0)
        means = np.hstack([(shares / shares.sum()).T, np.eye(3, 4) / 2])
        rows = means[1:] - means[0]
        return rows @ effects @ np.linalg.solve(rows @ inverse @ rows.T, rows @ effects)

    ours = rbe.fit(data, "CMAX", model="A", group="ADM").anova()["sum_of_squares"]["group"]
    assert sum_of_squares(1) == pytest.approx(ours)
    assert sum_of_squares(1 / (1 + 1 / sizes)) == pytest.approx(0.18936, abs=SAS_DIGITS)
