"""The design, the subjects and their values. What endpoints share is said once."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from replicatebe import _format as show
from replicatebe.models import describe
from replicatebe.report._document import (
    NONE,
    Block,
    Bullets,
    ColumnFormat,
    PrintedTable,
    Row,
    Text,
    capitalised,
    printed,
)
from replicatebe.report._study.endpoints import EndpointView
from replicatebe.report._study.tables import Tables
from replicatebe.rules.printing import said_once
from replicatebe.rules.selection import ESTIMATES

StudyTables = dict[EndpointView, Tables]


def design_blocks(study: StudyTables) -> Iterator[Block]:
    """Account for the subjects and values, and say how the table was read."""
    yield from map(Text, said_once({e.name: [_design_sentence(e)] for e in study}))
    yield from _tabulated_once(study, _sequences)
    yield from map(Text, said_once({e.name: _entered_sentences(e) for e in study}))
    yield from _tabulated_once(study, _left_out)
    yield Text("How the table was read:")
    yield Bullets(said_once({e.name: _reading_sentences(e) for e in study}))


def listings(study: StudyTables) -> Iterator[Block]:
    """List the values that entered no analysis, and then all those that did."""
    yield from _tabulated_once(study, _exclusions)
    yield from (_individual(endpoint, tables) for endpoint, tables in study.items())


def _tabulated_once(
    study: StudyTables, make: Callable[[EndpointView, Tables], PrintedTable]
) -> Iterator[PrintedTable]:
    made = {endpoint.name: make(endpoint, tables) for endpoint, tables in study.items()}
    for name, table in made.items():
        owners = [other for other in made if made[other] == table]
        if name == owners[0]:
            whose = "" if len(owners) == len(made) else f"{', '.join(owners)}: "
            yield replace(
                table, caption=whose + table.caption if whose else capitalised(table.caption)
            )


def _design_sentence(endpoint: EndpointView) -> str:
    return f"{describe.design_line(endpoint.study.design)}."


def _entered_sentences(endpoint: EndpointView) -> list[str]:
    if endpoint.verdict is None:
        return []
    table = endpoint.verdict.subjects
    counts = (f"{table[c].sum()} entered {words}" for c, words in ESTIMATES.items() if c in table)
    return [f"Of {len(table)} subjects, {', '.join(counts)}."]


def _reading_sentences(endpoint: EndpointView) -> list[str]:
    reading, concentrations = endpoint.study.reading, endpoint.study.concentrations
    in_their_section = concentrations.notes if concentrations else ()
    sentences = [s for s in describe.reading_sentences(reading) if s not in in_their_section]
    return sentences + ["No row was left out."] * (not reading.excluded)


def _sequences(endpoint: EndpointView, tables: Tables) -> PrintedTable:
    return printed(
        "design",
        "subjects with at least one value, and their values",
        tables["design"],
        [
            ("sequence", "Arm" if endpoint.study.design.kind == "parallel" else "Sequence", None),
            ("subjects", "Subjects", str),
            ("complete", "Complete subjects", str),
            ("test_values", "Test values", str),
            ("reference_values", "Reference values", str),
            ("missing", "Missing values", str),
        ],
    )


def _left_out(endpoint: EndpointView, tables: Tables) -> PrintedTable:
    rows = []
    if (table := tables.get("subjects")) is not None:
        reasons = table[table["reason"] != ""].groupby("reason", sort=False)["subject"]
        rows = [Row((reason, str(len(ids)), ", ".join(ids))) for reason, ids in reasons]
    header = ("Left out of (reason)", "Number", "Subjects")
    return PrintedTable("subjects", "subjects left out of an estimate", header, "lrl", rows)


def _exclusions(endpoint: EndpointView, tables: Tables) -> PrintedTable:
    keys = ("row", "subject", "period", "treatment", "value", "reason")
    columns: list[ColumnFormat] = [(key, key.title(), None) for key in keys]
    caption = "rows of the input that entered no analysis"
    return replace(printed("exclusions", caption, tables["exclusions"], columns), style="dense")


def _individual(endpoint: EndpointView, tables: Tables) -> PrintedTable:
    study, design = endpoint.study, endpoint.study.design
    values = study.values if study.reading.logged else np.exp(study.values)
    sequences, parallel = list(design.sequences), design.kind == "parallel"
    ratios = [] if parallel else tables["subject_ratios"]["ratio"].tolist()
    rows = []
    for index, subject in enumerate(study.subjects):
        cells = [subject, sequences[study.sequence[index]]]
        cells += [design.groups[study.group[index]]] if design.groups else []
        for value, test in zip(values[index], study.test[index], strict=True):
            letter = "" if parallel else " T" if test else " R"
            cells.append(NONE if np.isnan(value) else show.number(value, 8) + letter)
        if not parallel:
            cells.append(NONE if np.isnan(ratios[index]) else show.percent(ratios[index]))
        rows.append(Row([*cells, "yes" if subject in endpoint.analysed else "no"]))
    labels = ["Subject", "Treatment" if parallel else "Sequence", *["Group"] * bool(design.groups)]
    figures = ["Value"] if parallel else [*(f"Period {p}" for p in design.periods), "Ratio T/R"]
    return PrintedTable(
        "values",
        f"{endpoint.name}: individual values" + ", as natural logarithms" * study.reading.logged,
        [*labels, *figures, "Analysed"],
        "l" * len(labels) + "r" * (len(figures) + 1),
        rows,
        f"T is Test and R is Reference; {NONE} marks a value that is missing or was left out. "
        "Up to eight significant digits are shown."
        + " A subject's ratio is that of the geometric means."
        * (not parallel),
        "dense",
    )
