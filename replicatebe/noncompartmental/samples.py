"""From a table to checked samples, sorted by profile and time."""

import re
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._findings import Finding, Findings, listing, option, quoted, reservation, warning
from replicatebe.data import sample_names
from replicatebe.data.concentrations import Concentrations, concentrations
from replicatebe.data.dataset import Dataset, response_of
from replicatebe.data.exclusions import Omission, Route
from replicatebe.data.flags import question_flags, unused_columns
from replicatebe.data.names import TIME, VALUE
from replicatebe.data.options import as_list
from replicatebe.data.profiles import DESIGN, Profiles, find_profiles
from replicatebe.data.records import (
    Records,
    check_people,
    first_of_each,
    placed_rows,
)
from replicatebe.data.sample_layouts import SampleColumns
from replicatebe.data.values import one_unit
from replicatebe.io.cells import Column, distinct, labels, spread, text
from replicatebe.io.headings import ROLES, exact_key, key
from replicatebe.io.table import Table
from replicatebe.noncompartmental.clock import Clock, check_times, is_unsound, read_clock
from replicatebe.noncompartmental.curves import Curves
from replicatebe.noncompartmental.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Samples:
    """The chosen rows of a table, understood."""

    records: Records
    layout: SampleColumns
    profiles: Profiles
    concentrations: Concentrations
    clock: Clock
    curves: Curves  # the rows that have a value
    rows: Ints  # (points,) position in records.table
    left_out: dict[str, Bools]  # the other rows, by reason
    passed_over: Records | None  # rows of this analyte that `where` did not choose
    omissions: tuple[Omission, ...]  # those that name a profile
    omitted: Bools  # (profiles,)
    used_columns: Set[int]
    ignored_columns: Set[int]
    units: dict[str, str]


def is_zero(entry: object) -> bool:
    """Tell whether an entry of `exclude` is 0, which is about endpoints: `blq` governs samples."""
    return str(entry).strip() in ("0", "0.0")


def find_samples(
    dataset: Dataset, layout: SampleColumns, settings: Settings, findings: Findings
) -> Samples:
    """Run the checks of design, times and values, and raise their faults together.

    An omitted profile is kept for the listings, as far as it is sound. Its faults stop nothing.
    """
    response, options = response_of(dataset, layout.concentration, findings, True), dataset.options
    chosen, grouped = ~response.left_out(Route.WHERE), options.get("group") is not None
    records = response.records.take(chosen)
    table = records.table
    omitted, unflagged = (
        response.left_out(Route.OMIT)[chosen],
        ~response.left_out(Route.FLAG)[chosen],
    )
    flagged = {
        each.reason: each.rows[chosen] for each in response.ledger if each.route is Route.FLAG
    }

    exclude = [entry for entry in as_list(options.get("exclude")) if not is_zero(entry)]
    measured = concentrations(records, layout, unflagged & ~omitted, settings.nd, exclude, findings)
    valued = unflagged & ~np.isnan(measured.values)
    left_out, judged = flagged | measured.absent, valued & ~omitted
    placed = placed_rows(records, judged, grouped, findings)
    clock = read_clock(records, layout, judged, settings.dose_time, findings)
    if not (judged := judged & placed).any():
        findings.stop_at_faults()
        reasons = [why for why, marked in (left_out | {"omitted": omitted}).items() if marked.any()]
        findings.refuse(f"There are no concentrations to analyse ({listing(reasons, str)}).")
    units = {
        "concentration": one_unit(
            table, table.named(sample_names.CONCENTRATION_UNIT), judged, findings
        ),
        "time": one_unit(table, table.named(sample_names.TIME_UNIT), judged, findings)
        or clock.unit,
    }
    check_people(
        records, np.flatnonzero(placed & ~omitted), options.get("nested"), grouped, findings
    )
    profiles = find_profiles(records, placed, omitted, findings)
    findings.stop_at_faults()
    check_one_dose(table, profiles.of_row, np.flatnonzero(judged), findings)
    findings.extend(remark_on_dosing(table, settings.tau))

    usable = _in_order(np.flatnonzero(valued & placed & ~np.isnan(clock.time)), profiles, clock)
    curves = Curves(
        profiles.of_row[usable], clock.time[usable], measured.values[usable], len(profiles)
    )
    standing = judged[usable]
    nominal = clock.nominal[usable[standing]]
    check_times(
        records, layout, curves.take(standing), usable[standing], nominal, settings, findings
    )
    sound = ~is_unsound(curves)[curves.profile]
    unusable = omitted.copy()
    unusable[usable[sound]] = False
    return Samples(
        records=records,
        layout=layout,
        profiles=profiles,
        concentrations=measured,
        clock=clock,
        curves=curves.take(sound),
        rows=usable[sound],
        left_out=left_out | {"faulty, in an omitted profile": unusable},
        passed_over=None if chosen.all() else response.records.take(~chosen),
        omissions=tuple(
            each
            for each in dataset.omissions
            if profiles.of_subject(each.subject, each.period).any()
        ),
        omitted=np.isin(np.arange(len(profiles)), profiles.of_row[omitted]),
        used_columns=response.used_columns | layout.positions,
        ignored_columns=response.ignored_columns,
        units={role: unit or layout.units.get(role, "") for role, unit in units.items()},
    )


def _in_order(usable: Ints, profiles: Profiles, clock: Clock) -> Ints:
    """Sort rows by profile and time, unless they are so already, as in most files."""
    profile, time = profiles.of_row[usable], clock.time[usable]
    steps = np.diff(profile)
    if ((steps > 0) | ((steps == 0) & (np.diff(time) >= 0))).all():
        return usable
    return usable[np.lexsort((time, profile))]


def check_one_dose(table: Table, profile: Ints, rows: Ints, findings: Findings) -> None:
    """Refuse a profile whose times count from several doses."""
    for position in table.named(sample_names.REFERENCE_DOSE):
        coded, name = labels(table.columns[position], str.casefold), table.names[position]
        known = rows[coded.codes[rows] >= 0]
        if len(torn := spread(profile[known], coded.codes[known], profile.max() + 1)[1]):
            torn_rows = known[profile[known] == torn[0]]
            findings.refuse(
                f"One profile has times since several doses: column {quoted(name)} holds "
                f"{first_of_each(table, coded, torn_rows)}. Choose one, as in "
                f"{option('where', {name: coded.at(torn_rows[0])})}, or name the column of periods "
                f"with {option('period')}."
            )


def remark_on_dosing(table: Table, tau: float | None) -> Iterator[Finding]:
    """Say where the table tells of another kind of dosing than the one that is analysed."""
    if tau is None and any(labels(table.columns[each]).names for each in table.named(["trtrint"])):
        yield reservation(
            "dosing-interval",
            "Column 'TRTRINT' gives a dosing interval, but each profile was analysed as a single "
            f"dose. For steady state, say {option('tau')}.",
        )
    for column in table.named(sample_names.ROUTE):
        routes = labels(table.columns[column]).names
        if injected := [name for name in routes if re.match(r"(?i)intraven|i\.?v\b", name)]:
            yield warning(
                "route",
                "Column {column!r} has {routes:list}, but the rules for an extravascular dose were "
                "used: nothing is extrapolated back to the dose.",
                column=table.names[column],
                routes=injected,
            )


# These would make a table of endpoints look like something else, or say a role twice.
_NOT_CARRIED = frozenset().union(
    VALUE, TIME, sample_names.ANALYTE, sample_names.CONCENTRATION_UNIT, sample_names.TIME_UNIT,
    *(ROLES[role] for role in DESIGN),
)  # fmt: skip


def carried_columns(
    samples: Samples, taken: Iterable[str], findings: Findings
) -> dict[str, Column]:
    """Give the columns with one entry for each profile, such as a group or a weight.

    An analysis of the endpoints judges those. A column that may mark single samples is asked
    about here. taken: the names of the columns that were computed.
    """
    records, profile = samples.records, samples.profiles.of_row
    table, group = records.table, records.roles.get("group")
    reserved = set(map(exact_key, taken))
    carried: dict[str, Column] = {}
    settled, passed_over = {*samples.used_columns, *samples.ignored_columns}, []
    for position, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        if position != group and (position in samples.used_columns or key(name) in _NOT_CARRIED):
            settled.add(position)
            continue
        if sample_names.DESCRIPTIVE.fullmatch(key(name)):
            settled.add(position)
        codes = records.group.codes if position == group and records.group else _codes(column)
        rows = np.flatnonzero((codes >= 0) & (profile >= 0))
        source = np.full(len(samples.profiles), -1)
        source[profile[rows]] = rows
        varies = len(spread(profile[rows], codes[rows], len(source))[1])
        if varies or key(name) in reserved or table.names.count(name) > 1:
            passed_over.append(name)
        elif len(rows):
            carried[name] = _taken(column, source)
            if not ((codes < 0) & (source[profile] >= 0))[samples.rows].any():
                settled.add(position)  # or else its blanks tell the samples of a profile apart
    judged = samples.rows[~samples.omitted[profile[samples.rows]]]
    question_flags(records, unused_columns(table, settled), judged, findings)
    findings.stop_at_faults()
    if passed_over:
        findings.note(
            "not-carried", f"Not carried into the table: column {listing(passed_over, quoted)}."
        )
    return carried


def _codes(column: Column) -> Ints:
    """Number a column's entries, with -1 for a blank."""
    codes, entries = distinct(column)
    if column.dtype.kind != "O":
        return codes
    blank = [isinstance(entry, str) and not entry.strip() for entry in entries]
    return np.where(np.array([*blank, True])[codes], -1, codes)


def _taken(column: Column, source: Ints) -> Column:
    """Give some rows' entries as numbers or text, which a date then is; NaN for row -1."""
    entries = column[source]
    if entries.dtype.kind == "O":
        plain = (e if isinstance(e, str | float | np.number | int) else text(e) for e in entries)
        entries = np.fromiter(plain, object, len(entries))
    return entries if source.min() >= 0 else np.where(source >= 0, entries, np.nan)
