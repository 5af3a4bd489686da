"""What follows the signatures of a validation: hashes, known differences, sources and cases."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from replicatebe.report._document import NONE, Block, PrintedTable, Row, Section, Text
from replicatebe.validation.results import PASSED, Validation

_CASE_HEADER = (
    "Case", "Quantity", "Expected", "Observed", "Difference", "Tolerance", "Reason", "Source",
    "Outcome",
)  # fmt: skip
_EVIDENCE = {
    "published": "outside: published",
    "other-software": "outside: other software",
    "closed-form": "own: closed form",
    "cross-check": "own: cross-check",
    "known-difference": "known difference",
}
_PARTS = {"core": "the core", "companion": "the companion tests"}


class Keys(NamedTuple):
    """Short keys, which spare each case its source and its reason in full."""

    sources: dict[tuple[str, str], str]
    reasons: dict[str, str]

    @classmethod
    def of(cls, cases: pd.DataFrame) -> "Keys":
        """Number those of some cases."""
        sources = list(zip(cases["source"], cases["evidence"], strict=True))
        return cls(_numbered("S", sources), _numbered("R", list(cases["reason"])))


def appendices(result: Validation, keys: Keys, passing_cases: bool) -> list[Section]:
    """Give the appendices, with all the cases or only those that did not pass."""
    sections = [
        Section("Appendix: data sets", [_datasets(result.datasets)], new_page=True),
        Section("Appendix: known differences", list(_differences(result, keys))),
        Section("Appendix: sources and reasons", _keys(keys)),
    ]
    part_of = result.cases["topic"].map(result.topics.set_index("topic")["part"]).fillna("core")
    for part, cases in result.cases.groupby(part_of, sort=False):
        blocks = list(_all_cases(result, cases, keys, passing_cases))
        sections.append(Section(f"Appendix: cases of {_PARTS[part]}", blocks, passing_cases))
    return sections


def _numbered(prefix: str, items: list[Any]) -> dict[Any, str]:
    return {item: f"{prefix}{place}" for place, item in enumerate(dict.fromkeys(items), 1)}


def _datasets(table: pd.DataFrame) -> PrintedTable:
    rows = []
    for origin, own in table.groupby("origin", sort=False):
        rows.append(Row(["Shipped with the package" if origin == "bundled" else origin], "group"))
        rows += [
            Row(
                (row.file, row.sha256 or NONE, row.status),
                "alert" if row.status in ("missing", "altered") else "",
            )
            for row in own.itertuples()
        ]
    note = "A verified file has the hash that the package records for the published file."
    header = ("File", "SHA-256 as found", "Status")
    note *= bool((table["status"] == "verified").any())
    return PrintedTable("datasets", "Data files, by origin", header, "lcn", rows, note, "dense")


def figure(value: Any, digits: int = 10) -> str:
    """Print a case's number or text."""
    if isinstance(value, str):
        return value or NONE
    return NONE if pd.isna(value) else f"{value:.{digits}g}"


def _call(case: Any) -> str:
    return ": ".join(filter(None, [case.dataset, case.method]))


def _differences(result: Validation, keys: Keys) -> Iterator[Block]:
    if not len(result.differences):
        yield Text("No known difference is in scope.")
        return
    yield Text(
        "Here replicatebe does not give the published figure. Each is also a case, which passes "
        "if replicatebe still gives its own recorded value: that is no agreement with the source."
    )
    rows = []
    for reason, own in result.differences.groupby("reason", sort=False):
        rows.append(Row([reason], "group"))
        for case in own.itertuples():
            figures = figure(case.published), figure(case.observed, 7)
            source = keys.sources[case.source, "known-difference"]
            rows.append(Row([str(case.case), _call(case), case.quantity, *figures, source]))
    header = ("Case", "Data set and call", "Quantity", "Published", "Observed", "Source")
    caption = "Known differences, by reason"
    yield PrintedTable("differences", caption, header, "nllrrr", rows, style="dense")


def _keys(keys: Keys) -> list[Block]:
    cited = [
        Row((key, text, _EVIDENCE.get(kind, kind))) for (text, kind), key in keys.sources.items()
    ]
    explained = [Row((key, text)) for text, key in keys.reasons.items()]
    return [
        PrintedTable(
            "sources", "Sources of the expected values", ("Key", "Source", "Evidence"), "nln",
            cited, style="dense",
        ),
        PrintedTable(
            "reasons", "Reasons for the tolerances and known differences", ("Key", "Reason"), "nl",
            explained, style="dense",
        ),
    ]  # fmt: skip


def _all_cases(
    result: Validation, cases: pd.DataFrame, keys: Keys, passing_cases: bool
) -> Iterator[Block]:
    if not passing_cases:
        passed = cases["status"] == PASSED
        yield Text(
            f"Of these {len(cases):,} cases, {passed.sum():,} passed. The HTML and JSON forms of "
            "this report list them."
        )
        cases = cases[~passed]
    if len(cases):
        yield Text(
            "A shaded row names a data set and a call; the rows under it are quantities of that "
            "call's result. A number passes if observed minus expected is no larger in size than "
            "the tolerance, and a text if it is equal. Reason and Source are keys to their "
            "appendix. Values show up to ten significant digits; the JSON report has them in full."
        )
    for row in result.requirements.itertuples():
        own = cases[cases["requirement"] == row.requirement]
        yield case_table("cases", f"{row.requirement}: {row.text}", own, keys)


def case_table(name: str, caption: str, cases: pd.DataFrame, keys: Keys) -> PrintedTable:
    """Tabulate cases under the calls that gave them."""
    rows = []
    for call, group in itertools.groupby(cases.itertuples(), _call):
        rows += [Row([call], "group")] if call else []
        # A missing file or a call that raises stops a whole group for one cause: say it once.
        for detail, alike in itertools.groupby(group, lambda case: case.detail):
            rows += [_case(case, keys) for case in alike]
            rows += [Row([detail], "detail")] if detail else []
    return PrintedTable(name, caption, _CASE_HEADER, "nlvvrrrrr", rows, style="cases")


def _case(case: Any, keys: Keys) -> Row:
    cells = (
        str(case.case),
        case.quantity,
        figure(case.expected),
        figure(case.observed),
        figure(case.difference, 3),
        figure(case.tolerance, 6),
        keys.reasons[case.reason],
        keys.sources[case.source, case.evidence],
        case.status,
    )
    return Row(cells, "" if case.status == PASSED else "alert")
