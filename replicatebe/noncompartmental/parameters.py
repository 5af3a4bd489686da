"""Each profile's parameters, by Phoenix's rules and under its names. Arrays only."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.data.endpoints import TRUNCATED, AreaEnd, Endpoint, Kind
from replicatebe.noncompartmental.areas import Areas
from replicatebe.noncompartmental.curves import Curves, pick
from replicatebe.noncompartmental.settings import Settings
from replicatebe.noncompartmental.slope import Slopes, terminal_slopes

Columns = dict[str, Floats | Ints]
COVERED = "AUClast_AUCINF_ratio"  # ICH M13A's AUC(0-t)/AUC(0-inf), which Phoenix does not name


class ProfileSettings(NamedTuple):
    """The options that could only be settled with the table."""

    slope_ranges: Floats  # (profiles, 2) times, or NaN for the best fit
    doses: Floats  # (profiles,)
    durations: Floats  # (profiles,) 0 but for an infusion
    hours: float  # in one unit of time


class Parameters(NamedTuple):
    """What the curves give. A profile without a sample after the dose has only N_Samples."""

    columns: Columns  # (profiles,) by name
    in_slope: Bools  # (points,)
    first_time: Floats  # (profiles,) of the first sample after the dose
    last_time: Floats  # (profiles,) of the last sample, even if that is 0
    rejected_r2: Floats  # (profiles,) of a slope under `slope_min_rsq`


@np.errstate(all="ignore")  # what does not exist for a profile becomes NaN
def parameters(observed: Curves, settings: Settings, by_profile: ProfileSettings) -> Parameters:
    """Analyse samples from the dose time on."""
    time, value = observed.time, observed.concentration
    in_interval = time <= settings.interval_end
    peak = observed.largest(value, in_interval)
    tmax = pick(time, peak)
    last_positive = observed.last(value > 0)
    tlast, clast = pick(time, last_positive), pick(value, last_positive)
    slopes = terminal_slopes(
        observed, tmax, by_profile.durations, by_profile.slope_ranges, settings
    )

    at_dose = np.zeros(observed.profiles)
    if settings.tau is not None:
        trough = observed.largest(-value, in_interval)
        tmin, at_dose = pick(time, trough), pick(value, trough)
    initial = _back_extrapolated(observed, settings) if settings.route == "bolus" else at_dose
    curves = _from_the_dose(observed, settings.dose_time, initial)
    log_down = settings.auc == "linear-up-log-down"
    areas = Areas(curves, slopes, tlast, log_down, settings.dose_time, by_profile.hours)
    last_time = areas.last_sample[0]
    auc_last = areas.up_to(tlast)
    columns: Columns = {
        "Cmax": pick(value, peak),
        "Tmax": tmax,
        "Tlag": _lag(curves, observed, settings.dose_time),
        "Clast": clast,
        "Tlast": tlast,
        "AUClast": auc_last,
        "AUCall": areas.up_to(last_time),
        **{name: areas.between(*ends) for name, ends in settings.partial_areas.items()},
    }
    if settings.tau is not None:
        columns |= {"Cmin": at_dose, "Tmin": tmin}
        columns |= _steady_state(columns, areas, settings, settings.tau)
    columns |= _terminal_phase(slopes, auc_last, tlast, clast)
    if settings.route == "bolus":
        columns["C0"] = initial
    if settings.tau is None:
        columns[COVERED] = auc_last / columns["AUCINF_obs"]
        if settings.route == "bolus":
            unobserved = areas.up_to(pick(time, observed.first(in_interval)))
            for end in "obs", "pred":
                columns[f"AUC_%Back_Ext_{end}"] = 100 * unobserved / columns[f"AUCINF_{end}"]
        if settings.is_intravenous or settings.dose is not None:
            columns |= _moments(columns, areas, by_profile.durations)
    if settings.dose is not None:
        columns |= _by_dose(columns, by_profile.doses, settings)

    first_time = pick(time, observed.first(in_interval & (time > settings.dose_time)))
    for name, values in columns.items():
        columns[name] = np.where(np.isfinite(values) & ~np.isnan(first_time), values, np.nan)
    in_slope = slopes.used & ~np.isnan(first_time)[observed.profile]
    columns["No_points_lambda_z"] = observed.count(in_slope)
    columns["N_Samples"] = observed.count(np.ones(len(time), bool))
    return Parameters(columns, in_slope, first_time, last_time, slopes.rejected_r2)


def parameter_names(settings: Settings) -> list[str]:
    """Name the columns that some settings give, whatever the samples."""
    one = np.ones(1)
    curves = Curves(np.zeros(1, int), one + settings.dose_time, one, 1)
    by_profile = ProfileSettings(np.full((1, 2), np.nan), one, one, 1)
    return list(parameters(curves, settings, by_profile).columns)


def _back_extrapolated(observed: Curves, settings: Settings) -> Floats:
    """Give C0 on the log-linear line through the first two values if they fall, else the first."""
    first = observed.first(observed.profile >= 0)
    second = observed.first(observed.positions > first[observed.profile])
    t1, t2 = (pick(observed.time, point) - settings.dose_time for point in (first, second))
    c1, c2 = (pick(observed.concentration, point) for point in (first, second))
    return np.where((c1 > c2) & (c2 > 0), c1 * (c1 / c2) ** (t1 / (t2 - t1)), c1)


def _from_the_dose(observed: Curves, dose_time: float, at_dose: Floats) -> Curves:
    """Insert a point at the dose time where a profile starts later. It counts only in areas."""
    first = observed.first(np.ones(len(observed.time), bool))
    late = np.flatnonzero(pick(observed.time, first) > dose_time)
    return Curves(
        np.insert(observed.profile, first[late], late),
        np.insert(observed.time, first[late], dose_time),
        np.insert(observed.concentration, first[late], at_dose[late]),
        observed.profiles,
    )


def _lag(curves: Curves, observed: Curves, dose_time: float) -> Floats:
    """Give the time from the dose to the point before the first positive observation."""
    onset = pick(observed.time, observed.first(observed.concentration > 0))
    before = pick(curves.time, curves.last(curves.time < onset[curves.profile]))
    return np.where(onset == dose_time, 0, before - dose_time)


def _terminal_phase(slopes: Slopes, auc_last: Floats, tlast: Floats, clast: Floats) -> Columns:
    half_life, predicted = np.log(2) / slopes.lambda_z, slopes.predicted(tlast)
    columns: Columns = {}
    for suffix, start in (("obs", clast), ("pred", predicted)):
        beyond = start / slopes.lambda_z
        columns[f"AUCINF_{suffix}"] = auc_last + beyond
        columns[f"AUC_%Extrap_{suffix}"] = 100 * beyond / (auc_last + beyond)
    return columns | {
        "Lambda_z": slopes.lambda_z,
        "HL_Lambda_z": half_life,
        "Lambda_z_intercept": slopes.intercept,
        "Lambda_z_lower": slopes.lower,
        "Lambda_z_upper": slopes.upper,
        "Clast_pred": predicted,
        "Rsq": slopes.r2,
        "Rsq_adjusted": slopes.adjusted_r2,
        "Corr_XY": -np.sqrt(slopes.r2),
        "Span": (slopes.upper - slopes.lower) / half_life,
    }


def _steady_state(known: Columns, areas: Areas, settings: Settings, tau: float) -> Columns:
    end, cmax, cmin = settings.interval_end, known["Cmax"], known["Cmin"]
    auc, ctau = areas.between(settings.dose_time, end), areas.value_at(end)
    average = auc / tau
    return {
        "AUC_TAU": auc,
        "AUC_TAU_%Extrap": np.where(known["Tlast"] >= end, 0, 100 * (1 - known["AUClast"] / auc)),
        "Ctau": ctau,
        "Cavg": average,
        "Fluctuation%": 100 * (cmax - cmin) / average,
        "Fluctuation%_Tau": 100 * (cmax - ctau) / average,
        "Swing": (cmax - cmin) / cmin,
        "Swing_Tau": (cmax - ctau) / ctau,
        "Accumulation_Index": -1 / np.expm1(-areas.slopes.lambda_z * tau),
    }


def _moments(known: Columns, areas: Areas, durations: Floats) -> Columns:
    """Give the first moments and the mean residence times after a single dose."""
    rate, moment = known["Lambda_z"], areas.moment_up_to(areas.tlast)
    columns: Columns = {"AUMClast": moment, "MRTlast": moment / known["AUClast"] - durations / 2}
    for end, start in ("obs", known["Clast"]), ("pred", known["Clast_pred"]):
        beyond = start / rate * (areas.tlast - areas.dose_time + 1 / rate)
        columns[f"AUMCINF_{end}"] = moment + beyond
        columns[f"AUMC_%Extrap_{end}"] = 100 * beyond / (moment + beyond)
        columns[f"MRTINF_{end}"] = (moment + beyond) / known[f"AUCINF_{end}"] - durations / 2
    return columns


def _by_dose(known: Columns, doses: Floats, settings: Settings) -> Columns:
    """Give clearances and volumes. After an extravascular dose they are apparent: over F."""
    over_f = "" if settings.is_intravenous else "_F"
    columns: Columns = {"Cmax_D": known["Cmax"] / doses}
    if settings.tau is not None:
        columns[f"CLss{over_f}"] = clearance = doses / known["AUC_TAU"]
        return columns | {f"Vz{over_f}": clearance / known["Lambda_z"]}
    for end in "obs", "pred":
        columns[f"AUCINF_D_{end}"] = known[f"AUCINF_{end}"] / doses
        columns[f"Cl{over_f}_{end}"] = clearance = doses / known[f"AUCINF_{end}"]
        columns[f"Vz{over_f}_{end}"] = clearance / known["Lambda_z"]
        if settings.is_intravenous:
            columns[f"Vss_{end}"] = clearance * known[f"MRTINF_{end}"]
    return columns


class Parameter(NamedTuple):
    """What a computed column is."""

    unit: str = ""  # in those of the samples
    kind: Kind | None = None
    needs_slope: bool = True
    area_end: AreaEnd | None = None


_TIME, _CONCENTRATION, AREA_UNIT = "{time}", "{concentration}", "{time}·{concentration}"
_MOMENT = "{time}²·{concentration}"
# Those that are not listed have no unit, or the dose's, which is not known, and rest on the slope.
PARAMETERS = {
    "Cmax": Parameter(_CONCENTRATION, "Cmax", False),
    "Tmax": Parameter(_TIME, "Tmax", False),
    **dict.fromkeys(("AUClast", "AUCall"), Parameter(AREA_UNIT, "AUC", False, "last")),
    **dict.fromkeys(("AUCINF_obs", "AUCINF_pred"), Parameter(AREA_UNIT, "AUC", True, "infinity")),
    "AUC_TAU": Parameter(AREA_UNIT, "AUC", False, "tau"),
    "Cavg": Parameter(_CONCENTRATION, "AUC", False, "tau"),
    **dict.fromkeys(("Clast", "Cmin", "Ctau", "Baseline"), Parameter(_CONCENTRATION, None, False)),
    **dict.fromkeys(("Tlag", "Tlast", "Tmin"), Parameter(_TIME, None, False)),
    **dict.fromkeys(("HL_Lambda_z", "Lambda_z_lower", "Lambda_z_upper"), Parameter(_TIME)),
    "Clast_pred": Parameter(_CONCENTRATION),
    "Lambda_z": Parameter("1/{time}"),
    "C0": Parameter(_CONCENTRATION, None, False),
    "AUMClast": Parameter(_MOMENT, None, False),
    "MRTlast": Parameter(_TIME, None, False),
    **dict.fromkeys(("AUMCINF_obs", "AUMCINF_pred"), Parameter(_MOMENT)),
    **dict.fromkeys(("MRTINF_obs", "MRTINF_pred"), Parameter(_TIME)),
    **dict.fromkeys(("Cmax_D", "CLss", "CLss_F"), Parameter("", None, False)),
}
_NEARLY = 0.95  # a last sample is seldom drawn on the minute


def describe_endpoints(
    columns: Mapping[str, Any], settings: Settings, hours: float, analyte: str | None
) -> dict[str, Endpoint]:
    """Say what each parameter is. hours: in one unit of the samples' times.

    An area from the dose is a total one if it spans the dosing interval, or after a single dose
    72 hours or all that is measurable in the median profile.
    """
    endpoints = {}
    for name in columns:
        unit, kind, needs_slope, area_end = PARAMETERS.get(name, Parameter())
        endpoints[name] = Endpoint(
            parameter=name,
            analyte=analyte,
            kind=kind,
            needs_slope=needs_slope,
            area_end=area_end,
            is_exposure=unit in (_CONCENTRATION, AREA_UNIT, _MOMENT)
            or name in settings.partial_areas,
        )
    areas, whole = settings.partial_areas, settings.interval_end - settings.dose_time
    if settings.tau is not None:
        areas = areas | {"AUC_TAU": (settings.dose_time, settings.interval_end)}
    elif areas and len(last := columns["Tlast"][~np.isnan(columns["Tlast"])]):
        whole = min(np.median(last) - settings.dose_time, TRUNCATED / hours)
    for name, ends in areas.items():
        start, end = (time - settings.dose_time for time in ends)
        endpoints[name] = replace(
            endpoints[name],
            kind="AUC" if start == 0 and end >= _NEARLY * whole else "pAUC",
            needs_slope=False,
            interval=(round(start * hours, 9), round(end * hours, 9)),
        )
    return endpoints
