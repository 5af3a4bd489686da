"""What our writers refuse to replace, and how a transport file names its contents."""

import shutil
import sys
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import replicatebe as rbe
from replicatebe._files import require_writable, shipped
from replicatebe.engine.runtime import interpreter
from replicatebe.io.writing import write_csv, write_xpt

TABLE = pd.DataFrame({"AVAL": [1.0]})
WRITERS = {
    "pk.csv": rbe.write_data,
    "pk.xpt": rbe.write_data,
    "pk.html": rbe.write_report,
    "table.csv": lambda _, path: write_csv(TABLE, path),
    "later.csv": lambda _, path: require_writable(path),
}


@pytest.fixture(scope="module")
def result():
    return rbe.assess(rbe.datasets.load("crossover"), {"AUC": "ema"})


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("since", ["untouched", "edited", "moved"])
def test_no_file_that_was_read_is_replaced(name, since, tmp_path, monkeypatch):
    path = tmp_path / name
    monkeypatch.chdir(tmp_path)
    first = shutil.copyfile(shipped("datasets") / "crossover.csv", "a" * (since == "moved") + name)
    data = rbe.read(first)
    merged = data.merge(data[["subject"]].drop_duplicates().assign(note=""))
    merged.attrs.clear()
    Path(first).rename(path)
    if since == "edited":
        path.write_text("corrected since")
    content = path.read_bytes()
    with pytest.raises(rbe.InputError, match="the study's own data"):
        WRITERS[name](rbe.assess(merged, {"AUC": "ema"}), path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (content, [path])


def test_a_file_that_was_only_written_is_replaced(result, tmp_path):
    rbe.write_data(result, tmp_path / "read.csv")
    rbe.read(tmp_path / "read.csv")
    for _ in range(2):
        rbe.write_data(result, tmp_path / "same.csv")


@pytest.mark.parametrize("name", WRITERS)
def test_a_read_only_file_is_kept(name, result, tmp_path):
    path = tmp_path / name
    path.write_text("signed")
    path.chmod(0o444)
    with pytest.raises(rbe.InputError, match="it is read-only"):
        WRITERS[name](result, path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("signed", [path])


@pytest.mark.parametrize("code", [5, 32])
def test_a_file_that_is_open_on_windows_is_to_be_closed(code, tmp_path, monkeypatch):
    def in_use(*_):
        error = PermissionError(13, "Access is denied")
        error.winerror = code
        raise error

    path = tmp_path / "pk.csv"
    monkeypatch.setattr(Path, "replace", in_use)
    with pytest.raises(rbe.InputError, match="may be written to"):
        write_csv(TABLE, path)
    path.write_text("earlier")
    with pytest.raises(rbe.InputError, match="close it"):
        write_csv(TABLE, path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])


@pytest.mark.parametrize(
    ("stem", "data_set", "is_reported"),
    [("adpp", "ADPP", False), ("study-101_pk", "STUDY_10", True), ("étude", "ETUDE", True)],
)
def test_a_data_set_with_another_name_is_reported(
    stem, data_set, is_reported, result, tmp_path, caplog
):
    path = tmp_path / f"{stem}.xpt"
    rbe.write_data(result, path)
    about = pyreadstat.read_xport(path, metadataonly=True)[1]
    assert (about.table_name, about.file_label) == (data_set, "Pharmacokinetic values as analysed")
    assert about.column_names_to_labels["PARAM"] == "Endpoint"
    assert (f"is named {data_set}" in caplog.text) == is_reported


def test_names_and_labels_are_ascii(tmp_path):
    names = ["Größe", "dose (µg)", "体重", "é" * 50]
    write_xpt(pd.DataFrame([[1.0] * 4], columns=names), {}, tmp_path / "pk.xpt")
    about = pyreadstat.read_xport(tmp_path / "pk.xpt", metadataonly=True)[1]
    assert about.column_names == ["GROSSE", "DOSE__UG", "X_U4F53_", "E" * 8]
    assert about.column_labels == ["Grosse", "dose (ug)", r"\u4f53\u91cd", "e" * 40]


def test_helper_processes_start_with_a_path_object_in_sys_path(result, tmp_path, monkeypatch):
    rbe.write_data(result, tmp_path / "pk.xpt")
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    assert len(rbe.read(tmp_path / "pk.xpt"))
    with interpreter._launch() as process:
        process.kill()
