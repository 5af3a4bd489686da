"""How many digits a listing shows: those that were measured, and none that are noise."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from replicatebe._document import amount

Printer = Callable[[float], str]
MOST_MEASURED_DIGITS = 10  # a value with more was computed
TIME_DECIMALS = 3  # 4 seconds, in hours
_SAME = 1e-13  # relative, and above the error of binary arithmetic


def as_measured(values: pd.Series) -> Printer:
    """Print values with the digits that they were given; computed ones like a statistic."""
    given = f"{{:.{MOST_MEASURED_DIGITS}g}}".format
    known = values.dropna().unique()
    short = np.allclose([float(given(value)) for value in known], known, rtol=_SAME, atol=0)
    return given if short else amount


def as_timed(times: pd.Series) -> Printer:
    """Print the times of samples, indexed by profile, all with the same decimals.

    There are three, or more if the usual step needs them for three digits, as in days; or fewer,
    if those say all.
    """
    steps = times.groupby(level=0).diff()
    step = steps[steps > 0].quantile(0.25)
    most = max(TIME_DECIMALS, 2 - math.floor(math.log10(step)) if step > 0 else 0)
    enough = (n for n in range(most) if times.round(n).equals(times.round(most)))
    return f"{{:z.{next(enough, most)}f}}".format
