"""The papers' examples, on their own data. Power2Stage's other figures are validation cases."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import replicatebe as rbe
from replicatebe.models.choice import choose
from replicatebe.models.inference import Difference
from replicatebe.two_stage import decisions
from replicatebe.two_stage.stages import Anova, Stage

EXPECTED = pd.read_csv(Path(__file__).parents[2] / "validation/two_stage/power2stage.csv")


def assert_row(case, **found):
    rows = EXPECTED[EXPECTED["case"] == case].set_index("quantity")
    for name, value in found.items():
        assert value == pytest.approx(rows.loc[name, "value"], abs=rows.loc[name, "tolerance"])


@pytest.fixture
def potvin(published_file):
    return lambda number: rbe.read(published_file(f"potvin-example-{number}.csv"))


@pytest.mark.parametrize("number", [1, 2])
def test_method_b(potvin, number):
    final = rbe.TwoStage("potvin-b").final(potvin(number), "PK")
    for part, result in ("stage 1", final.interim), ("pooled", final):
        (lower, upper), fit = result.ci(), result["PK"].fit
        figures = {"mse": fit.variances.within_test, "df": fit.df}
        assert_row(
            f"Potvin {number} {part}", ratio=result.ratio, lower=lower, upper=upper, **figures
        )
    assert (final.interim.n2, final.passed, final.warnings) == (
        {1: 2, 2: 8}[number],
        number == 2,
        (),
    )


def test_method_c_fails_the_first_example_at_stage_1(potvin):
    interim = rbe.TwoStage("potvin-c").interim(potvin(1), "PK")
    assert (interim.decision, interim.n2, interim["PK"].level) == ("fail", 0, 0.9)


def test_the_second_example_as_printed(potvin):
    final = rbe.TwoStage("potvin-c", power_method="shifted").final(potvin(2), "PK")
    assert_row("published: Potvin 2 stage 1", ratio=final.interim.ratio, cv=final.interim["PK"].cv)
    assert_row("published: Potvin 2 interim", n2=final.interim.n2)
    assert_row("published: Potvin 2 pooled", lower=final.ci()[0], upper=final.ci()[1])
    alone = rbe.TwoStage().final(potvin(2), "PK")["PK"].fit
    assert_row("published: Potvin 2 stage 2 alone", ratio=alone.ratio, cv=alone.variances.cv_wr)


def test_maurers_example(published_file):
    table = pd.read_csv(published_file("maurer-example.csv"))
    first = table.pop("log_period1_minus_period2")
    data = pd.concat([table.assign(period=1, PK=np.exp(first)), table.assign(period=2, PK=1.0)])
    final = rbe.TwoStage("maximum").final(data, "PK")
    for stage, fit in enumerate([final.interim["PK"].fit, final["PK"].fit], 1):
        for source in ("", "published: "):
            figures = {"log_ratio": fit.estimate, "cv": fit.variances.cv_wr}
            assert_row(f"{source}Maurer stage {stage}", **figures)
    assert_row("published: Maurer interim", n2=final.interim.n2)
    assert final.passed
    assert final.ci() == pytest.approx((0.8823, 1.1476), abs=1e-4)  # from estimates of four digits


def test_the_size_after_a_given_se_and_df():
    """Power2Stage takes these beside a CV, and sizes a 2x2 from that."""
    se, one = 0.091, np.ones(1)
    anova = Anova(one, se**2 / math.log1p(0.3**2) * one, one, one)
    stage = Stage(Difference(math.log(0.93) * one, se * one, 19.4 * one), anova, 22 * one, 22 * one)
    method = choose("crossover", None, None, None, None)
    setting = decisions.EndpointPlan(rbe.TwoStage(), rbe.Rule("fda"), ("TR", "RT"), method)
    assert_row("interim: given SE and df", n2=decisions.interim(setting, stage).n2[0])
