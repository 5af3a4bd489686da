"""The validation report. Its first pages are enough to sign, and the rest are appendices."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe._document import (
    NONE,
    Block,
    Bullets,
    Document,
    Picture,
    PrintedTable,
    Row,
    Section,
    Text,
    facts,
    signatures,
)
from replicatebe.report import _drawing as draw
from replicatebe.validation.harness import (
    FAILED,
    KINDS,
    PASSED,
    SCOPES,
    Validation,
    share_of_tolerance,
)
from replicatebe.validation.installation import NUMERICAL

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    environment, keys = result.environment, Keys.of(result.cases)
    failed = result.cases[result.cases["status"] == FAILED]
    more = f", the first {MOST_IN_FRONT} of {len(failed)}" if len(failed) > MOST_IN_FRONT else ""
    caption = (
        "Each case's difference from its expected value, as a share of its tolerance. A case "
        "passes to the left of the line. Cases that must be equal are not drawn."
    )
    agreement = Picture("agreement", caption, validation_figures(result)["agreement"])
    version, host, time = (environment[key] for key in ("replicatebe", "host", "time"))
    return Document(
        title="Validation report",
        subtitle=f"replicatebe {version} · {host} · {time}",
        finding=result.verdict + " (bundled cases only)" * (result.scope == "bundled"),
        explanation=f"{_meaning(result)}\nScope. {SCOPES[result.scope]}",
        tone={"PASSED": "good", "FAILED": "bad", "INCOMPLETE": "open"}[result.verdict],
        opening=[
            Bullets(result.remedies, "What to do"),
            _counts(result),
            case_table("failed", f"Failed cases{more}", failed.head(MOST_IN_FRONT), keys),
            _environment(environment),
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


def _environment(environment: dict[str, str]) -> PrintedTable:
    entries = {
        "Software": f"replicatebe {environment['replicatebe']} on {environment['python']}",
        "Libraries": ", ".join(f"{name} {environment[name]}" for name in NUMERICAL),
        "Platform": f"{environment['platform']}, {environment['machine']}",
        "Installed in": f"{environment['location']} on {environment['host']}",
        "Run at": environment["time"],
    }
    return facts("environment", "What ran, where and when", entries)


def _requirements(result: Validation) -> PrintedTable:
    titles, rows = dict(result.topics[["topic", "title"]].to_numpy().tolist()), []
    for topic, requirements in result.requirements.groupby("topic", sort=False):
        rows.append(Row([titles.get(topic, "Known differences")], "group"))
        for row in requirements.itertuples():
            evidence = result.cases["evidence"][result.cases["requirement"] == row.requirement]
            sources = dict.fromkeys(_SOURCES[kind] for kind in evidence.value_counts().index)
            differences = (
                _printed_value(abs(row.largest_difference), 2),
                _printed_value(row.its_tolerance, 2),
            )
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
    # The run is named again, since this page may be filed separately.
    version, host, time = (result.environment[key] for key in ("replicatebe", "host", "time"))
    return [
        Text(
            f"The run of replicatebe {version} on {host} at {time} "
            f"ended {result.verdict}, in the {result.scope} scope. Whether that makes the "
            "installation fit for your use is for those who sign to decide."
        ),
        signatures("Run by", "Reviewed by", "Approved by"),
    ]


LEAST, MOST = 1e-6, 100  # shares beyond these are drawn at the edge
_MARKS: dict[str, dict[str, Any]] = {
    "outside": {"marker": "o", "color": draw.BLUE, "label": "Outside evidence"},
    "own": {"marker": "x", "color": draw.ORANGE, "label": "Our own checks"},
}


def validation_figures(result: Validation) -> dict[str, "Figure"]:
    """Draw each case's share of its tolerance, in a row for its topic."""
    shares = share_of_tolerance(result.cases).clip(LEAST, MOST)
    cases = result.cases.loc[shares.index]
    topics = result.topics[result.topics["topic"].isin(cases["topic"])]
    row = (
        cases["topic"]
        .map({topic: position for position, topic in enumerate(topics["topic"])})
        .astype(float)
    )
    spread = np.random.default_rng(0).uniform(0.04, 0.36, len(cases))
    with draw.house_style():
        figure = draw.canvas(1.0 + 0.26 * max(len(topics), 1))
        axes = figure.subplots()
        for side, (kind, marks) in zip((-1, 1), _MARKS.items(), strict=True):
            of_kind = cases["kind"] == kind
            axes.plot(
                shares[of_kind], (row + side * spread)[of_kind], linestyle="", markersize=1.8,
                markeredgewidth=0.4, alpha=0.6, rasterized=True, **marks,
            )  # fmt: skip
        axes.axvline(1, color=draw.INK, label="The tolerance")
        axes.set(
            xscale="log", xlabel="Difference / tolerance", xlim=(LEAST / 2, 3 * max([1, *shares]))
        )
        powers = [10.0**power for power in range(-6, 3) if 10.0**power < axes.get_xlim()[1]]
        axes.set_xticks(
            powers, [f"≤ {LEAST:.6f}", *(f"{p:.5f}".rstrip("0").rstrip(".") for p in powers[1:])]
        )
        axes.minorticks_off()
        axes.set_yticks(range(len(topics)), topics["title"])
        axes.set_ylim(max(len(topics), 1) - 0.5, -0.5)
        draw.legend_below(figure)
    return {"agreement": figure}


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
    for origin, files in table.groupby("origin", sort=False):
        rows.append(Row(["Shipped with the package" if origin == "bundled" else origin], "group"))
        rows += [
            Row(
                (row.file, row.sha256 or NONE, row.status),
                "alert" if row.status in ("missing", "altered") else "",
            )
            for row in files.itertuples()
        ]
    note = "A verified file has the hash that the package records for the published file."
    header = ("File", "SHA-256 as found", "Status")
    note *= bool((table["status"] == "verified").any())
    return PrintedTable("datasets", "Data files, by origin", header, "lcn", rows, note, "dense")


def _printed_value(value: Any, digits: int = 10) -> str:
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
    for reason, cases in result.differences.groupby("reason", sort=False):
        rows.append(Row([reason], "group"))
        for case in cases.itertuples():
            figures = _printed_value(case.published), _printed_value(case.observed, 7)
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
        covering = cases[cases["requirement"] == row.requirement]
        yield case_table("cases", f"{row.requirement}: {row.text}", covering, keys)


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
        _printed_value(case.expected),
        _printed_value(case.observed),
        _printed_value(case.difference, 3),
        _printed_value(case.tolerance, 6),
        keys.reasons[case.reason],
        keys.sources[case.source, case.evidence],
        case.status,
    )
    return Row(cells, "" if case.status == PASSED else "alert")
