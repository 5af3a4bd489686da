"""Both stages as one study, for the ANOVA that has a term for the stage."""

import dataclasses
import hashlib
from typing import Any, cast

import numpy as np

from replicatebe._errors import InputError
from replicatebe.data.analysis_set import AnalysisSet, Reading
from replicatebe.data.exclusions import Part
from replicatebe.data.options import StudyOptions
from replicatebe.io.table import Table


def as_groups(first: AnalysisSet, second: AnalysisSet) -> AnalysisSet:
    """Join two stages of a 2x2 crossover. Each stage is a group, or keeps its own groups."""
    if second.values.shape[1] != first.values.shape[1]:
        raise InputError(
            f"Stage 2 has values of {second.response!r} in one period only, so it adds nothing."
        )
    stages, names = (first, second), list(first.design.sequences)
    groups = [
        [f"stage {number}, {group}" for group in own.design.groups] or [f"stage {number}"]
        for number, own in enumerate(stages, 1)
    ]
    sequence = np.concatenate(
        [np.array([names.index(s) for s in own.design.sequences])[own.sequence] for own in stages]
    )
    counts: dict[str, Any] = {
        name: sum(getattr(own.design, name) for own in stages)
        for name in ("subjects", "observations", "missing")
    }
    design = dataclasses.replace(
        first.design,
        sequences=dict(zip(names, np.bincount(sequence).tolist(), strict=True)),
        groups=(*groups[0], *groups[1]),
        **counts,
    )
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(own, name) for own in stages])
        for name in ("values", "test", "reference")
    }
    where = {k: v for k, v in (first.options.get("where") or {}).items() if not isinstance(v, Part)}
    options = {**first.options, "where": where or None}
    later = np.where(second.rows < 0, -1, second.rows + len(first.table.index))
    return dataclasses.replace(
        first,
        design=design,
        reading=_of_both(first.reading, second.reading),
        options=cast(StudyOptions, options | {"group": "stage"}),
        concentrations=None,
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
        for name in ("notes", "warnings", "excluded", "omitted")
    }
    if first.sha256 != second.sha256:
        both = hashlib.sha256(f"{first.sha256}{second.sha256}".encode()).hexdigest()
        joined |= {"file": None, "sha256": both}
    return dataclasses.replace(first, columns=first.columns | {"group": "stage"}, **joined)
