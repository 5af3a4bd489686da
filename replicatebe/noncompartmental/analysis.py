"""Non-compartmental analysis, from the user's table to the result."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, warning
from replicatebe.data import sample_names
from replicatebe.data.annotations import Annotations, Rival
from replicatebe.data.dataset import Dataset, dataset_of, only_entry
from replicatebe.data.endpoints import TRUNCATED
from replicatebe.data.exclusions import LedgerEntry
from replicatebe.data.options import StudyOptions, as_list, checked_options
from replicatebe.data.profile_checks import check_findings
from replicatebe.data.profiles import EXCLUDE, with_omissions
from replicatebe.data.sample_layouts import SampleColumns, find_layout
from replicatebe.data.source import Frame, table_of
from replicatebe.data.times import hours_in
from replicatebe.io.cells import Column
from replicatebe.io.table import as_table
from replicatebe.noncompartmental import listings
from replicatebe.noncompartmental.checks import run_checks
from replicatebe.noncompartmental.curves import Curves, Prepared, apply_policies
from replicatebe.noncompartmental.doses import of_each_profile
from replicatebe.noncompartmental.other_columns import carried_columns, rival_samples
from replicatebe.noncompartmental.parameters import (
    Parameters,
    ProfileSettings,
    describe_endpoints,
    parameters,
)
from replicatebe.noncompartmental.result import NCA, Computed, Restored
from replicatebe.noncompartmental.samples import Samples, find_samples, is_zero
from replicatebe.noncompartmental.schedule import Schedule, find_schedule
from replicatebe.noncompartmental.settings import NCA_OPTIONS, Settings
from replicatebe.noncompartmental.slope_columns import with_recorded_slopes
from replicatebe.noncompartmental.slope_ranges import (
    check_ranges,
    slope_ranges,
    with_slope_exclusions,
)

Range = tuple[float, float]
_SAME, _MOVED = 0.001, 0.02  # the change in a parameter's logarithm under a rival reading


def nca(
    data: Frame,
    *,
    time: str | None = None,
    concentration: str | None = None,
    nominal_time: str | Sequence[float] | None = None,
    auc: str = "linear",
    blq: str = "zero",
    nd: str | None = None,
    predose: str = "move",
    partial: Sequence[Range] | None = None,
    tau: float | None = None,
    dose_time: float | str = 0,
    baseline: bool = False,
    blq_flag: str | None = None,
    slopes: Mapping[Any, Range | None] | None = None,
    slope_exclude: Mapping[Any, Sequence[float]] | None = None,
    slope_start: float | None = None,
    slope_max_points: int | None = None,
    slope_min_rsq: float | None = None,
    route: str = "extravascular",
    dose: float | str | None = None,
    duration: float | str | None = None,
    **options: Unpack[StudyOptions],
) -> NCA:
    """Compute Cmax, the areas and the terminal slope of each profile, by Phoenix's rules.

    Args:
        data: Concentrations over time, long or wide. It is not changed.
        time: The column of actual times or date-times. This and the next two are found if omitted.
        concentration: The column of concentrations.
        nominal_time: The column of scheduled times; for a wide table, a list of those times.
        auc: "linear" or "linear-up-log-down".
        blq: For values below the limit: "zero", "drop-embedded" or "zero-then-missing".
        nd: What the entry ND means: "blq" or "missing".
        predose: "move" the last sample before the dose to the dose time, or "drop" it.
        partial: The ends of partial areas, as in [(0, 72)], which gives AUC0_72.
        tau: The dosing interval, for steady state.
        dose_time: The time of the dose on the clock of the samples, or the column with each
            profile's time or date-time of dosing. With a column, all times count from the dose.
        baseline: Subtract the mean of each profile's pre-dose values.
        blq_flag: A column in which 1 or Y marks a sample as below the limit, whatever its value.
        slopes: Actual times between which to fit a slope, by subject or by subject and period,
            as in {("7", 3): (8, 24)}. None in place of the times fits no slope.
        slope_exclude: Samples to keep in the areas and out of the slope, by their nominal times
            if there are any, as in {("7", 3): [12]}.
        slope_start: The earliest actual time that a best fit may use.
        slope_max_points: The most points that a best fit may use.
        slope_min_rsq: The adjusted R-squared beneath which a profile has no slope.
        route: "extravascular", "bolus" or "infusion".
        dose: The dose, or its column, which adds moments, clearance and volumes.
        duration: How long an infusion lasts, or the column that says so.
        options: How to understand the table, as for `fit`.

    Raises:
        InputError: The table or an option is unusable. The message names the rows and the remedy.

    Examples:
        >>> pk = rbe.nca(rbe.datasets.load("concentrations"), partial=[(0, 4)])
        >>> pk.endpoints
        ['Cmax', 'AUClast', 'AUCINF_obs', 'AUC0_4']
    """
    given = {name: value for name, value in locals().items() if name in NCA_OPTIONS}
    columns = {name: given[name] for name in ("concentration", "time", "nominal_time", "blq_flag")}
    columns["dose_time"] = dose_time if isinstance(dose_time, str) else None
    chosen = {setting.name: given[setting.name] for setting in fields(Settings)}
    if isinstance(dose_time, str):
        chosen["dose_time"] = 0
    settings = Settings(**chosen)
    options = checked_options(options)
    if options.get("logged"):
        raise InputError(f"Areas need concentrations as measured; leave out {option('logged')}.")

    findings = Findings()
    table, origin = table_of(data, findings)
    no_samples = as_list(options.get("ignore")) + [
        table.names[table.find(column, option(name))]
        for name, column in (("dose", dose), ("duration", duration))
        if isinstance(column, str)
    ]
    table, layout = find_layout(table, origin, columns, settings.dose_time, no_samples, findings)
    dataset = dataset_of(table, origin, [layout.concentration], options, findings, of_samples=True)
    samples = find_samples(dataset, layout, settings, findings)
    samples, by_profile = _by_profile(samples, settings, slopes, slope_exclude, findings)
    prepared, computed = _analyse(samples, settings, by_profile, findings)
    values = _values(prepared, computed, settings)
    parameter_table = _table(samples, values, findings)

    profiles, records, hours = samples.profiles, samples.records, by_profile.hours
    analyte = only_entry(records.table, records.table.named(sample_names.ANALYTE))
    endpoints = describe_endpoints(values, settings, hours, analyte)
    is_truncated = any(each.interval == (0, TRUNCATED) for each in endpoints.values())
    after_dose, schedule = _on_schedule(samples, prepared, settings)
    checks, flags = run_checks(
        profiles,
        after_dose,
        schedule,
        computed,
        prepared.predose,
        samples.omitted,
        settings,
        is_truncated,
    )
    rivals = list(_rival_readings(samples, values, settings, by_profile, findings))
    if settings.baseline:
        measured = _computed(samples.curves, replace(settings, baseline=False), by_profile)
        description = "without the correction for the baseline"
        rivals.append(
            Rival(
                "without-baseline", description, _values(*measured, settings), is_uncorrected=True
            )
        )
    restored = None
    if samples.passed_over or any(entry.rows.any() for entry in samples.ledger):
        restored = _with_excluded_samples(
            dataset, layout, settings, slopes, slope_exclude, findings
        )

    unused = ("response", "group" if options.get("group") is None else "")
    roles = {role: records.column(role) for role in records.roles if role not in unused}
    given |= vars(settings) | {"partial": list(settings.partial) or None}
    given["dose_time"] = columns["dose_time"] or settings.dose_time
    editable: dict[str, Any] = {
        "table": parameter_table,
        "checks": checks,
        "samples": listings.used_samples(samples, prepared, computed.in_slope),
        "changes": listings.changed_samples(samples, prepared),
        "deviations": listings.time_deviations(samples, settings.dose_time, hours),
        "lost": listings.lost_samples(samples, schedule, settings.dose_time),
        "options": _without_defaults({**given, **options}),
        "study_options": _study_options(options, samples, parameter_table),
        "read_options": origin.read_options,
    }
    return NCA(
        **copy.deepcopy(editable),
        checks_made=tuple(flags),
        parameters=tuple(values),
        settings=settings,
        columns=roles | samples.layout.described,
        units=samples.units,
        findings=(*findings, *check_findings(flags, ~samples.omitted, profiles.cite)),
        file=origin.file,
        sha256=origin.sha256,
        _computed=Computed(
            origin=origin,
            profiles=profiles,
            annotations=Annotations(
                endpoints=endpoints, flags=flags, rivals=tuple(rivals), dose_time=settings.dose_time
            ),
            restored=restored,
            measured=listings.measured_samples(samples),
            slope_ranges=by_profile.slope_ranges,
            findings=tuple(findings),
            originals=editable,
        ),
    )


DEFAULT_SETTINGS: dict[str, Any] = {
    each.name: (nca.__kwdefaults__ or {})[each.name] for each in fields(Settings)
}


def _by_profile(
    samples: Samples, settings: Settings, slopes: object, slope_exclude: object, findings: Findings
) -> tuple[Samples, ProfileSettings]:
    samples, recorded = with_recorded_slopes(samples, findings)
    return with_slope_exclusions(samples, slope_exclude, findings), ProfileSettings(
        slope_ranges(slopes, samples.records, samples.profiles, recorded),
        of_each_profile("dose", settings.dose, samples, findings),
        of_each_profile("duration", settings.duration, samples, findings),
        hours_in(samples.units["time"]) or 1,
    )


def _computed(
    curves: Curves, settings: Settings, by_profile: ProfileSettings
) -> tuple[Prepared, Parameters]:
    prepared = apply_policies(curves, settings)
    return prepared, parameters(prepared.curves.take(prepared.kept), settings, by_profile)


def _values(prepared: Prepared, computed: Parameters, settings: Settings) -> dict[str, Any]:
    return computed.columns | ({"Baseline": prepared.baseline} if settings.baseline else {})


def _analyse(
    samples: Samples, settings: Settings, by_profile: ProfileSettings, findings: Findings
) -> tuple[Prepared, Parameters]:
    prepared, computed = _computed(samples.curves, settings, by_profile)
    if settings.baseline:
        _require_baselines(samples, prepared, findings)
    curves, nominal = (
        prepared.curves.take(prepared.kept),
        samples.clock.nominal[samples.rows[prepared.kept]],
    )
    check_ranges(by_profile.slope_ranges, curves, nominal, computed, samples, findings)
    return prepared, computed


def _on_schedule(
    samples: Samples, prepared: Prepared, settings: Settings
) -> tuple[Curves, Schedule]:
    """Give the samples after the dose, with times since it, and those by their scheduled times."""
    curves, treatment = prepared.curves, samples.profiles.design.get("treatment")
    after = (curves.time > settings.dose_time) & ~np.isnan(curves.concentration)
    curves = replace(curves, time=curves.time - settings.dose_time).take(after)
    nominal = samples.clock.nominal[samples.rows[after]] - settings.dose_time
    return curves, find_schedule(
        curves, nominal, treatment.codes if treatment else np.zeros(curves.profiles, int)
    )


def _rival_readings(
    samples: Samples,
    primary: Mapping[str, Any],
    settings: Settings,
    by_profile: ProfileSettings,
    findings: Findings,
) -> Iterator[Rival]:
    """Compute the parameters under each rival reading, and warn of those that move them."""
    for column, description, remedy, curves in rival_samples(samples, settings.dose_time):
        values = _values(*_computed(curves, settings, by_profile), settings)
        with np.errstate(all="ignore"):
            change = np.log([values[name] / primary[name] for name in ("Cmax", "AUClast")])
            # Another unit changes all profiles alike, and so no ratio.
            common = [
                np.median(each[np.isfinite(each)]) if np.isfinite(each).sum() > 1 else 0
                for each in change
            ]
            moved = np.nan_to_num(np.abs(change.T - common)).max(axis=1) * ~samples.omitted
        if moved.max() > _SAME:
            yield Rival("rival-reading", description, values)
        if moved.max() > _MOVED:
            message = (
                "Cmax or AUClast would differ {reading}, in {rows}. If that reading is the right "
                "one, give {remedy}; if not, say {column:--ignore}."
            )
            rows = samples.profiles.cite(np.flatnonzero(moved > _MOVED))
            findings.append(
                warning(
                    "rival-reading",
                    message,
                    rows,
                    column=column,
                    reading=description,
                    remedy=remedy,
                )
            )


def _with_excluded_samples(
    dataset: Dataset,
    layout: SampleColumns,
    settings: Settings,
    slopes: object,
    slope_exclude: object,
    findings: Findings,
) -> Restored | None:
    """Compute the parameters again with the samples that a flag, `where` or `exclude` left out."""
    unheard = Findings()
    try:
        samples = find_samples(dataset, layout, settings, unheard, restores=True)
        samples, by_profile = _by_profile(samples, settings, slopes, slope_exclude, unheard)
        table = _table(
            samples, _values(*_computed(samples.curves, settings, by_profile), settings), unheard
        )
    except InputError as error:
        message = "The parameters cannot be computed with the samples that were left out: {problem}"
        findings.append(warning("not-computed", message, problem=str(error)))
        return None
    entries: dict[str, LedgerEntry] = {}
    for entry in samples.ledger:
        for profile in np.unique(samples.curves.profile[entry.rows[samples.rows]]):
            entries.setdefault(samples.profiles.label(profile), entry)
    labels = list(map(samples.profiles.label, range(len(table))))
    return Restored(table.set_axis(labels), entries) if entries else None


def _without_defaults(options: dict[str, object]) -> dict[str, object]:
    defaults = {name: v for name, v in (nca.__kwdefaults__ or {}).items() if v is not None}
    return {
        name: copy.deepcopy(value)
        for name, value in options.items()
        if value is not None and not (name in defaults and value == defaults[name])
    }


def _require_baselines(samples: Samples, prepared: Prepared, findings: Findings) -> None:
    curves = samples.curves
    first = curves.first(np.isnan(prepared.baseline)[curves.profile])
    if len(lacking := first[(first >= 0) & ~samples.omitted]):
        cases = listing(samples.rows[lacking], samples.records.place)
        findings.refuse(
            f"Some profiles have no pre-dose value for a baseline: those that start in {cases}. "
            f"Add the value, or leave the profile out with {option('omit')}."
        )


def _table(samples: Samples, computed: Mapping[str, Column], findings: Findings) -> pd.DataFrame:
    records, profiles = samples.records, samples.profiles
    carried = carried_columns(samples, [*computed, EXCLUDE], findings)
    columns = {role: profiles.column(role) for role in profiles.design}
    if "group" in records.roles and (group := records.column("group")) in carried:
        columns[group] = carried.pop(group)
    columns |= {**computed, **carried}
    if samples.omissions:
        findings.note("omitted", f"Left out, and only listed: {listing(samples.omissions, str)}.")
    for each in samples.omissions:
        if each.endpoint is not None:
            as_table(pd.DataFrame(columns=list(computed))).find_option(each.endpoint, "omit")
    return with_omissions(pd.DataFrame(columns), profiles, samples.omissions)


def _study_options(options: StudyOptions, samples: Samples, table: pd.DataFrame) -> StudyOptions:
    """Give the options that still apply to the table of parameters."""
    ignored = [samples.records.table.names[column] for column in sorted(samples.ignored_columns)]
    kept: dict[str, object] = {
        "test": options.get("test"),
        "reference": options.get("reference"),
        "logged": options.get("logged"),
        "potency": options.get("potency"),
        "potency_correction": options.get("potency_correction"),
        "ignore": [name for name in ignored if name in table] or None,
    }
    if samples.omissions:
        kept["omit"] = {each.key: each.reason for each in samples.omissions}
    if options.get("group") is not None:
        kept["group"] = samples.records.column("group")
    if options.get("nested") is not None:
        kept["nested"] = False  # the table's ids are one person each
    if any(map(is_zero, as_list(options.get("exclude")))):
        kept["exclude"] = [0]
    return cast(StudyOptions, {name: value for name, value in kept.items() if value is not None})
