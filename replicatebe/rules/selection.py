"""One study's subjects: as a batch, as a subset, and who enters which estimate."""

import dataclasses

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._errors import InputError
from replicatebe.rules.contrasts import Subjects, periods_cancel, replicate_weights
from replicatebe.rules.rule import Rule, regulation
from replicatebe.study import AnalysisSet

# The columns of Verdict.subjects that mark who entered an estimate.
ESTIMATES = {"ratio": "the ratio", "howe_bound": "the Howe bound", "cv_wr": "CVwR", "cv_wt": "CVwT"}


def as_batch(study: AnalysisSet) -> Subjects:
    """Lay the study out as a batch of one."""
    test, reference = study.test.T, study.reference.T
    # A period without any value is not in the study's arrays, but nobody completed it.
    sequences = list(study.design.sequences)
    lost = [
        np.array([sequence.count(letter) for sequence in sequences])[study.sequence]
        - due.sum(axis=0)
        for letter, due in (("T", test), ("R", reference))
    ]
    extra = np.arange((lost[0] + lost[1]).max())[:, None]
    test = np.concatenate([test, extra < lost[0]])
    reference = np.concatenate([reference, (extra >= lost[0]) & (extra < lost[0] + lost[1])])
    values = np.full(test.shape, np.nan)
    values[: study.values.shape[1]] = study.values.T - np.nanmean(study.values)
    cell = study.group * len(sequences) + study.sequence
    subjects = Subjects(np.nan_to_num(values)[None], ~np.isnan(values)[None], test, reference, cell)
    return _in_groups(subjects, study.group) if study.design.groups else subjects


def _in_groups(subjects: Subjects, group: Ints) -> Subjects:
    """Give weight to a group only if its period effects cancel among its complete subjects."""
    weights = subjects.contrast
    is_complete = subjects.entering(weights)[0]
    weighted = np.full(len(group), -1)
    for own in np.unique(group):
        members = np.flatnonzero(is_complete & (group == own))
        cells, first = np.unique(subjects.cell[members], return_index=True)
        if periods_cancel(weights[:, members[first]]):
            weighted[np.isin(subjects.cell, cells)] = own
    return dataclasses.replace(subjects, group=weighted)


def complete(subjects: Subjects) -> Bools:
    """Mark the subjects who have every value of Test and Reference that was due."""
    return subjects.entering((subjects.test | subjects.reference).astype(float))[0]


def only(study: AnalysisSet, kept: Bools) -> AnalysisSet:
    """Keep some subjects, and the sequences that they are in."""
    if not kept.any():
        raise InputError(f"No subject has {study.response!r} under both Test and Reference.")
    used, sequence, counts = np.unique(
        study.sequence[kept], return_inverse=True, return_counts=True
    )
    names, observed = list(study.design.sequences), study.rows[kept] >= 0
    sequences = {names[index]: int(count) for index, count in zip(used, counts, strict=True)}
    design = dataclasses.replace(
        study.design,
        name="|".join(sequences),
        sequences=sequences,
        subjects=int(kept.sum()),
        observations=int(observed.sum()),
        missing=int(((study.test | study.reference)[kept] & ~observed).sum()),
    )
    arrays = {
        name: getattr(study, name)[kept]
        for name in ("group", "values", "test", "reference", "rows")
    }
    ids = tuple(study.subjects[index] for index in np.flatnonzero(kept))
    return dataclasses.replace(study, design=design, subjects=ids, sequence=sequence, **arrays)


def in_model(rule: Rule, subjects: Subjects) -> Bools:
    """Mark the subjects whom the rule's model takes."""
    return subjects.with_both()[0] | (not rule.require_both)


def entered(rule: Rule, subjects: Subjects, scaled: bool) -> dict[str, tuple[Bools, str]]:
    """Mark who enters each estimate, and say why the others do not."""
    own, found = regulation(rule), {"ratio": (in_model(rule, subjects), "lacks Test or Reference")}
    if own.theta is not None and scaled:
        estimate = "ratio" if own.procedure == "fda-hvd" else "howe_bound"
        why = "lacks a period of Test or Reference"
        if subjects.group is not None and (subjects.group < 0).any():
            why += ", or is in a group without weight"
        found[estimate] = subjects.entering(subjects.contrast)[0], why
    assert subjects.observed is not None
    for estimate, name, given in (
        ("cv_wr", "Reference", subjects.reference),
        ("cv_wt", "Test", subjects.test),
    ):
        first_two = subjects.entering(replicate_weights(given))[0]
        any_two = (subjects.observed[0] & given).sum(axis=0) > 1
        found[estimate] = first_two if own.fda else any_two, f"lacks two values of {name}"
    return found
