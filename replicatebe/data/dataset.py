"""A table, read once: its origin, the roles of its columns, and the rows that are left out.

Tables of parameters and of concentrations share all of this. `selection` goes on from here to an
endpoint's analysis set, and `samples` to the curves.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._findings import Finding, Findings, listing, option, quoted
from replicatebe.data import sample_names
from replicatebe.data.annotations import Annotations
from replicatebe.data.endpoints import Endpoint, endpoint_named
from replicatebe.data.exclusions import (
    LedgerEntry,
    Omission,
    Route,
    find_omissions,
    left_out_by,
    omitted_rows,
    rows_with,
)
from replicatebe.data.flags import known_flags
from replicatebe.data.layouts import one_parameter
from replicatebe.data.names import INTERVAL, INTERVAL_ENDS, STUDY_PART
from replicatebe.data.options import StudyOptions, as_list
from replicatebe.data.profile_checks import Guideline
from replicatebe.data.records import Records, first_of_each, label_rows, nest_ids
from replicatebe.data.roles import find_roles
from replicatebe.data.sample_names import ANALYTE
from replicatebe.data.source import Origin
from replicatebe.data.times import written_time
from replicatebe.data.values import unit_columns
from replicatebe.io.cells import labels
from replicatebe.io.headings import key
from replicatebe.io.table import Table

NOT_CHOSEN = "not chosen"


@dataclass(frozen=True, kw_only=True, eq=False)
class Dataset:
    """A long table with every row labelled. Nothing in it is shared with the caller."""

    records: Records
    origin: Origin
    options: StudyOptions
    findings: tuple[Finding, ...]
    in_scope: Bools  # the rows of the analyte, matrix or stage that is analysed
    chosen: Bools  # those among them that `where` keeps
    omissions: tuple[Omission, ...]
    given_options: StudyOptions | None = None  # the user's alone, if `nca` has added to them
    annotations: Annotations | None = None  # if `nca` made the table
    guidelines: tuple[Guideline, ...] = ()  # of the rules in use, for messages to cite
    # The designs that have been checked, by their rows. Endpoints mostly have the same rows.
    checked_designs: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def table(self) -> Table:
        """The long table."""
        return self.records.table

    def part(self, column: int, entries: Sequence[str]) -> "Dataset":
        """Give the rows with some entries, such as one stage, as a study in itself."""
        findings = Findings(self.findings)
        rows = rows_with(self.table, column, entries, findings)
        return replace(
            self,
            findings=tuple(findings),
            in_scope=self.in_scope & rows,
            chosen=self.chosen & rows,
        )


def dataset_of(
    table: Table,
    origin: Origin,
    responses: Collection[int],
    options: StudyOptions,
    findings: Findings,
    of_samples: bool = False,
) -> Dataset:
    """Choose the rows, find the roles and label every row. responses: the columns of values."""
    in_scope, chosen = np.ones((2, len(table.index)), bool)
    settled, analytes = set(), sample_names.ANALYTE if of_samples else ANALYTE
    for name, entries in (options.get("where") or {}).items():
        if not _is_detail_only(table, name):
            settled.add(column := table.find_option(name, "where"))
            chosen &= (kept := rows_with(table, column, entries, findings))
            in_scope &= kept | (not _picks_a_part(table, column))
    if not chosen.any():
        findings.refuse(f"No row meets all the conditions of {option('where')}.")
    view = table if chosen.all() else table.take(np.flatnonzero(chosen))
    _require_one_analyte(view, set(view.named(analytes)) - settled, findings)

    roles = find_roles(view, responses, options, findings, needs_treatment=not of_samples)
    records = nest_ids(label_rows(table, roles), options, findings)
    return Dataset(
        records=records,
        origin=origin,
        options=options,
        omissions=find_omissions(records, options.get("omit"), None if of_samples else table),
        findings=tuple(findings),
        in_scope=in_scope,
        chosen=chosen,
    )


def _is_detail_only(table: Table, name: object) -> bool:
    """Tell whether a name means a detail of each stacked parameter, such as its unit."""
    return not table.matches(name) and any(map(table.is_detail, table.names))


def _picks_a_part(table: Table, column: int) -> bool:
    """Tell a choice of what to analyse, such as an analyte or a study, from an exclusion."""
    parts = (*sample_names.ANALYTE, *sample_names.REFERENCE_DOSE, *INTERVAL, *STUDY_PART)
    return key(table.names[column]) in parts


def _require_one_analyte(table: Table, columns: set[int], findings: Findings) -> None:
    for column in sorted(columns):
        name, coded = table.names[column], labels(table.columns[column], str.casefold)
        if len(coded.names) > 1:
            findings.fault(
                f"Column {quoted(name)} holds "
                f"{first_of_each(table, coded, np.arange(len(table.index)))}, and one analyte in "
                "one matrix is analysed at a time. Choose, as in "
                f"{option('where', {name: coded.names[0]})}."
            )
    findings.stop_at_faults()


@dataclass(frozen=True, kw_only=True, eq=False)
class Response:
    """One column of values, with the rows that belong to it and the ledger of those left out."""

    records: Records  # its column has the role "response"
    positions: Ints  # of its rows in the dataset
    endpoint: Endpoint | None  # None for concentrations
    ledger: tuple[LedgerEntry, ...]
    omissions: tuple[Omission, ...]
    used_columns: frozenset[int]
    ignored_columns: frozenset[int]

    @property
    def column(self) -> int:
        """The position of the values."""
        return self.records.roles["response"]

    def left_out(self, *routes: Route) -> Bools:
        """Mark the rows that any of some routes leaves out."""
        return left_out_by(self.ledger, len(self.positions), *routes)


def response_of(
    dataset: Dataset, column: int, findings: Findings, of_samples: bool = False
) -> Response:
    """Find a column's rows, and apply the table's flags and the user's choices to them."""
    records, options = dataset.records, dataset.options
    in_scope, chosen = dataset.in_scope, dataset.chosen
    table, roles = records.table, {"response": column} | records.roles
    if narrowed := one_parameter(table, column):
        table, kept_columns = narrowed
        roles = {role: kept_columns.index(each) for role, each in roles.items()}
        in_scope = in_scope & table.index.notna()

    ignored = {table.find_option(name, "ignore") for name in as_list(options.get("ignore"))}
    if ignored:
        named = listing(table.names[each] for each in sorted(ignored))
        findings.note("ignored", f"Column {named} was ignored on request.")
    used = set(roles.values())
    for name, entries in (options.get("where") or {}).items():
        used.add(condition := table.find_option(name, "where"))
        if _is_detail_only(dataset.table, name):
            kept = np.zeros_like(chosen)
            rows = np.flatnonzero(table.index.notna())
            kept[rows] = rows_with(table.take(rows), condition, entries, findings, dataset.table)
            chosen, in_scope = (
                chosen & kept,
                in_scope & (kept | (not _picks_a_part(table, condition))),
            )
    if not (chosen & in_scope).any():
        findings.refuse(
            f"Column {quoted(table.names[roles['response']])} has no values to analyse."
        )

    records = replace(records, table=table, roles=roles).take(in_scope)
    endpoint = None if of_samples else _endpoint(dataset, records)
    used |= set(unit_columns(table, roles["response"])) if endpoint else set()
    flagged, heeded = known_flags(
        records.table, roles["response"], endpoint, used | ignored, findings
    )
    unchosen = [] if chosen.all() else [LedgerEntry(Route.WHERE, NOT_CHOSEN, ~chosen[in_scope])]
    applies = (None, None if of_samples else records.column("response"))
    omissions = tuple(each for each in dataset.omissions if each.endpoint in applies)
    return Response(
        omissions=omissions,
        records=records,
        positions=np.flatnonzero(in_scope),
        endpoint=endpoint,
        ledger=(*unchosen, *omitted_rows(records, omissions), *flagged),
        used_columns=frozenset(used | heeded),
        ignored_columns=frozenset(ignored),
    )


def _endpoint(dataset: Dataset, records: Records) -> Endpoint:
    """Take the endpoint that `nca` described, or else what the table says of it."""
    name, table = records.column("response"), records.table
    if dataset.annotations and name in dataset.annotations.endpoints:
        return dataset.annotations.endpoints[name]
    interval = None
    for columns in map(table.named, INTERVAL_ENDS):
        ends = [written_time(only_entry(table, [column]) or "") for column in columns]
        if len(ends) == 2 and (start := ends[0]) and (end := ends[1]):
            interval = start.hours, end.hours
    return replace(endpoint_named(name, interval), analyte=only_entry(table, table.named(ANALYTE)))


def only_entry(table: Table, columns: list[int]) -> str | None:
    """Give what the first of some columns holds, if that is the same in every row."""
    entries = labels(table.columns[columns[0]], str.casefold).names if columns else []
    return entries[0] if len(entries) == 1 else None
