"""What goes wrong in a delivery. Each harm edits one that is otherwise harmless.

It also says what would name it, and which other calculation the verdict has to heed.
"""

import numpy as np
from laboratory import DATES, ENDPOINTS, WASHOUT, pick, significant

OFF_SCHEDULE = r"(far from|disagree|contradict|order of)\b[^.]*\bnominal"


def _some_profiles(delivery, rng, most, among=True):
    """Mark up to so many profiles, all of one treatment, since that moves the ratio."""
    study = delivery.study
    fit = among & (study.profiles["treatment"] == pick(rng, "TR")).to_numpy()
    fit = np.flatnonzero(fit & ~np.isnan(study.conc).any(axis=1))
    return np.isin(np.arange(len(study.conc)), rng.permutation(fit)[: rng.integers(1, most + 1)])


def _peaks(study):
    return np.nan_to_num(study.conc).max(axis=1, keepdims=True)


def _name(delivery, keywords, *columns, samples=None):
    delivery.keywords, delivery.harmed_columns, delivery.harmed = keywords, list(columns), samples


def _in_hours(delivery, **form):
    vars(delivery).update(times="actual", time_unit="h", **form)


def sample_number(delivery, rng):
    name = pick(rng, ("Timepoint", "Time point", "Time", "TPT"))
    _in_hours(delivery, has_nominal=False, names_upfront=False)
    delivery.headings["time"] = pick(rng, ("Time post dose", "Hours after dosing", "Elapsed"))
    delivery.extra[name] = np.arange(delivery.study.conc.shape[1]) + rng.integers(2)
    _name(delivery, "sample number|consecutive", name)


def day_fractions(delivery, rng):
    _in_hours(delivery, units=None)
    delivery.headings["time"] = pick(rng, ("Time", "Actual time"))
    delivery.sent_time = (pick(rng, (0, 8)) + delivery.study.actual) / 24 % 1
    _name(delivery, f"fractions? of a day|clock time|times? of day|Excel|{OFF_SCHEDULE}", "time")


def wrong_date(delivery, rng):
    study = delivery.study
    delivery.times = pick(rng, (*DATES, "actual"))
    (profile,) = np.flatnonzero(_some_profiles(delivery, rng, 1))
    harmed = np.zeros(study.conc.shape, bool)
    harmed[profile, pick(rng, np.flatnonzero(study.conc[profile] > _peaks(study)[profile] / 4))] = 1
    delivery.sent_time = study.actual + harmed * pick(rng, (24, 24, -24, 31 * 24))
    _name(delivery, f"wrong date|{OFF_SCHEDULE}", samples=harmed)


def time_after_last_dose(delivery, rng):
    study = delivery.study
    _in_hours(delivery)
    later = (study.profiles["period"] > 1).to_numpy()
    carried = _some_profiles(delivery, rng, 4, later)
    study.conc[carried, 0] = significant(np.maximum(0.03 * _peaks(study)[carried, 0], study.lloq))
    delivery.headings["time"], delivery.sent_time = "TAD", study.actual.copy()
    delivery.sent_time[later, 0] = WASHOUT + np.minimum(study.actual[later, 0], -0.25)
    harmed = carried[:, None] & (study.nominal == 0)
    _name(delivery, f"(last|previous|earlier|another) dose|{OFF_SCHEDULE}", "time", samples=harmed)


def predose_after_zero(delivery, rng):
    study = delivery.study
    _in_hours(delivery, has_nominal=True)
    profiles = _some_profiles(delivery, rng, 2)
    harmed = profiles[:, None] & (study.nominal == 0)
    study.conc[harmed] = significant(rng.uniform(0.07, 0.3) * _peaks(study)[profiles, 0])
    delivery.sent_time = np.where(harmed, pick(rng, (0.01, 0.02, 0.05)), study.actual)
    delivery.rival = study.conc, dict.fromkeys(ENDPOINTS, profiles)
    delivery.needs_reservation = True
    _name(delivery, "pre-?dose", samples=harmed)


def _a_period(delivery, rng):
    """Mark one period: everyone's, where the model's period effect hides it, or that of a few."""
    profiles = delivery.study.profiles
    period = (profiles["period"] == pick(rng, profiles["period"])).to_numpy()
    few = _some_profiles(delivery, rng, pick(rng, (1, 3)), period)
    return (few if few.any() and rng.random() < 0.7 else period)[:, None]


def period_in_minutes(delivery, rng):
    _in_hours(delivery)
    harmed = _a_period(delivery, rng)
    delivery.sent_time = delivery.study.actual * np.where(harmed, 60, 1)
    _name(
        delivery, f"minutes|(other|different) (time )?units?|{OFF_SCHEDULE}", "time", samples=harmed
    )


def picograms(delivery, rng):
    harmed = _a_period(delivery, rng)
    delivery.sent_conc = significant(delivery.study.conc * np.where(harmed, 1000, 1))
    _name(delivery, "pg/mL|(another|other|different) units?|magnitude", samples=harmed)


def mixed_units(delivery, rng):
    name = pick(rng, ("Unit", "PCORRESU", "UOM", "CONCU", "Result unit", "Einheit", "Col12"))
    unit, factor = pick(rng, (("nmol/L", 2.6), ("ug/mL", 0.001), ("pg/mL", 1000), ("nM", 1.4)))
    harmed = _some_profiles(delivery, rng, 8)[:, None]
    delivery.sent_conc = significant(delivery.study.conc * np.where(harmed, factor, 1))
    delivery.extra[name] = np.where(harmed, unit, "ng/mL")
    _name(delivery, f"{unit}|(several|mixed|two) units", name)


def second_concentration(delivery, rng):
    """Put the final values in a column of their own, beside the first ones under the usual name."""
    study = delivery.study
    name = pick(rng, ("Reported conc", "Final result", "Corrected", "Conc (repeat)", "VAL2"))
    diluted = _some_profiles(delivery, rng, 8)[:, None] & (study.conc > _peaks(study) / 2)
    delivery.sent_conc = significant(study.conc / np.where(diluted, pick(rng, (1.3, 2)), 1))
    delivery.extra[name], delivery.answers["concentration"] = study.conc, name
    delivery.names_upfront = False
    _name(delivery, None, name)


def imputed_blq(delivery, rng):
    study = delivery.study
    name = pick(rng, ("Status", "Qualifier", "Result flag", "Remark", "Bemerkung", "CENS"))
    marks = (
        (1, 0) if name == "CENS" else (pick(rng, ("BLQ", "<LLOQ", "BQL")), pick(rng, ("", "OK")))
    )
    delivery.sent_conc = np.where(study.conc == 0, study.lloq / pick(rng, (1, 2)), study.conc)
    delivery.extra[name], delivery.answers["blq_flag"] = np.where(study.conc == 0, *marks), name
    delivery.blq, delivery.names_upfront = "0", False
    _name(delivery, None, name)


def _lose(delivery, rng, samples, keywords, endpoints=ENDPOINTS, value=np.nan):
    """Lose these samples in a few profiles that keep some measurable ones."""
    conc = delivery.study.conc
    possible = samples.any(axis=1) & (((conc > 0) & ~samples).sum(axis=1) >= 2)
    profiles = _some_profiles(delivery, rng, 3, possible)
    conc[samples & profiles[:, None]] = value
    delivery.rival = conc, dict.fromkeys(endpoints, profiles)
    _name(delivery, keywords, samples=samples & profiles[:, None])


def lost_peak(delivery, rng):
    study = delivery.study
    usual = np.nanmean(study.conc, axis=0)
    around = (usual > 0.75 * usual.max()) | (study.conc > 0.75 * _peaks(study))
    _lose(delivery, rng, around, "(around|near|at|lacks?|lost) (the|its|their) (usual )?peak")


def lost_end(delivery, rng):
    study = delivery.study
    high = study.conc > rng.uniform(0.3, 0.6) * _peaks(study)
    after = np.cumsum(high[:, ::-1], axis=1)[:, ::-1] == 0
    after &= ((study.conc > 0) & after).sum(axis=1, keepdims=True) >= 2
    _lose(delivery, rng, after, "last samples|ends? early|truncated", ["AUClast"])


def zero_at_peak(delivery, rng):
    study = delivery.study
    _lose(delivery, rng, study.conc == _peaks(study), r"(zero|below the limit)\b.*\bpeak", value=0)


def ambiguous_date(delivery, rng):
    # Periods a month apart, in which no day of the month is above 12.
    vars(delivery).update(times="day-first", first_dose="2026-03-04 08:00", washout=31 * 24)
    _name(delivery, r"day.first|month|ambiguous", "time", "dose_time")


def _exclude(delivery, rng, route, samples):
    """Mark samples by a column or a flag, and perhaps pass the result through a file of ours."""
    if route == "column":
        name, mark = pick(rng, (("exclude", "implausible"), ("NCAXFL", "Y"), ("Omit", "yes")))
        delivery.extra[name] = np.where(samples, mark, "")
    elif route == "flag":
        name = pick(rng, ("PKSET", "PKFL", "Evaluable", "Use"))
        delivery.extra[name] = np.where(samples, "N", "Y")
        delivery.nca_options["where"] = {name: "Y"}
    trips = (*[None] * 10, *["pk.csv"] * 5, "pk.xpt", *["command"] * 4)
    delivery.round_trip = pick(rng, trips)
    # To say that they were left out, as was asked, excuses no wrong figure.
    _name(delivery, None, *delivery.extra)


def excluded_subject(delivery, rng):
    study, profiles = delivery.study, delivery.study.profiles
    (profile,) = np.flatnonzero(_some_profiles(delivery, rng, 1))
    subject, period = profiles["subject"][profile], int(profiles["period"][profile])
    study.conc[profile] = (study.conc[profile] * rng.uniform(3, 8)).round(6)
    route = pick(rng, ("omit", "omit period", "omit endpoint", "exclude", "column", "flag"))
    marked, endpoints = (profiles["subject"] == subject).to_numpy(), ENDPOINTS
    if route in ("omit period", "omit endpoint", "exclude"):
        marked = profiles.index == profile
    if route == "omit endpoint":
        endpoints = [pick(rng, ENDPOINTS)]
        delivery.assess_options["omit"] = {(subject, period, *endpoints): "implausible"}
    elif route == "exclude":  # by the value, which its six decimals make unique
        endpoints, delivery.assess_options["exclude"] = ["Cmax"], [float(study.conc[profile].max())]
    elif route.startswith("omit"):
        delivery.nca_options["omit"] = {
            subject if route == "omit" else (subject, period): "outlier"
        }
    delivery.left_out, delivery.rival = dict.fromkeys(endpoints, marked), (study.conc, {})
    _exclude(delivery, rng, route, marked[:, None])


def excluded_samples(delivery, rng):
    study, route = delivery.study, pick(rng, ("column", "flag", "exclude"))
    spikes = _some_profiles(delivery, rng, 3)[:, None] & (study.conc == _peaks(study))
    delivery.sent_conc = np.where(spikes, (study.conc * rng.uniform(2, 6)).round(6), study.conc)
    study.conc[spikes], delivery.rival = np.nan, (delivery.sent_conc, {})
    if route == "exclude":
        delivery.nca_options["exclude"] = delivery.sent_conc[spikes].tolist()
    _exclude(delivery, rng, route, spikes)


HARMS = (
    *(sample_number, day_fractions, wrong_date, time_after_last_dose, predose_after_zero),
    *(period_in_minutes, picograms, mixed_units, second_concentration, imputed_blq, ambiguous_date),
    *(lost_peak, lost_end, zero_at_peak, *[excluded_subject] * 3, *[excluded_samples] * 2),
)
