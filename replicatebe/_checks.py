"""Checks of the options that several functions share."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from replicatebe._errors import InputError


def is_number(value: Any) -> bool:
    """Say whether a value is a finite number."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def between(name: str, value: Any, low: float, high: float, example: str) -> float:
    """Require a number strictly between two others."""
    if not (is_number(value) and low < value < high):
        raise InputError(
            f"{name} is {value!r}; use a number between {low:g} and {high:g}, such as {example}."
        )
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    """Require a whole number."""
    exact = isinstance(value, Integral) or (is_number(value) and value == int(value))
    if isinstance(value, bool) or not exact or value < least:
        raise InputError(f"{name} is {value!r}; use a whole number, {least} or more.")
    return int(value)


def boolean(name: str, value: Any) -> bool:
    """Require True or False. Text is refused, since Python takes "false" for true."""
    # NumPy's boolean is known by its dtype, so that the commands' help need not load NumPy.
    is_numpys = getattr(value, "dtype", None) == "bool" and getattr(value, "ndim", None) == 0
    if not (isinstance(value, bool) or is_numpys):
        raise InputError(f"{name} is {value!r}; use True or False.")
    return bool(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Require one of some names, in any letter case."""
    for choice in choices:
        if isinstance(value, str) and value.strip().lower() == choice.lower():
            return choice
    raise InputError(f"{name} is {value!r}; use one of {', '.join(choices)}.")


def alpha(value: Any) -> float:
    """Require the level of a one-sided test."""
    return between("alpha", value, 0, 0.5, "0.05")


def level(value: Any) -> float:
    """Require a confidence level, and give the alpha of each of its sides."""
    return (1 - between("level", value, 0, 1, "0.90")) / 2


def limits(value: Any) -> tuple[float, float]:
    """Require acceptance limits for a ratio."""
    try:
        low, high = value
    except (TypeError, ValueError):
        low = high = None
    if not (is_number(low) and is_number(high) and 0 < low < 1 < high):
        raise InputError(
            f"limits is {value!r}; use two fractions, one each side of 1, such as (0.80, 1.25)."
        )
    return float(low), float(high)
