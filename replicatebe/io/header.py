"""From the rows of a file to the rows of its table: the header, and what lies around it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from replicatebe._errors import EmptyTableError, InputError
from replicatebe._findings import Findings, cited, listing, quoted, warning
from replicatebe.io.cells import is_number, text
from replicatebe.io.cells import number as as_number
from replicatebe.io.headings import KNOWN, key

FileRow = tuple[int, list[Any]]  # the file's row number, and the cells

SEARCHED = 200  # the header is looked for among this many rows that are not empty


def known_names(cells: Sequence[object]) -> int:
    """Count the design columns that a row names."""
    return len({key(text(cell)) for cell in cells} & KNOWN)


def is_comment(cells: Sequence[object]) -> bool:
    return bool(cells) and text(cells[0]).startswith("#")


def _filled(cells: Sequence[object]) -> list[str]:
    return [word for word in map(text, cells) if word]


def find_header(rows: list[FileRow]) -> int:
    """Give the position of the header among the first rows, none of them empty."""
    scores = [(min(known_names(cells), 3), not is_comment(cells)) for _, cells in rows]
    if max(scores)[0] >= 2:
        # A header may itself start with '#', but any other header is more likely.
        ranks = [(count >= 2, plain, count) for count, plain in scores]
        return ranks.index(max(ranks))
    # The user's own names: take the first row that is about as full as the table is.
    widths = {
        position: len(_filled(cells))
        for position, (_, cells) in enumerate(rows)
        if not is_comment(cells)
    }
    if not widths:
        raise InputError("There are only comments, and no table.")
    usual = max(Counter(widths.values()).items(), key=lambda item: item[::-1])[0]
    position = next(
        position for position, width in widths.items() if width >= max(usual - 1, min(usual, 2))
    )
    # Sampling times may head the columns, beside a name such as Subject.
    entries = filter(is_number, _filled(rows[position][1]))
    numbers = [as_number(word) or as_number(word, ",") or 0 for word in entries]
    is_schedule = len(numbers) >= 6 and numbers == sorted(set(numbers))
    if numbers and not scores[position][0] and not is_schedule:
        raise InputError(
            f"No header was found: row {rows[position][0]} starts the table and already holds "
            "numbers. Put a row of column names above it, such as subject, sequence, period, "
            "treatment, AUC."
        )
    return position


def note_preamble(rows: list[FileRow], header: FileRow, findings: Findings) -> None:
    """Record the rows above the header, and refuse any that look like data."""
    width = len(_filled(header[1]))
    for number, cells in rows:
        words = _filled(cells)
        if not is_comment(cells) and len(words) == width > 2 and sum(map(is_number, words)) > 1:
            findings.fault(
                f"Row {number} looks like data, but the header is below it, in row {header[0]}. "
                "Move the header up, or start the row with # if it is a title."
            )
            break
    if rows:
        findings.note(
            "preamble", f"The header is in row {header[0]}; the rows above it were skipped."
        )


def table_rows(
    header: FileRow, rows: list[FileRow], findings: Findings
) -> tuple[list[str], list[FileRow]]:
    """Give the column names, and the rows of data with one cell for each name."""
    names = [text(cell) for cell in header[1]]
    rows = _without_remarks(names, rows, findings)
    if not rows:
        raise EmptyTableError(f"There are no rows of data below the header in row {header[0]}.")
    if _has_row_names(names, rows):
        names.insert(0, "")
        findings.note("row-names", "The first column has no name, and was taken as R's row names.")
    width = len(names)
    named = max(position for position, name in enumerate(names) if name) + 1 if any(names) else 0
    design = max(
        (position + 1 for position, name in enumerate(names) if key(name) in KNOWN), default=0
    )
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    ragged, short = [], []
    for number, cells in rows:
        if len(cells) == width == named:
            continue
        # A row that stops after its design has no value that could have slid sideways.
        odd = len(cells) > named and len(cells) != usual and _may_be_split(cells[design:])
        if odd or any(map(text, cells[width:])) or design < len(cells) < named:
            ragged.append((number, len(cells)))
        elif len(cells) < named:
            short.append(number)
        cells[:] = [*cells, *[""] * (width - len(cells))][:width]
    if ragged:
        findings.fault(
            f"The header in row {header[0]} has {named} columns, but "
            f"{listing(ragged, lambda case: 'row {} has {}'.format(*case))}. Give every row one "
            "entry for each column, with '.' for a missing value and quotes around an entry "
            "that holds the separator, such as a decimal comma."
        )
    if unnamed := [number for number, cells in rows if any(map(text, cells[named:]))]:
        message = (
            "There are entries to the right of the last named column, in row {rows}. Check that "
            "no values have slid sideways."
        )
        findings.append(warning("unnamed-entries", message, cited(unnamed)))
    if short:
        message = "Some rows end early, and their values were taken as missing: {rows}."
        findings.append(warning("short-rows", message, cited(short)))
    findings.stop_at_faults()
    return names, rows


def _may_be_split(cells: list[Any]) -> bool:
    """Tell whether two neighbours could be the halves of a number with a bare decimal comma."""
    return any(
        text(left).isdecimal() and text(right).isdecimal() for left, right in pairwise(cells)
    )


def _has_row_names(names: list[str], rows: list[FileRow]) -> bool:
    """Recognise R's write.table, whose header is one cell short and whose rows count upwards."""
    if any(len(cells) != len(names) + 1 for _, cells in rows):
        return False
    first = [text(cells[0]) for _, cells in rows]
    counter = all(map(str.isdecimal, first)) and len(set(first)) == len(first)
    # Without this, a parallel study with bare decimal commas would pass for one.
    return counter and not all(text(cells[-1]).isdecimal() or not cells[-1] for _, cells in rows)


def _without_remarks(names: list[str], rows: list[FileRow], findings: Findings) -> list[FileRow]:
    """Take out comments, repeats of the header, and notes under the table."""
    skipped, marked, data = [], [], []
    for row in rows:
        cells = row[1]
        first = text(cells[0])
        if first.startswith("#"):
            words = _filled(cells)
            if len(words) < min(len(names), 3) or not any(map(is_number, words[1:])):
                skipped.append(row[0])
                continue
            marked.append(row[0])
        if first == names[0] and list(map(text, cells)) == names:
            skipped.append(row[0])
        else:
            data.append(row)
    while data and len(names) > 2 and _is_footnote(data[-1][1]):
        number, cells = data.pop()
        findings.note(
            "footnote", f"Row {number} was skipped as a footnote: {quoted(text(cells[0]))}."
        )
    if 0 < len(marked) < len(data):
        findings.fault(
            f"Row {listing(marked, str)} starts with # but holds data, so it may be commented out "
            "or a subject's id. Delete the row, or delete the #."
        )
    if skipped:
        findings.note(
            "comments",
            f"Comments and repeated headers were skipped, in row {listing(skipped, str)}.",
        )
    return data


def _is_footnote(cells: list[Any]) -> bool:
    if not isinstance(cells[0], str) or len(_filled(cells)) != 1:
        return False
    # A row of data with the wrong separator is one cell as well, but starts with an id.
    return bool(re.match(r"\W*[^\W\d_]{2,}\b", cells[0])) and not re.search(r"[;,|\t]\d", cells[0])
