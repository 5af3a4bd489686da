"""A study and its fit in words."""

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe.data.analysis_set import AnalysisSet, Design, Reading
from replicatebe.data.scale import BASE_NAMES

MOST_LISTED = 10


def design_line(design: Design) -> str:
    """Describe the design in one line."""
    sizes = ", ".join(f"{count} {name}" for name, count in design.sequences.items())
    groups = f" in {len(design.groups)} groups" if design.groups else ""
    return (
        f"Design {design.name}: {design.subjects} subjects ({sizes}){groups}, "
        f"{design.observations} values, {design.missing} missing"
    )


def ending(converged: bool, boundary: bool, iterations: int, gradient: float) -> str:
    """Say how a search ended."""
    return (
        f"{'Converged' if converged else 'Did not converge'} in {iterations} "
        f"iteration{'' if iterations == 1 else 's'}, "
        f"{'on' if boundary else 'inside'} the boundary; scaled gradient {gradient:.1e}"
    )


def listed(items: list[str] | tuple[str, ...]) -> str:
    """Join items, and count those that a long list leaves out."""
    more = f" and {len(items) - MOST_LISTED} more" if len(items) > MOST_LISTED else ""
    return ", ".join(items[:MOST_LISTED]) + more


def source_line(reading: Reading) -> str:
    """Name the file that was read."""
    if reading.file is None:
        return f"Table in memory, SHA-256 {reading.sha256[:12]}..."
    return f"File {reading.file}, SHA-256 {reading.sha256[:12]}..."


def omission_sentences(reading: Reading) -> list[str]:
    """Name all that the user omitted, with the reasons."""
    return [f"Omitted on request: {'; '.join(map(str, reading.omitted))}."] * bool(reading.omitted)


def reading_sentences(reading: Reading) -> list[str]:
    """Say how the table was understood, and which values were left out."""
    # The response heads every result, and endpoints share the rest.
    design = {role: name for role, name in reading.columns.items() if role != "response"}
    columns = ", ".join(f"{role} is {name!r}" for role, name in design.items())
    scale = f"{BASE_NAMES[reading.log_base]} already" if reading.log_base else "logged here"
    sentences = [
        f"Columns: {columns}. Test is {reading.test!r} and Reference is {reading.reference!r}.",
        f"The values were {scale}.",
        *reading.notes,
        *omission_sentences(reading),
    ]
    rows: dict[str, list[str]] = {}
    for value in reading.excluded:
        rows.setdefault(value.reason, []).append(value.row)
    return sentences + [
        f"Left out ({reason}): row{'s' * (len(found) > 1)} {listed(found)}."
        for reason, found in rows.items()
    ]


def reading_lines(reading: Reading) -> list[str]:
    """Print how the table was understood."""
    return show.bullets("How the table was read", reading_sentences(reading))


def values_table(study: AnalysisSet) -> pd.DataFrame:
    """List the log values that were analysed, by subject and period."""
    subject, period = np.nonzero(study.rows >= 0)
    return pd.DataFrame(
        {
            "subject": np.array(study.subjects, dtype=object)[subject],
            "sequence": np.array(list(study.design.sequences))[study.sequence[subject]],
            "period": np.array(study.design.periods)[period],
            "treatment": np.where(study.test[subject, period], "T", "R"),
            "observed": study.values[subject, period],
        }
    )
