"""From a table to checked samples, sorted by profile and time."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data import sample_names
from replicatebe.data.concentrations import Concentrations, concentrations
from replicatebe.data.exclusions import Omission, chosen_rows, find_omissions, omitted_rows
from replicatebe.data.flags import known_flags, question_flags, unused_columns
from replicatebe.data.names import TIME, VALUE
from replicatebe.data.options import StudyOptions, as_list
from replicatebe.data.profiles import DESIGN, Profiles, design_roles, find_profiles
from replicatebe.data.records import Records, check_people, label_rows, nest_ids, placed_rows
from replicatebe.data.sample_layouts import SampleColumns
from replicatebe.io.cells import MISSING, Column, Labels, distinct, labels, spread, text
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
    used_columns: set[int]
    ignored_columns: set[int]
    units: dict[str, str]


def is_zero(entry: object) -> bool:
    """Tell whether an entry of `exclude` is 0, which is about endpoints: `blq` governs samples."""
    return str(entry).strip() in ("0", "0.0")


def find_samples(
    whole: Table,
    layout: SampleColumns,
    settings: Settings,
    options: StudyOptions,
    findings: Findings,
) -> Samples:
    """Run the checks of design, times and values, and raise their faults together.

    An omitted profile is kept for the listings, as far as it is sound. Its faults stop nothing.
    """
    where = options.get("where") or {}
    settled = {whole.find_option(name, "where") for name in where}
    ignored = {whole.find_option(name, "ignore") for name in as_list(options.get("ignore"))}
    if ignored:
        named = listing(whole.names[at] for at in sorted(ignored))
        findings.notes.append(f"Column {named} was ignored on request.")
    table, others = _chosen(whole, where, findings)
    check_one_analyte(table, settled, findings)
    roles = design_roles(table, layout.concentration, options, findings)
    records = nest_ids(label_rows(table, roles), options, findings)
    omissions: tuple[Omission, ...] = ()
    if omit := options.get("omit"):  # it may name a subject whom `where` does not choose
        omissions = find_omissions(nest_ids(label_rows(whole, roles), options, Findings()), omit)
    used = {*settled, *roles.values(), *layout.positions}
    flagged, heeded = flagged_samples(table, layout.concentration, used | ignored, findings)
    size = len(table.index)
    omitted, unflagged = _any(omitted_rows(records, omissions), size), ~_any(flagged, size)

    exclude = [entry for entry in as_list(options.get("exclude")) if not is_zero(entry)]
    measured = concentrations(records, layout, unflagged & ~omitted, settings.nd, exclude, findings)
    valued = unflagged & ~np.isnan(measured.values)
    left_out, judged = flagged | measured.absent, valued & ~omitted
    placed = placed_rows(records, judged, options.get("group") is not None, findings)
    clock = read_clock(records, layout, judged, settings.dose_time, findings)
    if not (judged := judged & placed).any():
        findings.stop_at_faults()
        reasons = [why for why, marked in (left_out | {"omitted": omitted}).items() if marked.any()]
        findings.refuse(f"There are no concentrations to analyse ({listing(reasons, str)}).")
    units = {
        "concentration": one_unit(table, sample_names.CONCENTRATION_UNIT, judged, findings),
        "time": one_unit(table, sample_names.TIME_UNIT, judged, findings) or clock.unit,
    }
    check_people(records, np.flatnonzero(placed & ~omitted), options, findings)
    profiles = find_profiles(records, placed, omitted, findings)
    findings.stop_at_faults()
    check_one_dose(table, profiles.of_row, np.flatnonzero(judged), findings)
    remark_on_dosing(table, settings.tau, findings)

    usable = _in_order(np.flatnonzero(valued & placed & ~np.isnan(clock.time)), profiles, clock)
    curves = Curves(
        profiles.of_row[usable], clock.time[usable], measured.values[usable], len(profiles)
    )
    own = judged[usable]
    nominal = clock.nominal[usable[own]]
    check_times(records, layout, curves.take(own), usable[own], nominal, settings, findings)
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
        passed_over=label_rows(others, roles) if others else None,
        omissions=tuple(o for o in omissions if profiles.of_subject(o.subject, o.period).any()),
        omitted=np.isin(np.arange(len(profiles)), profiles.of_row[omitted]),
        used_columns=used | heeded,
        ignored_columns=ignored,
        units={role: unit or layout.units.get(role, "") for role, unit in units.items()},
    )


def _any(marks: Mapping[str, Bools], size: int) -> Bools:
    return reduce(np.logical_or, marks.values(), np.zeros(size, bool))


def _chosen(
    table: Table, where: Mapping[str, object], findings: Findings
) -> tuple[Table, Table | None]:
    """Give the rows that `where` keeps, and any other samples of the same analyte and dose."""
    if not where:
        return table, None
    kept = chosen_rows(table, where, findings)[0]
    identifying = table.named((*sample_names.ANALYTE, *sample_names.REFERENCE_DOSE))
    identity = {n: v for n, v in where.items() if table.find_option(n, "where") in identifying}
    others = np.flatnonzero(chosen_rows(table, identity, Findings())[0] & ~kept)
    return table.take(np.flatnonzero(kept)), table.take(others) if len(others) else None


def _in_order(usable: Ints, profiles: Profiles, clock: Clock) -> Ints:
    """Sort rows by profile and time, unless they are so already, as in most files."""
    profile, time = profiles.of_row[usable], clock.time[usable]
    steps = np.diff(profile)
    if ((steps > 0) | ((steps == 0) & (np.diff(time) >= 0))).all():
        return usable
    return usable[np.lexsort((time, profile))]


_MOST_REASONS = 100  # each is a mask over all rows


def _first_of_each(table: Table, coded: Labels, rows: Ints) -> list[str]:
    """Say where each label first stands among some rows."""
    rows = rows[coded.codes[rows] >= 0]
    first = rows[np.unique(coded.codes[rows], return_index=True)[1]]
    return [f"{quoted(coded.at(row))} from row {table.row(row)}" for row in first]


def check_one_analyte(table: Table, settled: set[int], findings: Findings) -> None:
    """Refuse to pool analytes or matrices, unless `where` names their column."""
    for at in table.named(sample_names.ANALYTE):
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
    for at in table.named(sample_names.REFERENCE_DOSE):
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
    for at in table.named(sample_names.ROUTE):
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
    heeded = set(table.named(sample_names.SUMMARY_FLAG)) - settled
    for at in sorted(heeded):
        findings.notes.append(
            f"Column {quoted(table.names[at])} is for summaries, and was not used."
        )
    for at, name in enumerate(table.names):
        if sample_names.ADNCA_REASON.fullmatch(key(name)) and at not in settled:
            coded = labels(table.columns[at], str.casefold)
            reasons = [why for why in coded.names if why.casefold() not in MISSING]
            if len(reasons) > _MOST_REASONS:
                left_out[f"{name} is set"] = ~coded.among(MISSING)
            else:
                left_out |= {f"{name}: {why}": coded.among({why.casefold()}) for why in reasons}
            heeded.add(at)
    flagged, known = known_flags(table, concentration, settled | heeded, findings)
    return left_out | flagged, heeded | known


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
    for at, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        if at != group and (at in samples.used_columns or key(name) in _NOT_CARRIED):
            settled.add(at)
            continue
        if sample_names.DESCRIPTIVE.fullmatch(key(name)):
            settled.add(at)
        codes = records.group.codes if at == group and records.group else _codes(column)
        rows = np.flatnonzero((codes >= 0) & (profile >= 0))
        source = np.full(len(samples.profiles), -1)
        source[profile[rows]] = rows
        varies = len(spread(profile[rows], codes[rows], len(source))[1])
        if varies or key(name) in reserved or table.names.count(name) > 1:
            passed_over.append(name)
        elif len(rows):
            carried[name] = _taken(column, source)
            if not ((codes < 0) & (source[profile] >= 0))[samples.rows].any():
                settled.add(at)  # or else its blanks tell the samples of a profile apart
    judged = samples.rows[~samples.omitted[profile[samples.rows]]]
    question_flags(records, unused_columns(table, settled), judged, findings)
    findings.stop_at_faults()
    if passed_over:
        findings.notes.append(f"Not carried into the table: column {listing(passed_over, quoted)}.")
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
