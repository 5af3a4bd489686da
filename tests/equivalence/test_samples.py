"""Tests on samples: properties and bad input. Reference values are in validation/companion."""

import json
import math
import pickle
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from replicatebe import equivalence as eq
from replicatebe._errors import InputError

X, Y = np.random.default_rng(1).lognormal(0, 0.3, (2, 14))
Y *= stats.gmean(X) / stats.gmean(Y)
TESTS = {
    "wilcoxon": partial(eq.wilcoxon_tost, bounds=(-0.3, 0.3)),
    "signed-rank": partial(eq.wilcoxon_tost, bounds=(-0.3, 0.3), paired=True),
    "brunner": partial(eq.brunner_munzel, bounds=(0.3, 0.7)),
    "permutation": partial(eq.brunner_munzel, bounds=(0.3, 0.7), method="permutation"),
    "bootstrap": partial(eq.bootstrap_tost, bounds=(-0.3, 0.3)),
    "log": eq.log_tost,
    "log-bootstrap": partial(eq.log_tost, method="bootstrap", paired=True),
}
ALL = TESTS | {"effect": eq.rank_effect, "distance": eq.mallows_distance}
whole_numbers = st.lists(st.integers(-6, 6), min_size=2, max_size=15).map(np.array)


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("alpha", [0.05, 0.1])
def test_the_decision_changes_where_the_interval_ends(name, alpha):
    test = partial(TESTS[name], X, Y, alpha=alpha)
    lower, upper = test().ci(1 - 2 * alpha)
    step = 1e-7
    assert test(bounds=(lower - step, upper + step)).passed
    assert not test(bounds=(lower + step, upper + step)).passed
    assert not test(bounds=(lower - step, upper - step)).passed


@pytest.mark.parametrize("name", TESTS)
def test_results_print_convert_and_pickle(name):
    result = TESTS[name](X, Y)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (plain["ci"], plain["passed"]) == (list(result.ci()), result.passed)
    assert pickle.loads(pickle.dumps(result)).ci(0.8) == result.ci(0.8)
    assert ("equivalence shown" in repr(result)) == result.passed
    with pytest.raises(AttributeError):
        result.pvalue = 0


def test_printing_gives_ratios_as_percentages_at_the_level_of_the_test():
    result = eq.log_tost(X, Y, alpha=0.025)
    assert "95% CI" in repr(result)
    assert "{:.2%} to {:.2%}".format(*result.ci(0.95)) in repr(result)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([], "0 value"),
        ([1.0], "at least 2"),
        ([1, math.nan, 3], "missing value.*position 1"),
        ([1, None, 3], "missing"),
        (pd.Series([1, pd.NA, 3], dtype="Int64"), "missing"),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), "missing"),
        ([1, math.inf], "not a finite number"),
        (["1", "2"], "not a finite number"),
        ([[1, 2], [3, 4]], "flat list"),
    ],
)
def test_a_bad_sample_is_refused(name, bad, message):
    with pytest.raises(InputError, match=message):
        ALL[name](X, bad)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("wilcoxon", {"bounds": 0.5}, "two numbers"),
        ("wilcoxon", {"bounds": (1, -1)}, "below the second"),
        ("wilcoxon", {"bounds": (math.nan, 1)}, "finite"),
        ("wilcoxon", {"alpha": 5}, "alpha is 5"),
        ("wilcoxon", {"method": "exact"}, "use one of"),
        ("brunner", {"bounds": (-0.2, 0.2)}, "above 0 and below 1"),
        ("brunner", {"hypothesis": "less"}, "use one of"),
        ("log", {"bounds": (80, 125)}, "either side of 1"),
        ("bootstrap", {"resamples": 10}, "99 or more"),
        ("bootstrap", {"seed": None}, "whole number"),
        ("distance", {"trim": 0.5}, "each tail"),
    ],
)
def test_a_bad_option_is_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        ALL[name](X, Y, **options)


def test_other_mistakes_are_named():
    with pytest.raises(InputError, match="cannot be paired"):
        TESTS["signed-rank"](X, Y[1:])
    with pytest.raises(InputError, match="second sample"):
        TESTS["signed-rank"](X)
    with pytest.raises(InputError, match="no logarithm"):
        eq.log_tost(X, [0, 1])
    with pytest.raises(InputError, match="level"):
        eq.log_tost(X, Y).ci(90)
    with pytest.raises(InputError, match="too many"):
        TESTS["wilcoxon"](np.arange(6000), np.arange(6000))


@pytest.mark.parametrize("name", ["brunner", "permutation", "bootstrap", "log", "log-bootstrap"])
def test_constant_samples_have_no_standard_error(name):
    with pytest.raises(InputError, match="standard error"):
        TESTS[name]([0.1] * 7, [0.1] * 7)


def test_differences_that_vary_only_by_rounding_are_constant():
    with pytest.raises(InputError, match="do not vary"):
        eq.bootstrap_tost(X + 0.1, X, bounds=(-1, 1), paired=True)


@pytest.mark.parametrize("paired", [False, True])
def test_ranks_answer_for_constant_samples(paired):
    inside = eq.wilcoxon_tost([2] * 8, [2] * 8, bounds=(-1, 1), paired=paired)
    assert (inside.estimate, inside.ci(), inside.passed) == (0, (0, 0), True)
    on_bound = eq.wilcoxon_tost([3] * 8, [2] * 8, bounds=(-1, 1), paired=paired)
    assert (on_bound.pvalue, on_bound.passed) == (1, False)
    assert "tie exactly at a bound" in on_bound.warnings[0]


def test_too_few_values_give_an_unbounded_interval():
    result = eq.wilcoxon_tost([1, 2, 4], bounds=(-100, 100))
    assert (result.pvalue, result.ci()) == (1 / 2**3, (-math.inf, math.inf))
    assert result.to_dict()["ci"] == [None, None]
    assert eq.bootstrap_tost([1, 2], bounds=(-100, 100)).ci() == (-math.inf, math.inf)


def test_a_level_that_is_attained_exactly_counts_in_both_test_and_interval():
    result = eq.wilcoxon_tost([1, 2, 4], [0.5, 1.7, 3.1], bounds=(-10, 10))
    assert (result.pvalue, result.ci(), result.passed) == (1 / 20, (-2.1, 3.5), True)


@given(whole_numbers, whole_numbers, st.sampled_from([0.1, 1 / 3, 1e-7, 1e6]), st.booleans())
def test_ties_survive_a_change_of_unit(x, y, unit, paired):
    if paired:
        y = np.resize(y, x.size)
    plain = eq.wilcoxon_tost(x, y, bounds=(-2, 3), paired=paired)
    scaled = eq.wilcoxon_tost(x * unit, y * unit, bounds=(-2 * unit, 3 * unit), paired=paired)
    assert (scaled.pvalue_lower, scaled.pvalue_upper) == (plain.pvalue_lower, plain.pvalue_upper)
    assert np.divide(scaled.ci(), unit) == pytest.approx(plain.ci(), abs=1e-9)


@given(whole_numbers, whole_numbers)
def test_exchanging_the_samples_mirrors_the_rank_test(x, y):
    forward, back = eq.wilcoxon_tost(x, y, bounds=(-1, 2)), eq.wilcoxon_tost(y, x, bounds=(-2, 1))
    assert forward.pvalue_lower == pytest.approx(back.pvalue_upper)
    assert forward.ci() == (-back.ci()[1], -back.ci()[0])


def test_the_size_of_an_outlier_does_not_affect_ranks():
    near, far = (TESTS["wilcoxon"](np.append(X, outlier), Y) for outlier in (100, 1e15))
    assert (near.pvalue, near.ci()) == (far.pvalue, far.ci())


def test_brunner_munzel_agrees_with_scipy_on_ties_and_unequal_sizes():
    x, y = np.round(X * 3), np.round(Y[:9] * 3)
    ours = eq.brunner_munzel(x, y, bounds=(0.5, 0.9))
    assert ours.pvalue_lower == pytest.approx(stats.brunnermunzel(x, y, "greater").pvalue)


@pytest.mark.parametrize("method", ["t", "permutation"])
def test_a_minimal_effect_is_shown_on_either_side(method):
    test = partial(eq.brunner_munzel, bounds=(0.4, 0.6), hypothesis="minimal-effect", method=method)
    assert [test(X + shift, Y).passed for shift in (-0.5, 0, 0.5)] == [True, False, True]


def test_samples_that_do_not_overlap_are_refused():
    with pytest.raises(InputError, match="do not overlap"):
        TESTS["brunner"](X + 10, Y)
    with pytest.raises(InputError, match="correlation is 1"):
        eq.rank_effect(X + 10, Y)


def test_bootstrap_odds_may_be_unbounded():
    result = eq.rank_effect([-1, 2, 3, 4, 5], measure="odds", method="bootstrap")
    assert (result.estimate, result.ci()[1]) == (pytest.approx(14), math.inf)


@pytest.mark.parametrize("name", ["permutation", "bootstrap", "log-bootstrap"])
def test_the_seed_decides_the_resamples(name):
    first, again, other = (TESTS[name](X, Y, seed=seed, resamples=999).ci() for seed in (5, 5, 6))
    assert first == again != other


def test_resampling_holds_a_chunk_at_a_time():
    x = np.random.default_rng(2).normal(size=2000)
    tracemalloc.start()
    try:
        eq.bootstrap_tost(x, bounds=(-1, 1))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40e6  # all the resamples at once would take 160 MB


@given(whole_numbers, st.floats(-5, 5), st.floats(0, 0.49))
def test_mallows_distance_of_a_shift_is_the_shift(x, shift, trim):
    assert eq.mallows_distance(np.tile(x, 2) + shift, x, trim=trim) == pytest.approx(abs(shift))


def test_mallows_distance_weights_partly_trimmed_steps():
    # Gaps of 0, 3, 1 and 4 on widths of 7, 5, 5 and 7 thirtieths.
    expected = math.sqrt((9 * 5 + 1 * 5 + 16 * 7) / 24)
    assert eq.mallows_distance([0, 3, 6], [0, 2], trim=0.1) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["wilcoxon", "bootstrap", "log", "effect"])
def test_text_does_not_pair_the_samples(name):
    with pytest.raises(InputError, match="paired is 'false'"):
        ALL[name](X, Y, paired="false")
