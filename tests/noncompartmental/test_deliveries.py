"""However a laboratory delivers a study, the result is right or says what is wrong.

`benchmarks/deliveries.py` runs many more, and its `--seed` shows any one of these.
"""

import numpy as np
import pytest
from deliveries import BAD, assess_plainly, deliver, is_right, judge, truth_of
from harms import HARMS
from laboratory import simulate

# Half are harmless, and every harm comes at least four times. The listed ones are rare shapes.
SEEDS = [*range(8 * len(HARMS)), 231, 611, 841, 963, 1523, 1610, 1791, 4417, 9927]


@pytest.fixture(scope="module")
def judgements():
    return [judge(seed) for seed in SEEDS]


def test_a_plain_table_gives_the_independent_result():
    for seed in range(10):
        study = simulate(np.random.default_rng(seed))
        assert is_right(assess_plainly(study), truth_of(study, study.conc, {})), seed


def test_a_seed_gives_the_same_delivery():
    assert deliver(7)[1].equals(deliver(7)[1])


@pytest.mark.parametrize("outcome", BAD)
def test_no_delivery_ends_badly(judgements, outcome):
    bad = [str(each)[:400] for each in judgements if each.outcome is outcome]
    assert not bad, "\n".join(bad)


def test_sound_studies_stay_shown(judgements):
    # The target of 1% allows none of so few.
    assert sum(each.is_sound for each in judgements) >= 25
    lost = [str(each)[:400] for each in judgements if each.lost_shown]
    assert not lost, "\n".join(lost)
