"""The headings of a wide table of concentrations, and the sampling times that they give."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option
from replicatebe.data.names import is_bookkeeping, is_parameter, is_trait
from replicatebe.data.times import Time, on_one_scale, written_times
from replicatebe.io.cells import labels
from replicatebe.io.headings import KNOWN, is_unit, key, without_unit
from replicatebe.io.table import Table

FEWEST_TIMES = 3  # of a wide table
_TIME_HEADING = re.compile(
    r"(?P<prefix>(?:conc|time|[cxt])(?![a-z]))?[ _]?(?P<time>.+)", re.IGNORECASE
)


def time_headings(table: Table) -> tuple[dict[int, Time], dict[Time, int]]:
    """Find a wide table's concentrations, and beside C1, C2, ... the actual times T1, T2, ..."""
    by_prefix: dict[str, dict[int, Time]] = {}
    predose = {}
    matches = [_TIME_HEADING.fullmatch(_without_concentration_unit(name)) for name in table.names]
    times = written_times([match["time"] if match else "" for match in matches])
    for position, (match, time) in enumerate(zip(matches, times, strict=True)):
        if match and time and time.amount is None and not match["prefix"]:
            predose[position] = time
        elif match and time:
            by_prefix.setdefault((match["prefix"] or "").casefold(), {})[position] = time
    clocks = by_prefix.pop("t", {}) | by_prefix.pop("time", {})
    values = {
        position: time for headings in by_prefix.values() for position, time in headings.items()
    }
    if not values and not is_numbered(clocks):  # T1, T2, T3 are doses of Test
        values, clocks = clocks, {}
    values = dict(sorted((predose | values).items()))
    enough = len(values) >= FEWEST_TIMES
    return (values if enough else {}), {time: position for position, time in clocks.items()}


def _without_concentration_unit(name: str) -> str:
    unit = name.removeprefix(without_unit(name)).strip()
    return without_unit(name) if is_unit(unit) and "/" in unit else name


def check_headings(
    table: Table, samples: list[int], ignored: Collection[int], findings: Findings
) -> None:
    """Refuse a column that gives no time, but stands among the samples or looks like one."""
    strays, last = [], samples[-1]
    for column, name in enumerate(table.names):
        if column in samples or column in ignored:
            continue
        continues = column == last + 1 and _continues(table, last, column)
        last += continues
        is_below = labels(table.columns[column]).among({"blq", "bql", "bloq", "<lloq"}).any()
        if continues or is_below or samples[0] < column < samples[-1] or name[:1].isdigit():
            strays.append(name)
    if strays:
        findings.refuse(
            f"Column {listing(strays)} may hold samples, but is not headed by a time such as 0.5 "
            f"or '30 min'. Head it with its time since the dose. If it holds no samples, say "
            f"{option('ignore', strays[:6])}."
        )


def _continues(table: Table, previous: int, column: int) -> bool:
    """Tell whether a column goes on with the falling curves of the one before it."""
    name = table.names[column]
    if is_parameter(name) or is_trait(name) or is_bookkeeping(name) or key(name) in KNOWN:
        return False
    before, after = (
        pd.to_numeric(table.columns[each], errors="coerce") for each in (previous, column)
    )
    both = (before > 0) & (after > 0)
    if not both.any() or np.mean(after[both] < before[both]) < 0.8:
        return False
    is_constant = np.ptp(after[both]) == 0 or np.ptp(before[both]) == 0
    follows = (
        both.sum() > 3
        and not is_constant
        and np.corrcoef(np.log([before[both], after[both]]))[0, 1] > 0.6
    )
    return bool(follows or re.search(r"[0-9]", name))


def is_numbered(headings: Mapping[int, Time]) -> bool:
    """Tell headings that count the samples 1, 2, 3 from those that give their times."""
    return list(headings.values()) == [Time(n) for n in range(1, len(headings) + 1)]


def nominal_times(
    values: dict[int, Time], headings: str, has_actual: bool, schedule: object, dose_time: float
) -> tuple[list[float], str]:
    """Give the time of each column and the unit, from the user's list or from the headings."""
    if schedule is not None:
        times = list(schedule) if isinstance(schedule, list | tuple | np.ndarray) else []
        if len(times) != len(values) or not all(map(_checks.is_number, times)):
            raise InputError(
                f"{option('nominal_time')} is {schedule!r}; for a wide table, list a number for "
                f"each of the {len(values)} columns {headings}."
            )
        return [float(time) for time in times], ""
    if is_numbered({position: time for position, time in values.items() if time.amount}):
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
