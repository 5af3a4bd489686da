"""Which of the values that the ledger leaves out can be analysed after all."""

from collections.abc import Sequence

import numpy as np

from replicatebe._arrays import Bools, Ints
from replicatebe._errors import InputError
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.exclusions import Route
from replicatebe.data.selection import Variant, vary
from replicatebe.data.treatments import REFERENCE
from replicatebe.io.cells import joint_codes


def unusable_exclusions(study: AnalysisSet) -> Ints:
    """Give the rows that are left out and have an entry with no logarithm, such as 0 or BLQ."""
    observations = study.observations
    unusable = observations.unreadable | ((observations.values <= 0) & (not study.reading.logged))
    return np.flatnonzero(_excluded(study, tuple(Route)) & unusable)


def restoring(study: AnalysisSet, routes: Sequence[Route]) -> tuple[list[int], list[int]]:
    """Give the rows that some routes leave out: those that can come back, and those at fault.

    The first are empty unless they bring a value.
    """
    observations = study.observations
    candidates = _excluded(study, routes)
    candidates[unusable_exclusions(study)] = False
    valued = candidates & ~np.isnan(observations.values)
    if not valued.any():
        return [], []
    rows = np.flatnonzero(candidates).tolist()
    if _can_restore(study, rows):
        return rows, []
    # One subject's faulty rows must not keep the others out.
    subject, restored, faulty = (
        observations.response.records.subject.codes,
        list[int](),
        list[int](),
    )
    for code in np.unique(subject[valued]):
        rows = np.flatnonzero(candidates & (subject == code)).tolist()
        (restored if _can_restore(study, restored + rows) else faulty).extend(rows)
    return restored, faulty


def _can_restore(study: AnalysisSet, rows: list[int]) -> bool:
    try:
        vary(study, Variant(restored=rows))
    except InputError:
        return False
    return True


def _excluded(study: AnalysisSet, routes: Sequence[Route]) -> Bools:
    """Mark the rows of Test and Reference that only these routes leave out.

    A row in the place of an analysed one is no exclusion: it is a repeat, or another analyte.
    """
    response = study.observations.response
    records = response.records
    rows = response.left_out(*routes)
    if not rows.any():
        return rows
    if records.treatment:
        rows &= records.treatment.each(
            [study.doses.get(n, 2) <= REFERENCE for n in records.treatment.names], False
        )
    places = joint_codes(records.subject.codes, *([records.period.codes] if records.period else []))
    rows &= ~np.isin(places, places[study.rows[study.rows >= 0]])
    return rows & ~response.left_out(*(set(Route) - set(routes)))
