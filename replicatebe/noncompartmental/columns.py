"""Which columns hold the times and concentrations, in a long table or a wide one."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe.files.findings import Findings, listing, quoted
from replicatebe.files.headings import is_unit, key, without_unit
from replicatebe.files.source import ROW, FileRecord
from replicatebe.files.table import Table
from replicatebe.noncompartmental import names
from replicatebe.noncompartmental.layout import SampleColumns, flag
from replicatebe.noncompartmental.wide import check_headings, lengthen_samples, time_headings
from replicatebe.tables.layouts import without_units_row
from replicatebe.tables.options import as_list


def has_samples(table: Table) -> bool:
    """Tell by its names whether a table has concentrations over time."""
    if table.named(("cmax",)) or any(key(name).startswith("auc") for name in table.names):
        return False
    headings = [table.names[at] for at in time_headings(table)[0]]
    periods = [str(number) for number in range(1, len(headings) + 1)]
    return _is_long(table) or headings != periods


def find_layout(
    table: Table, source: FileRecord | None, given: Mapping[str, object], dose_time: float,
    ignore: object, findings: Findings,
) -> tuple[Table, SampleColumns]:  # fmt: skip
    """Give the table with a row for each sample. given: time, concentration and nominal_time."""
    body = without_units_row(table, findings)
    units = dict(source.units) if source else {}
    if body is not table:
        units = {
            name: str(column[0]) for name, column in zip(table.names, table.columns, strict=True)
        }
    table = body

    def unit(at: int) -> str:
        name = table.names[at]
        found = name.removeprefix(without_unit(name)) or units.get(name, "")
        return found.strip(" ()[]") if is_unit(found.strip()) else ""

    values, clocks = time_headings(table)
    named = given["time"] is not None or given["concentration"] is not None
    if values and not named and not _is_long(table):
        in_headings = {unit(at) for at in values} - {""}
        if len(in_headings) > 1:
            cases = {
                unit(at): f"{quoted(unit(at))} in column {quoted(table.names[at])}" for at in values
            }
            findings.refuse(
                f"The units are mixed: {listing(cases.values(), str)}. Convert them to one unit."
            )
        ignored = [table.find_option(name, "ignore") for name in as_list(ignore)]
        check_headings(table, {*values, *clocks.values()}, ignored, findings)
        table = _with_nd(table, list(values), source)
        table, layout = lengthen_samples(
            table, values, clocks, given["nominal_time"], dose_time, findings
        )
        return table, replace(layout, units=layout.units | {"concentration": "".join(in_headings)})
    roles = _long_roles(table, given, findings)
    return _with_nd(table, [roles["concentration"]], source), SampleColumns(
        concentration=roles["concentration"],
        time=roles["time"],
        nominal_time=roles.get("nominal_time"),
        described={role: table.names[at] for role, at in roles.items()},
        units={role: unit(roles[role]) for role in ("time", "concentration")},
    )


def _is_long(table: Table) -> bool:
    timed = table.named((*names.ACTUAL_TIME, *names.ANY_TIME, *names.NOMINAL_TIME))
    return bool(timed and _concentration_columns(table))


def _concentration_columns(table: Table) -> list[int]:
    units = table.named(names.CONCENTRATION_UNIT)
    return (
        table.named(names.CDISC_CONCENTRATION)[:1]
        or table.named(names.CONCENTRATION)
        or [
            at
            for at, name in enumerate(table.names)
            if re.match(r"conc(?:entration)?[ _.][^\W\d]", name.casefold()) and at not in units
        ]
        or table.named(names.ANY_VALUE)
    )


def _long_roles(table: Table, given: Mapping[str, object], findings: Findings) -> dict[str, int]:
    roles = {role: table.find(name, flag(role)) for role, name in given.items() if name is not None}
    if roles.get("concentration", -1) in (roles.get("time"), roles.get("nominal_time")):
        findings.refuse("One column cannot hold both the times and the concentrations.")

    def settle(role: str, found: list[int]) -> None:
        found = [at for at in found if at not in roles.values()]
        if role in roles or not found:
            return
        rivals = [at for at in found if key(table.names[at]) == key(table.names[found[0]])]
        if len(rivals := found if role == "concentration" else rivals) > 1:
            findings.refuse(
                f"Columns {listing(table.names[at] for at in rivals)} could each be the "
                f"{role.replace('_', ' ')}. Choose with {flag(role)}."
            )
        roles[role] = found[0]

    def filled(keys: tuple[str, ...]) -> list[int]:
        return [at for at in table.named(keys) if not pd.isna(table.columns[at]).all()]

    settle("concentration", _concentration_columns(table))
    # A plain 'Time' is the actual time beside a nominal one, and the nominal beside an actual one.
    settle("time", filled((*names.ACTUAL_TIME, *names.ANY_TIME)))
    if "time" in roles and key(table.names[roles["time"]]) in names.NOMINAL_TIME:
        roles.setdefault("nominal_time", roles["time"])
    settle("nominal_time", filled(names.NOMINAL_TIME))
    if "time" in roles and key(table.names[roles["time"]]) in names.ACTUAL_TIME:
        settle("nominal_time", filled(names.ANY_TIME))
    if "time" not in roles and "nominal_time" in roles:
        roles["time"] = roles["nominal_time"]
        findings.notes.append("No column of actual times was found, so the nominal ones were used.")
    if lacking := [role for role in ("time", "concentration") if role not in roles]:
        findings.refuse(
            f"No column is recognised as the {' or the '.join(lacking)}. Name "
            f"{'them' if len(lacking) > 1 else 'it'} with {' and '.join(map(flag, lacking))}, or "
            f"head a column for each sample with its time. The columns are {table.listed()}."
        )
    return roles


def _with_nd(table: Table, columns: list[int], source: FileRecord | None) -> Table:
    """Put back each ND that `read` took for a missing value."""
    restored = list(table.columns)
    for at in columns:
        rows = source.nd_rows.get(table.names[at]) if source else None
        if not rows or not (blank := pd.isna(restored[at])).any():
            continue
        if table.index.name != ROW:
            raise InputError(
                f"Column {quoted(table.names[at])} had ND in row {listing(rows, str)} of its file, "
                "which may mean not detected or not done, and the table has lost those row "
                "numbers. Keep the index that read() gave, or write BLQ or nothing in the file."
            )
        restored[at] = np.where(blank & table.index.isin(rows), "ND", restored[at].astype(object))
    return Table(table.names, restored, table.index)
