"""Non-compartmental analysis, from the user's table to the result."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, warning
from replicatebe.data import sample_names
from replicatebe.data.dataset import dataset_of, only_entry
from replicatebe.data.endpoints import TRUNCATED
from replicatebe.data.exclusions import whom_meant
from replicatebe.data.options import StudyOptions, as_list, checked_options
from replicatebe.data.profile_checks import check_findings
from replicatebe.data.profiles import EXCLUDE, Profiles, with_omissions
from replicatebe.data.records import Records
from replicatebe.data.sample_layouts import find_layout
from replicatebe.data.source import Frame, table_of
from replicatebe.data.times import hours_in
from replicatebe.io.cells import Column
from replicatebe.noncompartmental import listings
from replicatebe.noncompartmental.checks import run_checks
from replicatebe.noncompartmental.curves import Curves, Prepared, apply_policies
from replicatebe.noncompartmental.parameters import Parameters, describe_endpoints, parameters
from replicatebe.noncompartmental.result import NCA, Computed
from replicatebe.noncompartmental.samples import Samples, carried_columns, find_samples, is_zero
from replicatebe.noncompartmental.settings import NCA_OPTIONS, Settings, time_range

Range = tuple[float, float]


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
    dose_time: float = 0,
    baseline: bool = False,
    slopes: Mapping[Any, Range | None] | None = None,
    **options: Unpack[StudyOptions],
) -> NCA:
    """Compute Cmax, the areas and the terminal slope of each profile, by Phoenix's rules.

    Args:
        data: Concentrations after extravascular doses, long or wide. It is not changed.
        time: The column of actual times. This and the next two are found by name if omitted.
        concentration: The column of concentrations.
        nominal_time: The column of scheduled times; for a wide table, a list of those times.
        auc: "linear" or "linear-up-log-down".
        blq: For values below the limit: "zero", "drop-embedded" or "zero-then-missing".
        nd: What the entry ND means: "blq" or "missing".
        predose: "move" the last sample before the dose to the dose time, or "drop" it.
        partial: The ends of partial areas, as in [(0, 72)], which gives AUC0_72.
        tau: The dosing interval, for steady state.
        dose_time: The time of the dose, on the clock of the samples.
        baseline: Subtract the mean of each profile's pre-dose values.
        slopes: Actual times between which to fit a slope, by subject or by subject and period,
            as in {("7", 3): (8, 24)}. None in place of the times fits no slope.
        options: How to understand the table, as for `fit`.

    Raises:
        InputError: The table or an option is unusable. The message names the rows and the remedy.
    """
    given = {name: value for name, value in locals().items() if name in NCA_OPTIONS}
    settings = Settings(**{setting.name: given[setting.name] for setting in fields(Settings)})
    options = checked_options(options)
    if options.get("logged"):
        raise InputError(f"Areas need concentrations as measured; leave out {option('logged')}.")

    findings = Findings()
    table, origin = table_of(data, findings)
    columns = {name: given[name] for name in ("concentration", "time", "nominal_time")}
    table, layout = find_layout(
        table, origin, columns, settings.dose_time, options.get("ignore"), findings
    )
    dataset = dataset_of(table, origin, [layout.concentration], options, findings, of_samples=True)
    samples = find_samples(dataset, layout, settings, findings)
    prepared, computed = _analyse(samples, settings, slopes, findings)

    values = computed.columns | ({"Baseline": prepared.baseline} if settings.baseline else {})
    parameter_table, profiles, records = (
        _table(samples, values, findings),
        samples.profiles,
        samples.records,
    )
    analyte = only_entry(records.table, records.table.named(sample_names.ANALYTE))
    endpoints = describe_endpoints(values, settings, hours_in(samples.units["time"]) or 1, analyte)
    is_truncated = any(each.interval == (0, TRUNCATED) for each in endpoints.values())
    checks, flags = run_checks(
        profiles, computed, prepared.predose, samples.omitted, settings, is_truncated
    )
    unused = ("response", "group" if options.get("group") is None else "")
    roles = {role: records.column(role) for role in records.roles if role not in unused}
    given |= vars(settings) | {"partial": list(settings.partial) or None}
    editable: dict[str, Any] = {
        "table": parameter_table,
        "checks": checks,
        "samples": listings.used_samples(samples, prepared, computed.in_slope),
        "changes": listings.changed_samples(samples, prepared),
        "options": _without_defaults({**given, **options}),
        "study_options": _study_options(options, samples, parameter_table),
        "read_options": origin.read_options,
    }
    return NCA(
        **copy.deepcopy(editable),
        checks_made=tuple(flags),
        parameters=tuple(values),
        settings=settings,
        columns=roles | layout.described,
        units=samples.units,
        findings=(*findings, *check_findings(flags, ~samples.omitted, profiles.cite)),
        file=origin.file,
        sha256=origin.sha256,
        _computed=Computed(
            origin=origin,
            profiles=profiles,
            endpoints=endpoints,
            flags=flags,
            findings=tuple(findings),
            originals=editable,
        ),
    )


def _analyse(
    samples: Samples, settings: Settings, slopes: object, findings: Findings
) -> tuple[Prepared, Parameters]:
    prepared = apply_policies(samples.curves, settings)
    if settings.baseline:
        _require_baselines(samples, prepared, findings)
    curves = prepared.curves.take(prepared.kept)
    ranges = slope_ranges(slopes, samples.records, samples.profiles)
    computed = parameters(curves, settings, ranges)
    nominal = samples.clock.nominal[samples.rows[prepared.kept]]
    check_ranges(ranges, curves, nominal, computed.in_slope, samples.profiles, findings)
    return prepared, computed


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
        findings.note("omitted", f"Omitted, and only listed: {listing(samples.omissions, str)}.")
    return with_omissions(pd.DataFrame(columns), profiles, samples.omissions)


def _study_options(options: StudyOptions, samples: Samples, table: pd.DataFrame) -> StudyOptions:
    """Give the options that still apply to the table of parameters."""
    ignored = [samples.records.table.names[column] for column in sorted(samples.ignored_columns)]
    kept: dict[str, object] = {
        "test": options.get("test"),
        "reference": options.get("reference"),
        "logged": options.get("logged"),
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


_EXAMPLE = "slopes={('7', 3): (8, 24)}"


_NO_SLOPE = (np.inf, np.inf)  # a range that holds no sample


def slope_ranges(slopes: object, records: Records, profiles: Profiles) -> Floats:
    """Give (profiles, 2) times; NaN for a profile whose slope is left to the best fit."""
    ranges = np.full((len(profiles), 2), np.nan)
    if slopes is None:
        return ranges
    if not isinstance(slopes, Mapping):
        raise InputError(f"slopes is {slopes!r}; map profiles to times, as in {_EXAMPLE}.")
    named = [(whom_meant(records, whom, "slopes"), ends) for whom, ends in slopes.items()]
    for whom, ends in sorted(named, key=lambda each: each[0][1] is not None):  # a period overrides
        ranges[profiles.of_subject(*whom)] = (
            _NO_SLOPE if ends is None else time_range("slopes", ends, _EXAMPLE)
        )
    return ranges


def check_ranges(
    ranges: Floats,
    curves: Curves,
    nominal: Floats,
    in_slope: Bools,
    profiles: Profiles,
    findings: Findings,
) -> None:
    """Refuse a range that gives no slope, and say if one just misses a sample that was due."""
    given = np.isfinite(ranges[:, 0])
    if refused := np.flatnonzero(np.isinf(ranges[:, 0])).tolist():
        findings.note(
            "slope-refused", f"On request, no slope was fitted: {listing(refused, profiles.name)}."
        )
    if not given.any():
        return

    def described(index: int) -> str:
        return f"{profiles.name(index)}, from {ranges[index, 0]:g} to {ranges[index, 1]:g}"

    if len(empty := np.flatnonzero(given & (curves.count(in_slope) == 0))):
        findings.refuse(
            f"Some ranges of slopes have fewer than two positive values, or values that do not "
            f"fall: {listing(empty, described)}. Give the range in actual times, or None for no "
            "slope."
        )
    findings.note(
        "slope-ranges", f"Slopes over given ranges: {listing(np.flatnonzero(given), described)}."
    )
    start, end = ranges[curves.profile].T
    missed = (nominal >= start) & (nominal <= end) & (curves.concentration > 0) & ~in_slope
    if missed.any():
        cases = listing(
            np.flatnonzero(missed),
            lambda index: f"{described(curves.profile[index])}, misses {curves.time[index]:g}",
        )
        message = (
            "Ranges of slopes are in actual times, and some leave out a sample whose nominal time "
            "they hold: {rows}. Widen them if it should count."
        )
        rows = profiles.cite(np.unique(curves.profile[missed]))._replace(text=cases)
        findings.append(warning("slope-range-misses", message, rows))
