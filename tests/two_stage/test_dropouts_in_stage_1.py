"""Who left stage 1 early adds nothing to the power, and still counts as dosed."""

import pytest
from by_hand import crossover, potvin_total

import replicatebe as rbe

COMPLETE, INCOMPLETE, CV = 20, 4, 0.3
DOSED = COMPLETE + INCOMPLETE


@pytest.fixture(scope="module")
def needed():
    """The complete subjects that stage 2 must add."""
    return potvin_total(CV, 0.0294) - COMPLETE


def interim(**protocol):
    data = crossover(COMPLETE, 0.9, CV, incomplete=INCOMPLETE)
    return rbe.TwoStage("potvin-b", rule="ema", **protocol).interim(data, "Cmax")


def test_stage_2_makes_up_for_incomplete_subjects(needed):
    assert interim().n2 == needed


def test_incomplete_subjects_count_towards_the_cap(needed):
    assert interim(max_n=DOSED + needed - 2).n2 == needed - 2


def test_incomplete_subjects_count_towards_a_futile_size(needed):
    enough, short = (interim(futility={"n": DOSED + needed - less}) for less in (0, 1))
    assert (enough.decision, enough.n2) == ("continue", needed)
    assert (short.decision, short.n2, short["Cmax"].futile) == ("fail", 0, ("n",))
