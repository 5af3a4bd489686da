"""The figures of concentrations over time: the means, and each subject's curves."""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from replicatebe.noncompartmental.result import NCA
from replicatebe.report import _drawing as draw
from replicatebe.report._concentration_tables import Concentrations, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUBJECTS_ACROSS, SUBJECTS_DOWN = 2, 6  # each has a linear and a logarithmic panel
SUBJECTS_PER_FIGURE = SUBJECTS_ACROSS * SUBJECTS_DOWN
MOST_DRAWN = 20 * SUBJECTS_PER_FIGURE
_ROW_HEIGHT, _LEGEND_HEIGHT = 1.32, 0.45  # inches
_CURVE = ("time", "concentration")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
_OTHER_MARKS = (("^", "#1d6b3c"), ("D", "#7b3294"), ("v", draw.GREY), ("P", "#a32015"))


def concentration_figures(
    result: NCA, analysed: Collection[str] | None = None
) -> dict[str, "Figure"]:
    """Draw "mean_curves", then "curves_1", "curves_2" and so on, with twelve subjects each."""
    seen = Concentrations(result, analysed)
    figures = {"mean_curves": mean_curves(seen)}
    for number, subjects in enumerate(pages_of_subjects(result), 1):
        figures[f"curves_{number}"] = subject_curves(seen, subjects)
    return figures


def pages_of_subjects(result: NCA) -> list[list[str]]:
    """Share out the subjects that are drawn among figures."""
    drawn = result.table["subject"].unique()[:MOST_DRAWN].tolist()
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
    with draw.house_style():
        figure = draw.canvas(3.1)
        linear, logarithmic = figure.subplots(1, 2)
        for product, marks in _marks(seen).items():
            style = marks | {"label": draw.label(product, 30)}
            if len(seen.means):
                points = seen.means[seen.means["product"] == product]
                time, value = points["nominal_time"].to_numpy(), points["mean"].to_numpy()
                style["markerfacecolor"] = "white" if product == "Reference" else marks["color"]
            else:
                points = seen.samples[
                    seen.samples["counted"] & (seen.samples["product"] == product)
                ]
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


def subject_curves(seen: Concentrations, subjects: list[str]) -> "Figure":
    """Draw all the periods of each subject together, on a linear and a logarithmic scale."""
    from matplotlib.figure import Figure

    table, marks = seen.result.table, _marks(seen)
    down = math.ceil(len(subjects) / SUBJECTS_ACROSS)
    height = down * _ROW_HEIGHT + _LEGEND_HEIGHT
    samples = seen.samples[seen.samples["subject"].isin(subjects)]
    span = samples["time"].min(), samples["time"].max()
    with draw.house_style():
        # The panels are placed by hand: a layout engine would take most of the time.
        figure = Figure(figsize=(draw.WIDTH, height))
        legend: dict[str, dict[str, Any]] = {}
        for place, subject in enumerate(subjects):
            linear, logarithmic = (_panel(figure, place, side, height) for side in (0, 1))
            profiles = table.index[table["subject"] == subject]
            for profile, title, style in _styles(seen, profiles, marks):
                legend[title] = style
                points = samples[samples.index == profile]
                _curve(linear, logarithmic, points, table.loc[profile], style)
            _scale(linear, logarithmic, samples[samples["subject"] == subject], span)
            linear.text(
                0, 1.05, f"Subject {draw.label(subject, 24)}{_remark(seen, profiles)}",
                transform=linear.transAxes, fontsize=7.5, fontweight="bold",
            )  # fmt: skip
        across, up = _titles(seen.result)
        figure.supxlabel(across, y=(_LEGEND_HEIGHT - 0.14) / height, fontsize=8)
        middle = (1 + _LEGEND_HEIGHT / height) / 2
        figure.supylabel(up, x=0.002, y=middle, fontsize=8 if down > 1 else 6.5)
        _legend(figure, legend)
    return figure


def _panel(figure: "Figure", place: int, side: int, height: float) -> "Axes":
    row, column = divmod(place, SUBJECTS_ACROSS)
    left = 0.58 + 3.32 * column + 1.62 * side
    bottom = height - (row + 1) * _ROW_HEIGHT + 0.18
    axes = figure.add_axes((left / draw.WIDTH, bottom / height, 1.25 / draw.WIDTH, 0.92 / height))
    axes.tick_params(labelsize=6.5, length=2, pad=1.5)
    return axes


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


def _curve(
    linear: "Axes", logarithmic: "Axes", points: pd.DataFrame, fit: pd.Series, style: dict[str, Any]
) -> None:
    time, value = (points[name].to_numpy() for name in _CURVE)
    colour, dashes, marker = style["color"], style["linestyle"], style["marker"]
    linear.plot(time, value, color=colour, linestyle=dashes, linewidth=0.7)
    # The panel holds logarithms on a plain axis, which is many times quicker to draw.
    logs = np.log10(np.where(value > 0, value, np.nan))
    logarithmic.plot(
        time, logs, **style, linewidth=0.4, markersize=2.4, markeredgewidth=0.5,
        markerfacecolor="white",
    )  # fmt: skip
    if (used := points["in_slope"].to_numpy()).any():
        ends = time[used][[0, -1]]
        line = (fit["Lambda_z_intercept"] - fit["Lambda_z"] * ends) / math.log(10)
        logarithmic.plot(ends, line, color=colour, linestyle=dashes, linewidth=1.1)
        logarithmic.plot(
            time[used], logs[used], marker, color=colour, markersize=3, markeredgewidth=0.5
        )


def _scale(
    linear: "Axes", logarithmic: "Axes", samples: pd.DataFrame, span: tuple[float, float]
) -> None:
    """Share the times among all panels, and fit the concentrations to the subject."""
    from matplotlib import ticker

    def round_numbers(low: float, high: float, steps: list[float]) -> list[float]:
        ticks = np.asarray(ticker.MaxNLocator(4, steps=steps).tick_values(low, high))
        return ticks[(ticks >= low) & (ticks <= high)].tolist()

    start, end = span if span[0] < span[1] else (0, 1)
    for axes in linear, logarithmic:
        ticks = round_numbers(start, end, [1, 1.2, 2, 2.4, 3, 6, 10])
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xlim(start - 0.03 * (end - start), end + 0.03 * (end - start))
    positive = samples["concentration"][samples["concentration"] > 0]
    low, high = (positive.min(), positive.max()) if len(positive) else (1, 1)
    ticks = round_numbers(0, 1.05 * high, [1, 2, 5, 10])
    linear.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    linear.set_ylim(-0.02 * high, 1.05 * high)
    bottom, top = math.log10(low) - 0.15, math.log10(high) + 0.15
    if top - bottom < 2:  # so that there are two powers of ten to read by
        bottom = min(bottom, math.floor(top) - 1)
    powers = range(math.ceil(bottom), math.floor(top) + 1, math.ceil((top - bottom) / 5))
    logarithmic.set_yticks(powers, [f"{10.0**power:g}" for power in powers])
    logarithmic.set_ylim(bottom, top)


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
