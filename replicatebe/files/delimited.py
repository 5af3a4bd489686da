"""Delimited text: its separator and its rows."""

import csv
from collections import Counter
from itertools import islice

from replicatebe._errors import InputError
from replicatebe.files.findings import Findings
from replicatebe.files.header import SEARCHED, FileRow, find_header, known_names, note_preamble
from replicatebe.files.limits import MAX_LINE_BYTES, check_bytes, check_cells, check_size
from replicatebe.files.numbers import is_number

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
        findings.notes.append(f"Columns are separated by {SEPARATORS[separator]}.")
    top = trials[separator]
    at = find_header(top)
    note_preamble(top[:at], top[at], findings)
    header, *rows = _records(lines, top[at][0], separator)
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
    fits = even > 1 and any(width - own in (0, 1) for own in named)
    # Spaces also cut up titles and labels, so they count only when nothing else will do.
    plain = separator != " "
    headed = any(len(cells) == width and not any(map(is_number, cells)) for _, cells in rows)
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
