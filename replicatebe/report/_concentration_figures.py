"""The figures of concentrations over time: the means, and each subject's curves."""

import collections
import itertools
import math
from collections.abc import Collection, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats
from replicatebe._document import Drawing
from replicatebe.noncompartmental.result import NCA
from replicatebe.report import _drawing as draw
from replicatebe.report._concentration_tables import Concentrations, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUBJECTS_ACROSS, SUBJECTS_DOWN = 2, 6  # each has a linear and a logarithmic panel
SUBJECTS_PER_FIGURE = SUBJECTS_ACROSS * SUBJECTS_DOWN
_ROW_HEIGHT, _LEGEND_HEIGHT = 1.32, 0.45  # inches
_PANEL_WIDTH, _PANEL_HEIGHT, _TICK, _TICK_GAP = 1.25, 0.92, 2 / 72, 3.5 / 72
_CURVE = ("time", "concentration")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
# What is drawn of a profile, from the back to the front.
_LAYERS: dict[str, dict[str, Any]] = {
    "linear": {"linewidth": 0.7, "marker": ""},
    "logarithmic": {"linewidth": 0.4, "markersize": 2.4, "markerfacecolor": "white"},
    "fitted slope": {"linewidth": 1.1, "marker": ""},
    "points of the slope": {"linestyle": "", "markersize": 3},
}
_OTHER_MARKS = (("^", "#1d6b3c"), ("D", "#7b3294"), ("v", draw.GREY), ("P", "#a32015"))


def concentration_figures(
    result: NCA, analysed: Collection[str] | None = None
) -> dict[str, Drawing]:
    """Give "mean_curves", then "curves_1", "curves_2" and so on, with twelve subjects each."""
    seen = Concentrations(result, analysed)
    figures: dict[str, Drawing] = {"mean_curves": partial(mean_curves, seen)}
    for number, subjects in enumerate(pages_of_subjects(result), 1):
        figures[f"curves_{number}"] = partial(subject_curves, seen, subjects)
    return figures


def pages_of_subjects(result: NCA) -> list[list[str]]:
    """Share out the subjects among figures."""
    drawn = result.table["subject"].unique().tolist()
    return [
        drawn[index : index + SUBJECTS_PER_FIGURE]
        for index in range(0, len(drawn), SUBJECTS_PER_FIGURE)
    ]


def _marks(seen: Concentrations) -> dict[str, dict[str, Any]]:
    """Give each product a shape and a colour: for Test and Reference, those of every figure."""
    house = {style["label"]: (style["marker"], style["color"]) for style in draw.MARKS.values()}
    products = list(seen.products.categories)
    spare = itertools.cycle([*(house[n] for n in house if n not in products), *_OTHER_MARKS])
    pairs = {product: house.get(product) or next(spare) for product in products}
    return {name: {"marker": marker, "color": color} for name, (marker, color) in pairs.items()}


def _titles(result: NCA) -> tuple[str, str]:
    amount = "Concentration" + " above baseline" * result.settings.baseline
    across, up = (draw.label(result.units[name], 20) for name in _CURVE)
    return with_unit("Time", across), with_unit(amount, up)


def mean_curves(seen: Concentrations) -> "Figure":
    """Draw the arithmetic means on both scales; without a schedule, all the curves instead."""
    figure = draw.canvas(3.1)
    linear, logarithmic = figure.subplots(1, 2)
    for product, marks in _marks(seen).items():
        style = marks | {"label": draw.label(product, 30)}
        if len(seen.means):
            points = seen.means[seen.means["product"] == product]
            time, value = points["nominal_time"].to_numpy(), points["mean"].to_numpy()
            style["markerfacecolor"] = "white" if product == "Reference" else marks["color"]
        else:
            points = seen.samples[seen.samples["counted"] & (seen.samples["product"] == product)]
            breaks = np.flatnonzero(np.diff(points.index)) + 1
            time, value = (np.insert(points[n].to_numpy(), breaks, np.nan) for n in _CURVE)
            style |= {"markersize": 2, "linewidth": 0.5, "rasterized": len(time) > 3000}
        linear.plot(time, value, **style)
        logarithmic.plot(time, np.where(value > 0, value, np.nan), **style)
    values = np.concatenate([line.get_ydata() for line in linear.lines])
    if (values > 0).any():
        logarithmic.set_yscale("log")
        draw.log_ticks(logarithmic.yaxis, *logarithmic.get_ylim())
    linear.set_ylim(bottom=0)
    across, up = _titles(seen.result)
    linear.set(xlabel=across, ylabel=up, title="Linear scale")
    logarithmic.set(xlabel=across, title="Logarithmic scale", xlim=linear.get_xlim())
    draw.legend_below(figure)
    return figure


class _Panel(NamedTuple):
    """A small plot: its corner in inches, and the ranges that it shows."""

    left: float
    bottom: float
    times: tuple[float, float]
    values: tuple[float, float]

    def placed(self, time: Any, value: Any) -> Floats:
        """(points + 1, 2) Give points in inches, and then a gap that ends their line."""
        (start, end), (low, high) = self.times, self.values
        points = np.full((len(time) + 1, 2), np.nan)
        points[:-1, 0] = self.left + _PANEL_WIDTH * (np.asarray(time) - start) / (end - start)
        points[:-1, 1] = self.bottom + _PANEL_HEIGHT * (np.asarray(value) - low) / (high - low)
        return points


def subject_curves(seen: Concentrations, subjects: list[str]) -> "Figure":
    """Draw all the periods of each subject together, on a linear and a logarithmic scale.

    The panels are drawn on one sheet, with one line for each style: Axes of their own would take
    several times as long.
    """
    from matplotlib.figure import Figure

    table, marks = seen.result.table, _marks(seen)
    down = math.ceil(len(subjects) / SUBJECTS_ACROSS)
    height = down * _ROW_HEIGHT + _LEGEND_HEIGHT
    samples = seen.samples[seen.samples["subject"].isin(subjects)]
    time, value, used = (samples[name].to_numpy() for name in (*_CURVE, "in_slope"))
    owners, slopes = samples.index.to_numpy(), table[["Lambda_z_intercept", "Lambda_z"]].to_numpy()
    first, last = samples["time"].min(), samples["time"].max()
    start, end = (first, last) if first < last else (0, 1)
    times = start - 0.03 * (end - start), end + 0.03 * (end - start)
    time_ticks = _round_numbers(start, end, [1, 1.2, 2, 2.4, 3, 6, 10])
    figure = Figure(figsize=(draw.WIDTH, height))
    sheet = figure.add_axes((0, 0, 1, 1), xlim=(0, draw.WIDTH), ylim=(0, height))
    sheet.set_axis_off()
    legend: dict[str, dict[str, Any]] = {}
    lines = collections.defaultdict(list)
    frames = []
    for place, subject in enumerate(subjects):
        row, column = divmod(place, SUBJECTS_ACROSS)
        left, bottom = 0.58 + 3.32 * column, height - (row + 1) * _ROW_HEIGHT + 0.18
        profiles = table.index[table["subject"] == subject]
        curves = {}
        for profile, title, style in _styles(seen, profiles, marks):
            legend[title] = style
            mine = owners == profile
            curves[profile, title] = _layers(time[mine], value[mine], used[mine], slopes[profile])
        panels = []
        for side, (values, ticks) in enumerate(_scales(list(curves.values()))):
            panels.append(_Panel(left + 1.62 * side, bottom, times, values))
            frames += _frame(sheet, panels[-1], time_ticks, ticks)
        for (_, title), layers in curves.items():
            for layer, points in layers.items():
                lines[layer, title].append(panels[layer != "linear"].placed(*points))
        heading = f"Subject {draw.label(subject, 24)}{_remark(seen, profiles)}"
        sheet.text(left, bottom + 1.05 * _PANEL_HEIGHT, heading, fontsize=7.5, fontweight="bold")
    for layer, look in _LAYERS.items():
        for title, style in legend.items():
            if parts := lines[layer, title]:
                label = f"_{layer}: {title}"
                sheet.plot(*np.vstack(parts).T, **style | look, markeredgewidth=0.5, label=label)
    sheet.plot(*np.vstack(frames).T, color="black", linewidth=0.8, solid_joinstyle="miter")
    across, up = _titles(seen.result)
    figure.supxlabel(across, y=(_LEGEND_HEIGHT - 0.14) / height, fontsize=8)
    middle = (1 + _LEGEND_HEIGHT / height) / 2
    figure.supylabel(up, x=0.002, y=middle, fontsize=8 if down > 1 else 6.5)
    _legend(figure, legend)
    return figure


def _frame(
    sheet: "Axes", panel: _Panel, times: dict[float, str], values: dict[float, str]
) -> list[Any]:
    """Label a panel's ticks, and give the strokes of its axes."""
    left, bottom, gap = panel.left, panel.bottom, (np.nan, np.nan)
    strokes = [(left, bottom + _PANEL_HEIGHT), (left, bottom), (left + _PANEL_WIDTH, bottom), gap]
    for x, text in zip(panel.placed(list(times), 0)[:-1, 0], times.values(), strict=True):
        strokes += [(x, bottom), (x, bottom - _TICK), gap]
        sheet.text(x, bottom - _TICK_GAP, text, fontsize=6.5, ha="center", va="top")
    heights = panel.placed(np.zeros(len(values)), list(values))[:-1, 1]
    for y, text in zip(heights, values.values(), strict=True):
        strokes += [(left, y), (left - _TICK, y), gap]
        sheet.text(left - _TICK_GAP, y, text, fontsize=6.5, ha="right", va="center_baseline")
    return strokes


def _styles(
    seen: Concentrations, profiles: pd.Index, marks: dict[str, dict[str, Any]]
) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Give each of a subject's profiles its legend and style. Repeats of a product are dashed."""
    products = list(seen.products[profiles])
    for index, (profile, product) in enumerate(zip(profiles, products, strict=True)):
        repeat = products[:index].count(product)
        title = draw.label(product, 24) + (f", repeat {repeat}" if repeat else "")
        if "treatment" not in seen.result.table:
            title = f"Profile {repeat + 1}"
        yield profile, title, marks[product] | {"linestyle": _DASHES[repeat % len(_DASHES)]}


_Layers = dict[str, tuple[Floats, Floats]]
_Scale = tuple[tuple[float, float], dict[float, str]]  # the range, and the labels of the ticks


def _layers(time: Floats, value: Floats, used: Bools, slope: Floats) -> _Layers:
    """Give the times and heights of what is drawn of a profile."""
    logs = np.log10(np.where(value > 0, value, np.nan))
    layers = {"linear": (time, value), "logarithmic": (time, logs)}
    if used.any():
        ends, (intercept, lambda_z) = time[used][[0, -1]], slope
        layers["fitted slope"] = ends, (intercept - lambda_z * ends) / math.log(10)
        layers["points of the slope"] = time[used], logs[used]
    return layers


def _scales(curves: list[_Layers]) -> tuple[_Scale, _Scale]:
    """Fit the linear and the logarithmic scale to all that is drawn of a subject."""
    values = np.concatenate([layers["linear"][1] for layers in curves])
    high = values[values > 0].max() if (values > 0).any() else 1
    low = values[values < 0].min(initial=0) - 0.02 * high
    linear = (low, 1.05 * high), _round_numbers(0, 1.05 * high, [1, 2, 5, 10])
    logs = np.concatenate([c[name][1] for c in curves for name in c if name != "linear"])
    logs = logs[np.isfinite(logs)] if np.isfinite(logs).any() else np.zeros(1)
    bottom, top = logs.min() - 0.15, logs.max() + 0.15
    if top - bottom < 2:  # so that there are two powers of ten to read by
        bottom = min(bottom, math.floor(top) - 1)
    powers = range(math.ceil(bottom), math.floor(top) + 1, math.ceil((top - bottom) / 5))
    return linear, ((bottom, top), {power: f"{10.0**power:g}" for power in powers})


def _round_numbers(low: float, high: float, steps: list[float]) -> dict[float, str]:
    from matplotlib import ticker

    ticks = np.asarray(ticker.MaxNLocator(4, steps=steps).tick_values(low, high))
    return {tick: f"{tick:g}" for tick in ticks[(ticks >= low) & (ticks <= high)].tolist()}


def _remark(seen: Concentrations, profiles: pd.Index) -> str:
    table, counted = seen.result.table, seen.counted[profiles]
    if not counted.any():
        return " (not analysed)"
    if counted.all() or "period" not in table:
        return ""
    return f" (period {', '.join(map(str, table['period'][profiles[~counted]]))} not analysed)"


def _legend(figure: "Figure", styles: dict[str, dict[str, Any]]) -> None:
    from matplotlib.lines import Line2D

    titles = sorted(styles, key=lambda title: (not title.startswith("Test"), title))[:10]
    lines = [Line2D([], [], **styles[t], linewidth=0.8, markerfacecolor="white") for t in titles]
    lines.append(Line2D([], [], color=draw.INK, marker="o", linewidth=1.1))
    figure.legend(
        lines, [*titles, "Terminal slope"], loc="lower center", ncols=6, fontsize=7, handlelength=3
    )
