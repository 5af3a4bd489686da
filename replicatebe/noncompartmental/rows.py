"""Which rows belong to the analysis: the user's choice, one analyte, one unit, and flags."""

import re
from collections.abc import Iterable

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe.files.cells import MISSING, Labels, labels, spread
from replicatebe.files.findings import Findings, listing, option, quoted
from replicatebe.files.headings import key
from replicatebe.files.table import Table
from replicatebe.noncompartmental import names
from replicatebe.tables.flags import known_flags

_MOST_REASONS = 100  # each is a mask over all rows


def _first_of_each(table: Table, coded: Labels, rows: Ints) -> list[str]:
    """Say where each label first stands among some rows."""
    rows = rows[coded.codes[rows] >= 0]
    first = rows[np.unique(coded.codes[rows], return_index=True)[1]]
    return [f"{quoted(coded.at(row))} from row {table.row(row)}" for row in first]


def check_one_analyte(table: Table, settled: set[int], findings: Findings) -> None:
    """Refuse to pool analytes or matrices, unless `where` names their column."""
    for at in table.named(names.ANALYTE):
        coded = labels(table.columns[at], str.casefold)
        if len(coded.names) > 1 and at not in settled:
            cases = _first_of_each(table, coded, np.arange(len(table.index)))
            findings.faults.append(
                f"Column {quoted(table.names[at])} holds {listing(cases, str)}, and one analyte "
                f"in one matrix is analysed at a time. Choose, as in "
                f"{option('where', {table.names[at]: coded.names[0]})}."
            )
    findings.stop_at_faults()


def one_unit(table: Table, keys: Iterable[str], marked: Bools, findings: Findings) -> str:
    """Give the unit that a column of units has in these rows, and refuse several."""
    for at in table.named(keys)[:1]:
        rows = np.flatnonzero(marked)
        coded = labels(table.columns[at], lambda unit: unit.casefold().replace(" ", ""))
        present = np.flatnonzero(np.bincount(coded.codes[rows] + 1)[1:])
        if len(present) > 1:
            findings.faults.append(
                f"The units are mixed in column {quoted(table.names[at])}: "
                f"{listing(_first_of_each(table, coded, rows), str)}. Convert them to one unit."
            )
        elif len(present):
            return coded.names[present[0]]
    return ""


def check_one_dose(table: Table, profile: Ints, rows: Ints, findings: Findings) -> None:
    """Refuse a profile whose times count from several doses."""
    for at in table.named(names.REFERENCE_DOSE):
        coded, name = labels(table.columns[at], str.casefold), table.names[at]
        known = rows[coded.codes[rows] >= 0]
        if len(torn := spread(profile[known], coded.codes[known], profile.max() + 1)[1]):
            own = known[profile[known] == torn[0]]
            findings.refuse(
                f"One profile has times since several doses: column {quoted(name)} holds "
                f"{listing(_first_of_each(table, coded, own), str)}. Choose one, as in "
                f"{option('where', {name: coded.at(own[0])})}, or name the column of periods "
                f"with {option('period')}."
            )


def remark_on_dosing(table: Table, tau: float | None, findings: Findings) -> None:
    """Say where the table tells of another kind of dosing than the one that is analysed."""
    if tau is None and any(labels(table.columns[at]).names for at in table.named(["trtrint"])):
        findings.doubt(
            "Column 'TRTRINT' gives a dosing interval, but each profile was analysed as a single "
            f"dose. For steady state, say {option('tau')}."
        )
    for at in table.named(names.ROUTE):
        routes = labels(table.columns[at]).names
        if found := [name for name in routes if re.match(r"(?i)intraven|i\.?v\b", name)]:
            findings.warnings.append(
                f"Column {quoted(table.names[at])} has {listing(found)}, but the rules for an "
                "extravascular dose were used: nothing is extrapolated back to the dose."
            )


def flagged_samples(
    table: Table, concentration: int, settled: set[int], findings: Findings
) -> tuple[dict[str, Bools], set[int]]:
    """Mark the rows that flags of known meaning exclude, by reason, and give those columns."""
    left_out: dict[str, Bools] = {}
    heeded = set(table.named(names.SUMMARY_FLAG)) - settled
    for at in sorted(heeded):
        findings.notes.append(
            f"Column {quoted(table.names[at])} is for summaries, and was not used."
        )
    for at, name in enumerate(table.names):
        if names.ADNCA_REASON.fullmatch(key(name)) and at not in settled:
            coded = labels(table.columns[at], str.casefold)
            reasons = [why for why in coded.names if why.casefold() not in MISSING]
            if len(reasons) > _MOST_REASONS:
                left_out[f"{name} is set"] = ~coded.among(MISSING)
            else:
                left_out |= {f"{name}: {why}": coded.among({why.casefold()}) for why in reasons}
            heeded.add(at)
    flagged, known = known_flags(table, concentration, settled | heeded, findings)
    return left_out | flagged, heeded | known
