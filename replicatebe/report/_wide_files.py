"""FDA's two wide data sets, with a row for each profile: concentrations, and parameters."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Floats, Ints
from replicatebe._findings import Findings, Severity, messages
from replicatebe.data.annotations import DOUBTS, NOTES, as_columns
from replicatebe.data.profiles import EXCLUDE
from replicatebe.data.treatments import REFERENCE, TEST, assign_doses, side
from replicatebe.io.cells import labels, text
from replicatebe.io.headings import key
from replicatebe.io.writing import XPT_TEXT, in_ascii
from replicatebe.noncompartmental.result import NCA, computed_of, unit_of
from replicatebe.noncompartmental.settings import AUC_RULES, BLQ_POLICIES
from replicatebe.report._concentration_tables import Concentrations

_PARAMETERS = {
    "Tmax": ("TMAX", "Time of Cmax since the dose"),
    "Cmax": ("CMAX", "Maximum concentration"),
    "AUClast": ("AUCT", "Area to the last positive value"),
    "AUCINF_obs": ("AUCI", "Area to infinity"),
    "Lambda_z": ("KE", "Terminal rate constant"),
    "HL_Lambda_z": ("THALF", "Terminal half-life"),
    "AUC_TAU": ("AUCTAU", "Area over the dosing interval"),
    "Cmin": ("CMIN", "Minimum concentration"),
    "Ctau": ("CTAU", "Concentration at the interval's end"),
    "Cavg": ("CAVG", "Average concentration"),
}
_ON_THE_CLOCK = ("Tmax", "Tlast", "Lambda_z_lower", "Lambda_z_upper")
_UNTRIED = (
    "The concentrations had excluded samples or another possible reading, which this table of "
    "parameters cannot try. Assess the concentrations themselves."
)


class Variable(NamedTuple):
    """A column of a data set, and what the table of variables says of it."""

    values: Any
    label: str
    unit: str = ""
    note: str = ""


Variables = dict[str, Variable]


def table_of(variables: Variables) -> pd.DataFrame:
    """Give the values, with all text in ASCII. A single value stands for every row."""
    table = pd.DataFrame({name: np.asarray(each.values)[()] for name, each in variables.items()})
    for name in table.select_dtypes(exclude="number"):
        codes, entries = pd.factorize(table[name].fillna(""))
        plain = [in_ascii(str(entry)) for entry in entries]
        if name in ("SUB", "USUBJID") and len(set(plain)) < len(plain):
            twins = [e for e, p in zip(entries, plain, strict=True) if plain.count(p) > 1]
            Findings().refuse(f"Subjects {twins} have one id in ASCII. Give them plainer ids.")
        table[name] = pd.Series(np.array(plain, object)[codes], dtype=object)
    return table


def treatment_codes(
    results: Collection[NCA], test: str | None = None, reference: str | None = None
) -> dict[str, int]:
    """Number the treatments: Test is 1, Reference 2, and others follow in their labels' order."""
    names = sorted({label for each in results for label in each.table.get("treatment", ())})
    first = next(iter(results))
    named = {"test": test, "reference": reference}
    options = named if any(named.values()) else first.study_options
    if len(names) < 2:
        is_reference = [side(n) == "R" or n == options.get("reference") for n in names]
        return {n: 1 + (REFERENCE if r else TEST) for n, r in zip(names, is_reference, strict=True)}
    findings, coded = Findings(), labels(np.array(names, object))
    column = first.columns.get("treatment", "treatment")
    doses = assign_doses(coded, column, options, lambda: None, findings)
    findings.stop_at_faults()
    return {name: 1 + dose for name, dose in zip(coded.names, doses or (), strict=True)}


def since_dose(result: NCA, times: Any) -> Floats:
    """Restate times on the samples' clock, without the subtraction's rounding error."""
    times, dose_time = np.asarray(times, float), result.settings.dose_time
    return np.round(times - dose_time, 10) if dose_time else times


def values_of(result: NCA, parameter: str) -> Floats:
    """Give a parameter of each profile, with times since the dose."""
    values = result.table[parameter].to_numpy(float)
    return since_dose(result, values) if parameter in _ON_THE_CLOCK else values


def wide_concentrations(result: NCA, codes: Mapping[str, int]) -> Variables:
    """Give the samples as they were used. C1 is the pre-dose one."""
    samples, settings, units = Concentrations(result).samples, result.settings, result.units
    profile, time = samples.index.to_numpy(), since_dose(result, samples["time"])
    slot, schedule = _slots(profile, time, since_dose(result, samples["scheduled"]))
    values, times = np.full((2, slot.max(initial=0) + 1, len(result.table)), np.nan)
    values[slot, profile], times[slot, profile], times[0] = samples["concentration"], time, 0

    variables = _design(result, codes)
    for number, column in enumerate(values, 1):
        note = "" if schedule is None else f"Nominal time {schedule[number - 1]:g} {units['time']}"
        if number == 1:
            note = f"Pre-dose. Values below the limit {BLQ_POLICIES[settings.blq]}"
        label = f"Concentration {number}" + ", less the baseline" * settings.baseline
        variables[f"C{number}"] = Variable(column, label, units["concentration"], note)
    for number, column in enumerate(times, 1):
        variables[f"T{number}"] = Variable(column, f"Time {number} since the dose", units["time"])

    in_slope = np.zeros(values.shape, bool)
    in_slope[slot, profile] = samples["in_slope"]
    numbers = np.arange(1.0, len(values) + 1)[:, None]
    first, last = (end.reduce(np.where(in_slope, numbers, np.nan)) for end in (np.fmin, np.fmax))
    note = "The number of a sample, not its time. Missing if there is no slope"
    variables["KE_FIRST"] = Variable(first, "First sample of the slope", note=note)
    variables["KE_LAST"] = Variable(last, "Last sample of the slope", note=note)
    if (skipped := (numbers > first) & (numbers < last) & (values > 0) & ~in_slope).any():
        names = [" ".join(f"C{each + 1}" for each in np.flatnonzero(row)) for row in skipped.T]
        variables["KE_SKIP"] = Variable(names, "Samples left out of the slope only")
    return variables | _exclusions(result)


def _slots(profile: Ints, time: Floats, scheduled: Floats) -> tuple[Ints, Floats | None]:
    """Give each sample its column: by the schedule if all keep to one, or else by its order."""
    due = np.where(time > 0, scheduled, 0)
    schedule = np.union1d(due, [0])
    slot = np.searchsorted(schedule, due)
    in_order = (np.diff(slot) > 0) | (np.diff(profile) > 0)
    is_shared = len(schedule) <= 2 * np.bincount(profile, minlength=1).max() + 1
    if (due[time > 0] > 0).all() and in_order.all() and is_shared:
        return slot, schedule
    return pd.Series(time > 0).groupby(profile).cumsum().to_numpy(), None


def wide_parameters(result: NCA, codes: Mapping[str, int]) -> Variables:
    """Give the parameters under FDA's names."""
    named = {name: each for name, each in _PARAMETERS.items() if name in result.parameters}
    for number, (name, ends) in enumerate(result.settings.partial_areas.items(), 1):
        start, end = since_dose(result, ends)
        short = f"AUC{start:g}_{end:g}"
        short = short if re.fullmatch(r"\w{,8}", short) else f"PAUC{number}"
        named[name] = short, f"Area from {start:g} to {end:g}"
    variables, by_rule = _design(result, codes), f"By {AUC_RULES[result.settings.auc]}"
    for name, (short, label) in named.items():
        note = by_rule * (name in ("AUClast", "AUC_TAU", *result.settings.partial_areas))
        variables[short] = Variable(values_of(result, name), label, unit_of(result, name), note)
    variables |= _exclusions(result)

    # So that an analysis of this file does not pass more easily than that of the concentrations.
    computed = computed_of(result)
    doubts = [*messages(computed.findings, Severity.RESERVATION)]
    doubts += [_UNTRIED] * bool(
        computed.restored or not all(r.is_uncorrected for r in computed.annotations.rivals)
    )
    shorts = {key(name): short for name, (short, _) in named.items()}
    for whom, reason in (result.study_options.get("omit") or {}).items():
        if isinstance(whom, tuple) and len(whom) == 3 and key(whom[2]) in shorts:
            short, rows = shorts[key(whom[2])], computed.profiles.of_subject(*whom[:2])
            values = np.where(rows, np.nan, variables[short].values)
            variables[short] = variables[short]._replace(values=values)
            whose = computed.profiles.cite(np.flatnonzero(rows)).text
            doubts.append(f"{short} is missing for {whose}, as it was omitted ({reason}).")
    annotations = replace(computed.annotations, doubts=tuple(map(_shortened, doubts)))
    ours = {NOTES: "Checks, for replicatebe", DOUBTS: "Reservation"}
    kept = as_columns(annotations, {}, len(result.table))
    return variables | {name: Variable(entries, ours[name]) for name, entries in kept.items()}


def _design(result: NCA, codes: Mapping[str, int]) -> Variables:
    table = result.table
    variables = {"SUB": Variable(table["subject"], "Subject")}
    if "sequence" in table:
        variables["SEQ"] = Variable(table["sequence"], "Sequence")
    if "period" in table:
        variables["PER"] = Variable(table["period"], "Period")
    groups = table.get(result.columns.get("group"))
    variables["GRP"] = Variable(
        "1" if groups is None else groups.astype(object).map(text, na_action="ignore"), "Group"
    )
    if "treatment" in table:
        meanings = "; ".join(
            f"{codes[label]} is {label}" for label in sorted(codes, key=codes.__getitem__)
        )
        label = "Treatment (1 is Test, 2 is Reference)"
        variables["TRT"] = Variable(table["treatment"].map(codes), label, note=meanings)
    return variables


def _exclusions(result: NCA) -> Variables:
    if EXCLUDE not in result.table:
        return {}
    reasons = result.table[EXCLUDE].fillna("").map(_shortened)
    return {"EXCLUDE": Variable(reasons, "Reason, if the profile was left out")}


def _shortened(sentence: str) -> str:
    plain, room = in_ascii(sentence), XPT_TEXT - 2 * len("...")
    return plain if len(plain) <= room else plain[:room] + "..."
