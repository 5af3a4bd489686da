"""SAS and SPSS files that their reader would misread, or blame on damage."""

import struct
from pathlib import Path

import numpy as np
import pyreadstat
import pytest
from made_up import assert_same, clean, faulty, notes, refusal, with_gaps

from replicatebe._errors import InputError
from replicatebe.analysis.plan import prepare
from replicatebe.data.source import read

NAMES = ["SUBJ", "SEQ", "PER", "TRT", "AUCT", "CMAX"]


def transport(path, table, **settings):
    pyreadstat.write_xport(table, str(path), **settings)
    return path.read_bytes()


def test_cport_is_named():
    with pytest.raises(InputError, match=r"CPORT file.*XPORT engine"):
        faulty("cport.xpt")


@pytest.mark.parametrize("encoding", [None, "latin-1", "cp1252", "iso8859_15"])
def test_text_in_a_code_page(encoding):
    study = prepare(faulty("micro-sign.xpt", encoding=encoding), "CMAX")
    assert "The unit is '\xb5g/L'" in notes(study)
    assert len(study.reading.warnings) == (encoding is None)


@pytest.mark.parametrize(("encoding", "message"), [("utf-8", "not valid"), ("win", "use a name")])
def test_a_wrong_encoding_is_named(encoding, message):
    with pytest.raises(InputError, match=message):
        faulty("micro-sign.xpt", encoding=encoding)


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("records", [1, 2, 5])
def test_a_transport_file_cut_between_its_records(version, records, tmp_path):
    path = tmp_path / "pk.xpt"
    content = transport(path, clean().set_axis(NAMES, axis=1), file_format_version=version)
    path.write_bytes(content[: -80 * records])
    with pytest.raises(InputError, match="cut short after row"):
        read(path)


def test_rows_that_sas_deleted_stay_deleted(published_file):
    assert len(read(published_file("deleted-rows.sas7bdat"))) == 32


def assert_special_missing_is_asked_about(path):
    data = read(path)
    assert "special missing values: '.B' in row 6 (subject 2, period 2)" in refusal(data)
    study = prepare(data, "Cmax", exclude=".B")
    assert_same(study)
    assert study.reading.excluded[0].value == ".B"


def test_a_special_missing_value_in_a_transport_file(tmp_path):
    path = tmp_path / "pk.xpt"
    content = transport(path, with_gaps())
    before, _, after = content.rpartition(b"." + bytes(7))
    path.write_bytes(before + b"B" + bytes(7) + after)
    assert_special_missing_is_asked_about(path)


def test_a_special_missing_value_in_a_sas_data_set(tmp_path):
    content = bytearray(Path(__file__).with_name("with_gaps.sas7bdat").read_bytes())
    at = content.index(struct.pack("<d", with_gaps().AUC[5])) + 8
    content[at : at + 8] = bytes([0, 0, 0, 0, 0, 0xFC, 0xFF, 0xFF])  # SAS's NaN for .B
    (tmp_path / "pk.sas7bdat").write_bytes(content)
    assert_special_missing_is_asked_about(tmp_path / "pk.sas7bdat")


@pytest.mark.parametrize("label", ["BLQ", "Below the limit of quantification", "Sample lost"])
def test_a_labelled_missing_code_of_spss(label, tmp_path):
    pyreadstat.write_sav(
        with_gaps().fillna(-9),
        str(tmp_path / "pk.sav"),
        variable_value_labels={"Cmax": {-9: label}},
        missing_ranges={"Cmax": [{"lo": -99, "hi": -1}]},
    )
    data = read(tmp_path / "pk.sav")
    if label == "Sample lost":
        assert "In column 'Cmax', '-9 (Sample lost)' means missing" in notes(prepare(data, "Cmax"))
    else:
        assert f"below the limit of quantification: '{label}' in row 6" in refusal(data)
    assert_same(prepare(data, "Cmax", exclude=None if label == "Sample lost" else label))


def test_a_bad_date_in_an_unused_column(tmp_path):
    table = with_gaps().assign(DOSEDT=np.linspace(2e4, 9e9, 30))
    transport(tmp_path / "pk.xpt", table, variable_format={"DOSEDT": "DATE9."})
    study = prepare(read(tmp_path / "pk.xpt"), "Cmax")
    assert_same(study)
    assert "A date is out of range" in notes(study)


def test_no_temporary_folder_is_needed(tmp_path, monkeypatch):
    # The reader's process imports this, which makes every temporary file fail, even for root.
    (tmp_path / "sitecustomize.py").write_text("import tempfile; tempfile.tempdir = __file__")
    monkeypatch.syspath_prepend(tmp_path)
    transport(tmp_path / "pk.xpt", with_gaps())
    assert_same(prepare(read(tmp_path / "pk.xpt"), "Cmax"))
