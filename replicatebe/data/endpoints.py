"""Which endpoint a response is, since the texts treat total areas, partial areas and Cmax apart."""

import re

from replicatebe.io.headings import key, without_unit

KINDS = ("AUC", "pAUC", "Cmax")
# An area from zero to this many hours or more may be the total one: a dosing interval, or all that
# was sampled. From 72 hours it is, since EMA lets AUC0-72 stand for AUC0-t.
MAYBE_TOTAL, TRUNCATED = 12, 72

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_INTERVAL = re.compile(rf"auc\D*{_NUMBER} ?h?r?(?:[\W_]|to)+(?:{_NUMBER}|t|last|inf|\u221e)")


def endpoint_kind(response: str) -> str | None:
    """Recognise AUC, pAUC, Cmax and Tmax by name. An area that may be the total one counts so."""
    name = key(response)
    is_area = bool(re.search(r"auc|areaunder|^l?cavg?|^la[ti]$", name))
    is_peak = bool(re.search(r"cmax|maxconc|maximumconc|peak", name))
    if not is_area:
        return "Tmax" if "tmax" in name else "Cmax" if is_peak else None
    start, end = _interval(response)
    if re.search(r"^(?:l|ln|log\d*)?pauc|partial", name) or start > 0 or end < MAYBE_TOTAL:
        return "pAUC"
    return None if is_peak else "AUC"


def may_be_partial(response: str) -> bool:
    """Recognise an area such as AUC0_24, which counts as total although it may not be."""
    return endpoint_kind(response) == "AUC" and _interval(response)[1] < TRUNCATED


def _interval(response: str) -> tuple[float, float]:
    found = _INTERVAL.search(without_unit(response).casefold())
    start, end = found.groups() if found else ("0", None)
    return float(start.replace(",", ".")), float((end or "inf").replace(",", "."))
