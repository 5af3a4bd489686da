"""The power, the type I error and the margins around a planning result, as tables and figures."""

import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from replicatebe.planning.alpha import AdjustedAlpha, switching_cv, with_true_cv
from replicatebe.planning.margins import margins
from replicatebe.planning.power import power_of
from replicatebe.planning.sample_size import USUAL_FLOOR, SampleSize
from replicatebe.report import _drawing as draw
from replicatebe.rules.decisions import true_upper_limit
from replicatebe.rules.rule import regulation
from replicatebe.simulation.results import PassRate
from replicatebe.simulation.runner import has_closed_form
from replicatebe.simulation.spec import SimulationSpec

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


STYLES = ((draw.BLUE, "-"), (draw.ORANGE, "--"), (draw.GREY, "-."), (draw.INK, ":"))


def plan_figures(result: Plan) -> dict[str, "Figure"]:
    """Draw both curves."""
    tables, spec = plan_tables(result), result.spec
    if not tables:
        return {}
    name = "Assurance" if result.pilot else "Power"
    with draw.house_style():
        if on_limit(result):
            first = curve(tables["power"], "ratio", "True ratio, Test / Reference (%)", name)
        else:
            first = curve(tables["power"], "n", "Subjects dosed", name)
            first.axes[0].xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
            mark(first, sum(spec.design.sizes), _result_probability(result))
        first.axes[0].set_ylim(0, 102)
        if isinstance(result, SampleSize):
            reference_line(first, result.target, "Target")
        second = curve(tables["type1_error"], "cv_wr", "True CVwR (%)", "Type I error")
        for alpha in {endpoint.rule.alpha for endpoint in spec.endpoints}:
            reference_line(second, alpha, "Nominal alpha")
        if on_limit(result):
            mark(second, 100 * spec.design.cv_wr, _result_probability(result))
        second.axes[0].set_ylim(0, 1.1 * second.axes[0].get_ylim()[1])
        for figure in first, second:
            draw.legend_below(figure)
    return {"power": first, "type1_error": second}


def _result_probability(result: Plan) -> float:
    if isinstance(result, AdjustedAlpha):
        return result.type1_error
    return result.power if isinstance(result, SampleSize) else result.probability


def curve(table: pd.DataFrame, along: str, x_label: str, y_label: str) -> "Figure":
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
        x, (colour, line) = (
            points[along] * (1 if along == "n" else 100),
            STYLES[place % len(STYLES)],
        )
        axes.fill_between(
            x, 100 * points["lower"], 100 * points["upper"], color=colour, alpha=0.15, lw=0
        )
        axes.plot(x, 100 * points["probability"], line, color=colour, label=name)
    axes.set(xlabel=x_label, ylabel=f"{y_label} (%)")
    axes.grid(color=draw.PALE, linewidth=0.6)
    return figure


def mark(figure: "Figure", x: float, chance: float) -> None:
    """Mark the result itself."""
    figure.axes[0].plot(
        x, 100 * chance, "D", color=draw.INK, markerfacecolor="none", markersize=8,
        label="This result",
    )  # fmt: skip


def reference_line(figure: "Figure", chance: float, name: str) -> None:
    """Draw a horizontal line at a probability."""
    figure.axes[0].axhline(100 * chance, color=draw.INK, linestyle=":", label=name)
