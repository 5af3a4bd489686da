"""A simulated study of concentrations, and the ways in which laboratories deliver one.

Nothing here uses replicatebe. `harms.py` spoils a delivery, and `deliveries.py` judges the outcome.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

ENDPOINTS = ("AUClast", "Cmax")
DESIGNS = ("TR|RT", "TR|RT", "TRTR|RTRT", "TRT|RTR", "TRR|RTR|RRT")
# The ranges of the absorption's and the elimination's half-life in hours, and a schedule for them.
DRUGS = (
    ((0.2, 0.4), (1.5, 4), (0, 1 / 6, 1 / 3, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 24)),
    ((0.3, 0.8), (3, 7), (0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24)),
    ((0.5, 1.2), (6, 13), (0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 12, 24, 36, 48)),
    ((0.8, 1.6), (10, 22), (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 24, 48, 72)),
)
WASHOUT = 336  # hours
ROLES = ("subject", "sequence", "period", "treatment", "nominal_time", "time", "concentration")
VOCABULARIES = {
    "plain": "subject|sequence|period|treatment|nominal time|actual time|conc",
    "english": "Subject ID|Seq|Per|Formulation|Scheduled time|Actual sampling time|Concentration",
    "laboratory": "Volunteer no.|Order|Study period|Product|Planned time|Time post dose|Result",
    "adam": "USUBJID|TRTSEQA|APERIOD|TRTA|NRRLT|ARRLT|AVAL",
    "german": "Proband|Sequenz|Periode|Behandlung|Sollzeit|Istzeit|Konzentration",
    "french": "Sujet|Séquence|Période|Traitement|Temps théorique|Temps réel|Concentration",
    "spanish": "Sujeto|Secuencia|Periodo|Tratamiento|Tiempo nominal|Tiempo real|Concentración",
}
SDTM = "USUBJID|TRTSEQA|APERIOD|TRTA|PCTPT|PCDTC|PCORRES"
NONMEM = "ID|SEQ|PERIOD|TRT|NTIME|TIME|DV"
PER_HOUR = {"h": 1, "min": 60, "days": 1 / 24}
DATES = {
    "iso": "%Y-%m-%d %H:%M",
    "sdtm": "%Y-%m-%dT%H:%M:%S",
    "sas": "%d%b%Y:%H:%M:%S",
    "day-first": "%d/%m/%Y %H:%M",
    "excel-serial": None,
}
NOMINAL_ONLY = ("nominal", "clock", "wide")  # these do not tell the actual time since the dose
TIME_TEXTS = {
    "hours": lambda hours: f"{hours:g} h" if hours >= 1 else f"{hours * 60:.0f} min",
    "minutes": lambda hours: f"{hours * 60:,.0f} min",
    "duration": lambda hours: f"PT{int(hours)}H{hours % 1 * 60:.0f}M".replace("H0M", "H"),
    "days": lambda hours: f"Day {int(hours // 24) + 1} ({round(hours, 4):g} h)",
}
BLQ_TEXTS = ("BLQ", "BQL", "BLOQ", "<LLOQ", "<LLQ", "BDL", "N.Q.", "No Peak", "<{:g}", "≤{:g}")


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def significant(values):
    """Round to the four digits that an assay reports."""
    scale = 10.0 ** (3 - np.floor(np.log10(np.maximum(values, 1e-9))))
    return np.round(np.round(values * scale) / scale, 9)


@dataclass(kw_only=True)
class Study:
    """What really happened. The arrays are profiles by samples."""

    profiles: pd.DataFrame  # subject, sequence, period, treatment
    nominal: np.ndarray  # hours since the dose, like the next
    actual: np.ndarray
    conc: np.ndarray  # 0 below the limit, and NaN if there is no sample
    lloq: float
    rules: dict[str, str]


def simulate(rng):
    """Draw a crossover of one-compartment curves. Most have an interval that ends near a limit."""
    sequences = pick(rng, DESIGNS).split("|")
    subjects, periods = 6 * rng.integers(2, 7), len(sequences[0])
    absorption, elimination, schedule = pick(rng, DRUGS)
    spelling = pick(rng, ("{}", "1{:02}", "S{:03}", "BE-01-{:03}"))
    profiles = pd.DataFrame(
        [
            (spelling.format(number), str(sequence), period, treatment)
            for number, sequence in enumerate(rng.permutation(np.resize(sequences, subjects)), 1)
            for period, treatment in enumerate(sequence, 1)
        ],
        columns=ROLES[:4],
    )

    def varied(between, within):
        logs = rng.normal(0, between, subjects).repeat(periods)
        return np.exp(logs + rng.normal(0, within, len(profiles)))[:, None]

    nominal = np.tile(np.array(schedule, float), (len(profiles), 1))
    late = rng.integers(-2, 5, nominal.shape) * (rng.random(nominal.shape) < 0.4)  # minutes
    late *= np.where(nominal >= 24, 6, 1)
    late[:, 0] = -rng.integers(5, 45, len(profiles)) * rng.integers(2)
    actual = nominal + late / 60

    within = rng.uniform(0.08, 0.3 if periods == 2 else 0.55)
    room = np.log(1.25) - 3.4 * within / np.sqrt(subjects * periods)
    log_ratio = pick(rng, (-1, 1)) * max(room, 0) * pick(rng, (0, 0.4, 0.8, 0.9, 1, 1.2))
    ka = np.log(2) / rng.uniform(*absorption) * varied(0.25, rng.uniform(0.1, 0.35))
    ke = np.log(2) / rng.uniform(*elimination) * varied(0.2, 0.05)
    lag = pick(rng, (0, 0, 0.5, 1)) * schedule[1] * varied(0.3, 0.3)
    hours = np.maximum(actual - lag, 0)
    is_test = (profiles["treatment"] == "T").to_numpy()[:, None]
    size = 10 ** rng.uniform(1, 3) * varied(0.35, within) * np.exp(log_ratio * is_test)
    curve = size * ka / (ka - ke) * (np.exp(-ke * hours) - np.exp(-ka * hours))
    conc = significant(curve * rng.lognormal(0, rng.uniform(0.02, 0.1), curve.shape))
    peaks = conc.max(axis=1)
    lloq = float(f"{min(np.median(peaks) * rng.uniform(0.005, 0.05), peaks.min() / 8):.1g}")
    conc[conc < lloq] = 0
    rules = {"AUClast": "ema", "Cmax": pick(rng, ("ema", "ema-hvd")) if periods > 2 else "ema"}
    return Study(
        profiles=profiles, nominal=nominal, actual=actual, conc=conc, lloq=lloq, rules=rules
    )


@dataclass(kw_only=True)
class Delivery:
    """A study, the form in which it is sent, and what its recipient knows. A harm edits these."""

    study: Study
    times: str = "actual"  # or "nonmem", or one of NOMINAL_ONLY or of DATES
    vocabulary: str = "plain"
    has_nominal: bool = True
    time_text: str | None = None  # one of TIME_TEXTS, for the nominal times
    time_unit: str = "h"
    units: str | None = None  # in the "header", a "row" or a "column"
    blq: str = "0"  # one of BLQ_TEXTS, or "status" or "flag"
    labels: tuple[str, str] = ("T", "R")
    order: str | None = None  # "shuffled" or "text"
    spares: tuple[str, ...] = ()
    lost_as: str | None = ""  # the entry of a lost sample, or None for no row
    through_csv: bool = False
    first_dose: str = "2026-03-16 08:00"
    washout: float = WASHOUT
    names_upfront: bool = False  # whether the recipient names the columns before being asked

    harm: str | None = None
    keywords: str | None = None  # a pattern of the words that would name the harm
    harmed_columns: list[str] = field(default_factory=list)  # headings, or ROLES
    harmed: np.ndarray | None = None  # the samples
    sent_time: np.ndarray | None = None  # where it is not the truth, like the next
    sent_conc: np.ndarray | None = None
    headings: dict[str, str] = field(default_factory=dict)  # by role
    extra: dict[str, np.ndarray] = field(default_factory=dict)
    nca_options: dict = field(default_factory=dict)
    assess_options: dict = field(default_factory=dict)
    answers: dict = field(default_factory=dict)  # options that are given if a refusal asks
    round_trip: str | None = None  # "pk.csv" or "pk.xpt" by write_data, or "command"
    left_out: dict[str, np.ndarray] = field(default_factory=dict)  # profiles, by endpoint
    # The other calculation, whose verdict the result must heed: its values and profiles left out.
    rival: tuple[np.ndarray, dict[str, np.ndarray]] | None = None
    needs_reservation: bool = False  # on any pass


def harmless(study, rng):
    """Draw a form, and lose what sound studies lose."""
    conc, profiles = study.conc, study.profiles
    if rng.random() < 0.25:
        profile = rng.integers(len(conc))
        curve = conc[profile]
        falling = np.flatnonzero(curve[:-1] * curve[1:] * (curve[:-1] < curve.max() / 2))
        if len(falling := falling[falling > curve.argmax() + 1]):
            conc[profile, pick(rng, falling)] = np.nan
    if rng.random() < 0.2:
        later = profiles["period"] > rng.integers(1, profiles["period"].max())
        conc[later & (profiles["subject"] == pick(rng, profiles["subject"]))] = np.nan
    units = pick(rng, (None, "header", "header", "row", "column"))
    return Delivery(
        study=study,
        times=pick(rng, (*["actual"] * 6, *NOMINAL_ONLY, "nominal", "wide", *DATES, "nonmem")),
        vocabulary=pick(rng, ("plain", "english", *VOCABULARIES)),
        has_nominal=rng.random() < 0.8,
        time_text=pick(rng, (*[None] * 5, *TIME_TEXTS)),
        time_unit=pick(rng, ("h", "h", *PER_HOUR)) if units else "h",
        units=units,
        blq=pick(rng, (*["0", "BLQ", "status", "flag"] * 2, *BLQ_TEXTS)),
        labels=pick(rng, (("T", "R"), ("T", "R"), ("Test", "Reference"), ("A", "B"), ("B", "A"))),
        order=pick(rng, (None, None, "shuffled", "text")),
        spares=tuple(name for name in SPARES if rng.random() < 0.15),
        lost_as=pick(rng, (None, None, "", "NS", "Missing")),
        through_csv=rng.random() < 0.3,
        first_dose=f"2026-03-{rng.integers(13, 29)} {pick(rng, ('07:30', '08:00', '21:00'))}",
        names_upfront=rng.random() < 0.3,
    )


def _now_and_then(rng, where, entry, share):
    return np.where(where & (rng.random(len(where)) < share), entry, "")


# Columns that say nothing of the result, from the long table of samples.
SPARES = {
    "Sample No": lambda rows, rng: rows["sample"] + 1,
    "Tube": lambda rows, rng: np.arange(len(rows)) + 5001,
    "Barcode": lambda rows, rng: [f"PK{code}" for code in rng.integers(1e7, 1e8, len(rows))],
    "Run": lambda rows, rng: rows["person"] // 3 + 1,
    "Analysis date": lambda rows, rng: [f"2026-08-{10 + each // 3}" for each in rows["person"]],
    "Dilution factor": lambda rows, rng: 1 + 4 * (rows["conc"] > rows["conc"].quantile(0.96)),
    "Study day": lambda rows, rng: (rows["since_first"] // 24).astype(int) + 1,
    "LLOQ": lambda rows, rng: rows["lloq"],
    "Comment": lambda rows, rng: _now_and_then(
        rng, rows["conc"] > rows["conc"].quantile(0.9), "Re-assayed after dilution", 0.4
    ),
    "Sample condition": lambda rows, rng: _now_and_then(rng, rows["conc"] >= 0, "Haemolysed", 0.02),
    "Weight (kg)": lambda rows, rng: rng.normal(75, 9, 36).round(1)[rows["person"]],
    "Sex": lambda rows, rng: rng.choice(["F", "M"], 36)[rows["person"]],
}


def tabulate(delivery, rng):
    """Give the table as it is sent, its row of units if any, its headings, and its harmed rows."""
    rows, times = _samples(delivery), delivery.times
    names = {"sdtm": SDTM, "nonmem": NONMEM}.get(times, VOCABULARIES[delivery.vocabulary])
    headings = dict(zip(ROLES, names.split("|"), strict=True))
    test, reference = delivery.labels
    columns = {
        "subject": rows["subject"],
        "sequence": rows["sequence"].str.translate(str.maketrans("TR", test[0] + reference[0])),
        "period": rows["period"],
        "treatment": np.where(rows["treatment"] == "T", test, reference),
        **_time_columns(delivery, rows, headings, rng),
        **_concentration_columns(delivery, rows, rng),
    }
    if test in "AB":
        delivery.answers |= {"test": test, "reference": reference}
    for name in delivery.spares:
        if times != "wide" or name in ("Run", "Weight (kg)", "Sex"):
            columns[name] = SPARES[name](rows, rng)
    table = pd.DataFrame(columns | {name: rows[name] for name in delivery.extra})
    table["harmed"], headings = rows["harmed"], headings | delivery.headings
    if times == "wide":
        table = _wide(table)
    elif times == "nonmem":
        table = _with_dose_records(table, rows, pick(rng, (0, ".")))
    units = _state_units(delivery, table, headings)
    table = table.iloc[_order(delivery.order, table, rng)].reset_index(drop=True)
    harmed = np.flatnonzero(table.pop("harmed"))
    headings = {role: heading for role, heading in headings.items() if role in table}
    units = [units.get(name, "") for name in table] if units else None
    return table.rename(columns=headings), units, headings, harmed


def _samples(delivery):
    study = delivery.study
    count, length = study.conc.shape
    rows = study.profiles.iloc[np.arange(count).repeat(length)].reset_index(drop=True)
    arrays = {
        "sample": np.arange(length),
        "nominal": study.nominal,
        "actual": study.actual if delivery.sent_time is None else delivery.sent_time,
        "conc": study.conc if delivery.sent_conc is None else delivery.sent_conc,
        "harmed": False if delivery.harmed is None else delivery.harmed,
        **delivery.extra,
    }
    rows = rows.assign(
        **{name: np.broadcast_to(each, (count, length)).ravel() for name, each in arrays.items()},
        person=pd.factorize(rows["subject"])[0],
        dose=(rows["period"] - 1) * delivery.washout,
        since_first=(rows["period"] - 1) * delivery.washout + study.nominal.ravel(),
        lloq=study.lloq,
    )
    is_lost = rows["conc"].isna().to_numpy()
    dropped_out = is_lost.reshape(count, length).all(axis=1).repeat(length)
    return rows[~(is_lost if delivery.lost_as is None else dropped_out)].reset_index(drop=True)


def _time_columns(delivery, rows, headings, rng):
    times = delivery.times
    per_hour = PER_HOUR[delivery.time_unit]
    digits = 6 if delivery.time_unit == "days" else 4
    nominal = (rows["nominal"] * per_hour).round(digits)
    if delivery.time_text:
        texts = {hours: TIME_TEXTS[delivery.time_text](hours) for hours in set(rows["nominal"])}
        nominal = rows["nominal"].map(texts | pick(rng, ({}, {0: "Pre-dose"})))
    columns = {"nominal_time": nominal} if delivery.has_nominal or times in NOMINAL_ONLY else {}
    minutes = (60 * rows["dose"] + 2 * rows["person"]).to_numpy().astype("m8[m]")
    dosed = pd.Series(np.datetime64(delivery.first_dose) + minutes)
    drawn = dosed + (60 * rows["actual"]).round().to_numpy().astype("m8[m]")
    if times == "nominal":
        headings["nominal_time"] = pick(rng, ("Time", headings["nominal_time"]))
    elif times == "clock":
        columns["Clock time"] = drawn.dt.strftime("%H:%M")
    elif times == "actual":
        columns["time"] = (rows["actual"] * per_hour).round(digits)
    elif times == "nonmem":
        columns["time"] = (1 + rows["dose"] + rows["actual"]).round(4)
    elif times in DATES:
        pairs = ("Sample date/time", "Dose date/time"), ("Drawn", "Dosed"), ("ADTM", "EXSTDTM")
        pair = ("PCDTC", "PCRFTDTC") if times == "sdtm" else pick(rng, pairs)
        for role, heading, moments in zip(("time", "dose_time"), pair, (drawn, dosed), strict=True):
            serial = (moments - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
            columns[role] = moments.dt.strftime(DATES[times]) if DATES[times] else serial.round(8)
            headings[role] = heading
    return columns


def _concentration_columns(delivery, rows, rng):
    is_blq, lloq = rows["conc"] == 0, delivery.study.lloq
    entries, marks = rows["conc"].astype(object), {}
    if delivery.blq == "status":
        marks["Status"] = np.select([is_blq, rows["conc"].isna()], ["BLQ", "No sample"], "OK")
    elif delivery.blq == "flag":
        name = pick(rng, ("CENS", "BLQ", "Below limit"))
        entries[is_blq], marks[name] = pick(rng, (lloq, lloq / 2)), is_blq.astype(int)
        delivery.nca_options |= {} if name == "BLQ" else {"blq_flag": name}
    elif delivery.blq != "0":
        entries[is_blq] = delivery.blq.format(lloq)
    entries[rows["conc"].isna()] = delivery.lost_as or np.nan
    return {"concentration": entries.infer_objects(), **marks}


def _wide(table):
    """Give a row for each profile. A sample is headed by its nominal time."""
    others = [name for name in table if name not in ("nominal_time", "concentration", "harmed")]
    profile = table.groupby(["subject", "period"], sort=False).ngroup()
    samples = table.assign(profile=profile).pivot(
        index="profile", columns="nominal_time", values="concentration"
    )
    fullest = table["nominal_time"][profile == profile.mode()[0]]
    samples = samples[list(dict.fromkeys([*fullest, *samples]))]
    samples.columns = [each if isinstance(each, str) else f"{each:g}" for each in samples]
    return table.groupby(profile)[others].first().join(samples).assign(harmed=False)


def _with_dose_records(table, rows, no_value):
    """Put a record of each dose after its pre-dose sample, on a clock that runs through periods."""
    table = table.assign(AMT=0, EVID=0, MDV=rows["conc"].isna().astype(int))
    first = ~rows.duplicated(["subject", "period"])
    doses = table[first].assign(time=1.0 + rows["dose"], concentration=no_value, harmed=False)
    marks = [name for name in ("Status", "CENS", "BLQ", "Below limit") if name in table]
    doses = doses.assign(AMT=100, EVID=1, MDV=1, **{m: "" if m == "Status" else 0 for m in marks})
    return pd.concat([table, doses]).sort_index(kind="stable")


def _state_units(delivery, table, headings):
    """Put the units in the headings or in columns, or give them for a row."""
    numeric = {"time": delivery.times == "actual", "nominal_time": not delivery.time_text}
    units = {role: delivery.time_unit for role in numeric if numeric[role] and role in table}
    names = {"Time unit": delivery.time_unit} if units else {}
    if delivery.harm != "mixed units":
        units["concentration"] = names["Conc unit"] = "ng/mL"
    if delivery.units == "header":
        headings |= {role: f"{headings[role]} ({unit})" for role, unit in units.items()}
    elif delivery.units == "column":
        table[list(names)] = list(names.values())
    return units if delivery.units == "row" else None


def _order(order, table, rng):
    if order == "text":
        keys = [name for name in ("nominal_time", "time", "period", "subject") if name in table]
        return np.lexsort([table[name].to_numpy().astype(str) for name in keys[-3:]])
    return rng.permutation(len(table)) if order == "shuffled" else np.arange(len(table))


def make_consistent(delivery):
    """Drop what a form cannot have, and hold as true only the times that it tells."""
    study = delivery.study
    if delivery.times == "wide" and delivery.extra:
        delivery.times = "nominal"
    if delivery.times == "wide" and delivery.blq in ("status", "flag"):
        delivery.blq = "BLQ"
    if delivery.times in ("wide", "nonmem"):
        delivery.units, delivery.time_unit = None, "h"
    if delivery.times == "nonmem":  # whose records are numbers, in the order of time
        delivery.time_text = delivery.order = None
    if delivery.times == "sdtm":
        delivery.time_text = delivery.time_text or "duration"
    if delivery.times in NOMINAL_ONLY:
        delivery.sent_time, study.actual = study.actual, study.nominal
    delivery.through_csv |= delivery.units == "row" or delivery.round_trip == "command"
