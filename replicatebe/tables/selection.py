"""Which rows belong to the analysis: the user's choice, analytes and units."""

from collections.abc import Mapping

import numpy as np

from replicatebe._arrays import Bools
from replicatebe.files.cells import folded, labels, text
from replicatebe.files.findings import Findings, listing, option, quoted
from replicatebe.files.headings import ANALYTE, PARAMETER, key
from replicatebe.files.numbers import number
from replicatebe.files.table import Table
from replicatebe.tables.names import INTERVAL, UNIT
from replicatebe.tables.options import as_list


class Part(list[str]):
    """Entries of `where` that choose one part of a study, whose other rows are not left out."""


def chosen_rows(
    table: Table, where: Mapping[str, object], findings: Findings, whole: Table | None = None
) -> tuple[Bools, Bools]:
    """Mark the rows that `where` keeps, and those that at least hold the same endpoint.

    whole: the table with every parameter. An entry must occur there, if not for this one.
    """
    kept, same_endpoint = np.ones((2, len(table.index)), bool)
    for name, setting in where.items():
        at = table.find(name, option("where"))
        coded = labels(table.columns[at])
        present = _entries(whole or table, table.names[at])
        wanted = {_comparable(entry): entry for entry in as_list(setting)}
        if absent := [entry for form, entry in wanted.items() if form not in present]:
            findings.refuse(
                f"{option('where')} asks for {listing(absent)} in column "
                f"{quoted(table.names[at])}, which holds {listing(coded.names)}."
            )
        fits = coded.each([_comparable(label) in wanted for label in coded.names], "" in wanted)
        kept &= fits
        if isinstance(setting, Part) or key(table.names[at]) in (*ANALYTE, *INTERVAL, *PARAMETER):
            same_endpoint &= fits
        findings.notes.append(
            f"Only rows with {listing(map(text, wanted.values()))} in column "
            f"{quoted(table.names[at])} were used: {fits.sum()} of {len(fits)}."
        )
    if not kept.any():
        findings.refuse(f"No row meets all the conditions of {option('where')}.")
    return kept, same_endpoint


def _entries(table: Table, name: str) -> set[str]:
    """Give all that a column holds, also where unstacking made one of it for each parameter."""
    found = set()
    for own, column in zip(table.names, table.columns, strict=True):
        if own == name or (table.is_detail(own) and own.endswith(f":{name}")):
            coded = labels(column)
            found |= {*map(_comparable, coded.names), *[""] * bool(coded.codes.min() < 0)}
    return found


def _comparable(entry: object) -> str:
    word = folded(entry)
    value = number(word)
    # 24.0 is the interval end 24, but subject 01 is not subject 1.
    return text(value) if value is not None and "." in word else word


def check_one_analyte(table: Table, settled: set[int], findings: Findings) -> None:
    """Refuse to pool analytes or matrices, unless `where` names their column."""
    for at in table.named(ANALYTE):
        names = labels(table.columns[at], str.casefold).names
        if len(names) > 1 and at not in settled:
            findings.faults.append(
                f"Column {quoted(table.names[at])} holds {listing(names)}, and one analyte in one "
                f"matrix is analysed at a time. Choose, as in "
                f"{option('where', {table.names[at]: names[0]})}."
            )
    findings.stop_at_faults()


def unit_columns(table: Table, response: int) -> list[int]:
    """Find the column of an endpoint's units, if there is one."""
    own = key(table.names[response])
    return table.named((f"{own}unit", f"{own}units", f"{own}u", *UNIT))[:1]


def check_one_unit(table: Table, response: int, wanted: Bools, findings: Findings) -> None:
    """Refuse values of one endpoint in different units."""
    for at in unit_columns(table, response):
        coded = labels(table.columns[at], lambda unit: unit.casefold().replace(" ", ""))
        rows = np.flatnonzero(wanted & (coded.codes >= 0))
        codes, first = np.unique(coded.codes[rows], return_index=True)
        if len(codes) > 1:
            cases = [f"{quoted(coded.at(row))} from row {table.row(row)}" for row in rows[first]]
            findings.faults.append(
                f"The units of {quoted(table.names[response])} are mixed in column "
                f"{quoted(table.names[at])}: {listing(cases, str)}. Convert them to one unit."
            )
        elif len(codes):
            findings.notes.append(f"The unit is {quoted(coded.names[codes[0]])}.")
