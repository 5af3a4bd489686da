"""Potvin's method B with another level for each stage."""

import math

import numpy as np
import pandas as pd
import pytest
from by_hand import crossover, interval, potvin_total, standard_error, tost_power

import replicatebe as rbe

N1, RATIO, CV = 24, 0.95, 0.27
SE = standard_error(N1, CV)
STRICT, LENIENT = 0.01, 0.04
ROUNDING = 1e-10  # both sides are closed forms


def plan(*levels):
    return rbe.TwoStage("potvin-b", rule="ema", levels=levels)


def pooled(*stages):
    """Regress each subject's log T - log R on a constant and a period effect for each stage."""
    logs = pd.concat(stages, keys=range(2), names=["stage"]).reset_index("stage")
    logs = np.log(logs.set_index(["stage", "sequence", "subject", "treatment"])["Cmax"].unstack())
    stage, sequence = (logs.index.get_level_values(name) for name in ("stage", "sequence"))
    sign = np.where(sequence == "TR", 1, -1)
    x = np.column_stack([np.ones(len(logs)), sign * (stage == 0), sign * (stage == 1)])
    (estimate, *_), (squares,), *_ = np.linalg.lstsq(x, logs["T"] - logs["R"])
    df = len(logs) - 3
    return math.exp(estimate), math.sqrt(squares / df * np.linalg.inv(x.T @ x)[0, 0]), df


@pytest.mark.parametrize(
    ("levels", "decision"), [((STRICT, LENIENT), "continue"), ((LENIENT, STRICT), "pass")]
)
def test_stage_1_is_tested_at_the_first_level(levels, decision):
    assert interval(RATIO, SE, N1 - 2, STRICT)[0] < 0.8 < interval(RATIO, SE, N1 - 2, LENIENT)[0]
    result = plan(*levels).interim(crossover(N1, RATIO, CV), "Cmax")
    assert result.decision == decision
    assert result.ci() == pytest.approx(interval(RATIO, SE, N1 - 2, levels[0]), rel=ROUNDING)


def test_the_interim_power_is_that_of_the_second_level():
    result = plan(STRICT, LENIENT).interim(crossover(N1, RATIO, CV), "Cmax")
    # The package's quadrature is good to 1e-6 from 10 df on.
    assert result["Cmax"].power == pytest.approx(tost_power(0.95, SE, N1 - 2, LENIENT), abs=1e-6)


def test_stage_2_is_sized_for_the_second_level():
    result = plan(STRICT, LENIENT).interim(crossover(N1, RATIO, CV), "Cmax")
    assert N1 + result.n2 == potvin_total(CV, LENIENT) < potvin_total(CV, STRICT)


@pytest.fixture
def stages():
    """Stage 1 passes at neither level, and both together at the lenient one alone."""
    return crossover(N1, 0.9, CV), crossover(16, 0.92, CV, first=N1 + 1)


@pytest.mark.parametrize("levels", [(STRICT, LENIENT), (LENIENT, STRICT)])
def test_the_final_interval_has_the_second_level(stages, levels):
    result = plan(*levels).final(*stages, "Cmax")
    assert result.ci() == pytest.approx(interval(*pooled(*stages), levels[1]), rel=ROUNDING)
    assert result["Cmax"].level == pytest.approx(1 - 2 * levels[1], rel=ROUNDING)


@pytest.mark.parametrize(
    ("levels", "decision"), [((STRICT, LENIENT), "pass"), ((LENIENT, STRICT), "fail")]
)
def test_the_final_decision_has_the_second_level(stages, levels, decision):
    assert interval(*pooled(*stages), STRICT)[0] < 0.8 < interval(*pooled(*stages), LENIENT)[0]
    assert plan(*levels).final(*stages, "Cmax").decision == decision
