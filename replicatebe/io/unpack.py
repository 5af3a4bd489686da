"""A script that reads an Excel, SAS or SPSS file and prints its cells as JSON.

The readers are native code. A damaged file can crash them, and one stray cell in a sheet's far
corner makes them ask for gigabytes, so they run in a process of their own with capped memory.
This file imports nothing from the package, so that it starts quickly.
"""

import contextlib
import io
import json
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree


class TooLargeError(Exception):
    """Carries the rows and columns of a table with too many cells."""


def workbook(content: bytes, request: dict[str, Any]) -> dict[str, Any]:
    """Give each worksheet's rows and merged ranges, or only the wanted sheets'."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    worksheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in worksheets]
    hidden = [each.name for each in worksheets if each.visible != SheetVisibleEnum.Visible]
    sheets, cells = {}, 0
    for name in names:
        if request["sheets"] is not None and name.strip().casefold() not in request["sheets"]:
            continue
        sheet = book.get_sheet_by_name(name)
        height, width = (last + 1 for last in sheet.end or (0, 0))
        cells += height * width
        if cells > request["cells"]:
            raise TooLargeError(-(-cells // width), width)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        for row, column, entry in _failed_formulas(content, name):
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = entry
        sheets[name] = {"rows": rows, "merges": sheet.merged_cell_ranges or []}
    return {"names": names, "hidden": hidden, "sheets": sheets}


def _failed_formulas(content: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Find an .xlsx sheet's error cells and uncalculated formulas, which calamine leaves blank."""
    if not content.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" not in archive.namelist():
        return
    listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    attributes = next(each.attrib for each in listed if each.get("name") == sheet)
    link = next(value for name, value in attributes.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if not any(sign in xml for sign in (b't="e"', b"</f>", b":f>")):
        return
    for _, cell in ElementTree.iterparse(io.BytesIO(xml)):
        if cell.tag.endswith("}row"):
            cell.clear()
        if not cell.tag.endswith("}c") or "r" not in cell.attrib:
            continue
        value = cell.findtext("{*}v")
        uncalculated = cell.find("{*}f") is not None and not value and cell.get("t") != "str"
        if cell.get("t") == "e" or uncalculated:
            letters = cell.attrib["r"].rstrip("0123456789")
            column = sum(
                26**power * (ord(letter) - 64) for power, letter in enumerate(letters[::-1])
            )
            row = int(cell.attrib["r"][len(letters) :])
            yield row - 1, column - 1, value or "uncalculated formula"


def data_set(content: bytes, request: dict[str, Any]) -> dict[str, Any]:
    """Give the variables of a SAS or SPSS file, each with its entries and what is said of them."""
    import pyreadstat

    def read(**settings: Any) -> Any:
        reader = getattr(pyreadstat, f"read_{request['kind']}")
        if request["kind"] != "xport":
            settings["user_missing"] = True
        source = io.BytesIO(content)
        return reader(source, encoding=request["encoding"], output_format="dict", **settings)

    width = len(read(metadataonly=True)[1].column_names)
    most = min(request["rows"], request["cells"] // max(width, 1))
    dates_as_numbers = False
    try:
        columns, about = read(row_limit=most + 1)
    except (OverflowError, ValueError):  # a date that Python cannot hold
        dates_as_numbers = True
        columns, about = read(row_limit=most + 1, disable_datetime_conversion=True)
    variables = [
        {
            "name": name,
            "entries": list(entries),
            "label": about.column_names_to_labels.get(name),
            "width": about.variable_storage_width[name],
            "value_labels": list(about.variable_value_labels.get(name, {}).items()),
            "missing_ranges": [(r["lo"], r["hi"]) for r in about.missing_ranges.get(name, [])],
            "special_missing": list(about.missing_user_values.get(name, [])),
        }
        for name, entries in columns.items()
    ]
    if variables and len(variables[0]["entries"]) > most:
        raise TooLargeError(most + 1, width)
    return {"variables": variables, "dates_as_numbers": dates_as_numbers}


def main() -> None:
    request = json.loads(sys.argv[1])
    if sys.platform != "win32":
        import resource

        for limit, size in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, request["memory"])):
            with contextlib.suppress(ValueError, OSError):  # a lower cap may be in force
                resource.setrlimit(limit, (size, size))
    read = workbook if request["kind"] == "workbook" else data_set
    try:
        answer = read(sys.stdin.buffer.read(), request)
    except TooLargeError as error:
        answer = {"size": error.args}
    except Exception as error:  # each reader has exceptions of its own
        answer = {"error": str(error) or type(error).__name__}
    sys.stdout.write(json.dumps(answer, default=str))


if __name__ == "__main__":
    main()
