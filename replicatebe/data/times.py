"""Sampling times as people write them: 0.5, '30 min', 'PT1H30M', 'Pre-dose'."""

import re
from collections.abc import Sequence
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
_PREDOSE = re.compile(r"pre(?:[ _.-]?dose)?|before (?:the )?dos(?:e|ing)")
_AMOUNT = re.compile(
    rf"(?P<amount>[-+\u2212]?[0-9.,]+)[ _]?\(?(?P<unit>{UNIT_OF_TIME})?\.?\)?"
    r"(?: ?(?:post|after)[ -]?dose)?"
)
_DURATION = re.compile(r"(-?)pt(?=.)(?:([0-9]+(?:\.[0-9]+)?)h)?(?:([0-9]+(?:\.[0-9]+)?)m)?")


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


def written_time(entry: str) -> Time | None:
    """Read trimmed text as a time, or give None."""
    word = entry.casefold()
    if len(word) > 40:
        return None
    if _PREDOSE.fullmatch(word):
        return Time(None)
    if match := _DURATION.fullmatch(word):
        hours = float(match[2] or 0) + float(match[3] or 0) / 60
        return Time(-hours if match[1] else hours, "h")
    if match := _AMOUNT.fullmatch(word):
        amount = number(match["amount"].replace(",", "."))
        unit = _plain_unit(match["unit"] or "")
        return None if amount is None else Time(amount, unit)
    return None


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
