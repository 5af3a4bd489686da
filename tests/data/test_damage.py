"""Damaged input is either analysed or refused with a message: it never gives a traceback."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import clean, stacked

from replicatebe._errors import InputError
from replicatebe.analysis.plan import prepare
from replicatebe.data.source import read

LONG = clean(subjects=4)
WIDE = LONG.pivot(index=["subject", "sequence"], columns="period", values="Cmax")
TABLES = [
    LONG.assign(logCmax=np.log(LONG.Cmax), site=1),
    LONG.drop(columns="sequence"),
    LONG.drop(columns="treatment"),
    LONG.replace({"TRTR": "1", "RTRT": "2"}),
    LONG[["subject", "treatment", "Cmax"]][::4],
    stacked(LONG).assign(Units="ng/mL", ANL01FL="Y"),
    WIDE.add_prefix("Cmax_P").reset_index(),
    WIDE.set_axis(["Cmax T1", "Cmax R1", "Cmax T2", "Cmax R2"], axis=1).reset_index(),
]
PIECES = [
    *(bytes([byte]) for byte in b'\0\t\n\r "#,-.01;RT\xff'),
    b"",
    b"NA",
    b"1e999",
    b"\xff\xfe",
]
ENTRIES = [None, "", "NA", 0, -1, 7, 1e308, np.inf, "T", "X", "TR", "1,5", "Mean", [1], True, 1j]
OPTIONS = [{}, {"nested": True}, {"exclude": [0, "X"]}, {"logged": True}, {"reference": "T"}]


def assert_sound_or_refused(load, options):
    try:
        study = prepare(load(), "Cmax", **options)
    except InputError as error:
        message = str(error)
    else:
        seen = ~np.isnan(study.values)
        assert np.isfinite(study.values[seen]).all()
        assert (study.test ^ study.reference)[seen].all()
        assert seen.sum() == study.design.observations == len(set(study.rows[seen]))
        return
    assert message.endswith((".", "?"))


@settings(max_examples=400)
@given(
    table=st.sampled_from(TABLES),
    separator=st.sampled_from(",;\t "),
    edits=st.lists(
        st.tuples(
            st.integers(0, 999), st.sampled_from([0, 0, 1, 5, 9999]), st.sampled_from(PIECES)
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_damaged_text(table, separator, edits, tmp_path_factory):
    content = table.to_csv(index=False, sep=separator).encode()
    for place, length, piece in edits:
        at = place * len(content) // 1000
        content = content[:at] + piece + content[at + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    assert_sound_or_refused(lambda: read(path), {})


@settings(max_examples=400)
@given(
    table=st.sampled_from(TABLES),
    edits=st.lists(
        st.tuples(st.integers(0, 9), st.integers(-4, 31), st.sampled_from(ENTRIES)), max_size=3
    ),
    options=st.sampled_from(OPTIONS),
)
def test_damaged_frames(table, edits, options):
    for column, row, entry in edits:
        rows = table.index if row < 0 else [table.index[row % len(table)]]
        name = table.columns[column % table.shape[1]]
        table = table.copy()
        table[name] = pd.Series(
            [entry if label in rows else old for label, old in table[name].items()],
            index=table.index,
            dtype=object,
        )
    assert_sound_or_refused(lambda: table, options)


@pytest.mark.parametrize("seed", range(8))
def test_damaged_workbooks(seed, tmp_path):
    path = tmp_path / "damaged.xlsx"
    LONG.to_excel(path, index=False)
    content = np.fromfile(path, np.uint8)
    content[np.random.default_rng(seed).integers(4, len(content), 2)] ^= 0x55
    content.tofile(path)
    assert_sound_or_refused(lambda: read(path), {})
