"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
from collections import Counter
from itertools import islice

from replicatebe._errors import InputError
from replicatebe._findings import Findings, option, quoted, warning
from replicatebe.io.cells import is_number
from replicatebe.io.header import SEARCHED, FileRow, find_header, known_names, note_preamble
from replicatebe.io.limits import MAX_LINE_BYTES, check_bytes, check_cells, check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def decode(content: bytes, encoding: str | None, findings: Findings) -> str:
    """Give the text of a whole file."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if marked:
        findings.note("encoding", f"A byte-order mark shows {marked.removesuffix('-sig').upper()}.")
    elif not encoding:
        for name, zeros in (("utf-16-le", content[1:400:2]), ("utf-16-be", content[:400:2])):
            if zeros.count(0) > 0.6 * len(zeros):
                marked = name
                findings.note("encoding", f"The text is {name.upper()}, without a byte-order mark.")
    decoded = decode_as(content, marked or encoding, findings)
    if "\0" in decoded or decoded.lstrip().startswith(("<?xml", "<!DOCTYPE", "<html", "%PDF")):
        findings.refuse(
            "This is not delimited text, nor an Excel, SAS or SPSS file. Save the table as CSV "
            "or .xlsx."
        )
    return decoded.lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z


def decode_as(content: bytes, encoding: str | None, findings: Findings) -> str:
    """Decode by a known encoding; without one as UTF-8, or else with a warning as Windows-1252."""
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        findings.refuse(f"{option('encoding')} is {quoted(encoding)}; use a name such as cp1252.")
    except ValueError as error:
        if encoding:
            findings.refuse(
                f"The text is not valid {encoding} ({error}). Save it again as UTF-8, or name its "
                f"encoding with {option('encoding')}."
            )
    # Numbers and design are ASCII in every Windows code page, so only labels can suffer.
    message = (
        "The text is not UTF-8, and was read as Windows-1252. If labels look wrong, name the "
        f"code page with {option('encoding')}."
    )
    findings.append(warning("encoding-assumed", message))
    return content.decode("cp1252", errors="backslashreplace")


SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_LONGEST_SAMPLE = 50_000  # characters of a line that are looked at to find separator and header


def split(content: str, findings: Findings) -> tuple[FileRow, list[FileRow], str]:
    """Give the header, the rows below it that are not empty, and the separator."""
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    check_size(content.count("\n") - SEARCHED, 0)
    lines = content.split("\n")
    check_bytes("A line", max(map(len, lines)), MAX_LINE_BYTES)
    filled = ((n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;|"\xa0'))
    sample = [(n, line[:_LONGEST_SAMPLE]) for n, line in islice(filled, SEARCHED)]
    if not sample:
        findings.refuse("The file is empty.")
    trials = {
        separator: [(n, next(csv.reader(*_dialect([line], separator)), [])) for n, line in sample]
        for separator in SEPARATORS
    }
    separator = max(trials, key=lambda each: _promise(trials[each], each))
    if separator != ",":
        findings.note("separator", f"Columns are separated by {SEPARATORS[separator]}.")
    top = trials[separator]
    place = find_header(top)
    note_preamble(top[:place], top[place], findings)
    header, *rows = _records(lines, top[place][0], separator)
    return header, rows, separator


def _dialect(lines: list[str], separator: str) -> tuple[list[str], type[csv.Dialect]]:
    class Dialect(csv.excel):
        delimiter = separator
        skipinitialspace = True

    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    return [line + "\n" for line in lines], Dialect


def _promise(rows: list[FileRow], separator: str) -> tuple[int, ...]:
    """Rank a separator: by the header that it reveals, then by how even its rows are."""
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
    width, even = widths.most_common(1)[0] if widths else (0, 0)
    named = [len(cells) for _, cells in rows if known_names(cells) >= 2]
    fits = even > 1 and any(width - count in (0, 1) for count in named)
    # Spaces also cut up titles and labels, so they count only when nothing else will do.
    plain = separator != " "
    # Decimal commas cut a row into pieces that are no numbers, and still hold the true separator.
    headed = any(
        len(cells) == width and not any(is_number(cell) or ";" in cell for cell in cells)
        for _, cells in rows
    )
    most = 2 * even > len(rows)
    return fits, plain and bool(named), most and headed, most and plain, bool(named), even


def _records(lines: list[str], start: int, separator: str) -> list[FileRow]:
    body, dialect = _dialect(lines[start - 1 :], separator)
    check_cells(sum(line.count(separator) for line in body))
    reader = csv.reader(body, dialect)
    rows: list[FileRow] = []
    number = start
    try:
        for cells in reader:
            end = start + reader.line_num
            # A quoted entry may run over several lines, but not over whole rows.
            if rows and end > number + 1:
                swallowed = body[number - start + 1 : end - start]
                if any(line.count(separator) >= len(rows[0][1]) - 1 for line in swallowed):
                    raise csv.Error("it runs on into the next rows")
            if "".join(cells).strip():
                rows.append((number, cells))
            number = end
    except csv.Error as error:
        raise InputError(
            f"An entry in row {number} cannot be read: {error}. Look for a quotation mark that "
            "is opened and not closed."
        ) from error
    if not rows:
        raise InputError("The file is empty.")
    return rows
