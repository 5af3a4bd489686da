"""The power, the type I error and the margins around a planning result, as tables and figures.

A two-stage plan has both curves against the true CV, and the distribution of its total size.
"""

import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from replicatebe.planning.alpha import AdjustedAlpha, switching_cv, with_true_cv
from replicatebe.planning.margins import USUAL_FLOOR, margins
from replicatebe.planning.power import power_of
from replicatebe.planning.sample_size import SampleSize
from replicatebe.report import _drawing as draw
from replicatebe.report._planning_size import sizes_table
from replicatebe.rules.decisions import true_upper_limit
from replicatebe.rules.rule import regulation
from replicatebe.simulation.results import PassRate
from replicatebe.simulation.runner import on_the_limit
from replicatebe.simulation.scenario import MOST_SUBJECTS, with_cv_wr
from replicatebe.simulation.spec import SimulationSpec
from replicatebe.two_stage.simulation import Simulated, simulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Plan = PassRate | SampleSize | AdjustedAlpha
# The standard error of each point, which the eye cannot see and takes only some seconds in all.
PRECISIONS = {"power": 2e-3, "type1_error": 5e-4}
POINTS, POINTS_WITH_LOSSES = 25, 9
SIZES = 0.4, 2.0  # times the result's sample size
CVS, NARROW_CVS = (0.12, 0.60), (0.06, 0.30)
TWO_STAGE_CVS = (0.10, 0.15, 0.20, 0.25, 0.30, 0.40, 0.50)
HOW = ("se", "runs", "failed", "seed", "draw")  # of a point
CURVES = {"power": "Power", "type1_error": "Type I error"}


def on_limit(result: Plan) -> bool:
    """Whether the result's true ratio is the rule's limit, where no sample size gives power."""
    return isinstance(result, AdjustedAlpha) or (
        isinstance(result, PassRate) and result.quantity == "type I error"
    )


def plan_tables(result: Plan) -> dict[str, pd.DataFrame]:
    """Give the points of both curves, the margins, and sizes for other assumptions."""
    spec = dataclasses.replace(result.spec, keep="none", precision=PRECISIONS["power"])
    count = POINTS_WITH_LOSSES if spec.design.dropout or spec.design.missing else POINTS
    along = _ratios if on_limit(result) else _sizes
    certain = spec.without_uncertainty().to_precision(PRECISIONS["type1_error"])
    tables = {
        "power": [
            row for variant in _for_each_alpha(result, spec) for point in along(variant, count)
            for row in _rows(point)
        ],
        "type1_error": [
            row | {"endpoint": endpoint.name}
            for variant in _for_each_alpha(result, certain) for endpoint in variant.endpoints
            for point in _variabilities(variant.alone(endpoint), count) for row in _rows(point)
        ],
    }  # fmt: skip
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    if not on_limit(result) and len(table := _margins(spec)):
        frames["margins"] = table.reset_index()
    if isinstance(result, SampleSize):
        frames["sample_sizes"] = sizes_table(result).copy()
    return frames


def _for_each_alpha(result: Plan, spec: SimulationSpec) -> list[SimulationSpec]:
    if not (isinstance(result, AdjustedAlpha) and result.alpha < result.rule.alpha):
        return [spec]
    rule = dataclasses.replace(result.rule, alpha=result.alpha)
    return [spec, spec.alone(spec.endpoints[0]._replace(rule=rule))]


# The page, `tables` and `figures` all want the same points.
_point = functools.lru_cache(maxsize=512)(power_of)


@functools.lru_cache(maxsize=8)
def _margins(spec: SimulationSpec) -> pd.DataFrame:
    return margins(spec, USUAL_FLOOR)


def _rows(spec: SimulationSpec) -> list[dict[str, object]]:
    """Give a point's row. With several endpoints, that of all together and then each one's."""
    point = _point(spec)
    each = [("", spec.endpoints[0], point)]
    if point.endpoints and point.endpoint_errors:
        for endpoint in spec.endpoints:
            share, se = point.endpoints[endpoint.name], point.endpoint_errors[endpoint.name]
            alone = dataclasses.replace(point, probability=share, se=se)
            each.append((endpoint.name, endpoint, alone))
    return [
        {
            "endpoint": name,
            "alpha": endpoint.rule.alpha if name or not spec.is_joint else np.nan,
            "n": sum(spec.design.sizes),
            **{
                key: float(getattr(endpoint.scenario, key)) if name or not spec.is_joint else np.nan
                for key in ("ratio", "cv_wt", "cv_wr")
            },
            "probability": rate.probability,
            **dict(zip(("lower", "upper"), rate.ci(), strict=True)),
            **{key: getattr(rate, key) for key in HOW},
        }
        for name, endpoint, rate in each
    ]


def _sizes(spec: SimulationSpec, count: int) -> list[SimulationSpec]:
    planned = spec.design.sizes
    scaled = {
        tuple(max(2, round(n * factor)) for n in planned) for factor in np.linspace(*SIZES, count)
    }
    return [spec.sized(n) for n in sorted(scaled | {planned}, key=sum) if sum(n) <= MOST_SUBJECTS]


def _ratios(spec: SimulationSpec, count: int) -> list[SimulationSpec]:
    limit = true_upper_limit(spec.endpoints[0].rule, spec.design.cv_wr)
    return [
        spec.changed(functools.partial(dataclasses.replace, ratio=limit**step))
        for step in np.linspace(0, 1, count)
    ]


def _variabilities(spec: SimulationSpec, count: int) -> list[SimulationSpec]:
    rule = spec.endpoints[0].rule
    ends = NARROW_CVS if regulation(rule).procedure == "fda-nti" else CVS
    cvs = {*np.linspace(*ends, count).round(4).tolist(), switching_cv(rule), spec.design.cv_wr}
    return [with_true_cv(spec, cv) for cv in sorted(cvs)]


@functools.lru_cache(maxsize=4)  # the page, `tables` and `figures` all want the same points
def _simulated_curves(result: Simulated) -> dict[str, pd.DataFrame]:
    spec = dataclasses.replace(result.spec, keep="none")
    rows = {key: list[dict[str, object]]() for key in CURVES}
    for endpoint in spec.endpoints:
        ratio = endpoint.scenario.ratio if result.quantity == "power" else result.plan.ratio
        for cv in TWO_STAGE_CVS:
            truth = dataclasses.replace(with_cv_wr(endpoint.scenario, cv), ratio=ratio)
            alone = spec.alone(endpoint._replace(scenario=truth))
            for key, point in ("power", alone), ("type1_error", on_the_limit(alone)):
                outcome = simulated(result.plan, point.to_precision(PRECISIONS[key]))
                figures = ("probability", "continued", "mean_n", *HOW)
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
    return {"sizes": sizes} | {
        key: table.copy() for key, table in _simulated_curves(result).items()
    }


STYLES = ((draw.BLUE, "-"), (draw.ORANGE, "--"), (draw.GREY, "-."), (draw.INK, ":"))


def plan_figures(result: Plan) -> dict[str, "Figure"]:
    """Draw both curves."""
    tables, spec = plan_tables(result), result.spec
    name = "Assurance" if result.pilot else "Power"
    with draw.house_style():
        if on_limit(result):
            first = _curve(tables["power"], "ratio", "True ratio, Test / Reference (%)", name)
        else:
            first = _curve(tables["power"], "n", "Subjects dosed", name)
            first.axes[0].xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
            _mark(first, sum(spec.design.sizes), _result_probability(result))
        first.axes[0].set_ylim(0, 102)
        if isinstance(result, SampleSize):
            _reference_line(first, result.target, "Target")
        second = _curve(tables["type1_error"], "cv_wr", "True CVwR (%)", "Type I error")
        for alpha in {endpoint.rule.alpha for endpoint in spec.endpoints}:
            _reference_line(second, alpha, "Nominal alpha")
        if on_limit(result):
            _mark(second, 100 * spec.design.cv_wr, _result_probability(result))
        second.axes[0].set_ylim(0, 1.1 * second.axes[0].get_ylim()[1])
        for figure in first, second:
            draw.legend_below(figure)
    return {"power": first, "type1_error": second}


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
            figure = figures[key] = _curve(tables[key], "cv_wr", "True CVwR (%)", name)
            if key == "power":
                _reference_line(figure, result.plan.power, "Target")
            else:
                _reference_line(figure, result.plan.alpha, "Nominal alpha")
            figure.axes[0].set_ylim(0, 1.1 * figure.axes[0].get_ylim()[1])
            draw.legend_below(figure)
    return figures


def _result_probability(result: Plan) -> float:
    if isinstance(result, AdjustedAlpha):
        return result.type1_error
    return result.power if isinstance(result, SampleSize) else result.probability


def _curve(table: pd.DataFrame, along: str, x_label: str, y_label: str) -> "Figure":
    """Draw a line for each endpoint or alpha, in a band of its Monte Carlo error."""
    figure = draw.canvas(2.8)
    axes, is_joint = figure.subplots(), table["endpoint"].any()
    for place, (key, points) in enumerate(
        table.groupby("endpoint" if is_joint else "alpha", sort=False)
    ):
        name = f"{'At the adjusted' if place else 'At'} alpha {key}"
        if is_joint:
            # A label that starts with an underscore would be left out of the legend.
            name = f"Endpoint {draw.label(str(key))}" if key else "All endpoints"
        x = points[along] * (1 if along == "n" else 100)
        colour, line = STYLES[place % len(STYLES)]
        axes.fill_between(
            x, 100 * points["lower"], 100 * points["upper"], color=colour, alpha=0.15, lw=0
        )
        axes.plot(x, 100 * points["probability"], line, color=colour, label=name)
    axes.set(xlabel=x_label, ylabel=f"{y_label} (%)")
    axes.grid(color=draw.PALE, linewidth=0.6)
    return figure


def _mark(figure: "Figure", x: float, chance: float) -> None:
    """Mark the result itself."""
    figure.axes[0].plot(
        x, 100 * chance, "D", color=draw.INK, markerfacecolor="none", markersize=8,
        label="This result",
    )  # fmt: skip


def _reference_line(figure: "Figure", chance: float, name: str) -> None:
    """Draw a horizontal line at a probability."""
    figure.axes[0].axhline(100 * chance, color=draw.INK, linestyle=":", label=name)
