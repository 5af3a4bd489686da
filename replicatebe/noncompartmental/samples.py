"""From a table to checked samples, sorted by profile and time."""

import re
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Ints
from replicatebe._findings import Finding, Findings, listing, option, quoted, reservation, warning
from replicatebe.data import sample_names
from replicatebe.data.concentrations import Concentrations, concentrations, derived_samples
from replicatebe.data.dataset import Dataset, Response, response_of
from replicatebe.data.exclusions import WHOLE_PROFILES, LedgerEntry, Omission, Route
from replicatebe.data.options import as_list
from replicatebe.data.profiles import Profiles, find_profiles
from replicatebe.data.records import (
    Records,
    check_people,
    first_of_each,
    placed_rows,
)
from replicatebe.data.sample_layouts import SampleColumns
from replicatebe.data.values import mixed_units, one_unit
from replicatebe.io.cells import MISSING, joint_codes, labels, spread, text
from replicatebe.io.headings import key
from replicatebe.io.table import Table
from replicatebe.noncompartmental.clock import Clock, read_clock
from replicatebe.noncompartmental.curves import Curves
from replicatebe.noncompartmental.settings import Settings
from replicatebe.noncompartmental.time_checks import check_times, doubts_about_times, is_unsound
from replicatebe.noncompartmental.time_columns import ProfileRows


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
    is_sample: Bools  # (rows,) false for dose records and derived ones
    left_out: dict[str, Bools]  # the other rows, by reason
    passed_over: Records | None  # rows of this analyte that `where` did not choose
    omissions: tuple[Omission, ...]  # those that name a profile
    omitted: Bools  # (profiles,)
    used_columns: Set[int]
    ignored_columns: Set[int]
    unused_columns: Set[int]  # those whose meaning is still open
    units: dict[str, str]
    ledger: Sequence[LedgerEntry]  # of the samples with a value that are left out, or came back


def is_zero(entry: object) -> bool:
    """Tell whether an entry of `exclude` is 0, which is about endpoints: `blq` governs samples."""
    return str(entry).strip() in ("0", "0.0")


def find_samples(
    dataset: Dataset,
    layout: SampleColumns,
    settings: Settings,
    findings: Findings,
    restores: bool = False,
) -> Samples:
    """Run the checks of design, times and values, and raise their faults together.

    An omitted profile is kept for the listings, as far as it is sound. Its faults stop nothing.
    restores: take the samples that a flag, `where` or `exclude` leaves out too, likewise.
    """
    response, options = response_of(dataset, layout.concentration, findings, True), dataset.options
    unchosen = response.left_out(Route.WHERE)
    chosen = ~unchosen | (restores and not _is_another_part(response, unchosen))
    records, grouped = response.records.take(chosen), options.get("group") is not None
    table = records.table
    ledger = [
        each._replace(rows=each.rows[chosen])
        for each in response.ledger
        if each.route not in WHOLE_PROFILES
    ]
    omitted, excluded = (
        response.left_out(*WHOLE_PROFILES)[chosen],
        response.left_out(Route.WHERE, Route.FLAG)[chosen],
    )
    unused = (
        set(range(len(table.names)))
        - response.used_columns
        - response.ignored_columns
        - layout.positions
    )

    doses = _dose_records(table, layout)
    no_samples = {
        "a dose record": doses,
        "MDV is 1": _is_set(table, "mdv") & ~doses,
    } | derived_samples(table, findings)
    is_sample = ~np.any(list(no_samples.values()), axis=0)
    exclude = [entry for entry in as_list(options.get("exclude")) if not is_zero(entry)]
    measured = concentrations(
        records, layout, is_sample & ~(excluded | omitted), settings.nd, exclude, unused, findings
    )
    named = measured.absent["excluded on request"]
    ledger.append(LedgerEntry(Route.EXCLUDE, "excluded on request", named))
    has_value, excluded = is_sample & ~np.isnan(measured.with_named), excluded | named
    flagged = {each.reason: each.rows for each in ledger if each.route is Route.FLAG}
    left_out, judged = flagged | no_samples | measured.absent, has_value & ~(excluded | omitted)

    placed = placed_rows(records, judged, grouped, findings)
    if not (judged := judged & placed).any():
        findings.stop_at_faults()
        reasons = [why for why, marked in (left_out | {"omitted": omitted}).items() if marked.any()]
        findings.refuse(f"There are no concentrations to analyse ({listing(reasons, str)}).")
    check_people(
        records,
        np.flatnonzero(placed & ~omitted & ~(excluded & restores)),
        options.get("nested"),
        grouped,
        findings,
    )
    profiles = find_profiles(records, placed, omitted | (excluded & restores), findings)
    by_profile = ProfileRows(profiles.of_row, judged)
    clock = read_clock(
        records, layout, by_profile, doses & placed, settings.dose_time, unused, findings
    )
    units = _units(records, clock, judged, unused, findings)
    findings.stop_at_faults()
    check_one_dose(table, profiles.of_row, np.flatnonzero(judged), findings)
    findings.extend(remark_on_dosing(table, settings))

    usable = has_value & placed & ~np.isnan(clock.time)
    usable &= ~excluded | (restores and ~_repeats(profiles, clock, usable, excluded))
    rows = _in_order(np.flatnonzero(usable), profiles, clock)
    curves = Curves(
        profiles.of_row[rows], clock.time[rows], measured.with_named[rows], len(profiles)
    )
    standing, standing_rows = curves.take(judged[rows]), rows[judged[rows]]
    check_times(
        records,
        clock.layout,
        standing,
        standing_rows,
        clock.nominal[standing_rows],
        settings,
        findings,
    )
    if (
        layout.heading is not None
        or np.isnan(clock.nominal).all()
        or clock.layout.nominal_time == clock.layout.time
    ):
        name = clock.layout.described.get("time", "headings")
        findings.extend(doubts_about_times(name, standing, standing_rows, settings.dose_time))
    sound = ~is_unsound(curves)[curves.profile]
    unusable = omitted.copy()
    unusable[rows[sound]] = False
    return Samples(
        records=records,
        layout=clock.layout,
        profiles=profiles,
        concentrations=measured,
        clock=clock,
        curves=curves.take(sound),
        rows=rows[sound],
        is_sample=is_sample,
        left_out=left_out | {"faulty, in an omitted profile": unusable},
        passed_over=None if chosen.all() else response.records.take(~chosen),
        omissions=tuple(
            each
            for each in dataset.omissions
            if profiles.of_subject(each.subject, each.period).any()
        ),
        omitted=np.isin(np.arange(len(profiles)), profiles.of_row[omitted]),
        used_columns=response.used_columns | layout.positions | clock.layout.positions,
        ignored_columns=response.ignored_columns,
        unused_columns=unused - clock.other_columns - clock.layout.positions,
        units=units,
        ledger=[each._replace(rows=each.rows & has_value) for each in ledger],
    )


def _is_another_part(response: Response, unchosen: Bools) -> bool:
    """Tell whether `where` picked treatments, or one of several days or doses of each profile."""
    records = response.records
    if not unchosen.any():
        return False
    if (
        records.treatment
        and not np.isin(records.treatment.codes[unchosen], records.treatment.codes[~unchosen]).any()
    ):
        return True
    occasion = records.period or records.treatment
    profile = joint_codes(records.subject.codes, *([occasion.codes] if occasion else []))
    share = np.bincount(profile, unchosen) / np.bincount(profile)
    return bool(np.median(share[share < 1]) > 0.25)


def _is_set(table: Table, name: str) -> Bools:
    """Mark the rows in which a column of numbers, if the table has it, is above 0."""
    for column in table.named([name])[:1]:
        return pd.to_numeric(table.columns[column], errors="coerce") > 0
    return np.zeros(len(table.index), bool)


def _dose_records(table: Table, layout: SampleColumns) -> Bools:
    """Mark NONMEM's dose records: by EVID, or as rows with an amount and nothing measured."""
    for column in table.named(["evid"])[:1]:
        return np.isin(pd.to_numeric(table.columns[column], errors="coerce"), (1, 4))
    for name in sample_names.DOSE_AMOUNT:
        if 0 < (dosed := _is_set(table, name)).sum() < len(dosed) / 2:
            entries = labels(table.columns[layout.concentration][dosed])
            if entries.among(MISSING | {"0"}).all():
                return dosed
    return np.zeros(len(table.index), bool)


def _units(
    records: Records, clock: Clock, judged: Bools, unused: Set[int], findings: Findings
) -> dict[str, str]:
    """Give the units of time and concentration, and refuse a column of any name that mixes them."""
    table, layout = records.table, clock.layout
    paired = table.named(
        [sample_names.PAIRED_UNIT.get(key(table.names[layout.concentration]), "?")]
    )
    of_concentration = [
        each for each in paired or table.named(sample_names.CONCENTRATION_UNIT) if each in unused
    ][:1]
    of_time = [each for each in table.named(sample_names.TIME_UNIT) if each in unused][:1]
    units = {
        "concentration": one_unit(table, of_concentration, judged, findings)
        or layout.units.get("concentration", ""),
        "time": one_unit(table, of_time, judged, findings)
        or clock.unit
        or layout.units.get("time", ""),
    }
    if clock.layout.dose_time is not None and clock.unit == "h":  # from date-times
        units["time"] = clock.unit
    # CDISC says which result each column of units is for.
    others = unused - {
        *of_concentration,
        *of_time,
        *(table.named(sample_names.PAIRED_UNIT.values()) if paired else ()),
    }
    for column in mixed_units(table, judged, sorted(others)):
        if not _converts_by(records, layout.concentration, column, judged, unused):
            one_unit(table, [column], judged, findings)
    return units


def _converts_by(
    records: Records, concentration: int, units: int, judged: Bools, unused: Set[int]
) -> bool:
    """Tell whether the concentrations are another column's, brought from its mixed units to one."""
    table, codes = records.table, labels(records.table.columns[units]).codes[judged]
    ours = pd.to_numeric(table.columns[concentration][judged], errors="coerce")
    for column in unused:
        with np.errstate(all="ignore"):
            theirs = pd.to_numeric(
                pd.Series(map(text, table.columns[column][judged])), errors="coerce"
            )
            factors = np.log(ours / theirs).replace([np.inf, -np.inf], np.nan).groupby(codes)
        if (factors.std() < 0.02).all() and np.ptp(factors.median()) > 0.05:
            return True
    return False


def _repeats(profiles: Profiles, clock: Clock, usable: Bools, excluded: Bools) -> Bools:
    """Mark the samples in the place of an earlier or an analysed one, as a first assay is."""
    rows = np.flatnonzero(usable)
    rows = rows[np.argsort(excluded[rows], kind="stable")]
    repeats = np.zeros(len(usable), bool)
    for time in clock.time[rows], clock.nominal[rows]:
        repeats[rows] |= pd.DataFrame(
            {"profile": profiles.of_row[rows], "time": time}
        ).duplicated() & ~np.isnan(time)
    return repeats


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


def remark_on_dosing(table: Table, settings: Settings) -> Iterator[Finding]:
    """Say where the table tells of another kind of dosing than the one that is analysed."""
    if settings.tau is None and any(
        labels(table.columns[each]).names for each in table.named(["trtrint"])
    ):
        yield reservation(
            "dosing-interval",
            "Column 'TRTRINT' gives a dosing interval, but each profile was analysed as a single "
            f"dose. For steady state, say {option('tau')}.",
        )
    for column in () if settings.is_intravenous else table.named(sample_names.ROUTE):
        routes = labels(table.columns[column]).names
        if injected := [name for name in routes if re.match(r"(?i)intraven|i\.?v\b", name)]:
            yield warning(
                "route",
                "Column {column!r} has {routes:list}, but the rules for an extravascular dose were "
                "used: nothing is extrapolated back to the dose. For an intravenous one, say "
                f"{option('route')}.",
                column=table.names[column],
                routes=injected,
            )
