"""Which rows of a table hold an endpoint's values, and why each of the others does not."""

import re
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe.files.cells import text
from replicatebe.files.findings import Findings, listing, quoted
from replicatebe.files.table import Table
from replicatebe.study.study import Exclusion
from replicatebe.tables.flags import known_flags, unused_columns
from replicatebe.tables.omissions import Omission, find_omissions, omitted_rows
from replicatebe.tables.options import StudyOptions, as_list
from replicatebe.tables.people import nest_ids
from replicatebe.tables.records import Records, label_rows
from replicatebe.tables.roles import find_response, find_roles
from replicatebe.tables.selection import check_one_analyte, chosen_rows, unit_columns
from replicatebe.tables.stacked import one_parameter
from replicatebe.tables.values import check_excluded, excluded_by_name, numbers_of

NOT_CHOSEN = "not chosen"


@dataclass(frozen=True, kw_only=True)
class Rows:
    """The rows that `where` chose, before any check of the design."""

    records: Records
    values: Floats  # as the column has them; NaN for what is no number
    strange: Bools  # neither a number nor missing
    removed: dict[str, Bools]  # by reason, the rows that a flag or `omit` takes out whole
    named: Bools  # the values that `exclude` names
    omissions: tuple[Omission, ...]
    not_chosen: list[Exclusion]
    unused: list[int]  # the columns that have yet to be judged

    @cached_property
    def present(self) -> Bools:
        """Mark the rows that remain, with or without a value."""
        return ~reduce(np.logical_or, self.removed.values(), np.zeros(len(self.named), bool))

    @cached_property
    def missing(self) -> Bools:
        """Mark the rows without a value."""
        return np.isnan(self.values) & ~self.strange

    @property
    def on_request(self) -> dict[str, Bools]:
        """Mark, by reason, all that the table's flags and the user's options leave out."""
        return {**self.removed, "excluded on request": self.named}


def choose_rows(
    whole: Table, response: str, options: StudyOptions, formula: str | None, findings: Findings
) -> Rows:
    """Find the response's rows in a long table, and apply the flags and the user's choices."""
    table, at = one_parameter(whole, find_response(whole, response))
    where = options.get("where") or {}
    ignored = {table.find_option(name, "ignore") for name in as_list(options.get("ignore"))}
    if ignored:
        names = listing(table.names[each] for each in sorted(ignored))
        findings.notes.append(f"Column {names} was ignored on request.")
    settled = {table.find_option(name, "where") for name in where}
    passed_over = None
    if where:
        kept, same_endpoint = chosen_rows(table, where, findings, whole)
        passed_over = table.take(np.flatnonzero(same_endpoint & ~kept))
        table = table.take(np.flatnonzero(kept))
    if not len(table.index):
        findings.refuse(f"Column {quoted(table.names[at])} has no values to analyse.")
    check_one_analyte(table, settled, findings)
    roles = find_roles(table, at, options, findings)
    records = nest_ids(label_rows(table, roles), options, findings)

    omissions: tuple[Omission, ...] = ()
    if options.get("omit"):  # a subject may have no row of this endpoint, so look in all
        places = {role: whole.names.index(table.names[each]) for role, each in roles.items()}
        everyone = nest_ids(label_rows(whole, places), options, Findings())
        omissions = find_omissions(everyone, options["omit"])
    used = {*settled, *ignored, *roles.values(), *unit_columns(table, at)}
    flagged, heeded = known_flags(table, at, used, findings)
    values, strange = numbers_of(records, at, findings)
    check_excluded(records, values, whole, options.get("exclude"), findings)
    not_chosen = []
    if passed_over:
        everything = np.ones(len(passed_over.index), bool)
        not_chosen = exclusions(label_rows(passed_over, roles), {NOT_CHOSEN: everything})
    return Rows(
        records=records,
        values=values,
        strange=strange,
        removed=omitted_rows(records, omissions) | flagged,
        named=excluded_by_name(table.columns[at], values, options.get("exclude")),
        omissions=omissions,
        not_chosen=not_chosen,
        unused=unused_columns(table, used | heeded | formula_columns(table, formula)),
    )


def formula_columns(table: Table, formula: str | None) -> set[int]:
    """Find the columns that a formula of fixed effects names."""
    if not isinstance(formula, str):
        return set()
    names = re.findall(r"`([^`]*)`|([\w.]+)", formula)
    return {at for backticked, plain in names for at in table.matches(backticked or plain)}


def exclusions(records: Records, left_out: dict[str, Bools]) -> list[Exclusion]:
    """List the values that were left out, each under the first reason that applies."""
    reasons: dict[int, str] = {}
    for reason, marked in left_out.items():
        for row in np.flatnonzero(marked).tolist():
            reasons.setdefault(row, reason)
    column = records.table.columns[records.roles["response"]]
    return [
        Exclusion(
            row=records.table.row(row),
            subject=records.subject.at(row),
            period=int(period) if (period := records.period and records.period.at(row)) else None,
            treatment=records.treatment.at(row) if records.treatment else "",
            value=text(column[row]),
            reason=reasons[row],
        )
        for row in sorted(reasons)
        if records.subject.at(row) or text(column[row])  # an empty row holds nothing to list
    ]
