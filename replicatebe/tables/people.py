"""That one subject id is one person."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from replicatebe._arrays import Ints
from replicatebe.files.cells import Labels, joint_codes, spread
from replicatebe.files.findings import Findings, listing, option, quoted
from replicatebe.tables.options import StudyOptions
from replicatebe.tables.records import Records

_LEADING_ZEROS = re.compile(r"0(?<![0-9]0)0*(?=[0-9])")


def nest_ids(records: Records, options: StudyOptions, findings: Findings) -> Records:
    """With `nested`, put each subject's group and sequence before the id, as in 'RTRT/1'."""
    if records.table.columns[records.roles["subject"]].dtype.kind == "O":
        _warn_of_near_ids(records.subject.names, findings)
    if not options.get("nested"):
        return records
    within = {"group": records.group, "sequence": records.sequence}
    outer = {role: coded for role, coded in within.items() if coded}
    if not records.period and records.treatment:
        outer["treatment"] = records.treatment
    if not outer:
        findings.refuse(
            f"{option('nested', True)} needs a column to nest the ids in. Name it with "
            f"{option('sequence')} or {option('group')}."
        )
    parts = [*outer.values(), records.subject]
    codes = joint_codes(*(part.codes for part in parts))
    first = np.unique(codes, return_index=True)[1]
    names = ["/".join(part.at(row) for part in parts) for row in first]
    findings.notes.append(f"Subject ids were taken as nested in {' and '.join(outer)}.")
    return replace(records, subject=Labels(np.where(records.subject.codes < 0, -1, codes), names))


def check_people(records: Records, rows: Ints, options: StudyOptions, findings: Findings) -> None:
    """Refuse an id that appears in several sequences or groups."""
    subject, nested = records.subject, options.get("nested")
    for role, coded in (("group", records.group), ("sequence", records.sequence)):
        idle = role == "group" and options.get("group") is None
        if coded is None or (idle and nested is not None):
            continue
        known = rows[coded.codes[rows] >= 0]
        _, torn = spread(subject.codes[known], coded.codes[known], len(subject.names))
        if len(torn):
            cases = listing(torn, lambda code: _memberships(records, coded, known, code))  # noqa: B023
            findings.faults.append(
                f"One id appears under more than one {role} in column "
                f"{quoted(records.column(role))}: {cases}. Correct the entries, or if these are "
                f"different people, say {option('nested', True)}."
                + (f" If the column is no dosing group, say {option('nested', False)}." * idle)
            )


def _memberships(records: Records, coded: Labels, rows: Ints, subject: int) -> str:
    own = rows[records.subject.codes[rows] == subject]
    first = own[np.unique(coded.codes[own], return_index=True)[1]]
    places = (f"{quoted(coded.at(row))} in row {records.table.row(row)}" for row in first[:4])
    return f"subject {quoted(records.subject.names[subject])} has {' and '.join(places)}"


def _warn_of_near_ids(names: list[str], findings: Findings) -> None:
    # One pass over all the ids together; a trimmed label holds no line end.
    plain = _LEADING_ZEROS.sub("", "\n".join(names).casefold().replace(" ", "")).split("\n")
    if len(set(plain)) >= len(names):
        return
    alike = defaultdict(list)
    for form, name in zip(plain, names, strict=True):
        alike[form].append(quoted(name))
    cases = listing((same for same in alike.values() if len(same) > 1), " and ".join)
    findings.warnings.append(
        f"Some subject ids are nearly the same, and were kept apart as different people: {cases}."
    )
