"""Tables with a row for each profile, and a column for each sample."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe.files.cells import Column
from replicatebe.files.findings import Findings, listing, option
from replicatebe.files.headings import is_unit, without_unit
from replicatebe.files.limits import check_size
from replicatebe.files.table import Table
from replicatebe.noncompartmental.layout import SampleColumns, flag
from replicatebe.noncompartmental.times import Time, on_one_scale, written_time

FEWEST_TIMES = 3  # of a wide table
_TIME_HEADING = re.compile(r"(?P<prefix>conc|time|[cxt])?[ _]?(?P<time>.+)", re.IGNORECASE)


def time_headings(table: Table) -> tuple[dict[int, Time], dict[Time, int]]:
    """Find a wide table's concentrations, and beside C1, C2, ... the actual times T1, T2, ..."""
    by_prefix: dict[str, dict[int, Time]] = {}
    predose = {}
    for at, name in enumerate(table.names):
        if is_unit(unit := name.removeprefix(without_unit(name)).strip()) and "/" in unit:
            name = without_unit(name)
        match = _TIME_HEADING.fullmatch(name)
        if match and (time := written_time(match["time"])):
            if time.amount is None and not match["prefix"]:
                predose[at] = time
            else:
                by_prefix.setdefault((match["prefix"] or "").casefold(), {})[at] = time
    clocks = by_prefix.pop("t", {}) | by_prefix.pop("time", {})
    values = {at: time for found in by_prefix.values() for at, time in found.items()}
    if not values and not _is_numbered(clocks):  # T1, T2, T3 are doses of Test
        values, clocks = clocks, {}
    values = dict(sorted((predose | values).items()))
    enough = len(values) >= FEWEST_TIMES
    return (values if enough else {}), {time: at for at, time in clocks.items()}


def check_headings(
    table: Table, samples: Collection[int], ignored: Collection[int], findings: Findings
) -> None:
    """Refuse a column that stands among the samples, or is headed like one, but gives no time."""
    inside = range(min(samples), max(samples))
    strays = [
        name
        for at, name in enumerate(table.names)
        if at not in samples and at not in ignored and (at in inside or name[:1].isdigit())
    ]
    if strays:
        findings.refuse(
            f"Column {listing(strays)} may hold samples, but is not headed by a time such as 0.5 "
            f"or '30 min'. Correct the heading, or say {option('ignore', strays[:6])}."
        )


def _is_numbered(headings: Mapping[int, Time]) -> bool:
    """Tell headings that count the samples 1, 2, 3 from those that give their times."""
    return list(headings.values()) == [Time(n) for n in range(1, len(headings) + 1)]


def lengthen_samples(
    table: Table, values: dict[int, Time], clocks: dict[Time, int], schedule: object,
    dose_time: float, findings: Findings,
) -> tuple[Table, SampleColumns]:  # fmt: skip
    """Give each sample of a wide table a row."""

    def ends(columns: list[int]) -> str:
        return f"{table.names[columns[0]]} to {table.names[columns[-1]]}"

    headings = listing(table.names[at] for at in values)
    if clocks and clocks.keys() != set(values.values()):
        findings.refuse(
            f"The columns of times ({listing(table.names[at] for at in clocks.values())}) do not "
            f"pair off with those of concentrations ({headings}). Give each sample one of both."
        )
    nominal, unit = _nominal_times(values, headings, bool(clocks), schedule, dose_time)
    size, spread_out = len(table.index), {*values, *clocks.values()}
    kept = [at for at in range(len(table.names)) if at not in spread_out]
    check_size(size * len(values), len(kept) + 3)
    rows = np.repeat(np.arange(size), len(values))

    def stacked(columns: list[int]) -> Column:
        return np.column_stack([table.columns[at] for at in columns]).ravel()

    added = {
        "concentration": stacked(list(values)),
        "heading": np.tile(np.array([table.names[at] for at in values], dtype=object), size),
    }
    described = {"concentration": ends(list(values))}
    if nominal:
        added["nominal_time"] = np.tile(nominal, size)
    if clocks:
        in_order = [clocks[time] for time in values.values()]
        added["time"], described["time"] = stacked(in_order), ends(in_order)
    at = {role: position for position, role in enumerate(added, len(kept))}
    at.setdefault("time", at.get("nominal_time", -1))
    findings.notes.append(
        f"The table is wide, with {len(values)} samples in each row"
        + (f", at the nominal times {listing(nominal, '{:g}'.format, 40)}." if nominal else ".")
    )
    long = Table(
        [*(table.names[at] for at in kept), *(f"the {role.replace('_', ' ')}s" for role in added)],
        [*(table.columns[at][rows] for at in kept), *added.values()],
        table.index[rows],
    )
    return long, SampleColumns(
        concentration=at["concentration"],
        time=at["time"],
        nominal_time=at.get("nominal_time"),
        heading=at["heading"],
        described=described,
        units={"time": unit},
    )


def _nominal_times(
    values: dict[int, Time], headings: str, has_actual: bool, schedule: object, dose_time: float
) -> tuple[list[float], str]:
    """Give the time of each column and the unit, from the user's list or from the headings."""
    if schedule is not None:
        times = list(schedule) if isinstance(schedule, list | tuple | np.ndarray) else []
        if len(times) != len(values) or not all(map(_checks.is_number, times)):
            raise InputError(
                f"{flag('nominal_time')} is {schedule!r}; for a wide table, list a number for "
                f"each of the {len(values)} columns {headings}."
            )
        return [float(time) for time in times], ""
    if _is_numbered({at: time for at, time in values.items() if time.amount}):
        if has_actual:
            return [], ""
        raise InputError(
            f"Columns {headings} may count the samples or give their times. List the times, as in "
            "nominal_time=[0, 0.5, 1] (--nominal-time 0,0.5,1)."
        )
    scaled = on_one_scale(list(values.values()), dose_time)
    if scaled is None:
        raise InputError(f"Only some of the columns {headings} have a unit. Give each its unit.")
    return scaled
