"""Tables of other libraries."""

import polars as pl
import pyarrow as pa
import pytest
from made_up import assert_same, refusal, stacked, with_gaps

import replicatebe as rbe
from replicatebe.analysis.plan import prepare
from replicatebe.data.analysis_set import covariate

KINDS = {
    "Polars": pl.from_pandas,
    "lazy Polars": lambda table: pl.from_pandas(table).lazy(),
    "Arrow": pa.Table.from_pandas,
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_study_in_any_table(kind):
    table = with_gaps().assign(site=lambda t: (t.subject % 3).astype(str).astype("category"))
    study = prepare(KINDS[kind](table), "Cmax")
    assert_same(study)
    assert study.reading.excluded[0].row == "5"
    assert covariate(study, "site").dtype == object
    assert_same(prepare(KINDS[kind](stacked()), "Cmax"))


@pytest.mark.parametrize("kind", KINDS)
def test_every_analysis_takes_them(kind):
    data = rbe.datasets.load("crossover").reset_index(drop=True)
    for analyse in (
        lambda table: rbe.fit(table, "AUC"),
        lambda table: rbe.assess(table, {"AUC": "ema"})["AUC"],
        lambda table: rbe.equivalence.wilcoxon_crossover(table, "Tmax", bounds=(-1, 1)),
    ):
        assert analyse(KINDS[kind](data)).ci() == analyse(data).ci()


def test_anything_else_is_named_with_its_library():
    assert "Arrow table, not polars.series.series.Series" in refusal(pl.Series([1]))
