"""One endpoint of one study, checked and laid out as subjects by periods."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._errors import InputError
from replicatebe._findings import Finding, listing, notes_in, quoted, warnings_in
from replicatebe._plain import public_fields
from replicatebe.data.annotations import Annotations
from replicatebe.data.dataset import Dataset, Response
from replicatebe.data.endpoints import Endpoint
from replicatebe.data.exclusions import Omission
from replicatebe.data.lookalikes import UnmodelledColumn
from replicatebe.data.potency import Potency, correction
from replicatebe.data.source import Origin
from replicatebe.data.treatments import LETTERS, REFERENCE
from replicatebe.io.cells import BLANK, Column, Level, number, text
from replicatebe.io.table import Table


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
    # With more than two treatments, the user's label for each letter of the sequences.
    labels: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)

    def spelled(self, sequence: str) -> str:
        """Write a sequence, or one letter of it, as the user does."""
        doses = [self.labels.get(letter, letter) for letter in sequence]
        return ("" if all(len(dose) == 1 for dose in doses) else "-").join(doses)

    @property
    def title(self) -> str:
        """The name, with the user's own labels."""
        return self.name if self.kind == "parallel" else "|".join(map(self.spelled, self.sequences))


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
    excluded: tuple[Exclusion, ...]
    omitted: tuple[Omission, ...]
    potency: Potency | None
    findings: tuple[Finding, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was detected or derived."""
        return notes_in(self.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should look at."""
        return warnings_in(self.findings)

    def to_dict(self) -> dict[str, Any]:
        """Give the reading as plain JSON types."""
        return public_fields(self, notes=self.notes, warnings=self.warnings)


@dataclass(frozen=True, kw_only=True, eq=False)
class Observations:
    """One endpoint's column of a dataset, as numbers. Every analysis set of it starts from here."""

    dataset: Dataset
    response: Response  # whose ledger has the entries that `exclude` names too
    endpoint: Endpoint
    values: Floats  # as the column has them; NaN for what is no number
    unreadable: Bools  # neither a number nor missing
    annotations: Annotations


@dataclass(frozen=True, kw_only=True, eq=False)
class AnalysisSet:
    """Log values of Test and Reference. Subjects and periods without any value are left out."""

    response: str  # as the user named it
    design: Design
    reading: Reading
    subjects: tuple[str, ...]  # in an order that does not depend on the order of the rows
    sequence: Ints  # (subjects,) position in design.sequences
    group: Ints  # (subjects,) position in design.groups; 0 without groups
    values: Floats  # (subjects, periods) natural logs, unless raw; NaN where there is none
    test: Bools  # (subjects, periods) Test was due, whether or not it has a value
    reference: Bools  # (subjects, periods) likewise; neither is set for a third treatment
    rows: Ints  # (subjects, periods) position in the observations; -1 where there is no value
    excluded_rows: tuple[int, ...]  # likewise, of each of reading.excluded
    table: Table = field(repr=False)  # of the observations, for covariates
    observations: Observations = field(repr=False)
    doses: Mapping[str, int]  # the code of each treatment's label, as in `treatments.LETTERS`
    unmodelled: tuple[UnmodelledColumn, ...]

    @property
    def endpoint(self) -> Endpoint:
        """What the values are."""
        return self.observations.endpoint

    @property
    def origin(self) -> Origin:
        """Where they came from."""
        return self.observations.dataset.origin

    @property
    def other_treatments(self) -> list[str]:
        """The labels of the table's treatments that are neither Test nor Reference."""
        treatment = self.observations.response.records.treatment
        labels = dict.fromkeys([*self.doses, *(treatment.names if treatment else ())])
        return [label for label in labels if self.doses.get(label, len(LETTERS)) > REFERENCE]

    @property
    def measured(self) -> Floats:
        """The log values before any correction for potency."""
        return self.values - np.log(correction(self.reading.potency, self.test))

    def flagged_by(self, check: str) -> Ints:
        """Give the rows with an analysed value whose profile a check of `nca` has flagged."""
        rows, flags = np.sort(self.rows[self.rows >= 0]), self.observations.annotations.flags
        return rows[flags[check].rows[rows]] if check in flags else rows[:0]

    def without_groups(self) -> "AnalysisSet":
        """Give the same study as if all its subjects had been dosed together."""
        return replace(self, design=replace(self.design, groups=()), group=0 * self.group)

    def only(self, kept: Bools) -> "AnalysisSet":
        """Keep some subjects, and the sequences that they are in."""
        if not kept.any():
            raise InputError(f"No subject has {self.response!r} under both Test and Reference.")
        used, sequence, counts = np.unique(
            self.sequence[kept], return_inverse=True, return_counts=True
        )
        names, observed = list(self.design.sequences), self.rows[kept] >= 0
        sequences = {names[index]: int(count) for index, count in zip(used, counts, strict=True)}
        design = replace(
            self.design,
            name="|".join(sequences),
            sequences=sequences,
            subjects=int(kept.sum()),
            observations=int(observed.sum()),
            missing=int(((self.test | self.reference)[kept] & ~observed).sum()),
        )
        arrays = {
            name: getattr(self, name)[kept]
            for name in ("group", "values", "test", "reference", "rows")
        }
        ids = tuple(self.subjects[index] for index in np.flatnonzero(kept))
        return replace(self, design=design, subjects=ids, sequence=sequence, **arrays)


def formula_columns(table: Table, formula: str | None) -> set[int]:
    """Find the columns that a formula of fixed effects names."""
    if not isinstance(formula, str):
        return set()
    names = re.findall(r"`([^`]*)`|([\w.]+)", formula)
    return {column for backticked, plain in names for column in table.matches(backticked or plain)}


def covariate(study: AnalysisSet, name: str) -> Column:
    """Give a column's entry for each observed value, in the order of the values.

    Numbers come as float64; text and categories as an object array of str.
    """
    table = study.table
    rows = study.rows[study.rows >= 0]
    entries = table.columns[table.find(name, "the fixed effects")][rows]

    def cases(marked: Bools) -> str:
        places = np.flatnonzero(marked)
        return listing(
            places, lambda place: f"{quoted(text(entries[place]))} in row {table.row(rows[place])}"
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
