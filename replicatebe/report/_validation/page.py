"""The validation report. Its first pages are enough to sign, and the rest are appendices."""

from typing import Any

import pandas as pd

from replicatebe.report._document import (
    Block,
    Bullets,
    Document,
    Picture,
    PrintedTable,
    Row,
    Section,
    Text,
    facts,
)
from replicatebe.report._validation.agreement import validation_figures
from replicatebe.report._validation.appendices import Keys, appendices, case_table, figure
from replicatebe.validation.installation import NUMERICAL
from replicatebe.validation.results import FAILED, KINDS, SCOPES, Validation

MOST_IN_FRONT = 20  # failed cases on the first page
_COUNTS = ("Cases", "Passed", "Failed", "Not run")
_SOURCES = {
    "published": "P",
    "other-software": "S",
    "closed-form": "F",
    "cross-check": "X",
    "known-difference": "X",
    "installation": "I",
}


def validation_tables(result: Validation) -> dict[str, pd.DataFrame]:
    """Give the tables of a validation."""
    return {
        "counts": result.counts.reset_index(),
        "environment": pd.DataFrame(list(result.environment.items()), columns=["name", "value"]),
        **{
            name: getattr(result, name).copy()
            for name in ("datasets", "requirements", "cases", "differences")
        },
    }


def validation_page(result: Validation, passing_cases: bool = True) -> Document:
    """Lay out the report of a validation, with or without a row for each case that passed."""
    found, keys = result.environment, Keys.of(result.cases)
    failed = result.cases[result.cases["status"] == FAILED]
    more = f", the first {MOST_IN_FRONT} of {len(failed)}" if len(failed) > MOST_IN_FRONT else ""
    caption = (
        "Each case's difference from its expected value, as a share of its tolerance. A case "
        "passes to the left of the line. Cases that must be equal are not drawn."
    )
    agreement = Picture("agreement", caption, validation_figures(result)["agreement"])
    return Document(
        title="Validation report",
        subtitle=f"replicatebe {found['replicatebe']} · {found['host']} · {found['time']}",
        finding=result.verdict + " (bundled cases only)" * (result.scope == "bundled"),
        explanation=f"{_meaning(result)}\nScope. {SCOPES[result.scope]}",
        tone={"PASSED": "good", "FAILED": "bad", "INCOMPLETE": "open"}[result.verdict],
        opening=[
            Bullets(result.remedies, "What to do"),
            _counts(result),
            case_table("failed", f"Failed cases{more}", failed.head(MOST_IN_FRONT), keys),
            _environment(found),
        ],
        sections=[
            Section("Requirements", [_requirements(result), agreement]),
            Section("Signatures", _signatures(result)),
            *appendices(result, keys, passing_cases),
        ],
    )


def _meaning(result: Validation) -> str:
    total = result.counts.sum()
    if result.passed:
        return f"All {total['cases']:,} cases in scope ran and passed."
    return (
        f"Of {total['cases']:,} cases in scope, {total['passed']:,} passed, {total['failed']:,} "
        f"failed and {total['not_run']:,} did not run. This report does not validate the "
        "installation."
    )


def _tally(row: Any) -> list[str]:
    return [f"{count:,}" for count in (row.cases, row.passed, row.failed, row.not_run)]


def _style(row: Any) -> str:
    return "alert" if row.failed or row.not_run else ""


def _counts(result: Validation) -> PrintedTable:
    rows = [
        Row([KINDS[row.Index], *_tally(row)], _style(row)) for row in result.counts.itertuples()
    ]
    note = ""
    if len(result.differences):
        note = (
            "Our own checks include the known differences, where replicatebe does not give a "
            f"published figure: {len(result.differences)} in all, which an appendix explains."
        )
    return PrintedTable(
        "counts", "Cases by kind of evidence", ("Evidence", *_COUNTS), "lrrrr", rows, note
    )


def _environment(found: dict[str, str]) -> PrintedTable:
    entries = {
        "Software": f"replicatebe {found['replicatebe']} on {found['python']}",
        "Libraries": ", ".join(f"{name} {found[name]}" for name in NUMERICAL),
        "Platform": f"{found['platform']}, {found['machine']}",
        "Installed in": f"{found['location']} on {found['host']}",
        "Run at": found["time"],
    }
    return facts("environment", "What ran, where and when", entries)


def _requirements(result: Validation) -> PrintedTable:
    titles, rows = dict(result.topics[["topic", "title"]].to_numpy().tolist()), []
    for topic, own in result.requirements.groupby("topic", sort=False):
        rows.append(Row([titles.get(topic, "Known differences")], "group"))
        for row in own.itertuples():
            sources = dict.fromkeys(_SOURCES.get(kind, "") for kind in row.evidence.split(", "))
            differences = figure(abs(row.largest_difference), 2), figure(row.its_tolerance, 2)
            cells = [row.requirement, row.text, *_tally(row)[1:], " ".join(sources), *differences]
            rows.append(Row(cells, _style(row)))
    header = ("Name", "Requirement", *_COUNTS[1:], "Sources", "Largest difference", "Its tolerance")
    note = (
        "Sources from outside: P a publication, S other software. Our own: F a closed form, X a "
        "separate program. I is a fact of the installation. The largest difference is the one "
        "that uses the greatest share of its tolerance, in the unit of its case."
    )
    caption = "Each requirement, and how its cases came out"
    return PrintedTable("requirements", caption, header, "nlrrrnrr", rows, note, "cases")


def _signatures(result: Validation) -> list[Block]:
    rows = [Row((role, "", "", "")) for role in ("Run by", "Reviewed by", "Approved by")]
    header = ("Role", "Name", "Signature", "Date")
    found = result.environment  # named again, since this page may be filed on its own
    return [
        Text(
            f"The run of replicatebe {found['replicatebe']} on {found['host']} at {found['time']} "
            f"ended {result.verdict}, in the {result.scope} scope. Whether that makes the "
            "installation fit for your use is for those who sign to decide."
        ),
        PrintedTable("signatures", "Signatures", header, "llll", rows, style="signatures"),
    ]
