"""The figures of a study: the forest plot, scaled limits, outliers, values and residuals."""

import math
import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from replicatebe import _format as show
from replicatebe._document import Drawing
from replicatebe.analysis.explanations import HOWE_IN_SHORT, printed_criteria
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.outliers import Outliers
from replicatebe.analysis.verdict import Verdict, judgement
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.models.inference import variance_from_cv
from replicatebe.report import _drawing as draw
from replicatebe.report._study_tables import EndpointView
from replicatebe.rules.decisions import Quantity, limits_at
from replicatebe.rules.rule import regulation, unscaled_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


PANELS_ACROSS = 4
NAMED_BEYOND = 3.0  # studentized residuals
MOST_NAMED = 4
MOST_AS_VECTORS = 3000  # marks; more are drawn as one picture, which keeps the page light


def study_figures(endpoints: list[EndpointView]) -> dict[str, Drawing]:
    """Give all the figures of a study, to be drawn."""
    return {"forest": partial(forest, endpoints), **endpoint_figures(endpoints)}


def endpoint_figures(endpoints: list[EndpointView]) -> dict[str, Drawing]:
    """Give the figures that each endpoint has of its own, to be drawn."""
    figures: dict[str, Drawing] = {}
    for endpoint in endpoints:
        name, verdict = endpoint.name, endpoint.verdict
        figures[f"values_{name}"] = partial(_values, endpoint.study)
        if endpoint.fit:
            residuals = endpoint.fit.residuals().dropna(subset="studentized")
            if len(residuals):
                figures[f"residuals_{name}"] = partial(_against_fitted, name, residuals)
                figures[f"quantiles_{name}"] = partial(_quantiles, name, residuals)
        if verdict is not None and regulation(verdict.evaluation.rule).scales:
            figures[f"limits_{name}"] = partial(scaled_limits, endpoint, verdict)
        if verdict is not None and verdict.outliers:
            figures[f"outliers_{name}"] = partial(outlier_box, name, verdict.outliers)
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
        axes, marked = grid[index], study.sequence == index
        # Each subject keeps one sideways shift, so that equal values do not hide each other.
        x = places + np.linspace(-1, 1, count + 2)[1:-1, None] * (0.3 if parallel else 0.12)
        if not parallel:
            gap = np.full((count, 1), np.nan)
            axes.plot(
                np.hstack([x, gap]).ravel(), np.hstack([values[marked], gap]).ravel(),
                color="#b0b0b0", linewidth=0.5 if count <= 60 else 0.2,
                rasterized=design.observations > MOST_AS_VECTORS,
            )  # fmt: skip
        ticks = [str(period) for period in design.periods]
        for treatment, due in ("T", study.test[marked]), ("R", study.reference[marked]):
            if due.any():
                _marks(axes, x[due], values[marked][due], treatment, design.observations)
            for place in np.flatnonzero(due.any(axis=0)):
                ticks[place] += f"{apart}({draw.label(design.spelled(treatment), 8)})"
        axes.set(xlim=(-0.5, len(places) - 0.5), yscale="log")
        axes.set_xticks([] if parallel else places, [] if parallel else ticks)
        axes.set_title(f"{draw.label(design.spelled(name))}, {count} subject{'s' * (count > 1)}")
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
    for index in np.argsort(-np.abs(y)):
        if abs(y[index]) <= NAMED_BEYOND or len(chosen) == MOST_NAMED:
            break
        apart = (np.abs(x[chosen] - x[index]) > np.ptp(x) / 8) | (
            np.abs(y[chosen] - y[index]) > np.ptp(y) / 8
        )
        if apart.all():
            chosen.append(int(index))
    return chosen


def _residual_plot(name: str, table: pd.DataFrame, x: Any, along: str) -> "Figure":
    figure = draw.canvas(2.5)
    axes, y = figure.subplots(), table["studentized"].to_numpy()
    for treatment in "TR":
        marked = (table["treatment"] == treatment).to_numpy()
        _marks(axes, x[marked], y[marked], treatment, len(table))
    for index in _worth_naming(x, y):
        subject = draw.label(table["subject"].iloc[index], 24)
        inwards = "left" if x[index] < x.mean() else "right"  # a long name would cross the axis
        axes.annotate(
            subject, (x[index], y[index]), (0, 4 if y[index] > 0 else -4),
            textcoords="offset points",
            ha="center" if len(subject) < 7 else inwards, va="bottom" if y[index] > 0 else "top",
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


INTERVAL_LIMITS: dict[str, Any] = {"color": draw.INK, "label": "Limits for the interval"}
POINT_LIMITS: dict[str, Any] = {
    "color": draw.ORANGE,
    "linestyle": ":",
    "linewidth": 1.6,
    "label": "Limits for the point estimate",
}
CLOSE_TICKS = (50, 60, 70, 80, 90, 100, 110, 125, 140, 160, 180, 200)
WIDE_TICKS = (20, 30, 50, 80, 100, 125, 200, 300, 500)
MOST_NAMED_OUTLIERS = 8  # outliers; more names would print over each other


class Bar(NamedTuple):
    """A row of a forest plot."""

    name: str
    ratio: float
    interval: tuple[float, float]
    style: dict[str, Any]
    text: str
    limits: tuple[float, float] | None
    point_limits: tuple[float, float] | None = None


def forest(endpoints: list[EndpointView]) -> "Figure":
    """Draw each endpoint's ratio and interval, against those limits that are criteria."""
    one_level = len({endpoint.level for endpoint in endpoints}) == 1
    bars = [
        Bar(
            view.name, view.result.ratio, view.result.ci(), _interval_style(view, one_level),
            _outcome(view, one_level), view.limits(Quantity.INTERVAL),
            view.limits(Quantity.ESTIMATE),
        )
        for view in endpoints
    ]  # fmt: skip
    return forest_of(bars, 2 if any(view.interval_is_no_criterion for view in endpoints) else 3)


def forest_of(bars: list[Bar], legend_columns: int = 3) -> "Figure":
    """Draw ratios and their intervals."""
    lines = max(bar.text.count("\n") + 1 for bar in bars)
    figure = draw.canvas(1.05 + max(0.52, 0.2 + 0.16 * lines) * len(bars))
    axes = figure.subplots()
    beside: dict[str, Any] = {"xycoords": axes.get_yaxis_transform(), "va": "center"}
    beside |= {"textcoords": "offset points", "linespacing": 1.4}
    drawn = [0.8, 1.25]
    for row, (name, ratio, interval, style, text, limits, point) in enumerate(bars):
        ends = row - 0.33, row + 0.33
        if limits:
            axes.fill_betweenx(ends, *np.multiply(100, limits), color=draw.PALE, linewidth=0)
            axes.vlines(np.multiply(100, limits), *ends, **INTERVAL_LIMITS)
        if point:
            axes.vlines(np.multiply(100, point), row - 0.44, row + 0.44, **POINT_LIMITS)
        drawn += [ratio, *interval, *(limits or ()), *(point or ())]
        axes.plot(np.multiply(100, interval), [row, row], **style)
        axes.plot(100 * ratio, row, "D", color=draw.BLUE, markersize=6)
        name = textwrap.fill(draw.label(name), 24, max_lines=3, placeholder="…")
        axes.annotate(name, (0, row), (-6, 0), ha="right", weight="bold", **beside)
        axes.annotate(text, (1, row), (8, 0), **beside)
    low, high = _range(drawn)
    axes.axvline(100, color=draw.GREY, linewidth=0.6, zorder=1)
    axes.set(xscale="log", xlim=(low, high), ylim=(len(bars) - 0.5, -0.5), yticks=[])
    axes.set_xlabel("Ratio of geometric means, Test / Reference (%)")
    axes.spines["left"].set_visible(False)
    _ratio_ticks(axes.xaxis, low, high)
    draw.legend_below(figure, legend_columns)
    return figure


def _range(ratios: list[float]) -> tuple[float, float]:
    """Give an axis's ends in percent. An interval from a broken fit may run off them."""
    known = np.clip([ratio for ratio in ratios if not np.isnan(ratio)], 1e-4, 1e4)
    return 100 * known.min() / 1.05, 100 * known.max() * 1.05


def _ratio_ticks(axis: Any, low: float, high: float) -> None:
    """Mark the familiar limits, if the axis is short enough to have room for them."""
    draw.log_ticks(axis, low, high)
    if high / low < 8:
        ticks = CLOSE_TICKS if low > 45 and high < 220 else WIDE_TICKS
        axis.set_ticks([tick for tick in ticks if low <= tick <= high])


def _interval_style(endpoint: EndpointView, one_level: bool = True) -> dict[str, Any]:
    name = show.level_name(endpoint.level) if one_level else "Interval"
    return bar_style(name, decides=not endpoint.interval_is_no_criterion)


def bar_style(name: str, decides: bool) -> dict[str, Any]:
    """Tell an interval that is a criterion from one that is not."""
    if not decides:
        return {"color": draw.GREY, "linestyle": "--", "label": f"{name}, no criterion"}
    ends = {"marker": "|", "markersize": 8, "markeredgewidth": 1.4}
    return {"color": draw.BLUE, "linewidth": 2, "label": name, **ends}


def _outcome(endpoint: EndpointView, one_level: bool) -> str:
    result, decimals = endpoint.result, endpoint.decimals
    level = "" if one_level else f"{show.level_name(endpoint.level)} "
    text = f"{show.percent(result.ratio, decimals)} ({level}{show.span(result.ci(), decimals)})"
    if isinstance(result, Fit):
        return text if result.converged else f"NOT CONVERGED\n{text}"
    lines = [judgement(result, result.rule.name), text]
    # The criteria that the axis cannot show, where they could explain the verdict.
    for each in printed_criteria(result.evaluation):
        if each.quantity is Quantity.HOWE_BOUND:
            lines.append(f"{HOWE_IN_SHORT} {each.value}, {each.outcome}")
        elif each.quantity is Quantity.SD_RATIO and not each.met:
            lines.append(f"sWT/sWR limit {each.outcome}")
    return "\n".join(lines)


def scaled_limits(endpoint: EndpointView, verdict: Verdict) -> "Figure":
    """Draw a scaled rule's limits against CVwR, with this study on them."""
    assert verdict.cv_wr is not None
    figure, guideline = draw.canvas(2.9), regulation(verdict.evaluation.rule)
    axes, narrow = figure.subplots(), guideline.procedure == "fda-nti"
    cv = np.linspace(0.001, max(0.30 if narrow else 0.70, 1.15 * verdict.cv_wr), 1400)
    scaled, limits = limits_at(verdict.evaluation.rule, variance_from_cv(cv))
    implied = scaled & (guideline.theta is not None)
    for limit, fixed in zip(limits, unscaled_limits(verdict.rule), strict=True):
        binding = np.full_like(cv, fixed) if narrow else np.where(implied, np.nan, limit)
        axes.plot(100 * cv, 100 * binding, **INTERVAL_LIMITS)
        if implied.any():
            style = bar_style("Implied limits", decides=False)
            axes.plot(100 * cv[implied], 100 * limit[implied], **style)
        if not narrow:
            axes.plot(100 * cv[scaled], np.full(scaled.sum(), 100 * fixed), **POINT_LIMITS)
    cv_wr, interval = 100 * verdict.cv_wr, np.array(verdict.ci())
    style = _interval_style(endpoint) | ({} if endpoint.by_contrast else {"marker": "_"})
    if endpoint.by_contrast:  # dashes mean implied limits here
        style |= {"linestyle": "-", "linewidth": 0.9}
    axes.plot([cv_wr, cv_wr], 100 * interval, **style)
    axes.plot(cv_wr, 100 * verdict.ratio, "D", color=draw.BLUE, markersize=6, label="This study")
    low, high = _range([limits[0].min(), limits[1].max(), *interval])
    axes.axhline(100, color=draw.GREY, linewidth=0.6, zorder=1)
    axes.set(yscale="log", ylim=(low, high), xlim=(0, 100 * cv[-1]), xlabel="CVwR (%)")
    axes.set(ylabel="Test / Reference (%)", title=draw.label(endpoint.name))
    _ratio_ticks(axes.yaxis, low, high)
    draw.legend_below(figure, 3 if implied.any() and not narrow else 4)
    return figure


def outlier_box(name: str, outliers: Outliers) -> "Figure":
    """Draw the box plot that decides which subjects are outliers in CVwR."""
    figure, table = draw.canvas(2.0), outliers.residuals
    axes = figure.subplots()
    inside = table.loc[~table["outlier"], "studentized"]
    box = {"q1": outliers.quartiles[0], "q3": outliers.quartiles[1]}
    box |= {"med": table["studentized"].median(), "whislo": inside.min(), "whishi": inside.max()}
    axes.bxp(
        [box],
        positions=[0],
        widths=0.5,
        orientation="horizontal",
        showfliers=False,
        medianprops={"color": draw.INK, "linewidth": 1.6},
    )
    axes.plot(inside, np.full(len(inside), -0.5), "|", color=draw.BLUE, label="Subjects")
    axes.vlines(outliers.fences, -0.7, 0.7, color=draw.GREY, linestyle="--", label="Fences")
    outside = table[table["outlier"]].sort_values("studentized")
    if len(outside):
        axes.plot(
            outside["studentized"], np.zeros(len(outside)), "X", color=draw.ORANGE, markersize=6,
            label="Outliers",
        )  # fmt: skip
    if len(outside) <= MOST_NAMED_OUTLIERS:
        for place, row in enumerate(outside.itertuples()):
            axes.annotate(
                draw.label(row.subject, 24),
                (row.studentized, 0),
                (row.studentized, (0.25, -0.25, 0.55, -0.55)[place % 4]),
                ha="center",
                va="center",
                bbox={"facecolor": "white", "linewidth": 0, "pad": 1},
            )
    axes.margins(x=0.08)
    axes.set(ylim=(-0.75, 0.75), yticks=[], title=draw.label(name))
    axes.set_xlabel("Studentized residual of Reference")
    axes.spines["left"].set_visible(False)
    draw.legend_below(figure)
    return figure
