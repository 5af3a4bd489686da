"""The nca command."""

import json
import shutil

import pytest

import replicatebe as rbe
from replicatebe._files import shipped

STUDY = shipped("datasets") / "concentrations.csv"


def test_flags_are_the_options(command):
    status, printed, _ = command(
        "nca", STUDY, "--json", "--auc", "linear-up-log-down", "--blq", "drop-embedded",
        "--partial", "0-2", "--partial", "2-12.5", "--slopes", "7:3=8-25", "--slopes", "8=none",
        "--predose", "drop", "--baseline", "--nd", "blq", "--time", "nominal time",
    )  # fmt: skip
    expected = rbe.nca(
        rbe.read(STUDY), auc="linear-up-log-down", blq="drop-embedded", partial=[(0, 2), (2, 12.5)],
        slopes={("7", 3): (8, 25), "8": None}, predose="drop", baseline=True, nd="blq",
        time="nominal time",
    )  # fmt: skip
    assert (status, json.loads(printed)) == (0, expected.to_dict())


def test_steady_state_from_numbered_samples(command, tmp_path):
    (path := tmp_path / "wide.csv").write_text("subject,C1,C2,C3\n1,2,6,2\n")
    flags = ["--nominal-time", "48,49,52", "--dose-time", 48, "--tau", 4, "--verbose"]
    status, printed, _ = command("nca", path, *flags)
    assert status == 0
    assert printed.splitlines()[3].split() == ["1", "6", "49", "16", "2", "2", "100"]


def test_the_written_table_gives_the_same_verdict(command, tmp_path):
    assert command("nca", STUDY, "--output", tmp_path / "pk.csv")[0] == 0
    tables = rbe.read(tmp_path / "pk.csv"), rbe.nca(rbe.read(STUDY)).table
    written, direct = (rbe.assess(table, {"Cmax": "fda-hvd"})["Cmax"] for table in tables)
    assert (written.ratio, written.howe_bound) == (direct.ratio, direct.howe_bound)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--partial", "72"], "START-END"),
        (["--slopes", "8-24"], "name the profile"),
        (["--output", "pk.xlsx"], "must end in .csv"),
        (["--output", "study.csv"], "the study's own data"),
    ],
)
def test_bad_flags(flags, message, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STUDY, "study.csv")
    status, printed, errors = command("nca", "study.csv", *flags)
    assert (status, printed) == (2, "")
    assert message in errors
    assert (tmp_path / "study.csv").read_bytes() == STUDY.read_bytes()
