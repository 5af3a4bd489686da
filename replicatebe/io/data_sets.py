"""SAS and SPSS data sets: their text, their labels and their kinds of missing value."""

import string
from typing import Any

from replicatebe._errors import EmptyTableError
from replicatebe._findings import Findings, listing, quoted
from replicatebe.io.binary import UndecodedError, unpack, unreadable
from replicatebe.io.cells import BELOW_LIMIT, folded
from replicatebe.io.delimited import decode_as
from replicatebe.io.headings import ROLES, key

_RECORD = 80  # bytes; a transport file is padded with blanks to a whole number of these
_SPECIAL = frozenset((string.ascii_uppercase + "_").encode())  # SAS's .A to .Z, and ._


def read_data_set(
    content: bytes, kind: str, encoding: str | None, findings: Findings
) -> tuple[list[str], list[list[Any]], dict[str, str]]:
    """Give a SAS or SPSS file's names, columns and labels. Value labels replace the codes."""
    if kind == "xport":
        if content.count(b"HEADER RECORD*******MEMB") > 1:
            findings.refuse("The transport file holds several data sets. Export the study alone.")
        if len(content) % _RECORD:  # the reader would return the rows before the cut
            raise unreadable(kind, "it is cut short")
    data_set = _decoded(content, kind, encoding, findings)
    variables = data_set["variables"]
    if not variables or not variables[0]["entries"]:
        raise EmptyTableError("The data set has no rows of data.")
    if kind == "xport":
        _mend_transport(content, variables)
    if data_set["dates_as_numbers"]:
        findings.note(
            "dates-as-numbers", "A date is out of range, so all dates were read as numbers."
        )
    labels = {each["name"]: each["label"] for each in variables if each["label"]}
    columns = [_entries(each, findings) for each in variables]
    return [each["name"] for each in variables], columns, labels


def _decoded(content: bytes, kind: str, encoding: str | None, findings: Findings) -> dict[str, Any]:
    """Unpack a file in its own encoding; failing that, or on request, as a text file would be."""
    if encoding is None:
        try:
            return unpack(content, kind, encoding=None)
        except UndecodedError:
            pass

    def decoded(part: Any) -> Any:
        if isinstance(part, str) and not part.isascii():
            return decode_as(part.encode("latin-1"), encoding, findings)
        if isinstance(part, dict):
            return {name: decoded(value) for name, value in part.items()}
        return [decoded(each) for each in part] if isinstance(part, list) else part

    decode_as(b"    ", encoding, findings)  # an unknown name is an error even if all is ASCII
    return decoded(unpack(content, kind, encoding="ISO-8859-1"))  # which keeps every byte


def _mend_transport(content: bytes, variables: list[dict[str, Any]]) -> None:
    """Find what the reader hides: half a row at the end, and special missing values."""
    start = content.index(b"HEADER RECORD*******OBS")
    header, rows = content[start : start + _RECORD], content[start + _RECORD :]
    width, count = sum(each["width"] for each in variables), len(variables[0]["entries"])
    declared = header[48:].split()[:1] if header.startswith(b"HEADER RECORD*******OBSV8") else []
    if rows[count * width :].strip(b" \0") or any(n.isdigit() and int(n) > count for n in declared):
        raise unreadable("xport", f"it is cut short after row {count}")
    offset = 0
    for variable in variables:
        entries = variable["entries"]
        for row, entry in enumerate(entries):
            if (entry is None or entry != entry) and (
                tag := rows[row * width + offset]
            ) in _SPECIAL:
                entries[row] = f".{chr(tag)}"
        offset += variable["width"]


def _entries(variable: dict[str, Any], findings: Findings) -> list[Any]:
    """Put labels for codes. A missing code is blank, unless its label says BLQ."""
    name, entries = variable["name"], variable["entries"]
    label = {folded(code): meaning for code, meaning in variable["value_labels"]}
    if variable["special_missing"]:
        entries = [f".{each}" if each in variable["special_missing"] else each for each in entries]
    codes = {
        entry: label.get(folded(entry), "")
        for entry in dict.fromkeys(entries)
        for low, high in variable["missing_ranges"]
        if entry is not None
        and isinstance(entry, str) == isinstance(low, str)
        and low <= entry <= high
    }
    absent = {code for code, meaning in codes.items() if not BELOW_LIMIT.fullmatch(folded(meaning))}
    if absent:
        entries = [None if entry in absent else entry for entry in entries]
        meanings = (f"{folded(c)} ({codes[c]})" if codes[c] else folded(c) for c in sorted(absent))
        findings.note(
            "missing-codes", f"In column {quoted(name)}, {listing(meanings)} means missing."
        )
    # A period's number says more than its label, and two subjects may share a label.
    if not label or key(name) in (*ROLES["period"], *ROLES["subject"]):
        return entries
    findings.note("value-labels", f"Value labels were used in column {quoted(name)}.")
    return [label.get(folded(entry), entry) for entry in entries]
