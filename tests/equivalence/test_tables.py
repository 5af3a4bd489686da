"""Ordinal arms and category profiles. Reference values are in validation/companion."""

import math

import numpy as np
import pandas as pd
import pytest

from replicatebe import equivalence as eq
from replicatebe._errors import InputError

COUNTS = np.array([[20, 30, 30, 20, 9], [10, 20, 30, 40, 15], [40, 30, 20, 10, 4]])
SHARES = (0.3, 0.4, 0.3), (0.4, 0.4, 0.2), (0.1, 0.4, 0.5)
ITEMS = np.random.default_rng(1).random((60, 3)) < 0.4
measures = pytest.mark.parametrize("measure", ["delta", "log-alpha"])


@measures
def test_batch_order_scale_direction_and_empty_categories_do_not_matter(measure):
    expected = eq.ordinal_tost(*COUNTS, margin=0.5, measure=measure).pvalue
    for counts in (COUNTS[[0, 2, 1]], COUNTS[:, ::-1], np.insert(COUNTS, [0, 2, 5], 0, axis=1)):
        assert eq.ordinal_tost(*counts, margin=0.5, measure=measure).pvalue == pytest.approx(
            expected
        )


def test_two_categories_give_risk_differences_and_odds_ratios():
    arms = [45, 55], [30, 70], [80, 20]
    delta = eq.ordinal_tost(*arms, margin=1)
    assert delta.estimate == pytest.approx((0.55 - 0.45) / (0.7 - 0.2))
    variance = (0.55 * 0.45 + (0.5 + 0.2) ** 2 * 0.21 + (0.5 - 0.2) ** 2 * 0.16) / 100
    assert delta.details["se"] == pytest.approx(math.sqrt(variance) / 0.5)
    odds = eq.ordinal_tost(*arms, margin=1, measure="log-alpha")
    assert odds.estimate == pytest.approx(math.log((55 / 45) ** 2) / math.log(7 / 3 * 4))


@pytest.mark.parametrize(
    ("arms", "message"),
    [
        (SHARES, "not proportions"),
        (([0, 0], [1, 5], [5, 1]), "at least 2"),
        (([], [], []), "0 value"),
        (([1, 2, 3], [1, 5], [5, 1]), "same categories"),
        (([-1, 5], [1, 5], [5, 1]), "negative"),
        (([math.nan, 5], [1, 5], [5, 1]), "missing"),
        (([1, 2, 3], [3, 5, 9], [3, 5, 9]), "batches that differ"),
        (([9, 0], [9, 0], [9, 0]), "undefined"),
    ],
)
@measures
def test_bad_arms_are_refused(arms, message, measure):
    with pytest.raises(InputError, match=message):
        eq.ordinal_tost(*arms, margin=1, measure=measure)


def test_log_alpha_needs_overlap():
    with pytest.raises(InputError, match="do not overlap"):
        eq.ordinal_tost([3, 3, 3], [5, 4, 0], [0, 4, 5], margin=1, measure="log-alpha")


@measures
def test_simulated_power_is_that_of_the_test_with_undefined_trials_failing(measure):
    passes = refused = 0
    for counts in np.random.default_rng(3).multinomial(8, SHARES, size=(300, 3)):
        try:
            passes += eq.ordinal_tost(*counts, margin=2, measure=measure).passed
        except InputError:
            refused += 1
    assert refused > 0
    assert (
        eq.ordinal_power(*SHARES, n=8, margin=2, measure=measure, runs=300, seed=3) == passes / 300
    )


def test_the_sample_size_reports_the_simulated_power_too():
    size = eq.ordinal_sample_size(*SHARES, margin=0.4, power=0.9)
    power = eq.ordinal_power(*SHARES, n=size.n, margin=0.4, runs=20_000)
    expected = {"n": size.n, "power": size.power, "simulated_power": power}
    assert size.to_dict().items() >= expected.items()
    assert eq.ordinal_power(*SHARES, n=size.n - 1, margin=0.4) < 0.9 <= size.power


def test_planning_refuses_what_cannot_be_planned():
    assert eq.ordinal_power(*SHARES, n=5, margin=0.4) == 0
    with pytest.raises(InputError, match="no sample size"):
        eq.ordinal_sample_size(*SHARES, margin=0.1)
    with pytest.raises(InputError, match="add up to 1"):
        eq.ordinal_power(*COUNTS, n=100, margin=1)


def test_one_category_gives_the_squared_difference_of_proportions():
    result = eq.profile_test([[1]] * 6 + [[0]] * 4, [[1]] * 4 + [[0]] * 16, margin=0.5)
    assert result.estimate == pytest.approx(0.4**2)
    assert result.details["se"] == pytest.approx(2 * 0.4 * math.sqrt(0.24 / 10 + 0.16 / 20))
    assert result.pvalue_curve([result.upper_bound]).pvalue[0] == pytest.approx(0.05)


def test_one_list_may_contain_the_other():
    result = eq.profile_test(ITEMS[:40], ITEMS[:0], shared=ITEMS[40:], margin=0.1)
    assert result.n == (60, 20)
    assert result.estimate == pytest.approx(np.sum((ITEMS.mean(0) - ITEMS[40:].mean(0)) ** 2))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (ITEMS, "identical"),
        (ITEMS[:0], "at least 2"),
        (ITEMS[:, :2], "columns differ"),
        (pd.DataFrame(ITEMS[:9], columns=list("cba")), "columns differ"),
        (2 * ITEMS, "membership with 1"),
        (np.where(ITEMS, 1, math.nan), "missing"),
        ([1, 0, 1], "a table"),
    ],
)
def test_bad_membership_tables_are_refused(second, message):
    with pytest.raises(InputError, match=message):
        eq.profile_test(pd.DataFrame(ITEMS, columns=list("abc")), second, margin=0.1)
