"""Dates and clock times as ISO, SDTM, Excel and SAS write them, as seconds."""

import datetime
import math
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from replicatebe._arrays import Floats

DAY = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = datetime.date(1970, 1, 1)
_CLOCK = (
    r"(?P<hour>[0-9]{1,3}):(?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<zone>[-+][0-9]{2}):?(?P<zone_minutes>[0-9]{2})?)?"
)
_DATE_AND_CLOCK = re.compile(rf"(?P<date>.+?)??(?:(?:^|[t :]|, ){_CLOCK})?")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})")
_NAMED_MONTH = re.compile(r"([0-9]{1,2})[-/. ]*([a-z]{3})[a-z]*[-/. ]*([0-9]{4}|[0-9]{2})")
_MONTH_FIRST = re.compile(r"([a-z]{3})[a-z]*\.? ([0-9]{1,2}),? ([0-9]{4})")
_NUMBERED = re.compile(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})")


class Moment(NamedTuple):
    """What an entry says. Each part is NaN if the entry lacks it."""

    day: float = math.nan  # since 1970, with the day first where that is open
    swapped_day: float = math.nan  # the same with the month first
    seconds: float = math.nan  # since that day began


def moment(entry: str) -> Moment:
    """Read trimmed text as a date, a clock time or both."""
    match = _DATE_AND_CLOCK.fullmatch(entry.casefold()) if len(entry) <= 40 else None
    days = _days(match["date"]) if match and match["date"] else (math.nan, math.nan)
    if not match or (match["date"] and all(map(math.isnan, days))):
        return Moment()
    if not match["hour"]:
        return Moment(*days)
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    seconds = (
        3600 * hour + 60 * int(match["minute"]) + float((match["second"] or "0").replace(",", "."))
    )
    if zone := match["zone"]:
        seconds -= 3600 * int(zone) + 60 * int(zone[0] + (match["zone_minutes"] or "0"))
    return Moment(*days, seconds)


@lru_cache(maxsize=4096)
def _days(date: str) -> tuple[float, float]:
    if match := _NUMBERED.fullmatch(date):
        first, sign, second, year = match.groups()
        day_first = _day(year, second, first)
        return day_first, day_first if sign == "." else _day(year, first, second)
    day = math.nan
    if match := _YEAR_FIRST.fullmatch(date):
        day = _day(*match.groups())
    elif match := _NAMED_MONTH.fullmatch(date):
        day = _day(match[3], match[2], match[1])
    elif match := _MONTH_FIRST.fullmatch(date):
        day = _day(match[3], match[1], match[2])
    return day, day


def _day(year: str, month: str, day: str) -> float:
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
        return (datetime.date(int(year) + 2000 * (len(year) == 2), number, int(day)) - _EPOCH).days
    except ValueError:
        return math.nan


def serial_seconds(values: Floats) -> Floats | None:
    """Give the seconds that numbers stand for if they are date-times: Excel's days, or SAS's."""
    known = values[~np.isnan(values)]
    if len(known) and 30_000 < known.min() <= known.max() < 80_000 and (known % 1).any():
        return np.round((values - 25_569) * DAY)  # Excel's number for 1 January 1970
    if len(known) and 5e8 < known.min() <= known.max() < 5e9:
        return values - 3653 * DAY  # SAS counts from 1960
    return None
