"""One made-up study, and the checks that the tests of input share."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import replicatebe as rbe
from replicatebe._errors import InputError
from replicatebe.analysis.plan import prepare


def clean(sequences=("TRTR", "RTRT"), subjects=8):
    """A complete study. Subject s has the rows labelled 4s - 4 to 4s - 1 in the default design."""
    random = np.random.default_rng(7)
    rows = []
    for subject in range(1, subjects + 1):
        sequence = sequences[(subject - 1) % len(sequences)]
        level = random.normal(0, 0.4)
        for period, treatment in enumerate(sequence, 1):
            auc, cmax = (np.exp(level + random.normal(0, 0.2, 2)) * [900, 50]).round(2)
            rows.append((subject, sequence, period, treatment, auc, cmax))
    columns = ["subject", "sequence", "period", "treatment", "AUC", "Cmax"]
    return pd.DataFrame(rows, columns=columns)


def with_gaps():
    """The study with one value missing and one dropout."""
    table = clean()
    table.loc[5, "Cmax"] = np.nan
    return table.drop(index=[10, 11]).reset_index(drop=True)


def changed(table, column, entries):
    """Copy a table with some entries of one column replaced, by row label."""
    table = table.astype({column: object})
    for row, entry in entries.items():
        table.loc[row, column] = entry
    return table


def stacked(table=None, parameter="Parameter", value="Estimate"):
    table = with_gaps() if table is None else table
    design = ["subject", "sequence", "period", "treatment"]
    return table.melt(design, var_name=parameter, value_name=value)


def assert_same(study, expected=None):
    """Hold a study to another, by default to Cmax of the study with gaps."""
    expected = expected or prepare(with_gaps(), "Cmax")
    assert study.design == expected.design
    np.testing.assert_allclose(study.values, expected.values, rtol=1e-13)  # SAS's own floats
    for name in ("sequence", "group", "test", "reference"):
        np.testing.assert_array_equal(getattr(study, name), getattr(expected, name))


def assert_same_interval(table, response="Cmax"):
    """Hold a table to the study with gaps, both as it is laid out and as it is fitted."""
    assert_same(prepare(table, response))
    # The logs may differ in their last bit, which the optimiser can magnify.
    assert rbe.fit(table, response).ci() == pytest.approx(_interval(), rel=1e-8)


@cache
def _interval():
    return rbe.fit(with_gaps(), "Cmax").ci()


def refusal(table, response="Cmax", **options):
    """Give the message with which a table is refused."""
    with pytest.raises(InputError) as caught:
        prepare(table, response, **options)
    return str(caught.value)


def notes(study):
    return " ".join(study.reading.notes)


def faulty(name, **options):
    """Read one of the simulated files on which a careless reading gives a wrong verdict."""
    return rbe.read(Path(__file__).with_name("faults") / name, **options)


def assert_interval(result, lower, upper):
    """Hold an interval to percentages with two decimals, so within half of the last."""
    assert [100 * limit for limit in result.ci()] == pytest.approx([lower, upper], abs=0.0051)
