"""Files of each format, as people and programs save them."""

import hashlib
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from made_up import (
    assert_same,
    assert_same_interval,
    changed,
    clean,
    notes,
    refusal,
    with_gaps,
)

from replicatebe._errors import InputError
from replicatebe._files import shipped
from replicatebe.analysis.plan import prepare
from replicatebe.data.source import read
from replicatebe.io import limits
from replicatebe.validation import cases

CSV = with_gaps().to_csv(index=False, na_rep=".", lineterminator="\n")
HEAD, BODY = CSV.split("\n", 1)
EUROPEAN = with_gaps().to_csv(index=False, sep=";", decimal=",", lineterminator="\n")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "study.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def unreadable(path, **options):
    with pytest.raises(InputError) as caught:
        read(path, **options)
    return str(caught.value)


TEXTS = {
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": f"Étude n° 12, µg\n{CSV}".encode("cp1252"),
    "CRLF": CSV.replace("\n", "\r\n") + "\x1a",
    "CR": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", " | "),
    "spaces": " " + CSV.replace(",", "   "),
    "spaces and decimal commas": EUROPEAN.replace(";\n", ";.\n").replace(";", " "),
    "padded": CSV.replace(",", "\xa0, "),
    "semicolons": f"sep=;\n{EUROPEAN}",
    "quoted decimal commas": with_gaps().to_csv(index=False, decimal=","),
    "thousands": with_gaps().assign(AUC=lambda t: t.AUC.map("{:,.2f}".format)).to_csv(),
    "title": f'Study 12; "fasting\n\nBy subject, period\n,,,,,\n{CSV}',
    "comments": f"# subject,period,sequence,treatment,x\n{HEAD}\n# dosed, 8 am\n{BODY}# end",
    "marked header": f"# {CSV}",
    "units": f"{HEAD}\n,,,,h*ng/mL,ng/mL\n{BODY}",
    "dashes under the header": f"{HEAD}\n---,-,,-,[-],-\n{BODY}",
    "full-width": CSV.replace("TRTR", "\uff34\uff32TR").replace("5", "\uff15"),
    "two-line name": CSV.replace("Cmax", '"Cmax\n(ng/mL)"'),
    "empty rows": CSV.replace("\n", "\n\n , ,,,,\n"),
    "empty columns": "," + CSV.replace("\n", ",,\n,"),
    "repeated header": CSV.replace("\n5,TRTR,1", f"\n{HEAD}\n5,TRTR,1"),
    "footnote": f"{CSV}\nGenerated on 2024-01-02 by the laboratory\n",
    "R write.csv": with_gaps().to_csv(quoting=2, na_rep="NA"),
    "R write.table": with_gaps().to_csv(sep=" ", na_rep="NA", index_label=False),
    "# in ids": with_gaps()
    .assign(subject=lambda t: "#" + t.subject.astype(str))
    .to_csv(index=False),
    "row ends early": CSV + "3,TRTR,3\n",
}


@pytest.mark.parametrize("name", TEXTS)
def test_an_ordinary_file_gives_the_clean_result(name, saved):
    data = read(saved(TEXTS[name]))
    assert_same_interval(data)
    assert_same(prepare(data, "AUC"), prepare(with_gaps(), "AUC"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "The file is empty"),
        ("# nothing yet\n", "only comments"),
        (HEAD, "no rows of data"),
        (BODY, "No header was found: row 1"),
        (f"9,TRTR,1,T,1,2\n{CSV}", "Row 1 looks like data"),
        (CSV + "9,TRTR,1,T,48,2,51,3\n", "6 columns, but row 32 has 8"),
        (CSV + "9,TRTR,1,T,48,2,\n", "row 32 has 7"),
        (CSV + "9,TRTR,1,T,48.2\n", "row 32 has 5"),
        ("subject,treatment,PK\n1,T,48,2\n2,R,51,3\n", "row 2 has 4"),
        (CSV + "#9,TRTR,1,T,48.2,1\n", "Row 32 starts with # but holds data"),
        (CSV.replace("\n2,RTRT,1,R,", '\n2,RTRT,1,R,1,"'), "row 6 cannot be read"),
        (EUROPEAN + "9;TRTR;1;T;48.2;1\n", "mixed: '48.2' in row 32, column 'AUC'"),
        (CSV + '9,TRTR,1,T,"1,234",1\n', "'1,234' in row 32, column 'AUC' may have"),
        (b"\x1f\x8b\x08\x00\x00\x01", "not delimited text"),
        (b"\xff\xfea\x00b", "not valid utf-16"),
        (b"PK\x03\x04 cut short", "like an Excel workbook, but cannot be read"),
        (b"$FL2 cut short", "like an SPSS file, but cannot be read"),
    ],
    ids=lambda case: case[:20] if isinstance(case, str) else "bytes",
)
def test_what_cannot_be_read_is_explained(content, message, saved):
    assert message in unreadable(saved(content))


def test_bad_paths_and_options(tmp_path, saved):
    assert "Check the path" in unreadable(tmp_path / "absent.csv")
    assert "It is a folder" in unreadable(tmp_path)
    assert "takes the path" in unreadable(clean())
    assert "not a workbook" in unreadable(saved(CSV), sheet="PK")
    assert "use '.' or ','" in unreadable(saved(CSV), decimal=";")
    assert "a name such as cp1252" in unreadable(saved(CSV), encoding="windows")


@pytest.mark.parametrize(("entry", "thousands"), [("1,234", "."), ("1.234", ",")])
def test_the_decimal_option_settles_a_doubtful_number(entry, thousands, saved):
    path = saved(f"subject;treatment;PK\n1;T;{entry}\n2;R;987\n")
    assert "decimal=',' (--decimal \",\")" in unreadable(path)
    assert read(path, decimal=thousands).PK.tolist() == [1234, 987]
    assert read(path, decimal=entry[1]).PK.tolist() == [1.234, 987]


def test_a_code_page_is_reported_and_can_be_named(saved):
    path = saved(CSV.replace("\n1,", "\nŁ1,").encode("cp1250"))
    assert "Windows-1252" in prepare(read(path), "Cmax").reading.warnings[0]
    reading = prepare(read(path, encoding="cp1250"), "Cmax").reading
    assert (reading.warnings, reading.read_options) == ((), {"encoding": "cp1250"})


def test_entries_under_no_name_draw_a_warning(saved):
    data = read(saved(CSV.replace("\n", ",\n") + "9,TRTR,1,T,48,2,51\n"))
    assert "last named column, in row 32" in prepare(data, "Cmax").reading.warnings[0]


def test_ids_keep_their_spelling(saved):
    ids = ["01", "1", "1.1", "1.10", "1e3", "12345678901234567890", "NA"]
    assert read(saved("id,trt,PK\n" + "".join(f"{each},T,5\n" for each in ids))).id.tolist() == ids


def test_faults_cite_the_rows_of_the_file_even_after_filtering(saved):
    data = read(saved(f"# one\n\n{CSV}\n9,TRTR,1,T,BLQ,0\n"))
    for table in (data, data[data.subject != 2].sort_values("period")):
        assert "'0' in row 35 (subject 9, period 1)" in refusal(table)


def test_the_file_is_claimed_only_while_the_table_is_unchanged(saved):
    data = read(saved(EUROPEAN))
    study = prepare(data.copy(), "Cmax")
    assert study.reading.file == "study.csv"
    assert study.reading.sha256 == hashlib.sha256(EUROPEAN.encode()).hexdigest()
    assert "semicolons" in notes(study)
    assert "decimal comma" in notes(study)
    edited = data.copy()
    edited.loc[2, "Cmax"] += 1e-9
    renamed = data.rename(columns={"AUC": "Cmax", "Cmax": "AUC"})
    readings = [prepare(table, "Cmax").reading for table in (edited, renamed, data[1:])]
    assert {reading.file for reading in readings} == {None}
    assert len({study.reading.sha256, *(reading.sha256 for reading in readings)}) == 4


def test_a_csv_file_loads_no_other_reader(saved):
    code = (
        "import sys; from replicatebe import read;"
        "read(sys.argv[1]);"
        "print({'jax', 'scipy', 'pyreadstat', 'python_calamine'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, saved(CSV)], capture_output=True, text=True)
    assert done.stdout.strip() == "set()"


def cells(table):
    return [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]


def workbook(path, edit=lambda sheet: None, **others):
    book = openpyxl.Workbook()
    book.active.title = "PK"
    for row in [["Study 12", "fasting"], [], *cells(with_gaps())]:
        book.active.append(row)
    edit(book.active)
    for name, rows in others.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_xlsx_with_a_title_merged_ids_text_numbers_and_a_cover_sheet(tmp_path):
    def edit(sheet):
        sheet.merge_cells("A4:A7")
        sheet.merge_cells("F8:F9")  # a measurement is not filled down
        sheet["F4"] = str(sheet["F4"].value)

    data = read(workbook(tmp_path / "a.xlsx", edit, Cover=[["Read me"]]))
    assert_same_interval(data)
    study = prepare(data, "Cmax")
    assert study.reading.excluded[0].row == "9"
    assert "Sheet 'PK' was read, and not 'Cover'" in notes(study)


def test_several_study_sheets_are_asked_about(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Fed=cells(clean()))
    assert "'PK', 'Fed'. Choose one, as in sheet='PK' (--sheet PK)" in unreadable(path)
    assert "no sheet 'Fast'" in unreadable(path, sheet="Fast")
    assert_same(prepare(read(path, sheet="fed"), "Cmax"), prepare(clean(), "Cmax"))


def test_a_hidden_sheet_is_never_preferred_and_is_called_hidden(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Final=cells(clean().set_axis(list("abcdef"), axis=1)))
    book = openpyxl.load_workbook(path)
    book.active, book["PK"].sheet_state = 1, "hidden"
    book.save(path)
    assert "may hold the study: 'Final', 'PK' (hidden)" in unreadable(path)
    assert "Sheet 'PK' (hidden) was read" in notes(prepare(read(path, sheet="PK"), "Cmax"))


@pytest.mark.parametrize("cell", ["Z500000", "XFD1048576"])
def test_a_far_cell_on_another_sheet_spares_the_study(cell, tmp_path):
    path = workbook(tmp_path / "a.xlsx", Notes=[["Read me"]])
    book = openpyxl.load_workbook(path)
    book["Notes"][cell] = "end"
    book.save(path)
    study = prepare(read(path), "Cmax")
    assert_same(study)
    assert "Sheet 'Notes' is too large" in study.reading.warnings[0]


def test_failed_formulas_and_dates_do_not_pass_for_values(tmp_path):
    def edit(sheet):
        sheet["F4"], sheet["F5"], sheet["F6"] = "#DIV/0!", "=E5/2", pd.Timestamp("2024-03-01")

    message = refusal(read(workbook(tmp_path / "a.xlsx", edit)))
    for entry in ("'#DIV/0!' in row 4", "'uncalculated formula' in row 5", "'2024-03-01' in row 6"):
        assert entry in message


def test_xls_is_recognised_whatever_its_name(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("PK")
    for row, entries in enumerate(cells(with_gaps()), 2):
        for column, entry in enumerate(entries, 1):
            sheet.write(row, column, entry)
    book.save(tmp_path / "study.csv")
    data = read(tmp_path / "study.csv")
    assert_same_interval(data)
    assert data.index[0] == 4


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport_files(version, tmp_path):
    table = changed(with_gaps(), "Cmax", {5: 0}).astype({"Cmax": float})
    table.columns = ["SUBJ", "SEQ", "PER", "TRT", "AUCT", "CMAX"]
    path = tmp_path / "pk.xpt"
    pyreadstat.write_xport(table, str(path), file_format_version=version)
    data = read(path)
    assert "'0' in row 6" in refusal(data)
    assert_same(prepare(data, "Cmax", exclude=0))
    assert_same_interval(data.drop(index=6))
    content = path.read_bytes()
    path.write_bytes(content[:-100])
    assert "cut short" in unreadable(path)
    path.write_bytes(content + content[240:])
    assert "several data sets" in unreadable(path)


def test_a_sas_data_set():
    # with_gaps(), saved by pyreadstat as .sav and converted by the ReadStat 1.1.8 command.
    assert_same_interval(read(Path(__file__).with_name("with_gaps.sas7bdat")))


def test_spss_value_labels_and_missing_codes(tmp_path):
    table = with_gaps().fillna(-99).rename(columns={"treatment": "formulation"})
    table = table.assign(formulation=table.formulation.map({"T": 2, "R": 1}))
    pyreadstat.write_sav(
        table.assign(sequence=table.sequence + "   "),
        str(tmp_path / "a.sav"),
        variable_value_labels={"formulation": {1: "Reference", 2: "Test"}, "period": {1: "First"}},
        missing_ranges={"Cmax": [-99]},
    )
    data = read(tmp_path / "a.sav")
    assert_same_interval(data)
    assert prepare(data, "Cmax").reading.test == "Test"


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("MAX_FILE_BYTES", "The file is larger than the limit"),
        ("MAX_ROWS", "more rows than the limit of 5"),
        ("MAX_COLUMNS", "more columns than the limit of 5"),
        ("MAX_CELLS", "more cells than the limit of 5"),
    ],
)
def test_limits(limit, message, saved, monkeypatch):
    monkeypatch.setattr(limits, limit, 5)
    assert message in unreadable(saved(CSV))


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2**21))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    assert "Unpacked, the workbook is larger than the limit of 1 MiB" in unreadable(path)


@pytest.mark.parametrize(
    ("cell", "message"), [("Z500000", "more cells"), ("XFD1048576", "stray cell")]
)
def test_a_stray_cell_far_away_is_refused(cell, message, tmp_path):
    assert message in unreadable(
        workbook(tmp_path / "a.xlsx", lambda sheet: sheet.__setitem__(cell, 1))
    )


def test_every_published_study_reads_as_it_is(published_file):
    names = [entry["file"] for entry in cases.rows(shipped("validation"), "manifest.csv")]
    paths = [published_file(name) for name in names if name[0].isupper()]
    assert len(paths) >= 70
    for path in paths:
        data = read(path)
        separator = "\t" if path.name[0] in "PX" else ","
        plain = pd.read_csv(path, sep=separator, comment="#", na_values=".", skipinitialspace=True)
        assert data.iloc[:, -1].tolist() == pytest.approx(plain.iloc[:, -1].tolist(), nan_ok=True)
        response = data.columns[-1]
        study = prepare(data, response, logged={"var": True, "Var": False}.get(response))
        assert study.design.observations == plain.iloc[:, -1].count(), path.name
        assert (study.reading.file, study.reading.warnings) == (path.name, ())
