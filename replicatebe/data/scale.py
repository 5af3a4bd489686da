"""Whether the response is raw or logged, and its natural logarithms."""

import math

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe._findings import Findings, option, quoted, reservation
from replicatebe.data.names import (
    LARGEST_LOG,
    SOME_BASE,
    announced_base,
    announces_raw,
    is_neutral,
    raw_key,
)
from replicatebe.data.options import LOG_BASES
from replicatebe.data.records import Records
from replicatebe.data.values import numbers_of, unit_columns
from replicatebe.io.cells import text
from replicatebe.io.headings import PARAMETER

BASE_NAMES = {"ln": "natural logs", "log10": "logs to base 10", "log2": "logs to base 2"}
_PROOF = 0.8  # the share of rows in which a raw column must confirm a base


def to_logs(
    records: Records, values: Floats, logged: bool | str | None, findings: Findings
) -> tuple[Floats, str | None]:
    """Give natural logs of the usable values, and the base of those that the column held."""
    name, seen = records.column("response"), values[~np.isnan(values)]
    if not len(seen):
        return values, None
    base = None if logged is not None and not logged else _base(records, values, logged, findings)
    if base is not None:
        logs = values * math.log(LOG_BASES[base])
        if len(large := np.flatnonzero(np.abs(logs) > 200)):
            findings.fault(
                f"Column {quoted(name)} is taken as logged, but these are too large for "
                f"logarithms: {records.entries(large, 'response')}. For raw values, say "
                f"{option('logged', False)}."
            )
        elif np.median(seen) > LARGEST_LOG:
            message = (
                "Column {column!r} was taken as logged, but its values reach {largest:g}, "
                f"which looks raw. If it is, say {option('logged', False)}."
            )
            findings.append(reservation("looks-raw", message, column=name, largest=seen.max()))
        return logs, base
    if seen.min() > 0:
        return np.log(values), None
    rows = np.flatnonzero(values <= 0)
    named = [int(each) if each.is_integer() else each for each in np.unique(values[rows]).tolist()]
    hint = f" If the column is logged, say {option('logged', True)}." if named[0] < 0 else ""
    findings.fault(
        f"Column {quoted(name)} has values that are not positive, and so have no logarithm: "
        f"{records.entries(rows, 'response')}. Nothing is imputed. Correct them, or to leave "
        f"them out, say {option('exclude', named[-6:])}.{hint}"
    )
    return values, None


def _base(
    records: Records, values: Floats, logged: bool | str | None, findings: Findings
) -> str | None:
    """Settle the scale by the option, the wording and the other columns, or say what is open."""
    name, seen = records.column("response"), values[~np.isnan(values)]
    wordings = _wordings(records, int(np.argmax(~np.isnan(values))))
    announced = {announced_base(wording) for wording in wordings} - {None}
    bases = sorted(str(base) for base in announced - {SOME_BASE})
    if isinstance(logged, str):
        if bases and logged not in bases:
            message = "Column {column!r} speaks of {named}, but was taken as {taken} on request."
            named, taken = BASE_NAMES[bases[0]], BASE_NAMES[logged]
            findings.append(
                reservation("other-base", message, column=name, named=named, taken=taken)
            )
        return logged
    if len(bases) > 1:
        findings.fault(
            f"Column {quoted(name)} is said to hold {BASE_NAMES[bases[0]]} and "
            f"{BASE_NAMES[bases[1]]}. Say which, as in {option('logged', bases[0])}."
        )
    if bases:
        findings.note("logged", f"Column {quoted(name)} was taken as logged, by its name or label.")
        return bases[0]
    if not (announced or logged) and np.abs(seen).max() > LARGEST_LOG:
        return None
    if proved := _proved_base(records, values, findings):
        return proved
    if announced and not logged:
        message = (
            "Column {column!r} holds logarithms, but names no base. They were taken as natural "
            "logs; Excel's LOG is to base 10, which would widen the interval 2.3 times. Say "
            f"{option('logged', 'ln')} or {option('logged', 'log10')}."
        )
        findings.append(reservation("base-assumed", message, column=name))
    if announced or logged:
        return "ln"
    low, high = seen.min(), seen.max()
    remedy = f"Say {option('logged', True)} for natural logs, or {option('logged', False)} for raw"
    if is_neutral(wordings[0]):
        findings.fault(
            f"Column {quoted(name)} runs from {low:g} to {high:g}, so it may hold raw values or "
            f"their logarithms. {remedy} values."
        )
        return "ln"  # which draws no further fault
    # Raw AUC and Cmax vary by well over 15% between people; their logs seldom do.
    is_narrow = len(seen) > 5 and seen.std() < 0.15 * seen.mean()
    if seen.min() > 0 and (is_narrow or not any(map(announces_raw, wordings))):
        message = (
            "Column {column!r} was taken as raw, but it only runs from {low:g} to {high:g}, as "
            f"logarithms would. {remedy} values."
        )
        findings.append(reservation("looks-logged", message, column=name, low=low, high=high))
    return None


def _wordings(records: Records, row: int) -> list[str]:
    """Gather what the table says of the response: its name first, then label, parameter, unit."""
    table, position = records.table, records.roles["response"]
    about = [*table.named((*PARAMETER, "scale", "transform", "transformation"))]
    entries = [text(table.columns[each][row]) for each in about + unit_columns(table, position)]
    return [table.names[position], table.label(position), *entries]


def _proved_base(records: Records, logs: Floats, findings: Findings) -> str | None:
    """Look for a column, of any name, whose logarithms these are."""
    table, rows = records.table, np.flatnonzero(~np.isnan(logs))
    logs = logs[rows]
    for position, column in enumerate(table.columns):
        is_twin = position in table.named([raw_key(records.column("response"))])
        if position in records.roles.values() or not (is_twin or column.dtype.kind != "O"):
            continue
        plain = _numbers(records, position)[rows]
        if (positive := plain > 0).sum() < max(6, len(rows) / 2):
            continue
        # One difference rules out nearly every column, which keeps an ordinary fit quick.
        plain, logged = plain[positive], logs[positive]
        typical = np.log(plain).mean()
        for base, value in LOG_BASES.items():
            close = abs(typical - math.log(value) * logged.mean()) < 0.2 and np.ptp(logged) > 0
            if close and _proves(plain, logged, base):
                findings.note(
                    "logged",
                    f"Column {quoted(records.column('response'))} holds the {BASE_NAMES[base]} of "
                    f"{quoted(table.names[position])}.",
                )
                return base
    return None


def _proves(plain: Floats, logged: Floats, base: str) -> bool:
    """Small whole numbers agree with much within their rounding, so they must also explain it."""
    agree, logs = _agree(plain, logged, base), math.log(LOG_BASES[base]) * logged
    if agree.mean() < _PROOF:
        return False
    return bool((np.log(plain) - logs)[agree].std() < logs[agree].std() / 3)


def _numbers(records: Records, position: int) -> Floats:
    try:
        return numbers_of(records, position, Findings())[0]
    except InputError:  # the column is not the response, so its own faults stop nothing
        return np.full(len(records.table.index), np.nan)


def _agree(plain: Floats, logged: Floats, base: str) -> Bools:
    scale = math.log(LOG_BASES[base])
    # Half a unit in the last place of each column, and 0.6% for three significant digits.
    slack = 0.006 + scale * _rounding(logged) + np.log1p(2 * _rounding(plain) / plain)
    return np.abs(np.log(plain) - scale * logged) <= slack


def check_twin(
    records: Records, used: Bools, base: str | None, settled: bool, findings: Findings
) -> None:
    """Hold PK to logPK, or logPK to PK, where the table has both. base: that of the response."""
    table, response = records.table, records.roles["response"]
    for position, name in enumerate(table.names):
        if (announced := announced_base(name)) is None:
            continue
        raw = table.named([raw_key(name)])
        if len(raw) != 1 or response not in (position, raw[0]) or position == raw[0]:
            continue
        plain, logged = _numbers(records, raw[0]), _numbers(records, position)
        rows = np.flatnonzero(used & (plain > 0) & (np.abs(logged) < 1e3))
        announced = (position == response and base) or announced
        wrong = {
            each: rows[~_agree(plain[rows], logged[rows], each)]
            for each in (LOG_BASES if announced == SOME_BASE else [announced])
        }
        best = min(wrong, key=lambda each: len(wrong[each]))
        if len(wrong[best]):
            contradiction = reservation(
                "logs-disagree",
                "Column {column!r} does not hold the {base} of {raw!r} in {rows}. Correct the one "
                f"that is wrong. Giving {option('logged')} makes this a warning.",
                records.cite(wrong[best]),
                column=name,
                base=BASE_NAMES[best],
                raw=table.names[raw[0]],
            )
            if settled:
                findings.append(contradiction)
            else:
                findings.fault(contradiction.message)


def _rounding(values: Floats) -> float:
    """Give half a unit in the last decimal place that any of the values uses."""
    fractions = values % 1
    places = (n for n in range(7) if np.abs(fractions.round(n) - fractions).max(initial=0) < 1e-9)
    return 0.5 * 10.0 ** -next(places, 7)
