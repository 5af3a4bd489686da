"""A study's data sets: FDA's wide files, PC and PP laid out after SDTM, and their variables.

This is no complete CDISC package. What the concentrations cannot tell, such as dates, is empty.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe.data.times import hours_in
from replicatebe.io.writing import in_ascii, sas_name, write_csv, xpt_bytes
from replicatebe.noncompartmental.result import NCA, computed_of, unit_of
from replicatebe.report._wide_files import (
    Variable,
    Variables,
    since_dose,
    table_of,
    treatment_codes,
    values_of,
    wide_concentrations,
    wide_parameters,
)

# Our parameters under CDISC's codes and names, which are second-hand.
_TESTS = {
    "Cmax": ("CMAX", "Max Conc"),
    "Tmax": ("TMAX", "Time of CMAX Observation"),
    "Tlag": ("TLAG", "Time Until First Nonzero Conc"),
    "Clast": ("CLST", "Last Nonzero Conc"),
    "Tlast": ("TLST", "Time of Last Nonzero Conc"),
    "AUClast": ("AUCLST", "AUC to Last Nonzero Conc"),
    "AUCINF_obs": ("AUCIFO", "AUC Infinity Obs"),
    "AUC_%Extrap_obs": ("AUCPEO", "AUC %Extrapolation Obs"),
    "Lambda_z": ("LAMZ", "Lambda z"),
    "HL_Lambda_z": ("LAMZHL", "Half-Life Lambda z"),
    "Lambda_z_lower": ("LAMZLL", "Lambda z Lower Limit"),
    "Lambda_z_upper": ("LAMZUL", "Lambda z Upper Limit"),
    "No_points_lambda_z": ("LAMZNPT", "Number of Points for Lambda z"),
    "Span": ("LAMZSPN", "Lambda z Span"),
    "Rsq_adjusted": ("R2ADJ", "R Squared Adjusted"),
    "AUC_TAU": ("AUCTAU", "AUC Over Dosing Interval"),
    "Cmin": ("CMIN", "Min Conc"),
    "Cavg": ("CAVG", "Average Concentration"),
    "Ctau": ("CTROUGH", "Conc Trough"),
    "Fluctuation%": ("FLUCP", "Fluctuation%"),
    "Swing": ("SWING", "Swing"),
    "C0": ("C0", "Initial Conc"),
    "Cl_obs": ("CLO", "Total CL Obs"),
    "Cl_F_obs": ("CLFO", "Total CL Obs by F"),
    "Vz_obs": ("VZO", "Vz Obs"),
    "Vz_F_obs": ("VZFO", "Vz Obs by F"),
    "Vss_obs": ("VSSO", "Vol Dist Steady State Obs"),
}
_PARTIAL_AREA = "AUCINT", "AUC from T1 to T2"
_PERCENTAGES = ("AUC_%Extrap_obs", "Fluctuation%")
_UNKNOWN = "Not known to the analysis, and left empty"
_LONGEST_TEST = 40  # letters of a name in PCTEST


def submission_files(
    results: Mapping[str, NCA],
    study_id: str,
    *,
    test: str | None = None,
    reference: str | None = None,
    specimen: str = "",
) -> dict[str, bytes]:
    """Give conc1.xpt, pk1.xpt, conc2.xpt, ..., pc.xpt, pp.xpt and variables.csv, by name.

    The same results always give the same bytes.

    Args:
        results: By analyte, in the order in which the wide files are numbered.
        study_id: For STUDYID, and the start of each USUBJID.
        test: The label that gets the code 1. Without this and the next, those given to `nca`.
        reference: The label that gets the code 2. Any others follow in alphabetical order.
        specimen: The matrix, such as PLASMA.
    """
    codes = treatment_codes(list(results.values()), test, reference)
    parts: dict[str, tuple[str, list[Variables]]] = {}
    pc, pp, taken = [], [], list[str]()
    for number, (analyte, result) in enumerate(results.items(), 1):
        parts[f"CONC{number}"] = f"Concentrations: {analyte}", [wide_concentrations(result, codes)]
        parts[f"PK{number}"] = f"Parameters: {analyte}", [wide_parameters(result, codes)]
        taken.append(sas_name(analyte, taken))
        pc.append(_pc(result, study_id, analyte, taken[-1], specimen))
        pp.append(_pp(result, study_id, analyte, specimen))
    parts["PC"] = "Pharmacokinetics Concentrations", pc
    parts["PP"] = "Pharmacokinetics Parameters", pp

    files, described = {}, []
    for name, (title, analytes) in parts.items():
        table, variables = pd.concat(map(table_of, analytes), ignore_index=True), analytes[0]
        if f"{name}SEQ" in table:
            table = table.iloc[np.argsort(pd.factorize(table["USUBJID"])[0], kind="stable")]
            table[f"{name}SEQ"] = table.groupby("USUBJID").cumcount() + 1.0
        labels, file = {each: variables[each].label for each in table}, f"{name.lower()}.xpt"
        files[file] = xpt_bytes(table, labels, file, title, is_dated=False)
        for each, (_, label, unit, note) in variables.items():
            kind = "Char" if table[each].dtype == object else "Num"
            row = file, title, each, label, kind, _unit(unit), note
            described.append(list(map(in_ascii, row)))
    columns = ["file", "contents", "variable", "label", "type", "unit", "note"]
    return files | {"variables.csv": write_csv(pd.DataFrame(described, columns=columns)).encode()}


def _pc(result: NCA, study_id: str, analyte: str, code: str, specimen: str) -> Variables:
    """Give every sample as it was measured, whatever the analysis did with it."""
    samples = computed_of(result).measured
    due = since_dose(result, samples.nominal_time)
    order = np.lexsort(
        [np.where(np.isnan(due), since_dose(result, samples.time), due), samples.profile]
    )
    profile, due, below = samples.profile[order], due[order], samples.below_limit[order]
    values, unit = samples.concentration[order], result.units["time"]
    distinct, of_sample = np.unique(due, return_inverse=True)
    points = [f"{time:g} {unit}".strip() * (not np.isnan(time)) for time in distinct]
    durations = [_duration(result, time) for time in distinct]
    return {
        **_identifiers("PC", result, study_id, profile),
        "PCTESTCD": Variable(code, "Pharmacokinetic Test Short Name"),
        "PCTEST": Variable(in_ascii(analyte)[:_LONGEST_TEST], "Pharmacokinetic Test Name"),
        **_results("PC", values, _unit(result.units["concentration"]), below),
        "PCSPEC": Variable(specimen, "Specimen Material Type", note=_UNKNOWN * (not specimen)),
        "VISITNUM": _visit(result, profile),
        "PCDTC": Variable("", "Date/Time of Specimen Collection", note=_UNKNOWN),
        "PCTPT": Variable(np.array(points)[of_sample], "Planned Time Point Name"),
        "PCTPTNUM": Variable(due, "Planned Time Point Number", note="The time since the dose"),
        "PCELTM": Variable(
            np.array(durations)[of_sample], "Planned Elapsed Time from Time Point Ref"
        ),
        "PCRFTDTC": Variable("", "Date/Time of Reference Point", note=_UNKNOWN),
    }


def _pp(result: NCA, study_id: str, analyte: str, specimen: str) -> Variables:
    partial, profiles = result.settings.partial_areas, len(result.table)
    names = [name for name in result.parameters if name in _TESTS or name in partial]
    profile = np.repeat(np.arange(profiles), len(names))
    values = np.column_stack([values_of(result, name) for name in names]).ravel()
    of_parameters = [
        (
            *_TESTS.get(name, _PARTIAL_AREA),
            "%" if name in _PERCENTAGES else _unit(unit_of(result, name)),
            *(
                _duration(result, end)
                for end in since_dose(result, partial.get(name, [np.nan] * 2))
            ),
        )
        for name in names
    ]
    codes, tests, units, starts, ends = np.tile(np.array(of_parameters, object).T, profiles)
    return {
        **_identifiers("PP", result, study_id, profile),
        "PPTESTCD": Variable(codes, "Parameter Short Name"),
        "PPTEST": Variable(tests, "Parameter Name"),
        "PPCAT": Variable(analyte, "Parameter Category", note="The analyte"),
        **_results("PP", values, units, np.zeros(len(values), bool)),
        "PPSPEC": Variable(specimen, "Specimen Material Type", note=_UNKNOWN * (not specimen)),
        "VISITNUM": _visit(result, profile),
        "PPRFTDTC": Variable("", "Date/Time of Reference Point", note=_UNKNOWN),
        "PPSTINT": Variable(starts, "Planned Start of Assessment Interval"),
        "PPENINT": Variable(ends, "Planned End of Assessment Interval"),
    }


def _identifiers(domain: str, result: NCA, study_id: str, profile: Ints) -> Variables:
    profiles = computed_of(result).profiles
    subjects = f"{study_id}-" * bool(study_id) + profiles.column("subject")
    labels = np.array(list(map(profiles.label, range(len(profiles)))), object)
    note = "The profile, as subject:period, which links PC and PP. Excluded profiles are kept"
    return {
        "STUDYID": Variable(study_id, "Study Identifier"),
        "DOMAIN": Variable(domain, "Domain Abbreviation"),
        "USUBJID": Variable(subjects[profile], "Unique Subject Identifier"),
        f"{domain}SEQ": Variable(np.nan, "Sequence Number"),  # counted over all analytes
        f"{domain}GRPID": Variable(labels[profile], "Group ID", note=note),
    }


def _results(domain: str, values: Floats, units: object, below_limit: Bools) -> Variables:
    is_absent = np.isnan(values)
    written = np.array([f"{value:.12g}" for value in values.tolist()], object)
    written[is_absent], written[below_limit] = "", "BLQ"
    units = np.where(is_absent, "", np.asarray(units, object))
    numbers = np.where(below_limit, np.nan, values)
    return {
        f"{domain}ORRES": Variable(written, "Result or Finding in Original Units"),
        f"{domain}ORRESU": Variable(units, "Original Units"),
        f"{domain}STRESC": Variable(written, "Character Result/Finding in Std Format"),
        f"{domain}STRESN": Variable(numbers, "Numeric Result/Finding in Standard Units"),
        f"{domain}STRESU": Variable(units, "Standard Units", note="Nothing was converted"),
        f"{domain}STAT": Variable(np.where(is_absent, "NOT DONE", ""), "Completion Status"),
    }


def _visit(result: NCA, profile: Ints) -> Variable:
    periods = (
        result.table["period"].to_numpy(float)[profile] if "period" in result.table else np.nan
    )
    return Variable(periods, "Visit Number", note="The period")


def _unit(unit: str) -> str:
    return unit.replace("·", "*")


def _duration(result: NCA, time: float) -> str:
    """Write a time since the dose by ISO 8601; nothing if it, or its unit, is not known."""
    hours = hours_in(result.units["time"])
    if not hours or np.isnan(time):
        return ""
    amount, unit = (time * hours * 60, "M") if hours < 1 else (time * hours, "H")
    return (
        f"{'-' if time < 0 else ''}PT{np.format_float_positional(abs(amount), 9, trim='-')}{unit}"
    )
