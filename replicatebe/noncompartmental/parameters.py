"""Each profile's parameters, by Phoenix's rules and under its names. Arrays only."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.data.endpoints import TRUNCATED, Endpoint, Kind
from replicatebe.noncompartmental.areas import Areas
from replicatebe.noncompartmental.curves import Curves, pick
from replicatebe.noncompartmental.settings import Settings
from replicatebe.noncompartmental.slope import Slopes, terminal_slopes

Columns = dict[str, Floats | Ints]


class Parameters(NamedTuple):
    """What the curves give. A profile without a sample after the dose has only N_Samples."""

    columns: Columns  # (profiles,) by name
    in_slope: Bools  # (points,)
    first_time: Floats  # (profiles,) of the first sample after the dose
    last_time: Floats  # (profiles,) of the last sample, even if that is 0


@np.errstate(all="ignore")  # what does not exist for a profile becomes NaN
def parameters(observed: Curves, settings: Settings, slope_ranges: Floats) -> Parameters:
    """Analyse samples from the dose time on. slope_ranges: as `terminal_slopes` takes them."""
    time, value = observed.time, observed.concentration
    in_interval = time <= settings.interval_end
    peak = observed.largest(value, in_interval)
    tmax = pick(time, peak)
    last_positive = observed.last(value > 0)
    tlast, clast = pick(time, last_positive), pick(value, last_positive)
    slopes = terminal_slopes(observed, tmax, slope_ranges)

    at_dose = np.zeros(observed.profiles)
    if settings.tau is not None:
        trough = observed.largest(-value, in_interval)
        tmin, at_dose = pick(time, trough), pick(value, trough)
    curves = _from_the_dose(observed, settings.dose_time, at_dose)
    areas = Areas(curves, slopes, tlast, log_down=settings.auc == "linear-up-log-down")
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

    first_time = pick(time, observed.first(in_interval & (time > settings.dose_time)))
    for name, values in columns.items():
        columns[name] = np.where(np.isfinite(values) & ~np.isnan(first_time), values, np.nan)
    in_slope = slopes.used & ~np.isnan(first_time)[observed.profile]
    columns["No_points_lambda_z"] = observed.count(in_slope)
    columns["N_Samples"] = observed.count(np.ones(len(time), bool))
    return Parameters(columns, in_slope, first_time, last_time)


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


class Parameter(NamedTuple):
    """What a computed column is."""

    unit: str = ""  # in those of the samples
    kind: Kind | None = None
    needs_slope: bool = True


_TIME, _CONCENTRATION, AREA_UNIT = "{time}", "{concentration}", "{time}·{concentration}"
# Those that are not listed have no unit, and rest on the slope.
PARAMETERS = {
    "Cmax": Parameter(_CONCENTRATION, "Cmax", False),
    "Tmax": Parameter(_TIME, "Tmax", False),
    **dict.fromkeys(("AUClast", "AUCall", "AUC_TAU"), Parameter(AREA_UNIT, "AUC", False)),
    **dict.fromkeys(("AUCINF_obs", "AUCINF_pred"), Parameter(AREA_UNIT, "AUC")),
    "Cavg": Parameter(_CONCENTRATION, "AUC", False),
    **dict.fromkeys(("Clast", "Cmin", "Ctau", "Baseline"), Parameter(_CONCENTRATION, None, False)),
    **dict.fromkeys(("Tlag", "Tlast", "Tmin"), Parameter(_TIME, None, False)),
    **dict.fromkeys(("HL_Lambda_z", "Lambda_z_lower", "Lambda_z_upper"), Parameter(_TIME)),
    "Clast_pred": Parameter(_CONCENTRATION),
    "Lambda_z": Parameter("1/{time}"),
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
        _, kind, needs_slope = PARAMETERS.get(name, Parameter())
        endpoints[name] = Endpoint(
            parameter=name, analyte=analyte, kind=kind, needs_slope=needs_slope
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
