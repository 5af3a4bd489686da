"""Two stages with a precision."""

import math

import numpy as np
import pytest

import replicatebe as rbe
from replicatebe.two_stage import decisions, simulation
from replicatebe.two_stage.integration import final_shifts, shifted

RUNS = 20_000


def crossover(**truth):
    return rbe.Scenario(**{"design": "TR|RT", "n": 16} | truth)


@pytest.mark.parametrize("method", ["maximum", "standard", "potvin-b", "potvin-c"])
def test_a_study_passes_just_inside_each_end_and_fails_just_outside(method):
    plan, studies = rbe.TwoStage(method), 1000
    spec = simulation.spec_for(plan, crossover(cv=0.25), None, studies, 1, "subjects")
    (endpoint,) = simulation._endpoint_plans(plan, spec)
    (first,) = simulation.first_stage(spec, 0, studies)
    (second,) = simulation.second_stage(spec, 0, endpoint.least_n2 + np.arange(studies) % 20 * 2)

    def passed(shift):
        return decisions.final(endpoint, first, shifted(second, shift))[0]

    low, high, _ = final_shifts(endpoint, first, second, np.full(studies, 20.0))
    some, just = low < high, 1e-5  # the scores of a batch are right to 1e-6
    assert studies / 2 < some.sum() < studies
    assert (passed(low + just) & passed(high - just))[some].all()
    assert not (passed(low - just) | passed(high + just)).any()
    for shift in np.linspace(-0.6, 0.6, 7):
        assert (passed(shift) == ((low < shift) & (shift < high))).all()


@pytest.mark.parametrize(
    ("plan", "scenario", "correlation"),
    [
        (rbe.TwoStage(), crossover(), None),
        (rbe.TwoStage("standard", max_n=40), crossover(dropout=0.2), None),
        (rbe.TwoStage("potvin-b"), crossover(n=13, cv=0.2, ratio=1.2), None),
        (rbe.TwoStage("potvin-c"), crossover(dropout=0.2), None),
        (rbe.TwoStage(), crossover(design="TRTR|RTRT", cv=0.4), None),
        (rbe.TwoStage(retest=False), {"AUC": crossover(cv=0.2), "Cmax": crossover()}, 0.7),
    ],
    ids=range(6),
)
def test_integration_agrees_with_counting(plan, scenario, correlation):
    integrated = plan.simulate(scenario, correlation=correlation, precision=1e-3)
    counted = plan.simulate(scenario, correlation=correlation, runs=RUNS)
    assert integrated.se <= 1e-3
    error = math.hypot(integrated.se, counted.se)
    assert integrated.probability == pytest.approx(counted.probability, abs=4 * error)
    # Four standard errors of a counted share are at most 0.014, and those of the mean size 2%.
    for name in "passed_early", "stopped", "continued":
        assert getattr(integrated, name) == pytest.approx(getattr(counted, name), abs=0.02)
    assert integrated.mean_n == pytest.approx(counted.mean_n, rel=0.02)
