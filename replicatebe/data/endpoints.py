"""What an endpoint is, since the guidelines treat total areas, partial areas and Cmax apart.

`nca` knows this of the parameters that it computes. Only a foreign table's names are parsed.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from replicatebe.data.times import UNIT_OF_TIME, hours_in
from replicatebe.io.headings import key

Kind = Literal["AUC", "pAUC", "Cmax", "Tmax"]  # AUC is a total area
AreaEnd = Literal["last", "infinity", "tau"]
KINDS = ("AUC", "pAUC", "Cmax")  # those that a rule may be told

# An area over this many hours or more may be the total one: a dosing interval, or all that was
# sampled. From 72 hours it is, since EMA lets AUC0-72 stand for AUC0-t.
MAYBE_TOTAL, TRUNCATED = 12, 72


@dataclass(frozen=True, kw_only=True)
class Endpoint:
    """A pharmacokinetic parameter of one analyte."""

    parameter: str
    analyte: str | None = None
    kind: Kind | None = None
    needs_slope: bool = True  # it rests on the terminal slope, or may do so
    interval: tuple[float, float] | None = (
        None  # of an area with fixed ends, in hours since the dose
    )
    rival_kind: Kind | None = None  # what a name leaves open, which a sensitivity analysis tries
    area_end: AreaEnd | None = None  # of a total area, if that is known
    is_exposure: bool = True  # a concentration or an area, or it may be one; so it follows the dose


def _end(name: str) -> str:
    return rf"(?P<{name}>\d+(?:[.,]\d+)?) ?(?P<{name}_unit>{UNIT_OF_TIME})?"


_INTERVAL = re.compile(rf"auc\D*{_end('start')}(?:[\W_]|to)+(?:{_end('end')}|t|last|inf|\u221e)")
_UP_TO = re.compile(rf"auc[\W_]*(?:to)?{_end('end')}")
_AREA = re.compile(r"auc|areaunder|^l?cavg?|^la[ti]$")
_DERIVED_FROM_AREA = re.compile(r"extrap|backext|aucp[eb]|ratio")
_PARTIAL = re.compile(r"^(?:l|ln|log\d*)?pauc|partial")
_PEAK = re.compile(r"cmax|maxconc|maximumconc|peak")
_AREA_ENDS: dict[AreaEnd, re.Pattern[str]] = {
    "infinity": re.compile(r"inf|aucif[op]|auc0?i$|^lai$"),
    "tau": re.compile(r"tau|ss$|cav"),
    "last": re.compile(r"last|lst|all|t$"),
}
# Times, slopes, shares, clearances and volumes.
_NO_EXPOSURE = re.compile(
    r"^(?:l|ln|log\d*)?(?:t(?:max|min|lag|last|lst|12)|hl|kel?$|lamz|cl(?!a?st)|v[dzs]|mrt)"
    r"|half|lambda|swing|fluc|extrap|aucp[eb]|ratio"
)
_NEEDS_NO_SLOPE = re.compile(
    r"cmax|tmax|tlag|clast|cmin|ctau|ctrough|cavg|pauc|auc0?(?:t|last|lst|all|tlast|tau)$"
)


@lru_cache(maxsize=1024)
def endpoint_named(name: str, interval: tuple[float, float] | None = None) -> Endpoint:
    """Recognise an endpoint by its name. interval: in hours, if the table has columns for it."""
    plain = key(name)
    is_area, is_peak = _AREA.search(plain), _PEAK.search(plain)
    endpoint = Endpoint(
        parameter=name,
        needs_slope=not _NEEDS_NO_SLOPE.search(plain),
        is_exposure=not _NO_EXPOSURE.search(plain),
    )
    if not is_area:
        return replace(endpoint, kind="Tmax" if "tmax" in plain else "Cmax" if is_peak else None)
    if _DERIVED_FROM_AREA.search(plain):
        return endpoint
    if interval and "aucint" not in plain:  # PKNCA's intervals start with their dose
        interval = 0, interval[1] - interval[0]
    start, end = _interval_in(name) or interval or (0, math.inf)
    if start > 0 or end < math.inf:
        endpoint = replace(endpoint, interval=(start, end))
    if end < math.inf:
        endpoint = replace(endpoint, needs_slope=False)
    if _PARTIAL.search(plain) or end - start < MAYBE_TOTAL:
        return replace(endpoint, kind="pAUC")
    if start > 0:
        # Its ends may be on the study's clock, with the dose at the start.
        may_be_total = start >= 2 * MAYBE_TOTAL and end < math.inf
        return replace(endpoint, kind="pAUC", rival_kind="AUC" if may_be_total else None)
    if is_peak:
        return endpoint
    spelled = plain + "inf" * ("\u221e" in name)
    ends = (each for each, pattern in _AREA_ENDS.items() if pattern.search(spelled))
    endpoint = replace(endpoint, area_end=next(ends, None) if end == math.inf else None)
    return replace(endpoint, kind="AUC", rival_kind="pAUC" if end < TRUNCATED else None)


def _interval_in(name: str) -> tuple[float, float] | None:
    """Read the ends in a name such as AUC0_4, AUC(0-30 min), AUC0-7d or AUC2h, as hours."""
    name = name.casefold()
    match = _INTERVAL.search(name)
    if not (match or ((match := _UP_TO.search(name)) and match["end_unit"])):
        return None
    parts = match.groupdict()
    # In AUC0-30 (min) the unit is that of the ends, and in AUC0-30 (ng*min/mL) that of the time.
    rest = re.search(r"(?<![a-z])(min|days?|d)(?![a-z])", name[match.end() :])
    usual = parts["end_unit"] or parts.get("start_unit") or (rest[1] if rest else "h")

    def hours(end: str, absent: float) -> float:
        if not parts.get(end):
            return absent
        return float(parts[end].replace(",", ".")) * (hours_in(parts[f"{end}_unit"] or usual) or 1)

    return hours("start", 0), hours("end", math.inf)
