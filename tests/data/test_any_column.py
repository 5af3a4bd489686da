"""Whatever is added to a clean study, the answer is right or the user hears of the column."""

import string

import numpy as np
import pandas as pd
import pytest
from made_up import assert_same, clean, stacked

from replicatebe._errors import InputError
from replicatebe.analysis.plan import prepare

SEEDS = range(300)
DESIGNS = [("TRTR", "RTRT"), ("TRR", "RTR", "RRT"), ("TR", "RT"), ("TRT", "RTR"), ("T", "R")]
MARKS = [
    (None, "Y"), ("N", "Y"), ("Y", "N"), ("Y", None), (0, 1), (1, 0), (np.nan, 1), (False, True),
    ("", "x"), ("ja", "nein"), ("ok", "bad"), ("keep", "drop"), ("Accepted", "Rejected"),
    (None, "threw up after the dose"), ("", "*"), (0, 9), ("in", "out"),
]  # fmt: skip
PRODUCTS = [("T", "R"), ("Test", "Reference"), ("A", "B"), (1, 2), ("generic", "brand"), (1, 0)]


def draw(seed):
    random = np.random.default_rng(seed)
    table = clean(DESIGNS[random.integers(len(DESIGNS))], 6 * random.integers(4, 8))
    if table.period.max() == 1:
        table = table.drop(columns=["sequence", "period"])
    name = "".join(random.choice(list(string.ascii_letters + "_ 12"), random.integers(4, 10)))
    return random, table, f"q{name}q"


def pick(random, choices):
    return choices[random.integers(len(choices))]


def assert_right_or_told(table, response, column, right):
    try:
        study = prepare(table, response)
    except InputError as error:
        told = str(error)
    else:
        told = " ".join(study.reading.warnings)
    if repr(" ".join(column.split())) not in told:
        assert not told
        assert_same(study, prepare(right, "Cmax"))


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_flag(seed):
    random, table, name = draw(seed)
    usual, mark = pick(random, MARKS)
    units = table.subject if random.random() < 0.5 else table.index.to_series()
    marked = units.isin(random.choice(units.unique(), random.integers(1, 5), replace=False))
    flagged = table.assign(**{name: [mark if each else usual for each in marked]})
    assert_right_or_told(flagged, "Cmax", name, table[~marked])


@pytest.mark.parametrize("seed", SEEDS[1::3])
def test_a_second_column_of_treatments(seed):
    random, table, name = draw(seed)
    swapped = table.subject.isin(random.choice(table.subject.unique(), random.integers(1, 4)))
    products = pick(random, PRODUCTS)
    agreeing = table.assign(**{name: np.where(table.treatment == "T", *products)})
    assert prepare(agreeing, "Cmax").reading.warnings == ()
    contradicting = table.assign(**{name: np.where((table.treatment == "T") ^ swapped, *products)})
    assert_right_or_told(contradicting, "Cmax", name, table[~swapped])


@pytest.mark.parametrize("seed", SEEDS[2::3])
def test_a_renamed_response(seed):
    random, table, name = draw(seed)
    table["Cmax"] *= 10.0 ** random.integers(-1, 3)
    name = pick(random, ["{}", "log {}", "{} (logarithm)", "Cmax {}", "{}_LOG"]).format(name)
    function = pick(random, [np.log, np.log10, np.log2] + [np.abs] * ("og" not in name.lower()))
    renamed = table.drop(columns="Cmax").assign(**{name: function(table.Cmax)})
    assert_right_or_told(renamed, name, name, table)


@pytest.mark.parametrize("seed", SEEDS[:60])
def test_innocent_columns_change_nothing(seed):
    random, table, name = draw(seed)
    people, rows = table.subject.max() + 1, len(table)

    def per_subject(entries, **chances):
        return random.choice(entries, people, **chances)[table.subject]

    more = table.assign(
        sex=per_subject(["M", "F"], p=[0.15, 0.85]),
        smoker=per_subject(["N", "Y"], p=[0.85, 0.15]),
        race=per_subject(["White", "Black", "Asian"], p=[0.8, 0.1, 0.1]),
        site=per_subject([1, 2]),
        age=per_subject(range(18, 55)),
        initials=per_subject([a + b for a in "ABCDE" for b in "KLMNP"]),
        alcohol_use=per_subject([0, 1], p=[0.8, 0.2]),
        Tmax=random.choice([1, 1.5, 2], rows, p=[0.8, 0.1, 0.1]),
        Tlag=random.choice([0, 0.25], rows, p=[0.9, 0.1]),
        dose=100,
        lot=table.treatment.map({"T": "L-204", "R": "88123"}),
        dosed=pd.Timestamp("2025-03-01") + pd.to_timedelta(table.index % 11, "D"),
        comment=None,
        **{name: random.normal(70, 9, rows), f"{name}2": per_subject(["north", "south", "west"])},
    )
    if "period" in table and seed % 2:
        more = stacked(table).merge(more.drop(columns=["AUC", "Cmax"]))
    study = prepare(more, "Cmax")
    assert_same(study, prepare(table, "Cmax"))
    assert study.reading.warnings == ()
