"""Tests on crossovers: properties and bad input. Reference values are in validation/companion."""

import json
import math
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import replicatebe as rbe
from replicatebe import equivalence as eq
from replicatebe._errors import InputError

DISTANCES = {
    "mallows": partial(eq.mallows_test, resamples=999),
    "percentile": partial(eq.mallows_test, resamples=999, method="percentile"),
    "pooled": partial(eq.mallows_test, resamples=999, period_effects=False),
    "periods": partial(eq.mallows_period_test, resamples=999),
    "population": eq.population_test,
    "divergence": partial(eq.kullback_leibler_test, margin=1, resamples=999),
}
TESTS = DISTANCES | {
    "wilcoxon": partial(eq.wilcoxon_crossover, bounds=(0.8, 1.25), scale="ratio"),
    "scaled": partial(eq.scaled_difference_test, margin=1),
    "grizzle": eq.grizzle_carryover,
    "wellek": partial(eq.wellek_carryover, margin=1),
}


def figures(result):
    return result.estimate, result.pvalue, *result.ci()


@pytest.mark.parametrize("name", TESTS)
def test_row_order_and_units_do_not_matter(name, vasoactive):
    other = vasoactive.sample(frac=1, random_state=1)
    other = other.assign(AUC=1000 * np.exp(other.pop("logPK")))
    before = other.copy()
    expected = figures(TESTS[name](vasoactive, "logPK"))
    assert figures(TESTS[name](other, "AUC")) == pytest.approx(expected)
    pd.testing.assert_frame_equal(other, before)


@pytest.mark.parametrize("name", sorted(set(TESTS) - {"pooled", "periods"}))
def test_a_period_effect_changes_nothing(name, vasoactive):
    later = vasoactive.assign(logPK=vasoactive.logPK + 0.7 * vasoactive.period)
    expected = figures(TESTS[name](vasoactive, "logPK"))
    assert figures(TESTS[name](later, "logPK")) == pytest.approx(expected)


@pytest.mark.parametrize("name", TESTS)
def test_incomplete_subjects_are_left_out_by_name(name, vasoactive):
    gaps = vasoactive.drop(index=2)  # subject 2
    gaps.loc[(gaps.subject == 20) | (gaps.index == 9), "logPK"] = math.nan  # and 5
    result = TESTS[name](gaps, "logPK")
    assert (result.excluded, result.n) == (("2", "5", "20"), (13, 12))
    assert "2, 5, 20" in repr(result)
    completers = vasoactive[~vasoactive.subject.isin([2, 5, 20])]
    assert figures(result) == figures(TESTS[name](completers, "logPK"))


@pytest.mark.parametrize("name", TESTS)
def test_results_convert_and_pickle(name, vasoactive):
    result = TESTS[name](vasoactive, "logPK")
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["passed"] is result.passed
    assert figures(pickle.loads(pickle.dumps(result))) == figures(result)


@pytest.mark.parametrize("name", DISTANCES)
def test_the_pvalue_curve_crosses_alpha_at_the_upper_bound(name, vasoactive):
    test = partial(DISTANCES[name], vasoactive, "logPK")
    result = test()
    margins = result.upper_bound * np.array([0.01, 0.5, 1 - 1e-7, 1 + 1e-7, 2, 100])
    curve = result.pvalue_curve(margins)
    assert curve.pvalue.is_monotonic_decreasing
    assert curve.pvalue.between(0, 1, inclusive="right").all()
    assert list(curve.pvalue <= 0.05) == [False] * 3 + [True] * 3
    assert test(margin=margins[3]).pvalue == curve.pvalue[3]


@pytest.mark.parametrize("name", sorted(set(TESTS) - {"wilcoxon"}))
def test_constant_values_are_refused(name, vasoactive):
    with pytest.raises(InputError, match="vary"):
        TESTS[name](vasoactive.assign(logPK=0.1), "logPK")


@pytest.mark.parametrize("name", TESTS)
def test_unsuitable_studies_are_refused(name, vasoactive):
    test = partial(TESTS[name], response="logPK")
    with pytest.raises(InputError, match="no rows"):
        test(vasoactive[:0])
    with pytest.raises(InputError, match="parallel groups"):
        test(vasoactive[vasoactive.period == 1][["subject", "treatment", "logPK"]])
    with pytest.raises(InputError, match="Sequence TR has 1 subject"):
        test(vasoactive[vasoactive.subject <= 15])
    with pytest.raises(InputError, match="cannot model groups"):
        test(vasoactive.assign(site=vasoactive.subject % 2), group="site")


@pytest.mark.parametrize("name", ["wilcoxon", "scaled", "grizzle", "wellek", "divergence"])
def test_2x2_tests_refuse_replicates(name, replicates):
    with pytest.raises(InputError, match=r"design is TRTR\|RTRT"):
        TESTS[name](replicates["full"], "logPK")


def test_a_third_treatment_is_refused(replicates):
    table = replicates["partial"].copy()
    table["sequence"] = table.sequence.map({"TRR": "ABC", "RTR": "CAB", "RRT": "BCA"})
    table["treatment"] = [s[p - 1] for s, p in zip(table.sequence, table.period, strict=True)]
    with pytest.raises(InputError, match="in every period"):
        eq.mallows_test(table, "logPK", test="A", reference="B")


@pytest.mark.parametrize(
    ("unit", "origin"),
    [(1, 0), (600, 0), (1 / 3, 0), (1, -0.5), (1, -4), (600, -300), (600, -2400)],
)
def test_tmax_is_tested_on_its_own_scale(tmax, unit, origin):
    hours = eq.wilcoxon_crossover(tmax, "Tmax", bounds=(-0.5, 0.75))
    other = tmax.assign(Tmax=unit * tmax.Tmax + origin)
    result = eq.wilcoxon_crossover(other, "Tmax", bounds=(-0.5 * unit, 0.75 * unit))
    assert (result.pvalue, result.warnings) == (hours.pvalue, hours.warnings)
    assert np.divide(result.ci(), unit) == pytest.approx(hours.ci())


@pytest.mark.parametrize("name", ["Tlag", "y", "log10PK"])
def test_a_lag_time_in_minutes_may_have_zeros(tmax, name):
    minutes = 600 * (tmax.Tmax - tmax.Tmax.min())
    assert minutes.max() > 200
    table = tmax.drop(columns="Tmax").assign(**{name: minutes})
    result = eq.wilcoxon_crossover(table, name, bounds=(-300, 450))
    hours = eq.wilcoxon_crossover(tmax, "Tmax", bounds=(-0.5, 0.75))
    assert result.estimate == pytest.approx(600 * hours.estimate)
    assert (result.pvalue, result.warnings) == (hours.pvalue, hours.warnings)
    with pytest.raises(InputError, match="not positive"):
        eq.wilcoxon_crossover(table, name, bounds=(0.8, 1.25), scale="ratio", logged=False)


def test_a_period_with_one_treatment_is_named(replicates):
    table = replicates["partial"].query("sequence != 'RRT'")
    assert "Period 3 has only one treatment" in TESTS["mallows"](table, "logPK").warnings[-1]


def test_bca_refuses_a_distance_of_zero(vasoactive):
    same = vasoactive.assign(logPK=vasoactive.subject % 14 / 10)
    with pytest.raises(InputError, match='method="percentile"'):
        TESTS["mallows"](same, "logPK")
    assert TESTS["percentile"](same, "logPK").estimate == 0


def test_doubtful_bca_results_carry_a_warning(vasoactive):
    assert "passes too often" in TESTS["pooled"](vasoactive, "logPK").warnings[-1]
    assert "below the estimate" in TESTS["periods"](vasoactive, "logPK", trim=1 / 14).warnings[-1]


def test_the_population_test_also_needs_the_ratio_within_limits(vasoactive):
    assert eq.population_test(vasoactive, "logPK", margin=5).passed
    higher = vasoactive.assign(logPK=vasoactive.logPK + 0.05 * (vasoactive.treatment == "T"))
    result = eq.population_test(higher, "logPK", margin=5)
    assert result.pvalue < 0.05
    assert not result.passed
    assert "outside 80.00-125.00%" in result.warnings[-1]


def test_the_population_test_refuses_a_copy_of_reference_as_test(vasoactive):
    with pytest.raises(InputError, match="does not vary"):
        eq.population_test(vasoactive.assign(logPK=vasoactive.subject / 10), "logPK")


def test_the_population_test_refuses_unevenly_spread_doses(replicates):
    with pytest.raises(InputError, match="equally often"):
        eq.population_test(replicates["dual"], "logPK")


def test_carryover_of_test_is_positive_and_comes_with_its_warning(vasoactive):
    after_test = (vasoactive.sequence == "TR") & (vasoactive.period == 2)
    carried = vasoactive.assign(logPK=vasoactive.logPK + after_test)
    before, after = (eq.grizzle_carryover(table, "logPK") for table in (vasoactive, carried))
    assert after.estimate - before.estimate == pytest.approx(1)
    assert (before.passed, after.passed) == (True, False)
    for result in (after, TESTS["wellek"](carried, "logPK")):
        assert not result.passed
        assert "steer the analysis" in repr(result)


@pytest.mark.parametrize("shift", [-30, -3, 3, 30])
def test_the_noncentral_test_holds_in_the_far_tails(vasoactive, shift):
    far = vasoactive.assign(logPK=vasoactive.logPK + shift * (vasoactive.treatment == "T"))
    result = TESTS["scaled"](far, "logPK")
    lower, upper = result.ci()
    assert lower < result.estimate < upper
    assert result.pvalue == pytest.approx(1)
    on_limit = eq.scaled_difference_test(far, "logPK", margin=max(-lower, upper))
    assert on_limit.pvalue == pytest.approx(0.05)


def test_text_is_no_boolean():
    data = rbe.generate(rbe.Scenario(design="TR|RT"))
    with pytest.raises(InputError, match="period_effects is 'false'"):
        eq.mallows_test(data, "PK", period_effects="false")
    with pytest.raises(InputError, match="symmetric is 'false'"):
        eq.hsu_interval(rbe.fit(data, "PK"), symmetric="false")
