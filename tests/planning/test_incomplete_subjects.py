"""Plans that allow for dropouts and missing values."""

import itertools
import math

import pytest
from by_hand import tost_power
from scipy import stats

import replicatebe as rbe


def test_fdas_scaled_rule_needs_24_subjects_who_complete_every_period():
    """Of those dosed 0.9^3 complete: 23.3 of 32, and 24.8 of 34. But 0.9 have both treatments."""
    scenario = rbe.Scenario(design="TRTR|RTRT", ratio=1, cv=0.5, dropout=0.1)
    result = rbe.sample_size(scenario, rbe.Rule("fda-hvd", model="A"), runs=1000)
    assert result.n < 34
    assert result.n_to_dose == 34
    assert result.summary().startswith("Dose 34 subjects, 17 in each")


def test_an_unscaled_rule_needs_12_subjects_with_both_treatments():
    """Of those dosed 0.9 reach period 2: 10.8 of 12, and 12.6 of 14."""
    scenario = rbe.Scenario(design="TRTR|RTRT", ratio=1, cv=0.1, dropout=0.1)
    assert rbe.sample_size(scenario, "ema", runs=1000).n_to_dose == 14


def test_each_parallel_arm_needs_12_subjects_with_a_value():
    """Three quarters have a value, so each arm takes 16."""
    scenario = rbe.Scenario(design="parallel", ratio=1, cv=0.1, missing=0.25)
    assert rbe.sample_size(scenario, "ema", runs=1000).n_to_dose == 32


def test_power_with_missing_values_is_the_mean_over_the_numbers_of_complete_subjects():
    each, cv, missing, runs = 12, 0.2, 0.15, 10_000
    chances = stats.binom.pmf(range(each + 1), each, (1 - missing) ** 2)
    expected = sum(
        chances[a]
        * chances[b]
        * tost_power(0.95, math.sqrt(math.log1p(cv**2) / 2 * (1 / a + 1 / b)), a + b - 2)
        for a, b in itertools.product(range(3, each + 1), repeat=2)  # fewer: a chance of 2e-4
    )
    scenario = rbe.Scenario(design="TR|RT", n=2 * each, ratio=0.95, cv=cv, missing=missing)
    error = math.sqrt(expected * (1 - expected) / runs)
    # Four standard errors of the simulation are 0.017, and the losses cost over 0.1.
    assert rbe.power(scenario, "ema", runs=runs).probability == pytest.approx(
        expected, abs=4 * error
    )
