"""Limits of which one is not the inverse of the other."""

import pytest
from by_hand import crossover, interval, standard_error

import replicatebe as rbe

N, CV = 24, 0.15


def verdict(ratio, **rule):
    return rbe.assess(crossover(N, ratio, CV), {"Cmax": rbe.Rule("ema", **rule)})["Cmax"]


@pytest.mark.parametrize(
    ("limits", "is_wider"),
    [
        ((0.75, 1.25), True),
        ((0.8, 1.33), True),
        ((0.75, 1.2), True),
        ((0.85, 1.33), True),
        ((0.85, 1.25), False),
        ((0.8, 1.2), False),
    ],
    ids=str,
)
def test_a_limit_that_is_wider_on_one_side_is_a_reservation(limits, is_wider):
    result = verdict(1, limits=limits)
    assert result.passed
    assert ["wider than" in text for text in result.reservations] == [True] * is_wider


@pytest.mark.parametrize(
    ("ratio", "limits", "passed"),
    [
        (0.9, (0.85, 1.25), False),
        (0.88, (0.8, 1.15), True),
        (1.1, (0.8, 1.15), False),
        (1.14, (0.85, 1.25), True),
    ],
    ids=str,
)
def test_each_end_of_the_interval_is_held_to_its_limit(ratio, limits, passed):
    lower, upper = interval(ratio, standard_error(N, CV), N - 2, 0.05)
    assert (limits[0] < lower and upper < limits[1]) == passed
    result = verdict(ratio, limits=limits)
    assert (result.passed, result.limits) == (passed, limits)


def test_every_other_reading_keeps_the_protocols_limits():
    """In a complete study models A and B agree: 83.6-96.9%, which only the usual limits pass."""
    result = verdict(0.9, limits=(0.85, 1.25), model="B")
    readings = result.sensitivity
    assert readings["reading"].str.contains("own model").any()
    assert set(zip(readings["limit_lower"], readings["limit_upper"], strict=True)) == {(0.85, 1.25)}
    assert (result.passed, result.reservations) == (False, ())
