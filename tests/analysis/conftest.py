"""A study that the tests then harm."""

import pandas as pd
import pytest
from made_up import faulty
from verdicts import assessed


@pytest.fixture
def sound():
    """A study that is shown, with a plain column of scheduled times."""
    data = faulty("clean.csv").reset_index(drop=True)
    data["conc"] = pd.to_numeric(data["conc"], errors="coerce").fillna(0.0)
    data.loc[data["treatment"] == "T", "conc"] *= 0.85
    assert assessed(data).shown
    return data
