"""Excel workbooks: which sheet holds the study, and its rows."""

import io
import zipfile
from typing import Any

from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, quoted, warning
from replicatebe.io import limits
from replicatebe.io.binary import unpack, unreadable
from replicatebe.io.cells import text
from replicatebe.io.header import SEARCHED, FileRow, find_header, known_names, note_preamble
from replicatebe.io.headings import ANALYTE, KNOWN, key

_MOST_RETRIED = 12  # sheets, each of which then costs a process


def read_workbook(
    content: bytes, sheet: str | None, findings: Findings
) -> tuple[FileRow, list[FileRow]]:
    """Give the header of the study's sheet, and the rows below it that are not empty."""
    if content.startswith(b"PK"):
        _check_unpacked_size(content)
    book = _every_sheet(content, findings) if sheet is None else _some_sheets(content, [sheet])
    if not book["sheets"]:
        findings.refuse(
            f"There is no sheet {quoted(sheet)}. Choose among {listing(book['names'])} with "
            f"{option('sheet')}."
        )
    sheets = {
        name: rows
        for name, contents in book["sheets"].items()
        if (rows := [row for row in enumerate(contents["rows"], 1) if any(map(text, row[1]))])
    }
    if not sheets:
        findings.refuse("The workbook is empty." if sheet is None else "The sheet is empty.")

    def named(name: str) -> str:
        return quoted(name) + " (hidden)" * (name in book["hidden"])

    candidates = _candidates(sheets, book["hidden"])
    if len(candidates) > 1:
        findings.refuse(
            f"Several sheets may hold the study: {listing(candidates, named)}. Choose one, as in "
            f"{option('sheet', candidates[0])}."
        )
    name = candidates[0]
    others = [each for each in book["names"] if each != name]
    findings.note(
        "sheet",
        f"Sheet {named(name)} was read"
        + (f", and not {listing(others, named)}." if others else "."),
    )
    rows = sheets[name]
    place = find_header(rows[:SEARCHED])
    note_preamble(rows[:place], rows[place], findings)
    _fill_merges(book["sheets"][name], rows[place], findings)
    return rows[place], rows[place + 1 :]


def _some_sheets(content: bytes, names: list[str] | None) -> dict[str, Any]:
    wanted = None if names is None else [name.strip().casefold() for name in names]
    return unpack(content, "workbook", sheets=wanted)


def _every_sheet(content: bytes, findings: Findings) -> dict[str, Any]:
    """Read all the sheets; if that fails, each alone, since a sheet of notes may be to blame."""
    try:
        return _some_sheets(content, None)
    except InputError as error:
        first_error = error
    book = _some_sheets(content, [])
    if not 1 < len(book["names"]) <= _MOST_RETRIED:
        raise first_error
    failed = []
    for name in book["names"]:
        try:
            book["sheets"] |= _some_sheets(content, [name])["sheets"]
        except InputError:
            failed.append(name)
    visible = (contents for name, contents in book["sheets"].items() if name not in book["hidden"])
    if not failed or not any(_names_design(contents["rows"]) for contents in visible):
        raise InputError(f"{first_error} If another sheet holds the study, say {option('sheet')}.")
    message = (
        "Sheet {sheets:list} is too large or damaged, perhaps by a stray cell far out, and "
        f"was passed over. Check that it does not hold the study, and say {option('sheet')}."
    )
    findings.append(warning("sheet-unreadable", message, sheets=failed))
    return book


def _names_design(rows: list[list[Any]]) -> bool:
    return any(known_names(cells) >= 2 for cells in rows[:SEARCHED])


def _candidates(sheets: dict[str, list[FileRow]], hidden: list[str]) -> list[str]:
    """List the sheets that may hold the study. A hidden one never wins over one that is seen."""
    headed = [name for name, rows in sheets.items() if _names_design([row[1] for row in rows])]
    if set(headed) - set(hidden):
        return headed
    return [name for name in sheets if name not in hidden] + headed or list(sheets)


def _check_unpacked_size(content: bytes) -> None:
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise unreadable("workbook", str(error)) from error
    limits.check_bytes("Unpacked, the workbook", size, limits.MAX_UNPACKED_BYTES)


def _fill_merges(sheet: dict[str, Any], header: FileRow, findings: Findings) -> None:
    """Repeat a merged label down its rows. A merged measurement is never repeated."""
    rows, (start, names) = sheet["rows"], header
    filled = set()
    for (top, column), (bottom, _) in sheet["merges"]:
        if start <= top < bottom and column < len(names):
            name = text(names[column])
            if key(name) in KNOWN or key(name) in ANALYTE:
                for cells in rows[top + 1 : bottom + 1]:
                    cells[column] = rows[top][column]
                filled.add(name)
    if filled:
        findings.note(
            "merged-cells", f"Merged cells were filled down in {listing(sorted(filled))}."
        )
