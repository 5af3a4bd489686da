"""The report of a power, a type I error, a sample size, an adjusted alpha or a two-stage plan."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from replicatebe import _format as show
from replicatebe._document import (
    NONE,
    Block,
    Bullets,
    Code,
    ColumnFormat,
    Document,
    Picture,
    PrintedTable,
    Row,
    Section,
    Text,
    printed,
)
from replicatebe.planning.alpha import AdjustedAlpha
from replicatebe.planning.margins import USUAL_FLOOR
from replicatebe.planning.sample_size import SampleSize
from replicatebe.report import _planning_curves, _provenance
from replicatebe.report._planning_curves import (
    CURVES,
    Plan,
    plan_figures,
    simulated_figures,
    simulated_tables,
)
from replicatebe.report._planning_size import printed_sizes, protocol_paragraph
from replicatebe.report._two_stage import plan_line
from replicatebe.rules.rule import regulation
from replicatebe.simulation.assumption_tables import assumption_tables
from replicatebe.two_stage import protocol
from replicatebe.two_stage.protocol import plan_table
from replicatebe.two_stage.simulation import Simulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FUNCTIONS = {"pass rate": "simulate", "type I error": "type1_error"}
_INPUTS = {
    "cv": "CVwR, with CVwT in proportion",
    "ratio": "True ratio",
    "n": "Subjects",
    "dropout": "Dropout before each later period",
    "missing": "Values missing",
}


def planning_page(result: Plan) -> Document:
    """Lay out the report of a planning result."""
    (finding, *rest), spec = result.conclusions(), result.spec
    tables = _planning_curves.plan_tables(result)
    opening: list[Block] = [Bullets(result.notes, "Notes"), *assumption_tables(spec)]
    names = CURVES | ({"power": "Assurance"} if result.pilot else {})
    sections = [
        Section(names[key], list(_curve(result, key, names[key], tables[key], figure)))
        for key, figure in plan_figures(result).items()
    ]
    if "margins" in tables:
        sections.insert(0, Section("Room for error", [_margins(result, tables["margins"])]))
    if isinstance(result, SampleSize):
        sections[:0] = [
            Section("For the protocol", [protocol_paragraph(result)]),
            Section("Sizes for other assumptions", list(printed_sizes(result))),
        ]
    titles = dict.fromkeys(regulation(endpoint.rule).title for endpoint in spec.endpoints)
    return Document(
        title="Planning report",
        subtitle=" · ".join([spec.design.design, *titles]),
        finding=finding.removesuffix("."),
        explanation=" ".join(f"{text.removesuffix('.')}." for text in rest)
        or "Calculated from a formula, without simulation.",
        tone="plain",
        opening=opening,
        sections=[*sections, _provenance_section(result)],
    )


def simulated_page(result: Simulated) -> Document:
    """Lay out the report of a simulated two-stage plan."""
    finding, *rest = result.conclusions()
    tables, figures = simulated_tables(result), simulated_figures(result)
    sizes = Picture("sizes", "The share of the studies that stay within a size.", figures["sizes"])
    curves = [
        Section(name, list(_two_stage_curve(result, key, tables[key], figures[key])))
        for key, name in CURVES.items()
    ]
    return Document(
        title="Two-stage planning report",
        subtitle=f"{result.spec.design.design} · {protocol.TITLES[result.plan.method]}",
        finding=finding,
        explanation=" ".join(rest),
        tone="plain",
        opening=[
            Bullets(result.warnings, "Warnings"),
            Bullets(result.notes, "Notes"),
            plan_table(result.plan),
            Text("The subjects below are those of stage 1."),
            *assumption_tables(result.spec),
        ],
        sections=[Section("Total size", [sizes]), *curves, _provenance_section(result)],
    )


def _source(what: str, curve: str, seed: int) -> str:
    error = 100 * _planning_curves.PRECISIONS[curve]
    return (
        f"{what} is integrated to a standard error of at most {error:g} points, with seed {seed}."
    )


def _margins(result: Plan, table: pd.DataFrame) -> PrintedTable:
    def cell(name: str, value: float) -> str:
        return (
            NONE if math.isnan(value) else f"{value:.0f}" if name == "n" else show.percent(value, 1)
        )

    rows = [
        Row([f"{endpoint}: " * bool(endpoint) + _INPUTS[name], *(cell(name, v) for v in values)])
        for name, endpoint, *values in table.itertuples(index=False)
    ]
    note = (
        "One input moves at a time. A dash means that there is no limit on that side. "
        + _source("A power that is not exact", "power", result.spec.seed)
        + " This is the plain power, without the pilot's uncertainty." * bool(result.pilot)
    )
    caption = f"How far each assumption may be off before power falls to {USUAL_FLOOR:.0%}"
    header = "Input", "Assumed", "Lowest", "Highest"
    return PrintedTable("margins", caption, header, "lrrr", rows, note)


def _curve(
    result: Plan, key: str, name: str, table: pd.DataFrame, figure: "Figure"
) -> Iterator[Block]:
    along = "the true ratio" if _planning_curves.on_limit(result) else "the sample size"
    caption = f"{name} against {along}, with all else as assumed."
    if key == "type1_error":
        caption = (
            "Type I error against the true CVwR, with CVwT in the assumed proportion to it and the "
            "true ratio on the upper limit that the rule gives there."
        )
    source, failed = "The points are exact.", table["failed"].sum()
    if table["runs"].any():
        source = _source("A point that is not exact", key, result.spec.seed)
    yield Picture(key, f"{caption} {source}", figure)
    if failed:
        source += (
            f" In all, {failed:,} simulated studies could not be analysed and count as not passing."
        )
    table = _with_intervals(table)
    first: ColumnFormat = ("endpoint", "Endpoint", None)
    if not result.spec.is_joint:
        first = ("alpha", "Alpha", show.number)
    percents = {"ratio": "True ratio", "cv_wt": "CVwT", "cv_wr": "CVwR", "probability": name}
    columns: list[ColumnFormat] = [
        first,
        ("n", "Subjects", str),
        *((column, heading, show.percent) for column, heading in percents.items()),
        ("interval", "95% CI", str),
    ]
    if result.spec.is_joint and key == "power":  # one row for each size
        each = dict(list(table.groupby("endpoint", sort=False)))
        table, columns = each.pop(""), [columns[1], *columns[-2:]]
        for place, (endpoint, points) in enumerate(each.items()):
            table[f"alone_{place}"] = points["probability"].to_numpy()
            columns.append((f"alone_{place}", f"{endpoint} alone", show.percent))
    yield printed(key, f"{name} at each point", table, columns, source, "dense")


def _two_stage_curve(
    result: Simulated, key: str, table: pd.DataFrame, figure: "Figure"
) -> Iterator[Block]:
    is_joint = result.spec.is_joint
    source = _source("Each point", key, result.spec.seed)
    caption = f"{CURVES[key]} against the true CVwR, with CVwT in the assumed proportion to it"
    yield Picture(key, f"{caption}{', for each endpoint on its own' * is_joint}. {source}", figure)
    percents = {"ratio": "True ratio", "cv_wr": "CVwR", "probability": CURVES[key]}
    columns: list[ColumnFormat] = [
        *[("endpoint", "Endpoint", None)] * is_joint,
        *((column, heading, show.percent) for column, heading in percents.items()),
        ("interval", "95% CI", str),
        ("continued", "Go on", show.percent),
        ("mean_n", "Mean total", "{:.1f}".format),
        ("failed", "Not analysed", str),
    ]
    yield printed(
        key, f"{CURVES[key]} at each point", _with_intervals(table), columns, source, "dense"
    )


def _with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    intervals = [show.span((r.lower, r.upper)) if r.runs else "exact" for r in table.itertuples()]
    return table.assign(interval=intervals)


def _provenance_section(result: Plan | Simulated) -> Section:
    given = result.spec.given
    lines = [
        _provenance.assigned(key, given[key]) for key in ("scenario", "pilot") if given.get(key)
    ]
    arguments = ["scenario", _provenance.literal(result.rule)] + ["pilot=pilot"] * bool(
        result.pilot
    )
    how = ("precision",) if result.precision else ("runs", "draw")
    settings = {name: getattr(result, name) or None for name in (*how, "uncertain")}
    settings |= {"seed": result.seed}
    if isinstance(result, Simulated):
        function, arguments, lines = "plan.simulate", ["scenario"], [plan_line(result.plan), *lines]
    elif isinstance(result, SampleSize):
        function, settings = "rbe.sample_size", {"power": result.target} | settings
    elif isinstance(result, AdjustedAlpha):
        function = "rbe.adjusted_alpha"
    else:
        function = f"rbe.{_FUNCTIONS.get(result.quantity, 'power')}"
    settings["correlation"] = given.get("correlation")
    lines.append(_provenance.call(f"result = {function}", arguments, settings))
    code = Code(_provenance.IMPORT + "\n".join(lines))
    blocks: list[Block] = [_provenance.software({}), Text("This gives the result again:"), code]
    return Section("Provenance", blocks)
