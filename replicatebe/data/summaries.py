"""Rows of means and standard deviations, which spreadsheets keep below the subjects."""

import re

import numpy as np

from replicatebe._arrays import Bools
from replicatebe._findings import Findings, listing, quoted
from replicatebe.io.cells import Labels
from replicatebe.io.table import Table

_SUMMARY = re.compile(
    r"(?:(?:geo|geom|geometric|arithmetic)[ ._]*)?(?:mean|average|cv ?\(?%?\)?)|%cv|median|"
    r"min(?:imum)?|max(?:imum)?|sum|total|count|std ?dev|stdev|std|sd|sem?|n",
    re.IGNORECASE,
)


def summary_rows(table: Table, ids: Labels, findings: Findings) -> Bools:
    """Mark the rows that name a statistic in place of an id, and record the fault."""
    words = [name for name in ids.names if not name[-1].isdigit()]
    summaries = {name.casefold() for name in words if _SUMMARY.fullmatch(name)}
    # Among ids made of letters, SD or Max is somebody's name.
    if len(words) > len(summaries) + 2 and not summaries & {"mean", "average", "median", "total"}:
        summaries = set()
    if not summaries:
        return np.zeros(len(ids.codes), bool)
    found = ids.among(summaries)
    cases = listing(
        np.flatnonzero(found), lambda at: f"{quoted(ids.at(at))} in row {table.row(at)}"
    )
    findings.faults.append(
        f"These look like summary rows, not subjects: {cases}. Delete them from the table."
    )
    return found
