"""The cells and footnotes that the regulators' tables share."""

import math
from collections.abc import Callable, Iterator, Mapping

from replicatebe import _format as show
from replicatebe._document import NONE, amount
from replicatebe.analysis.describe import TREATMENTS
from replicatebe.analysis.verdict import Verdict, outcome
from replicatebe.filing.dossier.layouts import UNKNOWN, Layout
from replicatebe.filing.dossier.panel import Estimate, Panel
from replicatebe.models.choice import TITLES
from replicatebe.models.estimates import optional_cv
from replicatebe.rules.rule import regulation
from replicatebe.study.plan import Product
from replicatebe.two_stage.protocol import TITLES as STAGED_TITLES
from replicatebe.two_stage.results import Final, Tested

COUNTS = "n counts values, and not subjects; repeated administrations of a product are pooled."
NOT_IN_THE_PLAN = "An empty ratio is one that the run did not estimate."


def figure(value: float | None, printer: Callable[[float], str] = amount) -> str:
    """Print a number, or a dash if there is none."""
    if value is None or math.isnan(value):
        return NONE
    # A tie must round alike in every table, whether or not the value went through a logarithm.
    return printer(float(f"{value:.12g}"))


def fraction(ratio: float, decimals: int) -> str:
    """Print a ratio as a fraction, with the digits that the rule judges."""
    return f"{float(show.percent(ratio, decimals)[:-1]) / 100:.{decimals + 2}f}"


def described(panel: Panel, parameter: str, product: str, pattern: str) -> str:
    """Fill a pattern such as "{mean} ± {sd}" with a product's statistics."""
    if not (row := panel.statistics.get((parameter, product))):
        return UNKNOWN
    cells = {key: figure(value) for key, value in row.items()}
    cells |= {key: f"{row[key]:.4g}" for key in ("median", "minimum", "maximum")}
    return pattern.format_map(cells | {"n": row["n"], "cv": figure(row["cv"], show.percent)})


def product_of(panel: Panel, product: str) -> tuple[str, Product]:
    """Name T or R with its label, and give what the plan says of it."""
    label = panel.pair["TR".index(product)]
    return f"{TREATMENTS[product]} ({label})", panel.study.plan.products.get(label, Product())


def products_note(panel: Panel) -> str:
    """Name both products, with their batches and any measured contents."""
    return " ".join(
        f"{title}: {each.name or UNKNOWN}, dose {each.dose or UNKNOWN}, batch "
        f"{each.batch or UNKNOWN}{f', content {each.potency:g}%' if each.potency else ''}."
        for title, each in (product_of(panel, product) for product in TREATMENTS)
    )


def levels_of(estimates: Mapping[str, Estimate]) -> tuple[str, dict[str, str]]:
    """Give the confidence level for a heading, and that of each row which has another."""
    levels = {name: f"{100 * each.result.level:.4g}%" for name, each in estimates.items()}
    if len(set(levels.values())) == 1:
        return next(iter(levels.values())), dict.fromkeys(levels, "")
    return "", {name: f"\n({level} CI)" for name, level in levels.items()}


def estimate_rows(panel: Panel, layout: Layout) -> tuple[dict[str, dict[str, str]], dict[str, str]]:
    """Give each parameter's cells from its own model, and the level for the heading."""
    level, own_levels = levels_of(panel.estimates)
    rows = {name: {"parameter": panel.heading(name)} for name in panel.parameters(layout)}
    for name, each in panel.estimates.items():
        fit, decimals, row = each.fit, each.decimals, rows[name]
        means = fit.lsmeans()["geometric_mean"] if fit else {}
        for product in TREATMENTS:
            row[f"mean {product}"] = figure(means.get(product))
            row[f"n {product}"] = described(panel, name, product, "{n}")
        row |= dict.fromkeys(("ratio", "fraction", "interval", "df", "cv"), NONE)
        if not math.isnan(each.ratio):
            row["ratio"] = show.percent(each.ratio, decimals)
            row["fraction"] = fraction(each.ratio, decimals)
        if not math.isnan(each.interval[0]):
            row["interval"] = show.span(each.interval, decimals) + own_levels[name]
        if fit:
            row["df"] = show.degrees(fit.df)
        if fit and fit.model in ("A", "B", "pooled"):  # the others have no one residual variance
            residual = fit.variances.within_test or fit.variances.total_test
            row["cv"] = figure(optional_cv(residual), show.percent)
    return rows, {"interval": level}


def by_sentence(panel: Panel, sentences: Mapping[str, str]) -> Iterator[str]:
    """Say each sentence once, after the endpoints that it holds for."""
    owners: dict[str, list[str]] = {}
    for name, sentence in sentences.items():
        owners.setdefault(sentence, []).append(panel.label(name))
    return (f"{show.joined(names)}: {text}" for text, names in owners.items() if text)


def estimate_notes(panel: Panel, layout: Layout) -> Iterator[str]:
    """Say how each row was estimated, from whom, and with what outcome."""
    yield from by_sentence(panel, {name: _basis(panel, name) for name in panel.estimates})
    rows = [name for name in panel.parameters(layout) if name not in ("Tmax", "HL_Lambda_z")]
    yield NOT_IN_THE_PLAN * any(name not in panel.estimates for name in rows)
    yield from outcome_notes(panel)


def _basis(panel: Panel, name: str) -> str:
    each, stages = panel.estimates[name], panel.study.stages
    fit, result = each.fit, each.result
    subjects = set(panel.values.loc[panel.values["parameter"] == name, "subject"])
    text = f"{len(subjects)} subjects"
    if fit:
        text += f", by {TITLES[fit.model]}"
        text += f", with {fit.method.structure_name}" * bool(fit.method.departures)
    text += "."
    if fit and (more := [s for s in fit.matrices.study.subjects if s not in subjects]):
        text += (
            " The model and its means also have the values of those with one product only, who "
            f"are not counted: subject {show.joined(more)}."
        )
    if isinstance(result, Tested):
        assert stages is not None
        entered = "stage 1 alone" if len(each.sets) == 1 else "both stages"
        text += (
            f" The interval is the repeated one of {STAGED_TITLES[stages.plan.method]}, from "
            f"{entered}."
        )
        return text + (
            " The ratio is the median unbiased estimate. No model spans the stages, so there are "
            "no least-squares means, degrees of freedom or CV."
        ) * (fit is None)
    if result.evaluation.by_contrast:
        text += (
            " This unscaled analysis does not decide" if fit else " The unscaled model has no fit"
        ) + ": the reference-scaled criterion decides, from the complete subjects alone."
    return text + " Both stages are pooled, without adjustment." * isinstance(stages, Final)


def outcome_notes(panel: Panel) -> Iterator[str]:
    """Put the outcome under a table, so that it goes wherever the table is copied to."""

    def said(result: Verdict | Tested) -> str:
        if result.passed is None:
            return "described, without a verdict."
        return f"{outcome(result.passed)} ({regulation(result.rule).title})."

    yield from by_sentence(panel, {n: said(each.result) for n, each in panel.estimates.items()})
    if panel.without and any(each.result.passed is not None for each in panel.endpoints.values()):
        yield "The corrected analysis decides, and not this one."
    if not panel.study.shown:
        reserved = " The reservations are under its outcome." * bool(panel.study.reservations)
        yield f"For the study as a whole: {panel.study.finding[0]}.{reserved}"
