"""The table's other columns: rival readings of the samples, or facts about whole profiles."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data import sample_names
from replicatebe.data.concentrations import is_below_limit, numbers_and_words, worded_below_limit
from replicatebe.data.flags import question_flags, unused_columns
from replicatebe.data.names import TIME, VALUE, is_bookkeeping, words
from replicatebe.data.profiles import DESIGN
from replicatebe.data.values import mixed_units
from replicatebe.io.cells import Column, distinct, spread, text
from replicatebe.io.headings import ROLES, exact_key, key
from replicatebe.noncompartmental.curves import Curves
from replicatebe.noncompartmental.samples import Samples
from replicatebe.noncompartmental.schedule import FEWEST_PROFILES

_FEW_SAMPLES = 300
# These would make a table of endpoints look like something else, or say a role twice.
_NOT_CARRIED = frozenset().union(
    VALUE, TIME, sample_names.ANALYTE, sample_names.CONCENTRATION_UNIT, sample_names.TIME_UNIT,
    *(ROLES[role] for role in DESIGN),
)  # fmt: skip


def carried_columns(
    samples: Samples, taken: Iterable[str], findings: Findings
) -> dict[str, Column]:
    """Give the columns with one entry for each profile, such as a group or a weight.

    An analysis of the endpoints judges those. A column that may mark single samples is asked
    about here. taken: the names of the columns that were computed.
    """
    records, profile = samples.records, samples.profiles.of_row
    table, group = records.table, records.roles.get("group")
    reserved = set(map(exact_key, taken))
    carried: dict[str, Column] = {}
    settled, passed_over = set(range(len(table.names))) - samples.unused_columns, []
    # Units that differ were those of another column, or they would have been refused.
    spent = {*samples.used_columns, *mixed_units(table, profile >= 0, samples.unused_columns)}
    for position, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        if position != group and (position in spent or key(name) in _NOT_CARRIED):
            settled.add(position)
            continue
        if sample_names.DESCRIPTIVE.fullmatch(key(name)):
            settled.add(position)
        codes = records.group.codes if position == group and records.group else _codes(column)
        rows = np.flatnonzero((codes >= 0) & (profile >= 0))
        source = np.full(len(samples.profiles), -1)
        source[profile[rows]] = rows
        varies = len(spread(profile[rows], codes[rows], len(source))[1])
        if varies or key(name) in reserved or table.names.count(name) > 1:
            passed_over.append(name)
        elif len(rows):
            carried[name] = _taken(column, source)
            if not ((codes < 0) & (source[profile] >= 0))[samples.rows].any():
                settled.add(position)  # or else its blanks tell the samples of a profile apart
    judged = samples.rows[~samples.omitted[profile[samples.rows]]]
    question_flags(records, unused_columns(table, settled), judged, False, findings)
    findings.stop_at_faults()
    if passed_over:
        findings.note(
            "not-carried", f"Not carried into the table: column {listing(passed_over, quoted)}."
        )
    return carried


def _codes(column: Column) -> Ints:
    """Number a column's entries, with -1 for a blank."""
    codes, entries = distinct(column)
    if column.dtype.kind != "O":
        return codes
    blank = [isinstance(entry, str) and not entry.strip() for entry in entries]
    return np.where(np.array([*blank, True])[codes], -1, codes)


def _taken(column: Column, source: Ints) -> Column:
    """Give some rows' entries as numbers or text, which a date then is; NaN for row -1."""
    entries = column[source]
    if entries.dtype.kind == "O":
        plain = (e if isinstance(e, str | float | np.number | int) else text(e) for e in entries)
        entries = np.fromiter(plain, object, len(entries))
    return entries if source.min() >= 0 else np.where(source >= 0, entries, np.nan)


class RivalSamples(NamedTuple):
    """The same samples with the times or the concentrations of another reading."""

    column: str
    description: str  # words to follow "would pass"
    remedy: str  # the option that takes this reading
    curves: Curves


def rival_samples(samples: Samples, dose_time: float) -> Iterator[RivalSamples]:
    """Give a reading for each unused column that behaves as a time, concentration or BLQ flag."""
    table, curves, rows = samples.records.table, samples.curves, samples.rows
    for column, times in samples.clock.rivals.items():
        name, order = table.names[column], np.lexsort([times[rows], curves.profile])
        other = replace(curves, time=times[rows]).take(order)
        yield RivalSamples(
            name, f"with column {quoted(name)} as the time", option("time", name), other
        )

    values = curves.concentration
    for column in sorted(samples.unused_columns):
        name = table.names[column]
        if (
            key(name) in sample_names.CONCENTRATION_AS_TEXT
            and samples.layout.heading is None
            and key(table.names[samples.layout.concentration]) in sample_names.PAIRED_UNIT
        ):
            continue  # CDISC's other forms of the one result
        if (marked := _marks_below_limit(samples, column)) is not None:
            description = f"with the samples that column {quoted(name)} marks as below the limit"
            other = replace(curves, concentration=np.where(marked, 0, values))
            yield RivalSamples(name, description, option("blq_flag", name), other)
        elif (
            "concentration" not in samples.layout.named
            and (rival := _as_concentration(samples, column)) is not None
        ):
            description = f"with column {quoted(name)} as the concentration"
            yield RivalSamples(
                name,
                description,
                option("concentration", name),
                replace(curves, concentration=rival),
            )

    least, predose = np.min(values[values > 0], initial=np.inf), values[curves.time <= dose_time]
    if len(predose) >= FEWEST_PROFILES and np.mean(predose == least) > 0.5:
        name = samples.layout.described["concentration"]
        description = f"with {least:g}, the usual pre-dose value, as below the limit"
        other = replace(curves, concentration=np.where(values == least, 0, values))
        yield RivalSamples(name, description, "BLQ in its place", other)


def _marks_below_limit(samples: Samples, column: int) -> Bools | None:
    """Give the samples that a column calls BLQ, or that it parts from all higher ones."""
    table, values = samples.records.table, samples.curves.concentration
    entries = table.columns[column][samples.rows]
    marked = worded_below_limit(entries)
    if (
        not marked.any()
        and len(set(map(text, entries[:40]))) <= 2
        and not is_bookkeeping(table.names[column])
    ):
        codes = distinct(entries)[0]
        marked = codes == codes[values.argmin()]
        low, high = values[marked].max(), values[~marked].min(initial=np.inf)
        is_imputed = np.ptp(values[marked & (values > 0)]) == 0 if low else False
        marked &= (
            np.isfinite(high)
            and low <= high
            and (is_imputed or low < 0.05 * np.quantile(values, 0.9))
        )
    return marked if (values[marked] > 0).any() else None


def _as_concentration(samples: Samples, column: int) -> Floats | None:
    """Give a column's values if they follow the concentrations, and nothing explains them."""
    table, ours = samples.records.table, samples.curves.concentration
    if sample_names.NO_CONCENTRATION.search(words(table.names[column])):
        return None
    for rows in samples.rows[:_FEW_SAMPLES], samples.rows:  # the first few rule out most columns
        theirs, ours = (
            _measurements(samples, column, rows),
            samples.curves.concentration[: len(rows)],
        )
        both = (theirs > 0) & (ours > 0)
        if both.sum() < max(6, 0.8 * (ours > 0).sum()) or (theirs < 0).any():
            return None
        logs = np.log([ours[both], theirs[both]])
        if not np.ptp(logs, axis=1).all() or np.corrcoef(logs)[0, 1] < 0.8:
            return None
    if abs(np.corrcoef(logs[0], theirs[both])[0, 1]) > 0.9999:  # their logarithms
        return None
    factor = ours[both] / theirs[both]
    for other in samples.unused_columns - {column}:  # such as a dilution
        if np.allclose(factor, _measurements(samples, other, samples.rows)[both], 0.02):
            return None
    return np.where(np.isnan(theirs), ours, theirs)


def _measurements(samples: Samples, column: int, rows: Ints) -> Floats:
    records = samples.records
    try:
        values, entries = numbers_and_words(
            records, records.table.columns[column][rows], Findings()
        )
    except InputError:  # the column is not analysed, so its faults stop nothing
        return np.full(len(rows), np.nan)
    return np.where(entries.each(list(map(is_below_limit, entries.names)), False), 0, values)
