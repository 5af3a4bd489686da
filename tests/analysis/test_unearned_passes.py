"""Pooled products, unadjusted stages and ended standards are not "shown"."""

import numpy as np
import pytest
from made_up import faulty
from verdicts import EMA, codes

import replicatebe as rbe


def test_two_tests_are_not_pooled():
    data = faulty("two-tests.csv")
    with pytest.raises(rbe.InputError, match="different products"):
        rbe.assess(data, {"AUCt": "ema"}, test=["A", "B"], reference="C")
    with pytest.raises(rbe.InputError, match="different products"):
        rbe.assess(data, {"AUCt": "ema"}, test="C", reference=["A", "B"])


@pytest.mark.parametrize("options", [{}, {"group": "stage"}])
def test_a_study_in_stages_is_not_shown_at_the_full_level(options):
    data = faulty("two-stages.csv")
    assert "stages-unadjusted" in codes(rbe.assess(data, EMA, **options))
    adjusted = dict.fromkeys(EMA, rbe.Rule("ema", alpha=0.0294))
    assert "stages-unadjusted" not in codes(rbe.assess(data, adjusted, **options), "warning")
    assert not codes(rbe.assess(data.rename(columns={"stage": "CKD stage"}), EMA))


@pytest.mark.parametrize("renumber", [0, 100])
def test_a_second_stage_that_holds_the_first(renumber):
    second = faulty("stages-cumulative.csv")
    with pytest.raises(rbe.InputError, match="same subject is in both stages"):
        rbe.TwoStage(rule="ema").final(
            faulty("stage1.csv"), second.assign(subject=second["subject"] + renumber), list(EMA)
        )


@pytest.mark.parametrize(
    "option", [("--exclude", "clotted"), ("--omit", "21=x"), ("--slopes", "21:1=8-24")]
)
def test_an_option_need_match_in_one_stage_only(option, command, tmp_path):
    files = [tmp_path / name for name in ("conc-stage1.csv", "conc-stage2.csv")]
    for path in files:
        data = faulty(path.name)
        (data if "clotted" in option else data.replace("clotted", np.nan)).to_csv(path, index=False)
    start = ["two-stage", "final", files[0], "AUClast", "Cmax", "--stage2", files[1], "--nca"]
    start += ["--rule", "ema", "--futility", "none"]
    status, _, errors = command(*start, *option)
    assert status == 0, errors
    assert command(*start, *option, "--omit", "999=x")[0] == 2


@pytest.mark.parametrize(("rule", "factor"), [("hc-hvd", 0.92), ("gcc-fixed", 0.935)])
def test_a_pass_that_needs_a_standard_which_has_ended(rule, factor):
    data = rbe.datasets.load("full-replicate")
    if rule == "gcc-fixed":
        data = rbe.generate(rbe.Scenario(ratio=0.84, cv=0.31, n=36), seed=1).rename(
            columns={"PK": "Cmax"}
        )
        verdict = rbe.assess(data, {"Cmax": rule})["Cmax"]
        factor = 0.755 / verdict.ci()[0]
    data["Cmax"] = data["Cmax"].mask(data["treatment"] == "T", data["Cmax"] * factor)
    verdict = rbe.assess(data, {"Cmax": rule})["Cmax"]
    assert verdict.passed
    assert "superseded" in codes(verdict)
