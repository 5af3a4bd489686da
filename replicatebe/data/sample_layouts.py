"""Which columns hold the times and concentrations, in a long table or a wide one."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from replicatebe._arrays import Ints
from replicatebe._errors import InputError
from replicatebe._findings import Citation, Findings, listing, option, quoted
from replicatebe.data import sample_names
from replicatebe.data.layouts import without_units_row
from replicatebe.data.options import as_list
from replicatebe.data.records import Records
from replicatebe.data.source import Origin
from replicatebe.data.time_headings import check_headings, is_numbered, nominal_times, time_headings
from replicatebe.data.times import Time
from replicatebe.io.cells import Column, text
from replicatebe.io.headings import is_unit, key, without_unit
from replicatebe.io.limits import check_size
from replicatebe.io.table import ROW, Table


@dataclass(frozen=True, kw_only=True)
class SampleColumns:
    """Where the samples are in a long table."""

    concentration: int
    time: int  # actual, if the table has both
    nominal_time: int | None
    dose_time: int | None = None
    blq_flag: int | None = None
    named: frozenset[str] = frozenset()  # the roles whose column the user named
    heading: int | None = None  # the column that a wide table's value came from
    numbered: tuple[str, ...] = ()  # those columns, if they are C1, C2, ...
    described: dict[str, str]  # role -> the user's columns
    units: dict[str, str]  # of "time" and "concentration", where the headings give them

    @property
    def positions(self) -> set[int]:
        columns = (
            self.concentration,
            self.time,
            self.nominal_time,
            self.dose_time,
            self.blq_flag,
            self.heading,
        )
        return {position for position in columns if position is not None}

    def place(self, records: Records, row: int) -> str:
        """Say where a sample is, and whose it is."""
        if self.heading is None:
            return records.place(row)
        return f"column {quoted(records.table.columns[self.heading][row])} of {records.place(row)}"

    def cite(self, records: Records, rows: Ints, column: Column | None = None) -> Citation:
        """Cite some samples, with what they hold in a column if one is given."""

        def case(row: int) -> str:
            entry = "" if column is None else f"{quoted(text(column[row]))} in "
            return entry + self.place(records, row)

        return Citation(tuple(map(records.table.row, rows.tolist())), listing(rows, case))


def has_samples(table: Table) -> bool:
    """Tell by its names whether a table has concentrations over time."""
    if table.named(("cmax",)) or any(key(name).startswith("auc") for name in table.names):
        return False
    headings = [table.names[position] for position in time_headings(table)[0]]
    periods = [str(number) for number in range(1, len(headings) + 1)]
    return _is_long(table) or headings != periods


def find_layout(
    table: Table,
    origin: Origin,
    given: Mapping[str, object],
    dose_time: float,
    ignore: object,
    findings: Findings,
) -> tuple[Table, SampleColumns]:
    """Give the table with a row for each sample. given: the options that name columns."""
    table = without_units_row(table, findings)

    unit = functools.partial(heading_unit, table)
    values, clocks = time_headings(table)
    named = given["time"] is not None or given["concentration"] is not None
    if values and not named and not _is_long(table):
        in_headings = {unit(position) for position in values} - {""}
        if len(in_headings) > 1:
            cases = {
                unit(
                    position
                ): f"{quoted(unit(position))} in column {quoted(table.names[position])}"
                for position in values
            }
            findings.refuse(
                f"The units are mixed: {listing(cases.values(), str)}. Convert them to one unit."
            )
        ignored = [table.find_option(name, "ignore") for name in as_list(ignore)]
        if given["blq_flag"] is not None:
            findings.refuse(
                f"A wide table has no column for {option('blq_flag')}; write BLQ in its cells."
            )
        if given["dose_time"] is not None:
            ignored.append(table.find_option(given["dose_time"], "dose_time"))
        check_headings(table, list(values), [*ignored, *clocks.values()], findings)
        table = _with_nd(table, list(values), origin)
        table, layout = lengthen_samples(
            table, values, clocks, given["nominal_time"], dose_time, findings
        )
        if given["dose_time"] is not None:
            layout = replace(layout, dose_time=table.find_option(given["dose_time"], "dose_time"))
        return table, replace(layout, units=layout.units | {"concentration": "".join(in_headings)})
    roles = _long_roles(table, given, findings)
    return _with_nd(table, [roles["concentration"]], origin), SampleColumns(
        concentration=roles["concentration"],
        time=roles["time"],
        nominal_time=roles.get("nominal_time"),
        dose_time=roles.get("dose_time"),
        blq_flag=roles.get("blq_flag"),
        named=frozenset(role for role in given if given[role] is not None),
        described={role: table.names[position] for role, position in roles.items()},
        units={"concentration": unit(roles["concentration"])},
    )


def heading_unit(table: Table, column: int) -> str:
    """Give the unit that a column has in its name, or in a row of units."""
    name = table.names[column]
    written = name.removeprefix(without_unit(name)) or table.units.get(name, "")
    return written.strip(" ()[]") if is_unit(written.strip()) else ""


def _is_long(table: Table) -> bool:
    timed = any(
        sample_names.time_columns(table, role) for role in ("time", "nominal_time", "either")
    )
    return bool(
        (timed or table.named(sample_names.SAMPLE_DATE_TIME)) and _concentration_columns(table)
    )


def _concentration_columns(table: Table) -> list[int]:
    units = table.named(sample_names.CONCENTRATION_UNIT)
    return (
        table.named(sample_names.CDISC_CONCENTRATION)[:1]
        or table.named(sample_names.CONCENTRATION)
        or [
            position
            for position, name in enumerate(table.names)
            if re.match(r"conc(?:entration)?[ _.][^\W\d]", name.casefold())
            and position not in units
        ]
        or table.named(sample_names.ANY_VALUE)
    )


def _long_roles(table: Table, given: Mapping[str, object], findings: Findings) -> dict[str, int]:
    roles = {
        role: table.find(name, option(role)) for role, name in given.items() if name is not None
    }
    if roles.get("concentration", -1) in (roles.get("time"), roles.get("nominal_time")):
        findings.refuse("One column cannot hold both the times and the concentrations.")

    def settle(role: str, candidates: list[int]) -> None:
        candidates = [position for position in candidates if position not in roles.values()]
        if role in roles or not candidates:
            return
        rivals = [
            position
            for position in candidates
            if key(table.names[position]) == key(table.names[candidates[0]])
        ]
        if len(rivals := candidates if role == "concentration" else rivals) > 1:
            findings.refuse(
                f"Columns {listing(table.names[position] for position in rivals)} could each be "
                f"the {role.replace('_', ' ')}. Choose with {option(role)}."
            )
        roles[role] = candidates[0]

    actual, nominal, either = (
        [
            each
            for each in sample_names.time_columns(table, role)
            if not pd.isna(table.columns[each]).all()
        ]
        for role in ("time", "nominal_time", "either")
    )
    settle("concentration", _concentration_columns(table))
    # A plain 'Time' is the actual time beside a nominal one, and the nominal beside an actual one.
    settle("time", actual + either)
    if roles.get("time") in nominal:
        roles.setdefault("nominal_time", roles["time"])
    settle("nominal_time", nominal)
    if roles.get("time") in actual:
        settle("nominal_time", either)
    if "nominal_time" not in roles:
        settle("time", table.named(sample_names.SAMPLE_DATE_TIME))
    if "time" not in roles and "nominal_time" in roles:
        roles["time"] = roles["nominal_time"]
    if lacking := [role for role in ("time", "concentration") if role not in roles]:
        findings.refuse(
            f"No column is recognised as the {' or the '.join(lacking)}. Name "
            f"{'them' if len(lacking) > 1 else 'it'} with {' and '.join(map(option, lacking))}, or "
            f"head a column for each sample with its time. The columns are {table.listed()}."
        )
    return roles


def _with_nd(table: Table, columns: list[int], origin: Origin) -> Table:
    """Put back each ND that `read` took for a missing value."""
    restored = list(table.columns)
    for position in columns:
        rows = origin.nd_rows.get(table.names[position])
        if not rows or not (blank := pd.isna(restored[position])).any():
            continue
        if table.index.name != ROW:
            raise InputError(
                f"Column {quoted(table.names[position])} had ND in row {listing(rows, str)} of its "
                "file, which may mean not detected or not done, and the table has lost those row "
                "numbers. Keep the index that read() gave, or write BLQ or nothing in the file."
            )
        restored[position] = np.where(
            blank & table.index.isin(rows), "ND", restored[position].astype(object)
        )
    return replace(table, columns=restored)


def lengthen_samples(
    table: Table, values: dict[int, Time], clocks: dict[Time, int], schedule: object,
    dose_time: float, findings: Findings,
) -> tuple[Table, SampleColumns]:  # fmt: skip
    """Give each sample of a wide table a row."""

    def ends(columns: list[int]) -> str:
        return f"{table.names[columns[0]]} to {table.names[columns[-1]]}"

    headings = listing(table.names[position] for position in values)
    if clocks and clocks.keys() != set(values.values()):
        findings.refuse(
            "The columns of times "
            f"({listing(table.names[position] for position in clocks.values())}) do not pair off "
            f"with those of concentrations ({headings}). Give each sample one of both."
        )
    nominal, unit = nominal_times(values, headings, bool(clocks), schedule, dose_time)
    size, spread_out = len(table.index), {*values, *clocks.values()}
    kept = [position for position in range(len(table.names)) if position not in spread_out]
    check_size(size * len(values), len(kept) + 3)
    rows = np.repeat(np.arange(size), len(values))

    def stacked(columns: list[int]) -> Column:
        return np.column_stack([table.columns[position] for position in columns]).ravel()

    added = {
        "concentration": stacked(list(values)),
        "heading": np.tile(
            np.array([table.names[position] for position in values], dtype=object), size
        ),
    }
    described = {"concentration": ends(list(values))}
    if nominal:
        added["nominal_time"] = np.tile(nominal, size)
    if clocks:
        in_order = [clocks[time] for time in values.values()]
        added["time"], described["time"] = stacked(in_order), ends(in_order)
    position = {role: place for place, role in enumerate(added, len(kept))}
    position.setdefault("time", position.get("nominal_time", -1))
    findings.note(
        "wide",
        f"The table is wide, with {len(values)} samples in each row"
        + (f", at the nominal times {listing(nominal, '{:g}'.format, 40)}." if nominal else "."),
    )
    long = Table(
        [
            *(table.names[position] for position in kept),
            *(f"the {role.replace('_', ' ')}s" for role in added),
        ],
        [*(table.columns[position][rows] for position in kept), *added.values()],
        table.index[rows],
        table.labels,
    )
    return long, SampleColumns(
        concentration=position["concentration"],
        time=position["time"],
        nominal_time=position.get("nominal_time"),
        heading=position["heading"],
        numbered=tuple(table.names[each] for each in values) * is_numbered(values),
        described=described,
        units={"time": unit},
    )
