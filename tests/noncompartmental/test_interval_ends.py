"""A sample at exactly the end of an interval belongs to it, and a later one does not."""

import pandas as pd
import pytest

import replicatebe as rbe

CLOCKS = pytest.mark.parametrize("dose_time", [0, 96])


def analyse(points, dose_time=0, **settings):
    times = [dose_time + time for time in points]
    samples = pd.DataFrame({"subject": 1, "time": times, "conc": list(points.values())})
    return rbe.nca(samples, dose_time=dose_time, **settings)


@CLOCKS
def test_cmax_may_be_the_sample_at_tau(dose_time):
    row = analyse({0: 2, 4: 3, 8: 5, 12: 7, 13: 9}, dose_time, tau=12).table.iloc[0]
    assert (row["Cmax"], row["Tmax"]) == (7, dose_time + 12)


@CLOCKS
def test_cmin_may_be_the_sample_at_tau(dose_time):
    row = analyse({0: 3, 2: 9, 8: 5, 12: 2, 13: 1}, dose_time, tau=12).table.iloc[0]
    assert (row["Cmin"], row["Tmin"]) == (2, dose_time + 12)


@pytest.mark.parametrize(("end", "beyond"), [(12, []), (12.5, [0.5])], ids=["on", "after"])
def test_an_area_is_extrapolated_only_if_it_ends_after_the_last_sample(end, beyond):
    points = {0: 0, 1: 8, 3: 16, 6: 8, 9: 4, 12: 2}
    for result in analyse(points, partial=[(0, end)]), analyse(points, tau=end):
        assert result.checks.query("check == 'extrapolated'")["value"].tolist() == beyond
