"""The report of a simulated plan: its result, and how that depends on the true CV."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._document import (
    Block,
    Bullets,
    Code,
    ColumnFormat,
    Document,
    Picture,
    Section,
    Text,
    printed,
)
from replicatebe.report import _drawing as draw
from replicatebe.report import _provenance
from replicatebe.report._planning import assumptions
from replicatebe.report._planning_curves import curve, reference_line
from replicatebe.report._two_stage import plan_line, plan_table
from replicatebe.simulation.results import origin
from replicatebe.simulation.runner import has_closed_form, on_the_limit
from replicatebe.simulation.scenario import with_cv_wr
from replicatebe.two_stage.protocol import TITLES
from replicatebe.two_stage.simulation import Simulated, simulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CVS = (0.10, 0.15, 0.20, 0.25, 0.30, 0.40, 0.50)
# Runs for each point, so that a report takes only some seconds.
QUICK_RUNS, FITTED_RUNS, RUNS_WITH_LOSSES = 100_000, 20_000, 4_000
CURVES = {"power": "Power", "type1_error": "Type I error"}


@functools.lru_cache(maxsize=4)  # the page, `tables` and `figures` all want the same points
def _curves(result: Simulated) -> dict[str, pd.DataFrame]:
    spec, rows = result.spec, {key: list[dict[str, object]]() for key in CURVES}
    most = RUNS_WITH_LOSSES if spec.draw == "subjects" else FITTED_RUNS
    spec = dataclasses.replace(
        spec, runs=min(QUICK_RUNS if has_closed_form(spec) else most, spec.runs), keep="none"
    )
    for endpoint in spec.endpoints:
        ratio = endpoint.scenario.ratio if result.quantity == "power" else result.plan.ratio
        for cv in CVS:
            truth = dataclasses.replace(with_cv_wr(endpoint.scenario, cv), ratio=ratio)
            alone = spec.alone(endpoint._replace(scenario=truth))
            for key, point in ("power", alone), ("type1_error", on_the_limit(alone)):
                outcome = simulated(result.plan, point)
                figures = ("probability", "continued", "mean_n", "runs", "failed", "seed", "draw")
                rows[key].append(
                    {"endpoint": endpoint.name, "alpha": endpoint.rule.alpha, "cv_wr": cv}
                    | {"ratio": float(point.design.ratio)}
                    | dict(zip(("lower", "upper"), outcome.ci(), strict=True))
                    | {name: getattr(outcome, name) for name in figures}
                )
    return {key: pd.DataFrame(points) for key, points in rows.items()}


def simulated_tables(result: Simulated) -> dict[str, pd.DataFrame]:
    """Give the share of each total size, and the points of both curves."""
    totals = np.flatnonzero(result.n_counts)
    sizes = pd.DataFrame({"n": totals, "share": result.n_counts[totals] / result.runs})
    return {"sizes": sizes} | {key: table.copy() for key, table in _curves(result).items()}


def simulated_figures(result: Simulated) -> dict[str, "Figure"]:
    """Draw the distribution of the total size, and both curves."""
    tables = simulated_tables(result)
    with draw.house_style():
        figures = {"sizes": draw.canvas(2.4)}
        axes, sizes = figures["sizes"].subplots(), tables["sizes"]
        within = 100 * sizes["share"].cumsum()
        axes.step([sizes["n"][0], *sizes["n"]], [0, *within], where="post", color=draw.BLUE)
        axes.set(xlabel="Subjects dosed in all", ylabel="Studies within that (%)", ylim=(0, 102))
        axes.set_xlim(0, 1.1 * result.n_quantile(0.995))
        axes.grid(color=draw.PALE, linewidth=0.6)
        for key, name in CURVES.items():
            figure = figures[key] = curve(tables[key], "cv_wr", "True CVwR (%)", name)
            if key == "power":
                reference_line(figure, result.plan.power, "Target")
            else:
                reference_line(figure, result.plan.alpha, "Nominal alpha")
            figure.axes[0].set_ylim(0, 1.1 * figure.axes[0].get_ylim()[1])
            draw.legend_below(figure)
    return figures


def simulated_page(result: Simulated) -> Document:
    """Lay out the report."""
    (finding, *rest), figures = result.conclusions(), simulated_figures(result)
    sizes = Picture("sizes", "The share of the studies that stay within a size.", figures["sizes"])
    repeat: list[Block] = [Text("This gives the result again:"), _call(result)]
    return Document(
        title="Two-stage planning report",
        subtitle=f"{result.spec.design.design} · {TITLES[result.plan.method]}",
        finding=finding,
        explanation=" ".join(rest),
        tone="plain",
        opening=[
            Bullets(result.warnings, "Warnings"),
            Bullets(result.notes, "Notes"),
            plan_table(result.plan),
            Text("The subjects below are those of stage 1."),
            *assumptions(result.spec),
        ],
        sections=[
            Section("Total size", [sizes]),
            *(Section(CURVES[key], list(_curve(result, key, figures[key]))) for key in CURVES),
            Section("Provenance", [_provenance.software({}), *repeat]),
        ],
    )


def _curve(result: Simulated, key: str, figure: "Figure") -> Iterator[Block]:
    table, is_joint = _curves(result)[key], result.spec.is_joint
    runs, seed, draw = table.iloc[0][["runs", "seed", "draw"]]
    source = f"Each point is {origin(runs, seed, draw)}, with the 95% interval of its error."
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
    table = table.assign(interval=[show.span((row.lower, row.upper)) for row in table.itertuples()])
    yield printed(key, f"{CURVES[key]} at each point", table, columns, source, "dense")


def _call(result: Simulated) -> Code:
    given = result.spec.given
    settings = {name: getattr(result, name) for name in ("runs", "seed", "draw")}
    settings["correlation"] = given.get("correlation")
    lines = [
        plan_line(result.plan),
        _provenance.assigned("scenario", given["scenario"]),
        _provenance.call("result = plan.simulate", ["scenario"], settings),
    ]
    return Code(_provenance.IMPORT + "\n".join(lines))
