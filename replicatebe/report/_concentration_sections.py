"""The sections of a report that lead from the concentrations to the endpoints."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._document import (
    NONE,
    Block,
    Bullets,
    ColumnFormat,
    Document,
    Heading,
    Picture,
    PrintedTable,
    Row,
    Section,
    Text,
    amount,
    printed,
)
from replicatebe._format import capitalised
from replicatebe.data.profile_checks import CHECKS, Guideline
from replicatebe.noncompartmental.listings import WINDOW_MINUTES, WINDOW_SHARE
from replicatebe.noncompartmental.result import (
    NCA,
    extent,
    method_sentences,
    profile_table,
    reading_sentences,
    unit_of,
)
from replicatebe.report import _concentration_figures as figures
from replicatebe.report import _provenance
from replicatebe.report._concentration_tables import Concentrations, main_parameters, with_unit
from replicatebe.report._digits import as_measured, as_timed

CHARACTERS_ACROSS = 86  # of the samples in a listing; more would not fit six inches
PARAMETERS_ACROSS = 8
_TIMES_OF_SAMPLES = ("Tmax", "Tlag", "Tlast", "Lambda_z_lower", "Lambda_z_upper")
_MEASURED = ("Cmax", "Cmin", "Ctau", "Baseline", "No_points_lambda_z")


def concentration_page(result: NCA) -> Document:
    """Lay out the report of a non-compartmental analysis on its own."""
    overview, *details = concentration_sections(result)
    flagged = result.checks.index.nunique()
    return Document(
        title="Non-compartmental analysis",
        subtitle=result.file or "A table in memory",
        finding=extent(result),
        explanation=f"The checks flag {flagged or 'none'} of them. This report gives no verdict.",
        tone="plain",
        opening=[Bullets(result.warnings, "Warnings")],
        sections=[overview, Section("Provenance", list(_provenance.of_nca(result))), *details],
    )


def concentration_sections(
    result: NCA,
    analysed: Collection[str] | None = None,
    guidelines: Collection[Guideline] = (),
    states_method: bool = True,
) -> list[Section]:
    """Give three sections: the overview, each subject's curves, and the listings.

    analysed: the subjects of the means and statistics; None for all. Everyone is listed and drawn.
    """
    seen = Concentrations(result, analysed)
    return [
        Section(
            "Concentrations and pharmacokinetics", list(_overview(seen, guidelines, states_method))
        ),
        Section("Individual curves", list(_curves(seen)), new_page=True),
        Section("Listings of parameters and concentrations", list(_listings(seen)), new_page=True),
    ]


def _overview(
    seen: Concentrations, guidelines: Collection[Guideline], states_method: bool
) -> Iterator[Block]:
    result = seen.result
    counted = result.table["subject"][seen.counted]
    yield Text(
        f"Means and statistics are of {len(counted)} of the {len(result.table)} profiles, from "
        f"{counted.nunique()} of the {result.table['subject'].nunique()} subjects. A subject's "
        "repeated profiles count separately. The checks and listings cover every profile."
    )
    caption = (
        "Arithmetic mean concentrations at the nominal times."
        if len(seen.means)
        else "The curves of all analysed profiles. Means would need a column of nominal times."
    )
    yield Picture("mean_curves", caption, partial(figures.mean_curves, seen))
    yield _statistics(seen)
    yield Heading("Checks")
    yield Text("A check only flags a profile. What was left out is listed with its reason.")
    yield from _checks(result, guidelines)
    if states_method:
        yield Heading("Method")
        yield Bullets(method_sentences(result))
    yield Text("How the concentrations were read:")
    yield Bullets(reading_sentences(result))


def _grouped(table: PrintedTable, titles: list[str]) -> PrintedTable:
    """Put a row with each title above the run of rows that it belongs to."""
    rows = []
    for index, (title, row) in enumerate(zip(titles, table.rows, strict=True)):
        if index == 0 or title != titles[index - 1]:
            rows.append(Row([title], "group"))
        rows.append(row)
    return replace(table, rows=rows, style="dense")


def _statistics(seen: Concentrations) -> PrintedTable:
    frame = seen.statistics
    columns: list[ColumnFormat] = [
        ("product", "Treatment", None),
        ("n", "n", str),
        ("geometric_mean", "Geometric mean", amount),
        ("geometric_cv", "Geometric CV", show.percent),
        ("mean", "Mean", amount),
        ("sd", "SD", amount),
        ("cv", "CV", show.percent),
        *((key, key.title(), amount) for key in ("median", "minimum", "maximum")),
    ]
    note = (
        "Tmax counts from the dose, and is given as a median and range. Each parameter has the "
        "profiles that give it. Values that include 0 have no geometric mean."
    )
    table = printed(
        "pk_statistics", "Pharmacokinetic parameters by treatment", frame, columns, note
    )
    return _grouped(
        table, [with_unit(name, unit_of(seen.result, name)) for name in frame["parameter"]]
    )


def _checks(result: NCA, guidelines: Collection[Guideline]) -> Iterator[Block]:
    rows, unflagged = [], []
    for name in result.checks_made:
        check, flags = CHECKS[name], result.checks[result.checks["check"] == name]
        if flags.empty:
            unflagged.append(check.as_reason)
            continue
        open_question = (flags["exclusion_asked"] & ~flags["omitted"]).any()
        cells = [check.title, str(flags.index.nunique()), check.basis_under(guidelines)]
        rows.append(Row(cells, "alert" if open_question else ""))
        rows += [
            Row([sentence + " It was left out." * omitted], "detail")
            for sentence, omitted in zip(flags["sentence"], flags["omitted"], strict=True)
        ]
    header = ["Check", "Profiles", "What follows"]
    yield PrintedTable("pk_checks", "Checks of the profiles", header, "lrl", rows, style="dense")
    if unflagged:
        yield Text(f"No profile has any of these: {'; '.join(unflagged)}.")


def _curves(seen: Concentrations) -> Iterator[Block]:
    yield Text(
        "Each subject has a linear panel and, to its right, a logarithmic one, at the actual "
        "times. There the points of the terminal slope are filled, and the heavier line is its "
        "fit. A value of 0 has no place on a logarithmic scale."
    )
    for number, page in enumerate(figures.pages_of_subjects(seen.result), 1):
        which = f"subjects {page[0]} to {page[-1]}" if len(page) > 1 else f"subject {page[0]}"
        figure = partial(figures.subject_curves, seen, page)
        yield Picture(f"curves_{number}", f"Concentrations of {which}.", figure)


def _listings(seen: Concentrations) -> Iterator[Block]:
    result = seen.result
    main = main_parameters(result) + ["Baseline"] * result.settings.baseline
    for part in np.array_split(main, math.ceil(len(main) / PARAMETERS_ACROSS)):
        yield _parameters(seen, "pk_parameters", "Parameters of each profile", part.tolist())
    slope = [
        "Tlast",
        "No_points_lambda_z",
        "Lambda_z_lower",
        "Lambda_z_upper",
        "Rsq_adjusted",
        "Span",
    ]
    yield _parameters(seen, "pk_slopes", "Terminal slope of each profile", slope)
    yield _means(seen)
    yield from _samples(seen)
    yield _changes(result)
    yield from _departures(result)


def _by_profile(
    seen: Concentrations,
    name: str,
    caption: str,
    header: list[str],
    cells: pd.DataFrame,
    note: str,
) -> PrintedTable:
    """Tabulate a row of printed cells for each profile, after its place in the design."""
    table = seen.result.table
    starred = table.assign(subject=table["subject"] + np.where(seen.counted, "", " *"))
    note += " A star marks a profile that is not in the statistics." * (not seen.counted.all())
    return profile_table(starred, name, caption, header, cells, note)


def _parameters(seen: Concentrations, name: str, caption: str, columns: list[str]) -> PrintedTable:
    table, timed = seen.result.table, as_timed(seen.samples["time"])
    printers = {name: as_measured(table[name]) for name in _MEASURED if name in columns}
    printers |= dict.fromkeys(_TIMES_OF_SAMPLES, timed)
    cells = pd.DataFrame(
        {c: table[c].astype(object).map(printers.get(c, amount), "ignore") for c in columns}
    )
    # A zero-width space lets a long name break after an underscore.
    header = [with_unit(c.replace("_", "_\u200b"), unit_of(seen.result, c)) for c in columns]
    note = f"Times are on the clock of the samples; {NONE} marks a value that does not exist."
    return _by_profile(seen, name, caption, header, cells, note)


def _means(seen: Concentrations) -> PrintedTable:
    units = seen.result.units
    columns: list[ColumnFormat] = [
        ("nominal_time", with_unit("Nominal time", units["time"]), show.number),
        ("n", "n", str),
        ("mean", "Mean", amount),
        ("sd", "SD", amount),
        *((key, key.title(), amount) for key in ("median", "minimum", "maximum")),
    ]
    caption = with_unit("Concentrations by treatment and time", units["concentration"])
    table = printed("mean_concentrations", caption, seen.means, columns)
    return _grouped(table, seen.means["product"].tolist())


def _samples(seen: Concentrations) -> Iterator[PrintedTable]:
    """List the concentrations, and the actual times if they differ from the schedule."""
    samples, result = seen.samples.reset_index(), seen.result
    scheduled = samples["scheduled"].notna().all() and not samples.duplicated(
        ["profile", "scheduled"]
    ).any()  # fmt: skip
    samples["slot"] = (
        samples["scheduled"] if scheduled else samples.groupby("profile").cumcount() + 1
    )
    by = "nominal time" if scheduled else "the number of the sample"
    corrected = ", less the baseline" * result.settings.baseline
    values = samples["concentration"].map(as_measured(samples["concentration"]))
    values = values.mask(samples["below_limit"], "BLQ")
    listed = {"concentrations": (f"Concentrations{corrected}", "concentration", values)}
    if not scheduled or (samples["time"] != samples["slot"]).any():
        times = samples["time"].map(as_timed(result.samples["time"]))
        listed["actual_times"] = ("Actual times", "time", times)
    note = f"As they were used; {NONE} marks a sample that is absent or was dropped."
    for name, (title, quantity, cells) in listed.items():
        grid = samples.assign(cell=cells).pivot(index="profile", columns="slot", values="cell")
        width = grid.shape[1] * (max(map(len, cells)) + 1.5)
        for slots in np.array_split(grid.columns, math.ceil(width / CHARACTERS_ACROSS)):
            caption = f"{with_unit(title, result.units[quantity])}, by {by}"
            yield _by_profile(seen, name, caption, [f"{s:g}" for s in slots], grid[slots], note)


def _changes(result: NCA) -> PrintedTable:
    rows = []
    for change, samples in result.changes.groupby("change", sort=False):
        rows.append(Row([capitalised(change)], "group"))
        period = samples["period"].astype("string").radd("period ").add(", ").fillna("")
        time = samples["time"].map("{:.5g}".format).mask(samples["time"].isna(), "no time")
        entry = samples["entry"].mask(samples["entry"] == "", "blank")
        cases = "row " + samples["row"] + " (" + period + time.radd("at ") + ": " + entry + ")"
        for subject, listed in cases.groupby(samples["subject"], sort=False):
            rows.append(Row([subject, "; ".join(listed)]))
    header = ["Subject", "Row of the table, with its period, time and entry"]
    caption = "Samples that were recoded or dropped"
    return PrintedTable("changed_samples", caption, header, "nl", rows, style="cases")


def _departures(result: NCA) -> Iterator[PrintedTable]:
    """List the samples that were drawn off their time, and those that were lost."""
    whose: list[ColumnFormat] = [
        (key, key.title(), None) for key in ("subject", "period", "treatment")
    ]
    whose.append(("nominal_time", with_unit("Nominal time", result.units["time"]), show.number))
    timed = as_timed(result.samples["time"])
    times: list[ColumnFormat] = [
        ("time", "Actual time", timed),
        ("deviation", "Deviation", lambda deviation: "+" * (deviation > 0) + timed(deviation)),
    ]
    note = (
        f"Of over {WINDOW_SHARE:.0%} of the time since the dose, and over {WINDOW_MINUTES} minutes."
    )
    yield printed(
        "time_deviations",
        "Deviations of the sampling times",
        result.deviations,
        whose + times,
        note,
        "cases",
    )
    yield printed(
        "lost_samples", "Scheduled samples without a value", result.lost, whose, "", "cases"
    )
