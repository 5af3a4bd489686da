"""The report of a power, a type I error, a sample size or an adjusted alpha."""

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
    facts,
    printed,
)
from replicatebe.models.choice import TITLES
from replicatebe.planning.alpha import AdjustedAlpha
from replicatebe.planning.sample_size import USUAL_FLOOR, SampleSize
from replicatebe.report import _planning_curves, _provenance
from replicatebe.report._planning_curves import Plan, plan_figures
from replicatebe.rules.rule import regulation, unscaled_limits
from replicatebe.simulation.results import origin
from replicatebe.simulation.scenario import Scenario
from replicatebe.simulation.spec import SimulatedEndpoint, SimulationSpec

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
    opening: list[Block] = [Bullets(result.notes, "Notes"), *assumptions(spec)]
    if not tables:
        opening += [
            Text(f"No curves are drawn for more than {_planning_curves.LARGEST_STUDY:,} subjects.")
        ]
    names = {"power": "Assurance" if result.pilot else "Power", "type1_error": "Type I error"}
    sections = [
        Section(names[key], list(_curve(result, key, names[key], tables[key], figure)))
        for key, figure in plan_figures(result).items()
    ]
    if "margins" in tables:
        sections.insert(0, Section("Room for error", [_margins(result, tables["margins"])]))
    repeat: list[Block] = [Text("This gives the result again:"), _call(result)]
    titles = dict.fromkeys(regulation(endpoint.rule).title for endpoint in spec.endpoints)
    return Document(
        title="Planning report",
        subtitle=" · ".join([spec.design.design, *titles]),
        finding=finding.removesuffix("."),
        explanation=" ".join(f"{text.removesuffix('.')}." for text in rest)
        or "Calculated from a formula, without simulation.",
        tone="plain",
        opening=opening,
        sections=[*sections, Section("Provenance", [_provenance.software({}), *repeat])],
    )


def assumptions(spec: SimulationSpec) -> Iterator[PrintedTable]:
    """Tabulate what a simulation assumed."""
    if not spec.is_joint:
        yield facts(
            "assumptions",
            "Assumptions",
            _endpoint_facts(spec.endpoints[0]) | _shared_facts(spec.design),
        )
        return
    pairs = {"Correlations": "; ".join(spec.correlations())} if len(spec.endpoints) > 1 else {}
    yield facts("assumptions", "Assumptions for the study", _shared_facts(spec.design) | pairs)
    for place, endpoint in enumerate(spec.endpoints, 1):
        yield facts(
            f"assumptions_{place}", f"Assumptions for {endpoint.name}", _endpoint_facts(endpoint)
        )


def _endpoint_facts(endpoint: SimulatedEndpoint) -> dict[str, str]:
    rule, guideline, method = endpoint.rule, regulation(endpoint.rule), endpoint.method
    model = f"{TITLES[method.model]}, {method.df_name} df"
    return {
        "Rule": f"{rule}, at a one-sided alpha of {rule.alpha:g}",
        "Limits": show.span(unscaled_limits(rule), guideline.decimals)
        + " before any scaling" * guideline.scales,
        "Interval": f"By {model}"
        + (", when not scaled" if guideline.procedure == "fda-hvd" else ""),
        **_truth_facts(endpoint.scenario),
        **({"Pilot": endpoint.uncertainty.source} if endpoint.uncertainty else {}),
    }


def _truth_facts(s: Scenario) -> dict[str, str]:
    entries = {
        "True ratio T/R": show.percent(s.ratio),
        "Within-subject CV": f"Test {show.percent(s.cv_wt)}, Reference {show.percent(s.cv_wr)}",
        "Between-subject CV": f"Test {show.percent(s.cv_bt)}, Reference {show.percent(s.cv_br)}, "
        f"correlation {s.rho:g}",
    }
    if s.period_effects:
        entries["Period effects on the logs"] = ", ".join(map(show.number, s.period_effects))
    return entries


def _shared_facts(s: Scenario) -> dict[str, str]:
    each = ", ".join(f"{n} {name}" for n, name in zip(s.sizes, s.sequences, strict=True))
    return {
        "Subjects dosed": f"{sum(s.sizes)} ({each})",
        _INPUTS["dropout"]: show.percent(s.dropout),
        "Single values missing": show.percent(s.missing),
    }


def _margins(result: Plan, table: pd.DataFrame) -> PrintedTable:
    def cell(name: str, value: float) -> str:
        return (
            NONE if math.isnan(value) else f"{value:.0f}" if name == "n" else show.percent(value, 1)
        )

    rows = [
        Row([f"{endpoint}: " * bool(endpoint) + _INPUTS[name], *(cell(name, v) for v in values)])
        for name, endpoint, *values in table.itertuples(index=False)
    ]
    spec = _planning_curves.spec_for_curves(result)
    note = (
        "One input moves at a time. A dash means that there is no limit on that side. What is not "
        f"exact is {origin(spec.runs, spec.seed, spec.draw)}"
        + f"; with losses, from {_planning_curves.runs_with_losses(spec):,}"
        * (spec.draw != "subjects")
        + ". This is the plain power, without the pilot's uncertainty" * bool(result.pilot)
    )
    caption = f"How far each assumption may be off before power falls to {USUAL_FLOOR:.0%}"
    header = "Input", "Assumed", "Lowest", "Highest"
    return PrintedTable("margins", caption, header, "lrrr", rows, f"{note}.")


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
    simulated, failed = table[table["runs"] > 0], table["failed"].sum()
    source = "The points are exact."
    if len(simulated):
        runs, seed, draw = simulated.iloc[0][["runs", "seed", "draw"]]
        source = (
            f"Each simulated point is {origin(runs, int(seed), draw)}, and has the 95% interval of "
            "its Monte Carlo error."
        )
    yield Picture(key, f"{caption} {source}", figure)
    if failed:
        source += f" In all, {failed:,} could not be analysed and count as not passing."
    intervals = [show.span((r.lower, r.upper)) if r.runs else "exact" for r in table.itertuples()]
    table = table.assign(interval=intervals)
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


def _call(result: Plan) -> Code:
    settings = {name: getattr(result, name) or None for name in ("runs", "draw", "uncertain")}
    settings |= {"seed": result.seed}
    if isinstance(result, SampleSize):
        name, settings = "sample_size", {"power": result.target} | settings
    elif isinstance(result, AdjustedAlpha):
        name = "adjusted_alpha"
    else:
        name = _FUNCTIONS.get(result.quantity, "power")
    given = result.spec.given
    lines = [
        _provenance.assigned(key, given[key]) for key in ("scenario", "pilot") if given.get(key)
    ]
    arguments = [
        "scenario",
        _provenance.literal(result.rule),
        *["pilot=pilot"] * bool(result.pilot),
    ]
    settings["correlation"] = given.get("correlation")
    last = _provenance.call(f"result = rbe.{name}", arguments, settings)
    return Code(_provenance.IMPORT + "\n".join([*lines, last]))
