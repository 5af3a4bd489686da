"""One endpoint of one study, checked and laid out as subjects by periods."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Literal

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._errors import InputError
from replicatebe._findings import listing, quoted
from replicatebe.data.exclusions import Omission
from replicatebe.data.options import StudyOptions
from replicatebe.io.cells import BLANK, Column, Level, number, text
from replicatebe.io.table import Table

if TYPE_CHECKING:
    from replicatebe.noncompartmental import NCA


@dataclass(frozen=True, kw_only=True)
class Design:
    """The design that was found in the data."""

    name: str  # the sequences with a bar between them, or "parallel"
    kind: Literal["replicate", "crossover", "parallel"]
    sequences: dict[str, int]  # subjects with at least one value, by sequence
    periods: tuple[int, ...]
    groups: tuple[str, ...]  # empty unless groups are modelled
    subjects: int
    observations: int
    missing: int  # doses of Test or Reference that these subjects have no value for


@dataclass(frozen=True, kw_only=True)
class Exclusion:
    """A value of the endpoint that entered no analysis."""

    row: str  # as the user finds it: the file's row number, or the DataFrame's index label
    subject: str
    period: int | None
    treatment: str
    value: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How the table was understood."""

    file: str | None  # None unless the table is a file's, unchanged since it was read
    sha256: str  # of that file, or else of the table's contents
    read_options: dict[str, object]  # what the user passed to read(), to repeat the call
    columns: dict[str, str]  # role -> the user's column
    test: str
    reference: str
    logged: bool
    log_base: str | None  # of the logs that the column held: "ln", "log10" or "log2"
    notes: tuple[str, ...]  # what was detected or derived
    warnings: tuple[str, ...]
    excluded: tuple[Exclusion, ...]
    omitted: tuple[Omission, ...]
    _doubts: tuple[str, ...]  # the warnings that could change the answer


@dataclass(frozen=True, kw_only=True, eq=False)
class AnalysisSet:
    """Log values of Test and Reference. Subjects and periods without any value are left out."""

    response: str
    design: Design
    reading: Reading
    subjects: tuple[str, ...]  # in an order that does not depend on the order of the rows
    sequence: Ints  # (subjects,) position in design.sequences
    group: Ints  # (subjects,) position in design.groups; 0 without groups
    values: (
        Floats  # (subjects, periods) natural logs, unless from prepare_raw; NaN where there is none
    )
    test: Bools  # (subjects, periods) Test was due, whether or not it has a value
    reference: Bools  # (subjects, periods) likewise; neither is set for a third treatment
    rows: Ints  # (subjects, periods) position in table; -1 where there is no value
    table: Table = field(repr=False)  # the long table, for covariates
    unmodelled: tuple[str, ...]  # columns of groups or stages that are not in the design
    options: StudyOptions  # as the user gave them, to repeat the call
    file_sha256: str | None  # of the file that the table came from, even if it has changed since
    concentrations: "NCA | None" = field(default=None, repr=False)  # if the table came from them

    def omissions_asked(self) -> dict[str | tuple[str, int], str]:
        """Give the `omit` that a regulator's text asks for, and that the user has not given."""
        return {} if self.concentrations is None else self.concentrations._omissions_asked()

    def without_groups(self) -> "AnalysisSet":
        """Give the same study as if all its subjects had been dosed together."""
        return replace(self, design=replace(self.design, groups=()), group=0 * self.group)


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
