"""Find each stage's rows, in a table of its own or in one with a column of stages."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.analysis.sources import Reread, reader
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.exclusions import Part, UnknownSubjectError
from replicatebe.data.layouts import without_units_row
from replicatebe.data.names import design_role, words
from replicatebe.data.options import as_list, check_options
from replicatebe.data.source import Frame, as_frame
from replicatebe.data.values import in_an_endpoint
from replicatebe.io.cells import labels, text
from replicatebe.io.table import Table, as_table
from replicatebe.noncompartmental import NCA

_PLAIN_NAME = re.compile(r"(?:study |trial |a)?stage ?(?:n|no|nr|num|number|id)?")
_ENTRY = re.compile(r"(?:stage|s)? ?(?:(0?1|1 st|i|one|first)|(0?2|2 nd|ii|two|second))(?: stage)?")


def stage_readers(
    sources: Sequence[Frame], response: str, column: str | None, options: Mapping[str, Any]
) -> list[Reread]:
    """Give a function that prepares the endpoint for each stage. sources: a table for each."""
    check_options(options)
    tables = [_table(source) for source in sources]
    is_shared = len(sources) == 2 and sources[0] is sources[1]
    readers, unknown = [], set[object]()
    for number, (source, table) in enumerate(zip(sources, tables, strict=True), 1):
        own = dict(options) | _stage_rows(table, number, column, options, is_shared)
        own["exclude"] = [  # an entry need be in only one of the tables
            entry
            for entry in as_list(options.get("exclude"))
            if in_an_endpoint(table, text(entry))
            or not any(in_an_endpoint(other, text(entry)) for other in tables)
        ] or None
        try:
            may_lack = len(sources) == 2 and not is_shared
            readers.append(_reader(source, response, own, unknown if may_lack else None))
        except InputError as error:
            raise InputError(f"Stage {number}: {error}") from None
    return readers


def _table(source: Frame) -> Table:
    frame = source.table if isinstance(source, NCA) else as_frame(source)
    return without_units_row(as_table(frame), Findings())


def _reader(source: Frame, response: str, own: Any, unknown: set[object] | None) -> Reread:
    """Leave to the other table the omitted subjects whom this one lacks, and add them to a set."""
    while True:
        reread = functools.cache(reader(source, response, None, own))
        try:
            _require_one_stage(reread())
        except UnknownSubjectError as error:
            if unknown is None or error.whom in unknown:
                raise
            unknown.add(error.whom)
            own = own | {"omit": {k: why for k, why in own["omit"].items() if k != error.whom}}
        else:
            return reread


def _require_one_stage(study: AnalysisSet) -> None:
    for name in study.unmodelled:
        if design_role(name) == "stage":
            raise InputError(
                f"Column {quoted(name)} may hold the stages. If it does, say "
                f"{option('stage', name)}; if not, {option('ignore', name)}."
            )


def _stage_rows(
    table: Table, number: int, column: str | None, options: Mapping[str, Any], is_shared: bool
) -> dict[str, Any]:
    """Give the `where` that chooses a stage, if the table has a column of stages."""
    at = _stage_column(table, options) if column is None else table.find_option(column, "stage")
    if at is None:
        if is_shared:
            raise InputError(
                f"One table was given for both stages, and it has no column of stages. Name that "
                f"with {option('stage')}, or give a table for each stage."
            )
        return {}
    name, coded = table.names[at], labels(table.columns[at])
    stages = {entry: _stage_number(entry) for entry in coded.names}
    filled = np.any([labels(own).codes >= 0 for own in table.columns], axis=0)
    strange = np.flatnonzero(filled & (coded.each(list(stages.values()), 0) == 0))
    if len(strange):
        cases = (f"{quoted(coded.at(row))} in row {table.row(row)}" for row in strange.tolist())
        raise InputError(
            f"Column {quoted(name)} must give each row's stage as 1 or 2, but has "
            f"{listing(cases, str)}. Correct that; or if these are not the study's stages, say "
            f"{option('ignore', name)}."
        )
    entries = [entry for entry, own in stages.items() if own == number]
    if not entries:
        raise InputError(
            f"The table given for stage {number} has only {listing(stages)} in column "
            f"{quoted(name)}. Give stage 1 first and stage 2 second, or one table with both."
        )
    where = options.get("where") or {}
    if any(at in table.matches(chosen) for chosen in where):
        raise InputError(f"The stages are chosen for you; take {quoted(name)} out of where.")
    return {"where": {**where, name: Part(entries)}}


def _stage_column(table: Table, options: Mapping[str, Any]) -> int | None:
    ignored = {at for name in as_list(options.get("ignore")) for at in table.matches(name)}
    for at, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        first = text(column[0]) if len(column) else ""
        says_so = design_role(first) == "stage" and _stage_number(first) and not design_role(name)
        is_stage = _PLAIN_NAME.fullmatch(words(name)) or says_so
        if is_stage and at not in ignored:
            return at
    return None


def _stage_number(entry: str) -> int:
    """Give 1 or 2, or else 0."""
    match = _ENTRY.fullmatch(words(entry))
    return (match.lastindex or 0) if match else 0


def require_different_subjects(first: AnalysisSet, second: AnalysisSet) -> None:
    """Refuse a subject who is in both stages."""
    if twice := [subject for subject in second.subjects if subject in set(first.subjects)]:
        raise InputError(
            f"The same subject is in both stages: {listing(twice)}. The stages must be "
            "independent. Check that the second table holds stage 2 alone; if ids start again "
            "there, give its subjects ids of their own."
        )
