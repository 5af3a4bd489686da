"""From a table to checked samples, sorted by profile and time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe.files.findings import Findings, listing
from replicatebe.files.table import Table
from replicatebe.noncompartmental import names, rows
from replicatebe.noncompartmental.clock import Clock, check_times, is_unsound, read_clock
from replicatebe.noncompartmental.curves import Curves
from replicatebe.noncompartmental.entries import Concentrations, concentrations
from replicatebe.noncompartmental.layout import SampleColumns
from replicatebe.noncompartmental.profiles import Profiles, design_roles, find_profiles
from replicatebe.noncompartmental.settings import Settings
from replicatebe.tables.omissions import Omission, find_omissions, omitted_rows
from replicatebe.tables.options import StudyOptions, as_list
from replicatebe.tables.people import check_people, nest_ids
from replicatebe.tables.records import Records, label_rows, placed_rows
from replicatebe.tables.selection import chosen_rows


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
    rows.check_one_analyte(table, settled, findings)
    roles = design_roles(table, layout.concentration, options, findings)
    records = nest_ids(label_rows(table, roles), options, findings)
    omissions: tuple[Omission, ...] = ()
    if omit := options.get("omit"):  # it may name a subject whom `where` does not choose
        omissions = find_omissions(nest_ids(label_rows(whole, roles), options, Findings()), omit)
    used = {*settled, *roles.values(), *layout.positions}
    flagged, heeded = rows.flagged_samples(table, layout.concentration, used | ignored, findings)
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
        "concentration": rows.one_unit(table, names.CONCENTRATION_UNIT, judged, findings),
        "time": rows.one_unit(table, names.TIME_UNIT, judged, findings) or clock.unit,
    }
    check_people(records, np.flatnonzero(placed & ~omitted), options, findings)
    profiles = find_profiles(records, placed, omitted, findings)
    findings.stop_at_faults()
    rows.check_one_dose(table, profiles.of_row, np.flatnonzero(judged), findings)
    rows.remark_on_dosing(table, settings.tau, findings)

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
    identifying = table.named((*names.ANALYTE, *names.REFERENCE_DOSE))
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
