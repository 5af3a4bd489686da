"""The power, the type I error and the margins around a planning result, as tables and figures.

A two-stage plan has both curves against the true CV, and the distribution of its total size.
"""

import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from replicatebe.planning.alpha import AdjustedAlpha, switching_cv, with_true_cv
from replicatebe.planning.power import power_of
from replicatebe.planning.sample_size import USUAL_FLOOR, SampleSize, margins
from replicatebe.report import _drawing as draw
from replicatebe.rules.decisions import true_upper_limit
from replicatebe.rules.rule import regulation
from replicatebe.simulation.results import PassRate
from replicatebe.simulation.runner import has_closed_form, on_the_limit
from replicatebe.simulation.scenario import with_cv_wr
from replicatebe.simulation.spec import SimulationSpec
from replicatebe.two_stage.simulation import Simulated, simulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Plan = PassRate | SampleSize | AdjustedAlpha
# Runs for each point, so that a report takes only some seconds. The type I error gets more.
QUICK_RUNS, FITTED_RUNS, RUNS_WITH_LOSSES, FOR_THE_ERROR = 100_000, 10_000, 5_000, 2
# Where subjects are drawn, the runs shrink for larger studies, until too few would be left.
FULL_RUNS_UP_TO, LARGEST_STUDY = 50, 2_000
POINTS, POINTS_WITH_LOSSES = 25, 9
SIZES = 0.4, 2.0  # times the result's sample size
CVS, NARROW_CVS = (0.12, 0.60), (0.06, 0.30)
TWO_STAGE_CVS = (0.10, 0.15, 0.20, 0.25, 0.30, 0.40, 0.50)
TWO_STAGE_FITTED_RUNS, TWO_STAGE_RUNS_WITH_LOSSES = 20_000, 4_000
CURVES = {"power": "Power", "type1_error": "Type I error"}


def on_limit(result: Plan) -> bool:
    """Whether the result's true ratio is the rule's limit, where no sample size gives power."""
    return isinstance(result, AdjustedAlpha) or (
        isinstance(result, PassRate) and result.quantity == "type I error"
    )


def spec_for_curves(result: Plan, factor: int = 1) -> SimulationSpec:
    """Give the result's spec with the runs that one point gets."""
    spec = result.spec.fastest()
    most = QUICK_RUNS if has_closed_form(spec) else FITTED_RUNS
    if spec.draw == "subjects":
        most = runs_with_losses(spec)
    return dataclasses.replace(spec, runs=min(most * factor, spec.runs))


def runs_with_losses(spec: SimulationSpec) -> int:
    """Give the most runs for a point where subjects must be drawn."""
    share = min(1, FULL_RUNS_UP_TO / sum(spec.design.sizes))
    return min(max(int(round(RUNS_WITH_LOSSES * share, -2)), 100), spec.runs)


def plan_tables(result: Plan) -> dict[str, pd.DataFrame]:
    """Give the points of both curves, and the margins; none for a very large study with losses."""
    spec = spec_for_curves(result)
    if spec.draw == "subjects" and sum(spec.design.sizes) > LARGEST_STUDY:
        return {}
    count = POINTS if spec.draw == "statistics" else POINTS_WITH_LOSSES
    along = _ratios if on_limit(result) else _sizes
    certain = spec_for_curves(result, FOR_THE_ERROR).without_uncertainty()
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
    return margins(spec, USUAL_FLOOR, runs_with_losses=runs_with_losses(spec))


def _rows(spec: SimulationSpec) -> list[dict[str, object]]:
    """Give a point's row. With several endpoints, that of all together and then each one's."""
    point = _point(spec)
    each = [("", spec.endpoints[0], point)]
    for endpoint in spec.endpoints if point.endpoints else ():
        share = (point.endpoints or {})[endpoint.name]
        alone = dataclasses.replace(point, probability=share, passes=round(share * point.runs))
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
            **{key: getattr(rate, key) for key in ("runs", "failed", "seed", "draw")},
        }
        for name, endpoint, rate in each
    ]


def _sizes(spec: SimulationSpec, count: int) -> list[SimulationSpec]:
    planned = spec.design.sizes
    scaled = {
        tuple(max(2, round(n * factor)) for n in planned) for factor in np.linspace(*SIZES, count)
    }
    return [spec.sized(n) for n in sorted(scaled | {planned}, key=sum)]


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
    spec, rows = result.spec, {key: list[dict[str, object]]() for key in CURVES}
    most = TWO_STAGE_RUNS_WITH_LOSSES if spec.draw == "subjects" else TWO_STAGE_FITTED_RUNS
    spec = dataclasses.replace(
        spec, runs=min(QUICK_RUNS if has_closed_form(spec) else most, spec.runs), keep="none"
    )
    for endpoint in spec.endpoints:
        ratio = endpoint.scenario.ratio if result.quantity == "power" else result.plan.ratio
        for cv in TWO_STAGE_CVS:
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
    return {"sizes": sizes} | {
        key: table.copy() for key, table in _simulated_curves(result).items()
    }


STYLES = ((draw.BLUE, "-"), (draw.ORANGE, "--"), (draw.GREY, "-."), (draw.INK, ":"))


def plan_figures(result: Plan) -> dict[str, "Figure"]:
    """Draw both curves."""
    tables, spec = plan_tables(result), result.spec
    if not tables:
        return {}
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
