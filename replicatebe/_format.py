"""How numbers and text are printed."""

import math
from collections.abc import Iterable

import numpy as np

from replicatebe._arrays import Floats

NOT_ESTIMABLE = "not estimable"


def rounded(ratio: Floats, decimals: int) -> Floats:
    """Round a ratio to so many decimals of a percentage. Ties round up."""
    scale = 10.0 ** (decimals + 2)
    # The extra 1e-9 of a last digit keeps a tie from falling to the side that binary puts it on.
    return np.floor(ratio * scale + (0.5 + 1e-9)) / scale


def percent(fraction: float | None, decimals: int = 2) -> str:
    """Print a fraction as a percentage, rounded as the rules round it."""
    if fraction is None:
        return NOT_ESTIMABLE
    return f"{100 * rounded(np.asarray(fraction), decimals):.{decimals}f}%"


def span(limits: tuple[float, float], decimals: int = 2) -> str:
    """Print an interval of ratios, as in 80.00-125.00%."""
    return f"{percent(limits[0], decimals)[:-1]}-{percent(limits[1], decimals)}"


def level_name(level: float) -> str:
    """Print a confidence level, as in 90% CI."""
    return f"{100 * level:.6g}% CI"


def number(value: float | None, digits: int = 6) -> str:
    """Print a number to so many significant digits."""
    return NOT_ESTIMABLE if value is None or math.isnan(value) else f"{value:.{digits}g}"


def significant(value: float, digits: int = 4) -> str:
    """Print so many significant digits, with trailing zeros and, if it is not tiny, no exponent."""
    if not 1e-9 <= abs(value) < 1e12:
        return number(value, digits)
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def degrees(df: float) -> str:
    """Print degrees of freedom: whole if they are, else with two decimals."""
    return f"{df:.2f}".removesuffix(".00")


def pvalue(value: float) -> str:
    """Print a p-value with four decimals."""
    return "<0.0001" if value < 0.0001 else f"{value:.4f}"


def capitalised(text: str) -> str:
    """Start with a capital, and leave the rest as it is."""
    return text[:1].upper() + text[1:]


def joined(words: Iterable[str]) -> str:
    """Join words as a sentence does: a, b and c."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
