"""Randomisation lists."""

import collections
import hashlib
import subprocess
import sys

import pandas as pd
import pytest
from scipy import stats

import replicatebe as rbe


def test_every_block_and_group_is_balanced():
    table = rbe.randomise("ABC|BCA|CAB", 39, seed=7, block=6, groups=2)
    assert list(table.columns) == ["subject", "sequence", "group"]
    assert list(table["subject"]) == list(range(1, 40))
    assert list(table["group"]) == [1] * 21 + [2] * 18
    for _, group in table.groupby("group"):
        for start in range(0, len(group), 6):
            block = group["sequence"][start : start + 6]
            assert list(block.value_counts()) == [len(block) // 3] * 3


def test_every_order_of_a_block_is_as_likely():
    letters = "".join(rbe.randomise("parallel", 24_000, seed=1)["sequence"])
    orders = collections.Counter(letters[start : start + 4] for start in range(0, len(letters), 4))
    assert len(orders) == 6
    assert stats.chisquare(list(orders.values())).pvalue > 1e-3


def test_a_list_can_be_made_by_hand_as_the_manual_says():
    lots = {hashlib.sha256(f"7:{k}".encode()).hexdigest(): ["AB", "BA"][k % 2] for k in range(12)}
    table = rbe.randomise("AB|BA", 12, seed=7, block=12)
    assert list(table.columns) == ["subject", "sequence"]
    assert list(table["sequence"]) == [lots[lot] for lot in sorted(lots)]
    assert not table.equals(rbe.randomise("AB|BA", 12, seed=8, block=12))


def test_the_command_writes_the_same_list(tmp_path):
    flags = ["--design", "ABAB|BABA", "-n", "30", "--seed", "7", "--groups", "18,12"]
    path = tmp_path / "list.csv"
    subprocess.run(
        [sys.executable, "-m", "replicatebe", "randomise", *flags, "-o", path], check=True
    )
    assert pd.read_csv(path).equals(rbe.randomise("ABAB|BABA", 30, seed=7, groups=[18, 12]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 25}, "use 24 or 26"),
        ({"block": 3}, "use 2 or 4"),
        ({"groups": 13}, "at most 12 groups"),
        ({"groups": [12, 10]}, "have 22 subjects"),
        ({"groups": [13, 11]}, "cannot share equally"),
        ({"design": "AB"}, "two or more different"),
        ({"design": "AB|AB"}, "two or more different"),
        ({"design": "=A|BA"}, "sequences of letters"),
        ({"design": "AB|BAB"}, "different lengths"),
        ({"seed": -1}, "seed"),
    ],
)
def test_what_cannot_be_balanced_is_refused(changes, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.randomise(**{"design": "AB|BA", "n": 24, "seed": 1} | changes)
