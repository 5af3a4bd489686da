"""What `nca` knew of a table of parameters, beyond its values, and how our own files keep that.

A file has it in two columns, which are written only if there is something to say. docs/reports.md
describes them. They are a stored format: a key may be added, and none may change its meaning.
"""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast, get_args

import numpy as np

from replicatebe import _checks
from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._errors import InputError
from replicatebe._findings import Severity, quoted
from replicatebe._plain import plain
from replicatebe.data.endpoints import Endpoint, Kind, endpoint_named
from replicatebe.data.names import LARGEST_LOG, announced_base
from replicatebe.data.profile_checks import CHECKS, Flagged
from replicatebe.io.cells import Column, labels, text
from replicatebe.io.headings import key
from replicatebe.io.table import Table

NOTES, DOUBTS = "RBENOTE", "RBEDOUBT"
_LONGEST_DOUBT = 197  # bytes; a transport file takes 200


class Rival(NamedTuple):
    """The parameters under another reading of the concentrations."""

    code: str
    description: str  # words to follow "would pass"
    values: Mapping[str, Floats]  # by parameter, for each row
    restores: bool = False  # it has the excluded samples, so the excluded rows go with it
    is_uncorrected: bool = (
        False  # it keeps the baseline, and is reported but is no rival in earnest
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Annotations:
    """Facts by parameter, and by row of the table. All the parameters named here are raw values."""

    endpoints: Mapping[str, Endpoint] = field(default_factory=dict)
    causes: Mapping[str, Column] = field(default_factory=dict)  # why a value is missing or 0
    flags: Mapping[str, Flagged] = field(default_factory=dict)  # by the check's code
    rivals: tuple[Rival, ...] = ()
    unchosen: Bools | None = None  # the rows that `where` left out
    doubts: tuple[str, ...] = ()  # reservations that cannot be found again from the table
    potency: tuple[float, ...] = ()  # Test's and Reference's, if the analysis corrected for them
    dose_time: float = 0  # on the clock of the parameters that are times

    def take(self, rows: Ints) -> "Annotations":
        """Keep some rows."""
        return replace(
            self,
            causes={name: causes[rows] for name, causes in self.causes.items()},
            flags={
                code: Flagged(each.rows[rows], each.values[rows])
                for code, each in self.flags.items()
            },
            rivals=tuple(
                rival._replace(values={name: values[rows] for name, values in rival.values.items()})
                for rival in self.rivals
            ),
            unchosen=None if self.unchosen is None else self.unchosen[rows],
        )


def as_columns(
    annotations: Annotations, values: Mapping[str, Floats], size: int
) -> dict[str, list[str]]:
    """Give the columns that keep the annotations of some parameters in a file."""
    notes: list[dict[str, Any]] = [{} for _ in range(size)]
    for code, (flagged, _) in annotations.flags.items():
        for row in np.flatnonzero(flagged & (CHECKS[code].severity is not Severity.NOTE)):
            notes[row].setdefault("checks", []).append(code)
    for row in np.flatnonzero(annotations.unchosen if annotations.unchosen is not None else []):
        notes[row]["chosen"] = False
    for each in notes if annotations.potency else ():
        each["potency"] = annotations.potency
    for name, primary in values.items():
        endpoint = annotations.endpoints.get(name)
        if endpoint and not _speaks_for_itself(endpoint, primary):
            for each in notes:
                each.setdefault("raw", {})[name] = endpoint.kind
        for rival in (each for each in annotations.rivals if not each.is_uncorrected):
            other, description = rival.values.get(name, primary), rival.description
            for row in np.flatnonzero(~np.isclose(other, primary, 1e-9, 0, equal_nan=True)):
                figure = plain(float(f"{other[row]:.10g}"))
                notes[row].setdefault("rivals", {}).setdefault(name, {})[description] = figure
    doubts = [_shortened(doubt) for doubt in annotations.doubts] or [""]
    columns = {
        NOTES: [json.dumps(each, separators=(",", ":")) if each else "" for each in notes],
        DOUBTS: [doubts[row % len(doubts)] for row in range(size)],  # so that any rows will do
    }
    return {name: entries for name, entries in columns.items() if any(entries)}


def _speaks_for_itself(endpoint: Endpoint, values: Floats) -> bool:
    """Tell whether the name gives the kind, and the values are plainly no logs."""
    named = endpoint_named(endpoint.parameter)
    is_plainly_raw = (
        bool((values > LARGEST_LOG).any()) and announced_base(endpoint.parameter) is None
    )
    return (named.kind, named.rival_kind) == (endpoint.kind, endpoint.rival_kind) and is_plainly_raw


def _shortened(text: str) -> str:
    content = text.encode()
    return (
        text
        if len(content) <= _LONGEST_DOUBT
        else content[:_LONGEST_DOUBT].decode(errors="ignore") + "..."
    )


def from_columns(table: Table, endpoint: Endpoint, values: Floats) -> Annotations:
    """Read what a file of ours says of one parameter."""
    doubts = tuple(
        text for c in table.named([key(DOUBTS)]) for text in labels(table.columns[c]).names
    )
    if not (columns := table.named([key(NOTES)])):
        return Annotations(doubts=doubts)
    name, size = endpoint.parameter, len(values)
    endpoints, unchosen = {}, np.zeros(size, bool)
    potency: tuple[float, ...] = ()
    flagged: dict[str, Bools] = defaultdict(lambda: np.zeros(size, bool))
    rivals: dict[str, Floats] = defaultdict(values.copy)
    for row, entry in enumerate(map(text, table.columns[columns[0]])):
        try:
            note = json.loads(entry or "{}")
            unchosen[row] = note.get("chosen") is False
            if "potency" in note:
                test, reference = map(float, note["potency"])
                potency = (test, reference)
            for code in note.get("checks", ()):
                flagged[_checks.one_of("check", code, CHECKS)][row] = True
            if name in note.get("raw", {}):
                kind = note["raw"][name] and _checks.one_of(
                    "kind", note["raw"][name], get_args(Kind)
                )
                endpoints[name] = replace(endpoint, kind=cast(Kind | None, kind), rival_kind=None)
            for description, figure in note.get("rivals", {}).get(name, {}).items():
                rivals[description][row] = np.nan if figure is None else figure
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"Column {quoted(table.names[columns[0]])} keeps the checks of an earlier "
                f"analysis, but row {table.row(row)} has {quoted(entry)}, which this version "
                "cannot read. Write the file again from the concentrations."
            ) from None
    return Annotations(
        endpoints=endpoints,
        flags={code: Flagged(rows, np.zeros(size)) for code, rows in flagged.items()},
        rivals=tuple(Rival("rival-reading", words, {name: rivals[words]}) for words in rivals),
        unchosen=unchosen,
        doubts=doubts,
        potency=potency,
    )
