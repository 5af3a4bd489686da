"""Non-compartmental analysis, from the user's table to the result."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option
from replicatebe.data.options import StudyOptions, as_list, check_options
from replicatebe.data.profiles import EXCLUDE, with_omissions
from replicatebe.data.sample_layouts import find_layout, has_samples
from replicatebe.data.source import Frame, as_frame, origin
from replicatebe.io.cells import Column
from replicatebe.io.table import as_table, attached
from replicatebe.noncompartmental import listings
from replicatebe.noncompartmental.checks import run_checks, warnings_of
from replicatebe.noncompartmental.parameters import Parameters, parameters
from replicatebe.noncompartmental.policies import Prepared, apply_policies
from replicatebe.noncompartmental.ranges import check_ranges, slope_ranges
from replicatebe.noncompartmental.result import NCA
from replicatebe.noncompartmental.samples import Samples, carried_columns, find_samples, is_zero
from replicatebe.noncompartmental.settings import Settings, checked_settings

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
    columns = {"concentration": concentration, "time": time, "nominal_time": nominal_time}
    settings = checked_settings(
        auc=auc, blq=blq, nd=nd, predose=predose, partial=partial, tau=tau, dose_time=dose_time,
        baseline=baseline,
    )  # fmt: skip
    check_options(options)
    if options.get("logged"):
        raise InputError(f"Areas need concentrations as measured; leave out {option('logged')}.")
    frame, findings = as_frame(data), Findings()
    whole = as_table(frame)
    source = origin(frame, whole, findings)
    table, layout = find_layout(
        whole, attached(frame), columns, settings.dose_time, options.get("ignore"), findings
    )
    samples = find_samples(table, layout, settings, options, findings)
    prepared, found = _analyse(samples, settings, slopes, findings)
    computed = found.columns | ({"Baseline": prepared.baseline} if settings.baseline else {})
    endpoints, profiles = _table(samples, computed, findings), samples.profiles
    checks, checks_made = run_checks(profiles, found, prepared.predose, samples.omitted, settings)

    unused = ("response", "group" if options.get("group") is None else "")
    records = samples.records
    roles = {role: records.column(role) for role in records.roles if role not in unused}
    given = columns | vars(settings) | {"partial": list(settings.partial) or None, "slopes": slopes}
    return NCA(
        table=endpoints,
        checks=checks,
        checks_made=checks_made,
        samples=listings.used_samples(samples, prepared, found.in_slope),
        changes=listings.changed_samples(samples, prepared),
        parameters=tuple(computed),
        settings=settings,
        columns=roles | layout.described,
        units=samples.units,
        notes=tuple(dict.fromkeys(findings.notes)),
        warnings=(*findings.warnings, *warnings_of(checks, endpoints, profiles)),
        file=source.file,
        sha256=source.sha256,
        read_options=source.read_options,
        options=_without_defaults({**given, **options}),
        study_options=_study_options(options, samples, endpoints),
        _file_sha256=source.file_sha256,
        _doubts=tuple(findings.doubts),
        _profiles=profiles,
    )


def holds_concentrations(data: object) -> bool:
    """Tell by its column names whether a table has concentrations over time, and no endpoints."""
    try:
        return has_samples(as_table(as_frame(data).iloc[:0]))
    except InputError:
        return False


def _analyse(
    samples: Samples, settings: Settings, slopes: object, findings: Findings
) -> tuple[Prepared, Parameters]:
    prepared = apply_policies(samples.curves, settings)
    if settings.baseline:
        _require_baselines(samples, prepared, findings)
    curves = prepared.curves.take(prepared.kept)
    ranges = slope_ranges(slopes, samples.records, samples.profiles)
    found = parameters(curves, settings, ranges)
    nominal = samples.clock.nominal[samples.rows[prepared.kept]]
    check_ranges(ranges, curves, nominal, found.in_slope, samples.profiles, findings)
    return prepared, found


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
        findings.notes.append(f"Omitted, and only listed: {listing(samples.omissions, str)}.")
    return with_omissions(pd.DataFrame(columns), profiles, samples.omissions)


def _study_options(options: StudyOptions, samples: Samples, table: pd.DataFrame) -> StudyOptions:
    """Give the options that still apply to the table of parameters."""
    ignored = [samples.records.table.names[at] for at in sorted(samples.ignored_columns)]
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
    return cast(StudyOptions, copy.deepcopy({n: v for n, v in kept.items() if v is not None}))
