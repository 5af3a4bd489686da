"""The checks that hold a profile to the rest of the study."""

import pandas as pd
import pytest

import replicatebe as rbe

# The half-life is 1, so AUClast is 16.6 of an AUCINF of 16.7.
FAST = {0: 0, 0.5: 4, 1: 8, 2: 4, 3: 2, 4: 1, 8: 1 / 16}
# The half-life is 8, so AUClast is 64 of an AUCINF of 97.
SLOW = {0: 0, 0.5: 4, 1: 8, 5: 8 / 2**0.5, 9: 4, 13: 4 / 2**0.5}


def samples(curves, scales=None):
    rows = [
        (subject, time, value * (scales or {}).get(subject, 1))
        for subject, curve in enumerate(curves, 1)
        for time, value in curve.items()
    ]
    return pd.DataFrame(rows, columns=["subject", "time", "conc"])


def test_an_omitted_profile_is_not_in_the_mean_that_a_low_auc_is_held_to():
    """Subject 4 has 4% of the area of 1, 2 and 3. With subject 5 in the mean it would be 22%."""
    result = rbe.nca(samples([FAST] * 5, {4: 0.04, 5: 0.001}), omit={5: "vomited"})
    low = result.checks.query("check == 'low-auc' and not omitted")
    assert low["subject"].astype(int).tolist() == [4]
    assert low["value"].tolist() == pytest.approx([0.04], rel=1e-12)  # rounding alone


@pytest.mark.parametrize(("poor", "warned"), [(2, False), (3, True)])
def test_poor_coverage_is_a_warning_only_in_more_than_a_fifth_of_the_profiles(poor, warned):
    """EMA (2010, 4.1.8): "in more than 20% of the observations"."""
    result = rbe.nca(samples([SLOW] * poor + [FAST] * (10 - poor)))
    assert (result.checks["check"] == "coverage").sum() == poor
    assert any("AUCINF" in text for text in result.warnings) == warned
