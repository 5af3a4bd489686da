"""The figures of a study: its values and residuals, and those of its verdicts."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from replicatebe.report import _drawing as draw
from replicatebe.report._study.endpoints import EndpointView
from replicatebe.report._study.rule_figures import forest, outlier_box, scaled_limits
from replicatebe.rules.rule import regulation
from replicatebe.study import AnalysisSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS_ACROSS = 4
NAMED_BEYOND = 3.0  # studentized residuals
MOST_NAMED = 4
MOST_AS_VECTORS = 3000  # marks; more are drawn as one picture, which keeps the page light


def study_figures(endpoints: list[EndpointView]) -> dict[str, "Figure"]:
    """Draw all the figures of a study."""
    with draw.house_style():
        return {"forest": forest(endpoints), **endpoint_figures(endpoints)}


def endpoint_figures(endpoints: list[EndpointView]) -> dict[str, "Figure"]:
    """Draw the figures that each endpoint has of its own."""
    figures = {}
    with draw.house_style():
        for endpoint in endpoints:
            name, verdict = endpoint.name, endpoint.verdict
            figures[f"values_{name}"] = _values(endpoint.study)
            if endpoint.fit:
                residuals = endpoint.fit.residuals().dropna(subset="studentized")
                if len(residuals):
                    figures[f"residuals_{name}"] = _against_fitted(name, residuals)
                    figures[f"quantiles_{name}"] = _quantiles(name, residuals)
            if verdict is not None and regulation(verdict.applied_rule).scales:
                figures[f"limits_{name}"] = scaled_limits(endpoint, verdict)
            if verdict is not None and verdict.outliers:
                figures[f"outliers_{name}"] = outlier_box(name, verdict.outliers)
    return figures


def _marks(axes: "Axes", x: Any, y: Any, treatment: str, crowd: int) -> None:
    """Mark values of one treatment, the smaller the more there are in all."""
    size = 3.6 if crowd <= 400 else 2.2
    axes.plot(
        x, y, linestyle="", markersize=size, markeredgewidth=size / 5,
        rasterized=crowd > MOST_AS_VECTORS, **draw.MARKS[treatment],
    )  # fmt: skip


def _values(study: AnalysisSet) -> "Figure":
    """Draw each subject's values across the periods, in a panel for each sequence."""
    design, values = study.design, np.exp(study.values)
    parallel, panels = design.kind == "parallel", len(design.sequences)
    down = math.ceil(panels / PANELS_ACROSS)
    figure = draw.canvas(0.9 + 2.0 * down)
    grid = figure.subplots(down, math.ceil(panels / down), sharey=True, squeeze=False).ravel()
    places = np.arange(len(design.periods))
    apart = "\n" if len(places) * len(grid) // down > 12 else " "
    for index, (name, count) in enumerate(design.sequences.items()):
        axes, own = grid[index], study.sequence == index
        # Each subject keeps one sideways shift, so that equal values do not hide each other.
        x = places + np.linspace(-1, 1, count + 2)[1:-1, None] * (0.3 if parallel else 0.12)
        if not parallel:
            gap = np.full((count, 1), np.nan)
            axes.plot(
                np.hstack([x, gap]).ravel(), np.hstack([values[own], gap]).ravel(),
                color="#b0b0b0", linewidth=0.5 if count <= 60 else 0.2,
                rasterized=design.observations > MOST_AS_VECTORS,
            )  # fmt: skip
        ticks = [str(period) for period in design.periods]
        for treatment, due in ("T", study.test[own]), ("R", study.reference[own]):
            if due.any():
                _marks(axes, x[due], values[own][due], treatment, design.observations)
            for place in np.flatnonzero(due.any(axis=0)):
                ticks[place] += f"{apart}({treatment})"
        axes.set(xlim=(-0.5, len(places) - 0.5), yscale="log")
        axes.set_xticks([] if parallel else places, [] if parallel else ticks)
        axes.set_title(f"{draw.label(name)}, {count} subject{'s' * (count > 1)}")
        axes.set_xlabel("" if parallel else "Period")
    for axes in grid[panels:]:
        axes.set_visible(False)
    draw.log_ticks(grid[0].yaxis, *grid[0].get_ylim())
    figure.suptitle(draw.label(study.response), fontsize=8.5)
    for axes in grid[:: len(grid) // down]:
        axes.set_ylabel("Value")
    draw.legend_below(figure)
    return figure


def _worth_naming(x: Any, y: Any) -> list[int]:
    """Choose the largest residuals, passing over any whose label would print on another's."""
    chosen: list[int] = []
    for at in np.argsort(-np.abs(y)):
        if abs(y[at]) <= NAMED_BEYOND or len(chosen) == MOST_NAMED:
            break
        apart = (np.abs(x[chosen] - x[at]) > np.ptp(x) / 8) | (
            np.abs(y[chosen] - y[at]) > np.ptp(y) / 8
        )
        if apart.all():
            chosen.append(int(at))
    return chosen


def _residual_plot(name: str, table: pd.DataFrame, x: Any, along: str) -> "Figure":
    figure = draw.canvas(2.5)
    axes, y = figure.subplots(), table["studentized"].to_numpy()
    for treatment in "TR":
        own = (table["treatment"] == treatment).to_numpy()
        _marks(axes, x[own], y[own], treatment, len(table))
    for at in _worth_naming(x, y):
        subject = draw.label(table["subject"].iloc[at], 24)
        inwards = "left" if x[at] < x.mean() else "right"  # a long name would cross the axis
        axes.annotate(
            subject, (x[at], y[at]), (0, 4 if y[at] > 0 else -4), textcoords="offset points",
            ha="center" if len(subject) < 7 else inwards, va="bottom" if y[at] > 0 else "top",
            fontsize=7,
        )  # fmt: skip
    axes.margins(0.06, 0.12)
    axes.set(xlabel=along, ylabel="Studentized residual", title=draw.label(name))
    figure.legend(loc="outside right center")
    return figure


def _against_fitted(name: str, table: pd.DataFrame) -> "Figure":
    # A partial replicate does not identify a subject's own effect under Test.
    fitted, label = table["predicted"], "Fitted log value"
    if fitted.isna().any():
        fitted, label = table["fitted"], f"{label}, from the fixed effects alone"
    elif table["subject"].duplicated().any():
        label += ", with the subject's own effects"
    figure = _residual_plot(name, table, fitted.to_numpy(), label)
    figure.axes[0].axhline(0, color=draw.GREY, linewidth=0.6, zorder=1)
    return figure


def _quantiles(name: str, table: pd.DataFrame) -> "Figure":
    ranks = table["studentized"].rank(method="first").to_numpy()
    expected = special.ndtri((ranks - 3 / 8) / (len(table) + 1 / 4))  # Blom's positions
    figure = _residual_plot(name, table, expected, "Normal quantile")
    ends = [expected.min(), expected.max()]
    figure.axes[0].plot(ends, ends, color=draw.GREY, linewidth=0.6, zorder=1)
    return figure
