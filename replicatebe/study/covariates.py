"""Further columns of the table, for the fixed effects of a model."""

from decimal import Decimal
from numbers import Real

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe.files.cells import BLANK, Column, Level, text
from replicatebe.files.findings import listing, quoted
from replicatebe.files.numbers import number
from replicatebe.study.study import AnalysisSet


def covariate(study: AnalysisSet, name: str) -> Column:
    """Give a column's entry for each observed value, in the order of the values.

    Numbers come as float64; text and categories as an object array of str.
    """
    table = study.table
    rows = study.rows[study.rows >= 0]
    entries = table.columns[table.find(name, "the fixed effects")][rows]

    def cases(marked: Bools) -> str:
        found = np.flatnonzero(marked)
        return listing(
            found, lambda at: f"{quoted(text(entries[at]))} in row {table.row(rows[at])}"
        )

    if entries.dtype.kind == "O":
        words = np.array([e if isinstance(e, Level) else text(e) for e in entries], dtype=object)
        absent = np.array([word in BLANK for word in words])
        numeric = np.array(
            [isinstance(e, Real | Decimal) and not isinstance(e, bool) for e in entries]
        )
    else:
        absent, numeric = np.zeros(len(rows), bool), np.ones(len(rows), bool)
    numbers = np.where(numeric, entries, 0).astype(float)
    absent |= ~np.isfinite(numbers)
    if absent.any():
        raise InputError(
            f"Covariate {quoted(name)} is missing for values in the analysis: {cases(absent)}. "
            "Fill it in, or take it out of the fixed effects."
        )
    if numeric.all():
        return numbers
    if numeric.any():
        raise InputError(
            f"Covariate {quoted(name)} mixes numbers and text: "
            f"{cases(~numeric if numeric.mean() >= 0.5 else numeric)}. Make it one or the other."
        )
    return words


def written_numbers(entries: Column) -> Floats | None:
    """Give a covariate as numbers, also where they are held as text; None if it holds labels."""
    if entries.dtype.kind == "f":
        return entries
    if any(isinstance(word, Level) or (word[0] == "0" and word[1:].isdigit()) for word in entries):
        return None
    for mark in ".,":
        if None not in (read := [number(word, mark) for word in entries]):
            return np.array(read, dtype=float)
    return None
