"""Which profile each row belongs to, and what describes each profile."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Ints
from replicatebe._findings import Citation, Findings, listing, quoted
from replicatebe.data.exclusions import Omission
from replicatebe.data.records import Records
from replicatebe.data.treatments import same_treatment, written_doses
from replicatebe.io.cells import Column, Labels, joint_codes, labels, spread

DESIGN = ("subject", "sequence", "period", "treatment")
EXCLUDE = "exclude"  # the column of reasons for omissions; PKNCA's name, which analyses heed


@dataclass(frozen=True, kw_only=True)
class Profiles:
    """The profiles, in the order of subject and period."""

    of_row: Ints  # (rows,) -1 for a row that has neither a place in the design nor a value
    design: dict[str, Labels]  # by role, for those that exist; codes are (profiles,)

    def __len__(self) -> int:
        return len(self.design["subject"].codes)

    def column(self, role: str) -> Column:
        """Give each profile's label; periods as numbers."""
        coded = self.design[role]
        entries: list[Any] = list(map(int, coded.names)) if role == "period" else coded.names
        return np.array(entries, dtype=int if role == "period" else object)[coded.codes]

    def of_subject(self, subject: str, period: int | None) -> Bools:
        """Mark the profiles of a subject, or of one of its periods."""
        coded = self.design["subject"]
        marked = coded.each([name == subject for name in coded.names], False)
        return marked if period is None else marked & (self.column("period") == period)

    def name(self, profile: int) -> str:
        """Name a profile as its user would."""
        return ", ".join(f"{r} {quoted(self.design[r].at(profile))[1:-1]}" for r in self._naming)

    def label(self, profile: int) -> str:
        """Name it briefly, as 7:3 for subject 7 in period 3."""
        return ":".join(self.design[role].at(profile) for role in self._naming)

    def cite(self, profiles: Ints) -> Citation:
        """Cite some profiles."""
        return Citation(tuple(map(self.label, profiles.tolist())), listing(profiles, self.name))

    @property
    def _naming(self) -> list[str]:
        return ["subject", *[role for role in ("period", "treatment") if role in self.design][:1]]


def with_omissions(
    table: pd.DataFrame, profiles: Profiles, omissions: Iterable[Omission]
) -> pd.DataFrame:
    """Give a table of profiles in which the omitted ones have their reason."""
    reasons = np.array(table.get(EXCLUDE, [None] * len(table)), dtype=object)
    for each in (each for each in omissions if each.endpoint is None):
        reasons[profiles.of_subject(each.subject, each.period)] = f"{each.action} ({each.reason})"
    return table.assign(**{EXCLUDE: reasons}) if pd.notna(reasons).any() else table


def is_omitted(table: pd.DataFrame) -> Bools:
    """Mark the omitted profiles of such a table."""
    return table[EXCLUDE].notna().to_numpy() if EXCLUDE in table else np.zeros(len(table), bool)


def find_profiles(records: Records, placed: Bools, omitted: Bools, findings: Findings) -> Profiles:
    """Gather the rows by subject and period, or by subject and treatment if there is no period."""
    rows = np.flatnonzero(placed)
    occasion = records.period or records.treatment
    parts = [records.subject, *([occasion] if occasion else [])]
    of_row = np.full(len(placed), -1)
    of_row[rows] = codes = joint_codes(*(part.codes[rows] for part in parts))
    design = {}
    for role in DESIGN:
        if coded := getattr(records, role):
            chosen, torn = spread(codes, coded.codes[rows], codes.max() + 1)
            design[role] = Labels(chosen, coded.names)
            torn = np.setdiff1d(torn, of_row[omitted])
            if len(torn) and role == "treatment":
                torn_rows = rows[np.isin(codes, torn[:6])]
                first = np.unique(
                    joint_codes(of_row[torn_rows], coded.codes[torn_rows]), return_index=True
                )[1]
                findings.fault(
                    "One subject has several treatments in one period: "
                    f"{records.entries(torn_rows[first], role)}. Correct the treatment or the "
                    "period."
                )
    if "treatment" not in design and (spelled := _spelled_treatments(design)):
        design["treatment"] = spelled
        findings.note("treatments-derived", "Treatments were derived from sequence and period.")
    return Profiles(of_row=of_row, design=design)


def _spelled_treatments(design: dict[str, Labels]) -> Labels | None:
    """Read the treatments from sequences such as TRTR, if every period has its letter."""
    if not {"sequence", "period"} <= design.keys():
        return None
    sequence, period = design["sequence"], design["period"]
    spellings = [written_doses(name) for name in sequence.names]
    numbers = [int(name) for name in period.names]
    if min(numbers) < 1 or max(numbers) > min(map(len, spellings)):
        return None
    doses = np.array(
        [[spelling[number - 1] for number in numbers] for spelling in spellings], dtype=object
    )
    return labels(doses[sequence.codes, period.codes], same_treatment)
