"""Sampling times as people write them: 0.5, '30 min', 'PT1H30M', 'Pre-dose'."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from replicatebe.io.cells import number

_HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "wk": 168.0}
_SPELLINGS = {
    "min": r"minut[eo]?[sn]?|mins?|mn",
    "h": r"hours?|hrs?|heures?|horas?|stunden?|std|h",
    "d": r"days?|tage?|jours?|d[ií]as?|d",
    "wk": r"weeks?|wks?|w",
    "s": r"seconds?|secs?",
}
UNIT_OF_TIME = "|".join(_SPELLINGS.values())
_PREDOSE = re.compile(
    r"pr[e\u00e9\u00e4](?:[ _.-]?(?:dos(?:e|is|ing)))?|before (?:the )?dos(?:e|ing)"
)
_PART = re.compile(
    rf" ?([0-9][0-9.,]*(?:e[-+]?[0-9]+)?|[.,][0-9]+)[ _]?\(?({UNIT_OF_TIME})?(?![^\W\d])\.?\)?,?"
)
_POST_DOSE = re.compile(r" ?\(?(?:(?:post|after)[ -]?dos(?:e|ing)|p\.?a\.?)\)?$")
_BEFORE_DOSE = re.compile(r" ?\(?(?:pre|before)[ -]?dos(?:e|ing)\)?$")
_ON_DAY = re.compile(r"(?:day|d|tag|jour) ?([0-9]+)[ ,:_-]+\(?(.+?)\)?")
_DAYS_AND_CLOCK = re.compile(r"(-?[0-9]+) days?,? \+?([0-9]+):([0-9]{2}):([0-9.]+)")
_MAY_BE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9.,])")
_DURATION = re.compile(
    r"(-?)p(?=.*[0-9])(?:(#)w)?(?:(#)d)?(?:t(?:(#)h)?(?:(#)m)?(?:(#)s)?)?".replace(
        "#", "[0-9]+(?:[.,][0-9]+)?"
    )
)


class Time(NamedTuple):
    """A time as it was written."""

    amount: float | None  # None for a sample that is only called pre-dose
    unit: str = ""

    @property
    def hours(self) -> float:
        """The time in hours, which a bare number is taken to be."""
        return (self.amount or 0) * _HOURS.get(self.unit, 1)


def _plain_unit(unit: str) -> str:
    word = unit.casefold().strip(" ()[].")
    return next(
        (u for u, spelt in _SPELLINGS.items() if u == word or re.fullmatch(spelt, word)), ""
    )


def hours_in(unit: str) -> float | None:
    """Give the hours in a unit of time, or None for anything else."""
    return _HOURS.get(_plain_unit(unit))


def written_time(entry: str, thousands: str = "") -> Time | None:
    """Read trimmed text as a time, or give None. thousands: any sign that marks them."""
    word = _POST_DOSE.sub("", entry.casefold().replace("\u2212", "-"))
    if not word or len(word) > 40:
        return None
    if _PREDOSE.fullmatch(word):
        return Time(None)
    if match := _DURATION.fullmatch(word):  # of ISO 8601
        amounts = [float((each or "0").replace(",", ".")) for each in match.groups()[1:]]
        hours = sum(
            n * _HOURS[unit] for n, unit in zip(amounts, ("wk", "d", "h", "min", "s"), strict=True)
        )
        return Time(-hours if match[1] else hours, "h")
    if match := _DAYS_AND_CLOCK.fullmatch(word):  # as Excel and pandas give a duration
        return Time(
            sum(
                float(n) * _HOURS[u]
                for n, u in zip(match.groups(), ("d", "h", "min", "s"), strict=True)
            ),
            "h",
        )
    if match := _ON_DAY.fullmatch(word):  # its hours must count from the first day's dose
        time, day = written_time(match[2], thousands), int(match[1])
        return (
            time
            if time and (day == 1 or (time.unit and day - 1.5 <= time.hours / 24 <= day))
            else None
        )
    word, is_before = _BEFORE_DOSE.subn("", word)
    sign = -1 if is_before or word.startswith("-") else 1
    return _amounts(word.removeprefix("-").removeprefix("+"), sign, thousands)


def _amounts(word: str, sign: int, thousands: str) -> Time | None:
    """Read one amount with its unit, if it has one, or a sum such as 1 h 30 min."""
    matches = list(_PART.finditer(word))
    if not matches or sum(len(each[0]) for each in matches) != len(word):
        return None
    parts = []
    for figure, unit in (each.groups() for each in matches):
        figure = figure.replace(thousands, "") if thousands else figure
        if (
            amount := number(figure, "," if figure.rfind(",") > figure.rfind(".") else ".")
        ) is None:
            return None
        parts.append(Time(sign * amount, _plain_unit(unit or "")))
    if len(parts) == 1:
        return parts[0]
    if [part.unit for part in parts] == ["h", ""]:  # 1h30
        parts[1] = parts[1]._replace(unit="min")
    is_sum = all(part.unit for part in parts) and len({part.unit for part in parts}) == len(parts)
    return Time(sum(part.hours for part in parts), "h") if is_sum else None


def written_times(entries: Sequence[str], numbers: Iterable[float] = ()) -> list[Time | None]:
    """Read the times of one column or header together. numbers: those that are there beside them.

    1,440 is over a thousand if other times reach the hundreds, and none has a decimal comma.
    """
    times = [written_time(entry) for entry in entries]
    marks = [_MAY_BE_THOUSANDS.match(entry) for entry in entries]
    plain = [
        (entry, time)
        for entry, time, mark in zip(entries, times, marks, strict=True)
        if time and not mark
    ]
    if max([*numbers, *(time.amount or 0 for _, time in plain)], default=0) >= 100:
        for sign in {mark[1] for mark in marks if mark}:
            if not any(re.search(rf"[0-9][{sign}][0-9]+(?![0-9.,])", entry) for entry, _ in plain):
                return [written_time(entry, sign) for entry in entries]
    return times


def on_one_scale(
    times: Sequence[Time], dose_time: float, bare_numbers: bool = False
) -> tuple[list[float], str] | None:
    """Give the times and their unit, which is hours if they have several.

    None if minutes or days stand beside numbers without a unit, here or in `bare_numbers`.
    """
    units = {time.unit for time in times if time.amount}
    if (bare_numbers or "" in units) and units - {"", "h"}:
        return None
    units.discard("")
    factors = _HOURS if len(units) > 1 else {}
    amounts = [
        dose_time if amount is None else amount * factors.get(unit, 1) for amount, unit in times
    ]
    return amounts, "h" if factors else next(iter(units), "")
