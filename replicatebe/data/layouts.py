"""From a stacked or a wide table to a long one, with a row for each subject and period.

Each parameter becomes a column. What belongs to a single value (its row, unit, interval and
flags) goes into columns such as 'Cmax:row' and 'Cmax:Units', so that nothing is lost.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Ints
from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data.names import INTERVAL, OUR_COLUMNS, TIME, UNIT, VALUE, is_flag, is_trait
from replicatebe.data.treatments import LETTERS, side, spell, written_doses
from replicatebe.io.cells import (
    MISSING,
    Column,
    Labels,
    distinct,
    is_number,
    joint_codes,
    labels,
    text,
)
from replicatebe.io.headings import PARAMETER, ROLES, is_unit, key, without_unit
from replicatebe.io.limits import MAX_PERIODS, check_size
from replicatebe.io.table import ROW, Table

_SUMMARY = re.compile(
    r"(?:(?:geo|geom|geometric|arithmetic)[ ._]*)?(?:mean|average|cv ?\(?%?\)?)|%cv|median|"
    r"min(?:imum)?|max(?:imum)?|sum|total|count|std ?dev|stdev|std|sd|sem?|n",
    re.IGNORECASE,
)


def long_for(
    table: Table, responses: Iterable[object], options: Mapping[str, object], findings: Findings
) -> Table:
    """Give the long table in which to look for some responses."""
    table = without_units_row(table, findings)
    if is_stacked(table) and {*table.named(VALUE)}.isdisjoint(
        column for response in responses for column in table.matches(response)
    ):
        return unstack(table, findings)
    if endpoints := wide_columns(table, options):
        return lengthen(table, endpoints, options, findings)
    return table


def long_if_plain(table: Table, findings: Findings) -> Table:
    """Give the long table if no option is needed for that, and otherwise leave it to `long_for`."""
    if is_stacked(table):  # with times, as in ADPC, the parameters are analytes
        timed = any(len(distinct(table.columns[position])[1]) > 2 for position in table.named(TIME))
        return table if timed else unstack(table, findings)
    endpoints = wide_columns(table, {})
    identity = [role_column(table, role, {}) for role in ("subject", "sequence")]
    if not endpoints or None in identity:
        return table
    people = joint_codes(
        *(distinct(table.columns[position])[0] for position in identity if position is not None)
    )
    if people.max() + 1 < len(people):
        return table
    trial = Findings()
    try:
        table = lengthen(table, endpoints, {}, trial)
    except InputError:
        return table
    findings.extend(trial)
    return table


def without_units_row(table: Table, findings: Findings) -> Table:
    """Take off a first row that holds units, as Phoenix writes, or only dashes."""
    first = []
    for column in table.columns:
        first.append(text(column[0]))
        if is_number(first[-1]):
            return table
    if not any(first):
        return table
    filled = [entry for entry in first if entry.strip("-.()[] ")]
    units = [entry for entry in filled if is_unit(entry)]
    subject = role_column(table, "subject", {})
    nameless = subject is None or first[subject] not in filled
    if len(table.index) < 2 or not nameless or (filled and 2 * len(units) <= len(filled)):
        return table
    held = f"units: {listing(dict.fromkeys(units))}" if units else "no data"
    by_column = {name: e for name, e in zip(table.names, first, strict=True) if e in filled}
    findings.note("units-row", f"Row {table.row(0)} was skipped, as it holds {held}.")
    return replace(table.take(np.arange(1, len(table.index))), units=by_column)


_VALUE_AS_TEXT = ("avalc", "ppstresc")
_DETAILS = (*UNIT, *INTERVAL, "ppanmeth", "ppstat", "ppreasnd", *OUR_COLUMNS)
_REDUNDANT = (*PARAMETER, *VALUE, *_VALUE_AS_TEXT, "paramn", "ppseq", "aseq")


def is_stacked(table: Table) -> bool:
    return bool(table.named(PARAMETER) and table.named(VALUE))


def unstack(table: Table, findings: Findings) -> Table:
    """Give each parameter a column. Rows that repeat a parameter stay separate rows."""
    parameter_at, value_at = table.named(PARAMETER)[0], table.named(VALUE)[0]
    parameter = labels(table.columns[parameter_at], str.casefold)
    values = _values(table, value_at)
    nameless = np.flatnonzero((parameter.codes < 0) & ~labels(values).among(MISSING))
    if len(nameless) or not parameter.names:
        findings.refuse(
            f"Column {quoted(table.names[parameter_at])} names no parameter in row "
            f"{listing(nameless if len(nameless) else [0], table.row)}. Fill it in."
        )
    flags = [
        position
        for position, name in enumerate(table.names)
        if is_flag(name) and not is_trait(name)
    ]
    details = [*table.named(_DETAILS), *flags]
    keys = [
        position
        for position, name in enumerate(table.names)
        if position not in details
        and key(name) not in _REDUNDANT
        and not _counts_rows(table, position)
    ]
    rows = np.flatnonzero(parameter.codes >= 0)
    codes = parameter.codes[rows]
    occasion = joint_codes(
        codes * 0, *(distinct(table.columns[position][rows])[0] for position in keys)
    )
    repeat = pd.Series(codes).groupby([occasion, codes]).cumcount().to_numpy()
    target = pd.factorize(joint_codes(occasion, repeat))[0]
    first = rows[np.unique(target, return_index=True)[1]]
    check_size(len(first), len(keys) + len(parameter.names) * (len(details) + 2))

    row_names = np.array([table.row(position) for position in range(len(values))], dtype=object)
    carried = [("", values), (f":{ROW}", row_names)]
    carried += [(f":{table.names[position]}", table.columns[position]) for position in details]
    names = [table.names[position] for position in keys]
    columns = [table.columns[position][first] for position in keys]
    members = [np.flatnonzero(codes == code) for code in range(len(parameter.names))]
    for suffix, column in carried:
        names += [name + suffix for name in parameter.names]
        columns += [_placed(column[rows[member]], target[member], len(first)) for member in members]
    long_names = {  # which may say that a parameter is logged
        name: " ".join(
            text(table.columns[position][rows[member[0]]])
            for position in table.named(PARAMETER)[1:]
        )
        for name, member in zip(parameter.names, members, strict=True)
    }
    findings.note(
        "stacked",
        f"The table is stacked: {quoted(table.names[parameter_at])} names the parameter and "
        f"{quoted(table.names[value_at])} holds its value.",
    )
    return Table(names, columns, table.index[first], {**table.labels, **long_names}, table.units)


def _values(table: Table, value_at: int) -> Column:
    """CDISC leaves the number blank where the result is text, such as BLQ: bring that text in."""
    values = table.columns[value_at]
    for position in table.named(_VALUE_AS_TEXT):
        words = labels(table.columns[position])
        is_text = [not is_number(word) and word.casefold() not in MISSING for word in words.names]
        written = labels(values).among(MISSING) & words.each(is_text, False)
        if written.any():
            values = np.where(written, table.columns[position], values.astype(object))
    return values


def _counts_rows(table: Table, position: int) -> bool:
    """Tell whether a column is the row counter that R and SAS export."""
    unnamed = key(table.names[position]) in (f"column{position + 1}", f"unnamed{position}", "obs")
    return unnamed and len(distinct(table.columns[position])[1]) == len(table.index)


def _placed(entries: Column, rows: Ints, size: int) -> Column:
    column = np.full(size, np.nan, dtype=object if entries.dtype.kind == "O" else float)
    column[rows] = entries
    return column


def one_parameter(table: Table, response: int) -> tuple[Table, list[int]] | None:
    """Give an unstacked table as one parameter sees it, and which columns it kept; else None.

    The parameter's details lose their prefix, and the rows have its own names. Where it has no
    row, the name is missing.
    """
    prefix = f"{table.names[response]}:"
    if prefix + ROW not in table.names:
        return None
    row_names = table.names.index(prefix + ROW)
    kept = [
        column
        for column, name in enumerate(table.names)
        if column == response
        or (name.startswith(prefix) and column != row_names)
        or not (table.is_detail(name) or f"{name}:{ROW}" in table.names)
    ]
    narrowed = replace(
        table,
        names=[table.names[column].removeprefix(prefix) for column in kept],
        columns=[table.columns[column] for column in kept],
        index=pd.Index(table.columns[row_names]),
    )
    return narrowed, kept


# A slot is a period, ("P", 3), or an administration, ("T", 2).
Slots = dict[tuple[str, int], int]  # slot -> position of its column

_UNNAMED = "PK"  # the endpoint of columns called just P1, P2 or T1, R1
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?:(?P<stem>.+?)[ _.-])?(?P<dose>t|r|test|ref|reference)[ _.-]?(?P<n>[1-9])?",
        r"(?P<stem>l[a-z]+)(?P<n>[1-9])(?P<dose>[tr])",  # lat1t, as in FDA's programs
        r"(?:period|per|p)[ _.-]?(?P<n>[0-9]{1,2})(?:[ _.-](?P<stem>.+))?",
        r"(?P<stem>.*?)(?:[ _.-]+(?:period|per|p)?[ _.-]?)?(?P<n>[0-9]{1,2})",
    )
]


def role_column(table: Table, role: str, options: Mapping[str, object]) -> int | None:
    if options.get(role) is not None:
        return table.find_option(options[role], role)
    return next(iter(table.named(ROLES[role])), None)


def wide_columns(table: Table, options: Mapping[str, object]) -> dict[str, Slots]:
    """Give each endpoint's columns if the table is wide, and otherwise nothing."""
    for role in ("period", "treatment"):
        if options.get(role) is not None or table.named(ROLES[role]):
            return {}
    by_stem: dict[str, Slots] = defaultdict(dict)
    clashing = set()
    for position, name in enumerate(table.names):
        match = next(filter(None, (each.fullmatch(without_unit(name)) for each in _PATTERNS)), None)
        if match:
            stem = match["stem"] or _UNNAMED
            stem = next((known for known in by_stem if known.casefold() == stem.casefold()), stem)
            slot = (side(match.groupdict().get("dose", "")) or "P", int(match["n"] or 1))
            if by_stem[stem].setdefault(slot, position) != position:
                clashing.add(stem)
    return {
        stem: slots for stem, slots in by_stem.items() if stem not in clashing and _whole(slots)
    }


def _whole(slots: Slots) -> bool:
    """Tell a run of periods, or Test beside Reference, from names such as AUC24 and AUC72."""
    periods = {("P", number) for number in range(1, len(slots) + 1)}
    by_period = 1 < len(slots) <= MAX_PERIODS and slots.keys() == periods
    return by_period or {letter for letter, _ in slots} == {"T", "R"}


def lengthen(
    table: Table, endpoints: dict[str, Slots], options: Mapping[str, object], findings: Findings
) -> Table:
    """Give each subject a row for each period."""
    spread_out = sorted(position for slots in endpoints.values() for position in slots.values())
    described = f"The table is wide, with columns {listing(table.names[c] for c in spread_out)}"
    position = role_column(table, "sequence", options)
    sequence = None if position is None else labels(table.columns[position])
    spellings = [_spelling(name, endpoints) for name in sequence.names] if sequence else []
    if sequence and any(spellings):
        _refuse_stray_rows(table, sequence, spellings, spread_out, options, findings)
    if not sequence or not all(spellings) or max(map(len, spellings), default=0) < 2:
        findings.refuse(
            f"{described}. That needs a column that spells out each subject's sequence, as in "
            f"TRTR, to tell the treatment of each period. Add one, or name it with "
            f"{option('sequence')}."
        )
    periods, size = max(map(len, spellings)), len(table.index)
    check_size(size * periods, len(table.names) - len(spread_out) + len(endpoints) + 1)
    rows = np.repeat(np.arange(size), periods)
    kept = [position for position in range(len(table.names)) if position not in spread_out]
    names = [*(table.names[position] for position in kept), "period", *endpoints]
    columns = [
        *(table.columns[position][rows] for position in kept),
        np.tile(np.arange(1, periods + 1), size),
    ]
    for stem, slots in endpoints.items():
        if ("P", 1) in slots and len(slots) != periods:
            findings.refuse(
                f"{described}: {len(slots)} periods of {quoted(stem)}, but the sequences have "
                f"{periods}. Give every period a column, even an empty one."
            )
        source = _sources(slots, spellings, sequence, periods)
        _check_all_used(table, slots, source, sequence, findings)
        block = np.column_stack(
            [*(table.columns[position] for position in slots.values()), [np.nan] * size]
        )
        columns.append(np.take_along_axis(block, source, axis=1).ravel())
    findings.stop_at_faults()
    findings.note("wide", f"{described}; they were read as {listing(endpoints)} by period.")
    stems = {stem: table.label(min(slots.values())) for stem, slots in endpoints.items()}
    return Table(names, columns, table.index[rows], {**table.labels, **stems}, table.units)


def _refuse_stray_rows(
    table: Table,
    sequence: Labels,
    spellings: list[list[str]],
    spread_out: list[int],
    options: Mapping[str, object],
    findings: Findings,
) -> None:
    """Name each row that is no subject's, before it becomes several rows with several faults."""
    position = role_column(table, "subject", options)
    summaries = summary_rows(table, sequence, findings)
    if position is not None:
        summaries |= summary_rows(table, labels(table.columns[position]), findings)
    filled = np.any([~labels(table.columns[each]).among(MISSING) for each in spread_out], axis=0)
    unspelled = sequence.each([not doses for doses in spellings], False)
    stray = (unspelled | (filled & (sequence.codes < 0))) & ~summaries
    if stray.any():
        cases = listing(
            np.flatnonzero(stray),
            lambda row: f"row {table.row(row)} has {quoted(sequence.at(row))}",
        )
        findings.fault(
            f"The other rows spell out a sequence, but {cases}. Delete the row if it is a heading "
            "or a remark, and else correct its sequence."
        )
    findings.stop_at_faults()


def _spelling(sequence: str, endpoints: dict[str, Slots]) -> list[str]:
    if letter := side(sequence):  # a dropout's one dose
        return [letter]
    if all(("P", 1) in slots for slots in endpoints.values()):
        doses = written_doses(sequence)
    else:
        doses = [LETTERS[dose] for dose in spell(sequence, {}) or []]
    return doses if len(doses) <= MAX_PERIODS else []


def _sources(slots: Slots, spellings: list[list[str]], sequence: Labels, periods: int) -> Ints:
    """Give, for each subject and period, the position among the slots of its value, or -1."""
    position = {slot: place for place, slot in enumerate(slots)}
    source = np.full((len(spellings) + 1, periods), -1)  # the last row is for a blank sequence
    for code, doses in enumerate(spellings):
        for place, dose in enumerate(doses):
            slot = ("P", place + 1) if ("P", 1) in slots else (dose, doses[: place + 1].count(dose))
            source[code, place] = position.get(slot, -1)
    return source[sequence.codes]


def _check_all_used(
    table: Table, slots: Slots, source: Ints, sequence: Labels, findings: Findings
) -> None:
    def describe(row: int) -> str:
        return f"row {table.row(row)} (sequence {quoted(sequence.at(row))})"

    for position, column in enumerate(slots.values()):
        unused = ~(source == position).any(axis=1) & ~labels(table.columns[column]).among(MISSING)
        if unused.any():
            findings.fault(
                f"Column {quoted(table.names[column])} has a value for a dose that the sequence "
                f"does not give: {listing(np.flatnonzero(unused), describe)}. Correct one or the "
                "other."
            )


def summary_rows(table: Table, ids: Labels, findings: Findings) -> Bools:
    """Mark the rows that name a statistic in place of an id, and record the fault."""
    words = [name for name in ids.names if not name[-1].isdigit()]
    summaries = {name.casefold() for name in words if _SUMMARY.fullmatch(name)}
    # Among ids made of letters, SD or Max is somebody's name.
    if len(words) > len(summaries) + 2 and not summaries & {"mean", "average", "median", "total"}:
        summaries = set()
    if not summaries:
        return np.zeros(len(ids.codes), bool)
    marked = ids.among(summaries)
    cases = listing(
        np.flatnonzero(marked), lambda row: f"{quoted(ids.at(row))} in row {table.row(row)}"
    )
    findings.fault(
        f"These look like summary rows, not subjects: {cases}. Delete them from the table."
    )
    return marked
