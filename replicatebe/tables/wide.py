"""Tables with one row for each subject, and a column for each period or administration."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from replicatebe._arrays import Ints
from replicatebe.files.cells import MISSING, Labels, labels
from replicatebe.files.findings import Findings, listing, option, quoted
from replicatebe.files.headings import ROLES, without_unit
from replicatebe.files.limits import MAX_PERIODS, check_size
from replicatebe.files.table import Table
from replicatebe.tables.summaries import summary_rows
from replicatebe.tables.treatments import LETTERS, side, spell, written_doses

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
    found: dict[str, Slots] = defaultdict(dict)
    clashing = set()
    for at, name in enumerate(table.names):
        match = next(filter(None, (each.fullmatch(without_unit(name)) for each in _PATTERNS)), None)
        if match:
            stem = match["stem"] or _UNNAMED
            stem = next((own for own in found if own.casefold() == stem.casefold()), stem)
            slot = (side(match.groupdict().get("dose", "")) or "P", int(match["n"] or 1))
            if found[stem].setdefault(slot, at) != at:
                clashing.add(stem)
    return {stem: slots for stem, slots in found.items() if stem not in clashing and _whole(slots)}


def _whole(slots: Slots) -> bool:
    """Tell a run of periods, or Test beside Reference, from names such as AUC24 and AUC72."""
    periods = {("P", number) for number in range(1, len(slots) + 1)}
    by_period = 1 < len(slots) <= MAX_PERIODS and slots.keys() == periods
    return by_period or {letter for letter, _ in slots} == {"T", "R"}


def lengthen(
    table: Table, endpoints: dict[str, Slots], options: Mapping[str, object], findings: Findings
) -> Table:
    """Give each subject a row for each period."""
    spread_out = sorted(at for slots in endpoints.values() for at in slots.values())
    described = f"The table is wide, with columns {listing(table.names[at] for at in spread_out)}"
    at = role_column(table, "sequence", options)
    sequence = None if at is None else labels(table.columns[at])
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
    kept = [at for at in range(len(table.names)) if at not in spread_out]
    names = [*(table.names[at] for at in kept), "period", *endpoints]
    columns = [*(table.columns[at][rows] for at in kept), np.tile(np.arange(1, periods + 1), size)]
    for stem, slots in endpoints.items():
        if ("P", 1) in slots and len(slots) != periods:
            findings.refuse(
                f"{described}: {len(slots)} periods of {quoted(stem)}, but the sequences have "
                f"{periods}. Give every period a column, even an empty one."
            )
        findings.add_label(stem, findings.labels.get(table.names[min(slots.values())], ""))
        source = _sources(slots, spellings, sequence, periods)
        _check_all_used(table, slots, source, sequence, findings)
        block = np.column_stack([*(table.columns[at] for at in slots.values()), [np.nan] * size])
        columns.append(np.take_along_axis(block, source, axis=1).ravel())
    findings.stop_at_faults()
    findings.notes.append(f"{described}; they were read as {listing(endpoints)} by period.")
    return Table(names, columns, table.index[rows])


def _refuse_stray_rows(
    table: Table,
    sequence: Labels,
    spellings: list[list[str]],
    spread_out: list[int],
    options: Mapping[str, object],
    findings: Findings,
) -> None:
    """Name each row that is no subject's, before it becomes several rows with several faults."""
    at = role_column(table, "subject", options)
    summaries = summary_rows(table, sequence, findings)
    if at is not None:
        summaries |= summary_rows(table, labels(table.columns[at]), findings)
    filled = np.any([~labels(table.columns[each]).among(MISSING) for each in spread_out], axis=0)
    unspelled = sequence.each([not doses for doses in spellings], False)
    stray = (unspelled | (filled & (sequence.codes < 0))) & ~summaries
    if stray.any():
        cases = listing(
            np.flatnonzero(stray),
            lambda row: f"row {table.row(row)} has {quoted(sequence.at(row))}",
        )
        findings.faults.append(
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
    position = {slot: at for at, slot in enumerate(slots)}
    source = np.full((len(spellings) + 1, periods), -1)  # the last row is for a blank sequence
    for code, doses in enumerate(spellings):
        for at, dose in enumerate(doses):
            slot = ("P", at + 1) if ("P", 1) in slots else (dose, doses[: at + 1].count(dose))
            source[code, at] = position.get(slot, -1)
    return source[sequence.codes]


def _check_all_used(
    table: Table, slots: Slots, source: Ints, sequence: Labels, findings: Findings
) -> None:
    def describe(row: int) -> str:
        return f"row {table.row(row)} (sequence {quoted(sequence.at(row))})"

    for position, at in enumerate(slots.values()):
        unused = ~(source == position).any(axis=1) & ~labels(table.columns[at]).among(MISSING)
        if unused.any():
            findings.faults.append(
                f"Column {quoted(table.names[at])} has a value for a dose that the sequence does "
                f"not give: {listing(np.flatnonzero(unused), describe)}. Correct one or the other."
            )
