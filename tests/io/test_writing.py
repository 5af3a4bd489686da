"""CSV that we write."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from made_up import assert_same, with_gaps

from replicatebe.analysis.plan import prepare
from replicatebe.data.source import read
from replicatebe.io.writing import write_csv


def test_a_written_table_reads_back_exactly(tmp_path):
    table = with_gaps().assign(AUC=lambda t: -t.AUC / 3e30)
    assert write_csv(table, tmp_path / "a.csv") == (tmp_path / "a.csv").read_text()
    data = read(tmp_path / "a.csv")
    assert_same(prepare(data, "Cmax"))
    assert data.AUC.tolist() == table.AUC.tolist()


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "entry", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1"]
)
def test_text_cannot_become_a_formula(entry, separator):
    written = write_csv(pd.DataFrame({entry: [entry]}))
    cells = [cell for row in csv.reader(io.StringIO(written), delimiter=separator) for cell in row]
    assert len(cells) >= 2
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_numbers_stay_numbers():
    table = pd.DataFrame({"a": [-1, 2], "b": [-0.5, np.nan], "c": ["-3.5", None]})
    assert write_csv(table) == "a,b,c\n-1,-0.5,-3.5\n2,,\n"
