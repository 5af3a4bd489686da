"""The response: its numbers, and the entries that cannot be used."""

import re
from collections.abc import Iterable

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe._findings import Findings, option, quoted, warning
from replicatebe.data.names import UNIT, is_parameter, is_trait
from replicatebe.data.options import as_list
from replicatebe.data.records import Records, first_of_each
from replicatebe.data.times import hours_in
from replicatebe.io.cells import (
    BELOW_LIMIT,
    MISSING,
    Column,
    decimal_mark,
    distinct,
    folded,
    labels,
    number,
    text,
)
from replicatebe.io.headings import KNOWN, is_unit, key
from replicatebe.io.table import Table

_SAS_SPECIAL = re.compile(r"\.[A-Z_]")
_XPT_ZERO = 2.0**-260  # what pandas makes of a zero in a SAS transport file


def numbers_of(records: Records, position: int, findings: Findings) -> tuple[Floats, Bools]:
    """Give a column's numbers, and mark the entries that are neither numbers nor missing."""
    column = records.table.columns[position]
    if column.dtype.kind != "O":
        values = column.astype(float)
        strange = np.isinf(values)
    else:
        values, strange = _from_text(records, column, findings)
    values[np.abs(values) == _XPT_ZERO] = 0.0
    values[strange] = np.nan
    return values, strange


def _from_text(records: Records, column: Column, findings: Findings) -> tuple[Floats, Bools]:
    codes, entries = distinct(column)
    words = [text(entry) for entry in entries]
    written = [isinstance(entry, str | bytes) for entry in entries]

    def place(word: str) -> str:
        return records.place(int(np.argmax(codes == words.index(word))))

    try:
        mark = decimal_mark(
            (word for word, is_text in zip(words, written, strict=True) if is_text), place
        )
    except InputError as error:
        findings.refuse(str(error))
    if mark == ",":
        findings.note("decimal-comma", "Numbers have a decimal comma.")
    read = [
        number(word, mark if is_text else ".") for word, is_text in zip(words, written, strict=True)
    ]
    values = np.array([*read, None], dtype=float)
    absent = np.array([*(word.casefold() in MISSING for word in words), True])
    return values[codes], (~np.isfinite(values) & ~absent)[codes]


def excluded_by_name(column: Column, values: Floats, setting: object) -> Bools:
    """Mark the entries that `exclude` names: numbers by value, and text in any letter case."""
    words = {folded(entry) for entry in as_list(setting)}
    if not words:
        return np.zeros(len(column), bool)
    named = np.isin(values, [value for word in words if (value := number(word)) is not None])
    others = np.flatnonzero(np.isnan(values))
    named[others] = [folded(entry) in words for entry in column[others]]
    return named


def check_excluded(
    records: Records, values: Floats, whole: Table, setting: object, findings: Findings
) -> None:
    """Refuse an entry of `exclude` that matches nothing, or that may be meant as a subject."""
    response = records.column("response")
    for entry in as_list(setting):
        word, value = text(entry), number(text(entry))
        named = excluded_by_name(records.table.columns[records.roles["response"]], values, entry)
        said = f"{option('exclude', entry)} names values of {quoted(response)}, and"
        rows = np.flatnonzero(named)
        matches = f"matches {records.entries(rows, 'response')}" if len(rows) else "matches none"
        if word in records.subject.names and (len(rows) or value is None or value > 0):
            # A zero cannot be analysed, so there it is plain what was meant.
            message = (
                f"{said} {matches}; but {quoted(word)} is also a subject's id. To leave out a "
                f"subject or one period, say {option('omit', {word: 'the reason'})} or "
                f"{option('omit', {(word, 1): 'the reason'})}."
            )
            if value is None or value > 0:
                findings.fault(message)
            else:
                findings.append(warning("exclude-is-id", message))
        elif len(rows) or word.casefold() in MISSING:
            continue
        elif in_an_endpoint(whole, word):  # one setting serves all the endpoints of a study
            findings.note(
                "nothing-to-exclude", f"No value of {quoted(response)} is {quoted(word)}."
            )
        else:
            findings.unmatched.append(("exclude", entry))
            findings.fault(
                f"{said} matches none. Correct it or take it out; to leave out a subject, use "
                f"{option('omit')}."
            )


def in_an_endpoint(table: Table, word: str) -> bool:
    """Look for an entry in every column that could be analysed."""
    value = number(word)
    for name, column in zip(table.names, table.columns, strict=True):
        is_count = column.dtype.kind in "iu" and not is_parameter(name)
        if key(name) in KNOWN or is_count or is_trait(name) or table.is_detail(name):
            continue
        entries = {folded(entry) for entry in distinct(column)[1]}
        if word.casefold() in entries or (value is not None and text(value) in entries):
            return True
    return False


def report_text(records: Records, strange: Bools, findings: Findings) -> None:
    """Record a fault for text in place of a number."""
    if not strange.any():
        return
    rows = np.flatnonzero(strange)
    words = [text(entry) for entry in records.table.columns[records.roles["response"]][rows]]
    below = np.array([bool(BELOW_LIMIT.fullmatch(word.casefold())) for word in words])
    special = np.array([bool(_SAS_SPECIAL.fullmatch(word)) for word in words])
    for chosen, what, remedy in (
        (
            below,
            "values below the limit of quantification",
            "Nothing is imputed. To leave them out",
        ),
        (special, "SAS's special missing values", "They may mean BLQ. To leave them out"),
        (~below & ~special, "entries that are not numbers", "Correct them, or to leave them out"),
    ):
        if chosen.any():
            named = sorted(
                {word[:60] for word, is_chosen in zip(words, chosen, strict=True) if is_chosen}
            )
            findings.fault(
                f"Column {quoted(records.column('response'))} has {what}: "
                f"{records.entries(rows[chosen], 'response')}. {remedy}, say "
                f"{option('exclude', named[:6])}."
            )


def unit_columns(table: Table, response: int) -> list[int]:
    """Find the column of an endpoint's units, if there is one."""
    stem = key(table.names[response])
    return table.named((f"{stem}unit", f"{stem}units", f"{stem}u", *UNIT))[:1]


def is_unit_of_another(table: Table, column: int) -> bool:
    """Tell whether a column of units is named after another column, as Cmax_unit is."""
    stem, count = re.subn(r"(?:units?|u)$", "", key(table.names[column]))
    return bool(count and stem and table.named([stem]))


def one_unit(table: Table, columns: list[int], marked: Bools, findings: Findings) -> str:
    """Give the unit that the first of some columns has in the marked rows, and refuse several."""
    for column in columns[:1]:
        rows = np.flatnonzero(marked)
        units = labels(table.columns[column], same_unit)
        present = units.take(rows).names
        if len(present) > 1:
            findings.fault(
                f"The units are mixed in column {quoted(table.names[column])}: "
                f"{first_of_each(table, units, rows)}. Convert them to one unit."
            )
        elif present:
            return present[0]
    return ""


_PER_VOLUME = re.compile(r"(mc|[mu\u00b5\u03bcnpf]?)(g|mol)/([mdu\u00b5\u03bc]?)l")
_POWERS = {
    "": 0,
    "d": -1,
    "m": -3,
    **dict.fromkeys(("mc", *"u\u00b5\u03bc"), -6),
    "n": -9,
    "p": -12,
    "f": -15,
}


def same_unit(unit: str) -> str:
    """Give the key on which spellings of one unit agree, such as ng/mL and ug/L, or h and hours."""
    plain = unit.casefold().replace(" ", "")
    if hours := hours_in(plain):
        return f"{hours} h"
    return _PER_VOLUME.sub(
        lambda part: f"1e{_POWERS[part[1]] - _POWERS[part[3]]}{part[2]}/l", plain
    )


def mixed_units(table: Table, marked: Bools, columns: Iterable[int] | None = None) -> list[int]:
    """Find the columns of any name that hold only units, and several in the marked rows."""
    mixed = []
    for column in range(len(table.names)) if columns is None else columns:
        entries = table.columns[column]
        if entries.dtype.kind != "O" or not _is_unit(text(entries[marked.argmax()]) or "h"):
            continue
        units = labels(entries[marked], same_unit).names
        if len(units) > 1 and all(map(_is_unit, units)):
            mixed.append(column)
    return mixed


def _is_unit(entry: str) -> bool:
    is_molar = re.fullmatch(r"[mu\u00b5\u03bcnp]M", entry)
    return bool(is_molar or (is_unit(entry) and ("/" in entry or hours_in(entry))))
