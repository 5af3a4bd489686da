"""Each stage's analysis sets, from one table or two, and both stages pooled as one study."""

import contextlib
import dataclasses
import functools
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from replicatebe._errors import ConvergenceError, InputError, opened_with
from replicatebe._findings import listing, option, quoted
from replicatebe.analysis.plan import AnalysisPlan, read_dataset
from replicatebe.data.analysis_set import AnalysisSet, Reading
from replicatebe.data.dataset import Dataset
from replicatebe.data.names import is_stage_column, stage_number
from replicatebe.data.options import as_list, for_each_table
from replicatebe.data.records import plain_ids
from replicatebe.data.source import Frame
from replicatebe.io.cells import labels, text
from replicatebe.io.table import Table

Stages = list[dict[str, AnalysisSet]]  # for each stage, by endpoint


def read_stages(sources: Sequence[Frame], plan: AnalysisPlan, column: str | None) -> Stages:
    """Read a table for each stage. One that is given twice holds both, and is read once."""
    is_shared = len(sources) == 2 and sources[0] is sources[1]

    def read(source: Frame, numbers: list[int], options: Any) -> Stages:
        with in_stage(None if is_shared else numbers[0]):
            dataset = read_dataset(source, list(plan.rules), options)
        parts = [_stage_of(dataset, number, column, is_shared) for number in numbers]
        return [_analysis_sets(plan, *each) for each in zip(parts, numbers, strict=True)]

    if is_shared:
        stages = read(sources[0], [1, 2], plan.options)
    else:
        readers = [functools.partial(read, each, [n]) for n, each in enumerate(sources, 1)]
        stages = [stage for (stage,) in for_each_table(readers, plan.options)]
    for name in plan.rules if len(stages) == 2 else ():
        _require_different_subjects(stages[0][name], stages[1][name])
    return stages


@contextlib.contextmanager
def in_stage(number: int | None) -> Iterator[None]:
    """Name the stage in a refusal."""
    try:
        yield
    except (InputError, ConvergenceError) as error:
        raise opened_with(error, f"Stage {number}: " * bool(number)) from None


def _analysis_sets(plan: AnalysisPlan, dataset: Dataset, number: int) -> dict[str, AnalysisSet]:
    with in_stage(number):
        studies = plan.analysis_sets(dataset)
        for name, _, is_stage in (each for study in studies.values() for each in study.unmodelled):
            if is_stage:
                raise InputError(
                    f"Column {quoted(name)} may hold the stages. If it does, say "
                    f"{option('stage', name)}; if not, {option('ignore', name)}."
                )
    return studies


def _stage_of(dataset: Dataset, number: int, column: str | None, is_shared: bool) -> Dataset:
    """Keep one stage's rows, if the table has a column of stages."""
    table, options = dataset.table, dataset.options
    position = (
        _stage_column(table, options) if column is None else table.find_option(column, "stage")
    )
    if position is None:
        if is_shared:
            raise InputError(
                f"One table was given for both stages, and it has no column of stages. Name that "
                f"with {option('stage')}, or give a table for each stage."
            )
        return dataset
    name, coded = table.names[position], labels(table.columns[position])
    stages = {entry: stage_number(entry) for entry in coded.names}
    filled = np.any([labels(each).codes >= 0 for each in table.columns], axis=0)
    strange = np.flatnonzero(filled & (coded.each(list(stages.values()), 0) == 0))
    if len(strange):
        cases = (f"{quoted(coded.at(row))} in row {table.row(row)}" for row in strange.tolist())
        raise InputError(
            f"Column {quoted(name)} must give each row's stage as 1 or 2, but has "
            f"{listing(cases, str)}. Correct that; or if these are not the study's stages, say "
            f"{option('ignore', name)}."
        )
    entries = [entry for entry, each in stages.items() if each == number]
    if not entries:
        raise InputError(
            f"The table given for stage {number} has only {listing(stages)} in column "
            f"{quoted(name)}. Give stage 1 first and stage 2 second, or one table with both."
        )
    if any(position in table.matches(chosen) for chosen in options.get("where") or {}):
        raise InputError(f"The stages are chosen for you; take {quoted(name)} out of where.")
    return dataset.part(position, entries)


def _stage_column(table: Table, options: Mapping[str, Any]) -> int | None:
    ignored = {
        position for name in as_list(options.get("ignore")) for position in table.matches(name)
    }
    for position, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        if position not in ignored and is_stage_column(name, text(column[0])):
            return position
    return None


def _require_different_subjects(first: AnalysisSet, second: AnalysisSet) -> None:
    """Refuse a subject who is in both stages, however the id is spelled there."""
    earlier = set(plain_ids(first.subjects))
    twice = [
        s
        for s, plain in zip(second.subjects, plain_ids(second.subjects), strict=True)
        if plain in earlier
    ]
    if not twice:  # under other ids, the values themselves show a second table that holds the first
        known = {row.tobytes() for row in first.values if np.isfinite(row).sum() > 1}
        copies = [
            s
            for s, row in zip(second.subjects, second.values, strict=True)
            if row.tobytes() in known
        ]
        twice = copies if 2 * len(copies) > len(first.subjects) else []
    if twice:
        raise InputError(
            f"The same subject is in both stages: {listing(twice)}. The stages must be "
            "independent. Check that the second table holds stage 2 alone; if ids start again "
            "there, give its subjects ids of their own."
        )


def as_groups(first: AnalysisSet, second: AnalysisSet) -> AnalysisSet:
    """Join two stages of a 2x2 crossover. Each stage is a group, or keeps its own groups."""
    if second.values.shape[1] != first.values.shape[1]:
        raise InputError(
            f"Stage 2 has values of {second.response!r} in one period only, so it adds nothing."
        )
    stages, names = (first, second), list(first.design.sequences)
    groups = [
        [f"stage {number}, {group}" for group in stage.design.groups] or [f"stage {number}"]
        for number, stage in enumerate(stages, 1)
    ]
    sequence = np.concatenate(
        [
            np.array([names.index(s) for s in stage.design.sequences])[stage.sequence]
            for stage in stages
        ]
    )
    counts: dict[str, Any] = {
        name: sum(getattr(stage.design, name) for stage in stages)
        for name in ("subjects", "observations", "missing")
    }
    design = dataclasses.replace(
        first.design,
        sequences=dict(zip(names, np.bincount(sequence).tolist(), strict=True)),
        groups=(*groups[0], *groups[1]),
        **counts,
    )
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(stage, name) for stage in stages])
        for name in ("values", "test", "reference")
    }
    later = np.where(second.rows < 0, -1, second.rows + len(first.table.index))
    return dataclasses.replace(
        first,
        design=design,
        reading=_of_both(first.reading, second.reading),
        table=Table([], [], first.table.index.append(second.table.index)),  # to name the rows
        rows=np.concatenate([first.rows, later]),
        subjects=first.subjects + second.subjects,
        sequence=sequence,
        group=np.concatenate([first.group, second.group + len(groups[0])]),
        **arrays,
    )


def _of_both(first: Reading, second: Reading) -> Reading:
    joined: dict[str, Any] = {
        name: tuple(dict.fromkeys(getattr(first, name) + getattr(second, name)))
        for name in ("findings", "excluded", "omitted")
    }
    if first.sha256 != second.sha256:
        both = hashlib.sha256(f"{first.sha256}{second.sha256}".encode()).hexdigest()
        joined |= {"file": None, "sha256": both}
    return dataclasses.replace(first, columns=first.columns | {"group": "stage"}, **joined)
