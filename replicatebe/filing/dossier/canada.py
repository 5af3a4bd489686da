"""Health Canada's summary table and individual tables."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._document import NONE, Block, PrintedTable, Section, Text, amount
from replicatebe.analysis.describe import TREATMENTS
from replicatebe.analysis.descriptive import statistics_by
from replicatebe.analysis.model_tables import model_tables
from replicatebe.analysis.verdict import Verdict
from replicatebe.filing.dossier import cells, layouts
from replicatebe.filing.dossier.layouts import UNKNOWN
from replicatebe.filing.dossier.panel import PROFILE, Panel
from replicatebe.io.cells import number, text
from replicatebe.noncompartmental.parameters import COVERED
from replicatebe.report._concentration_tables import Concentrations
from replicatebe.report._digits import Printer, as_measured
from replicatebe.two_stage.results import Final, stage_workings

MOST_TIMES = 14  # in one table of concentrations
_LEFT_OUT = "* Not in the statistics."
_LOGS = "{:z.5f}".format
_STATISTICS: dict[str, tuple[str, Printer]] = {
    "n": ("n", "{:.0f}".format),
    "mean": ("Mean", amount),
    "sd": ("SD", amount),
    "cv": ("CV", show.percent),
}


def canada_sections(runs: Sequence[Sequence[Panel]]) -> list[Section]:
    """Lay out the summary tables, and then each run's individual ones."""
    summaries = [_summary(panel) for run in runs for panel in run]
    sections = [Section("Comparative bioavailability data", summaries, new_page=True)]
    for run in runs:
        listings = [_randomisation(run[0]), *(block for p in run for block in _listings(p))]
        analyses = [block for panel in run for block in _analyses(panel)]
        sections.append(Section(f"Individual data. {run[0].name}", listings, landscape=True))
        sections.append(Section(f"Ratios and models. {run[0].name}", analyses))
    return sections


def _summary(panel: Panel) -> PrintedTable:
    rows, level = cells.estimate_rows(panel, layouts.HC_SUMMARY)
    for name, row in rows.items():
        pattern = "{median} ({minimum}-{maximum})" if name == "Tmax" else "{mean} ({cv})"
        is_described = name in ("Tmax", "HL_Lambda_z") and name not in panel.estimates
        for product in TREATMENTS:
            geometric = "" if is_described else row.get(f"mean {product}", UNKNOWN) + "\n"
            row[product] = geometric + cells.described(panel, name, product, pattern + "\nn = {n}")
        row |= {"ratio": "", "interval": ""} if is_described else {}
    notes = [
        "From measured data." * (not panel.corrections),
        "Least-squares geometric mean, and under it the arithmetic mean (CV). Tmax is the median "
        "(range), and a half-life has the arithmetic mean (CV) alone.",
        cells.COUNTS,
        f"{cells.products_note(panel)} Reference was bought in {UNKNOWN}.",
        *cells.estimate_notes(panel, layouts.HC_SUMMARY),
    ]
    return layouts.HC_SUMMARY.table(panel.about, list(rows.values()), notes, level, "dense")


def _sequences(panel: Panel) -> dict[str, str]:
    dosing = panel.study.delivery.dosing
    if "sequence" in dosing:
        return dict(zip(dosing["subject"], dosing["sequence"], strict=True))
    given = dosing.pivot(index="subject", columns="period", values="treatment").fillna(UNKNOWN)
    return {subject: "-".join(given.loc[subject]) for subject in dosing["subject"]}


def _randomisation(panel: Panel) -> PrintedTable:
    delivery = panel.study.delivery
    doses = delivery.joined.reindex(columns=[*PROFILE, "dose_time"]).dropna()
    rows = {key: {"subject": key, "sequence": each} for key, each in _sequences(panel).items()}
    for subject, period, time in doses.drop_duplicates(PROFILE).itertuples(index=False):
        if number(text(time), ".") is None:  # a number of hours is no date
            rows[subject][f"dose {period}"] = text(time)
    periods = {f"dose {n}": f"Dose of period {n}" for n in sorted({*delivery.dosing["period"]})}
    return layouts.HC_RANDOMISATION.table(panel.name, list(rows.values()), (), periods, "cases")


def _listings(panel: Panel) -> Iterator[Block]:
    """List the values as `nca` had them, or as they were delivered."""
    if "potency" in panel.corrections or panel.without == "baseline":
        return
    for product in TREATMENTS:
        yield from _concentrations(panel, product)
    for product in TREATMENTS:
        yield _parameters(panel, product)


def _profile(sequences: Mapping[str, str], subject: str, period: int) -> dict[str, str]:
    return {"subject": subject, "sequence": sequences[subject], "period": str(period)}


def _below(statistics: Mapping[str, Mapping[str, float]]) -> Iterator[dict[str, str]]:
    """Give the rows of statistics under a listing, from those of each column."""
    for key, (title, printer) in _STATISTICS.items():
        row = {name: cells.figure(each[key], printer) for name, each in statistics.items()}
        yield {"subject": title, "sequence": "", "period": ""} | row


def _concentrations(panel: Panel, product: str) -> Iterator[Block]:
    about = f"{panel.about}, {cells.product_of(panel, product)[0]}"
    samples = Concentrations(panel.nca).samples if panel.nca else None
    if not panel.nca or samples is None or samples["scheduled"].isna().any():
        cause = "Some samples have no scheduled time" if panel.nca else "None were delivered"
        yield Text(f"{layouts.HC_CONCENTRATIONS.title}. {about}: {UNKNOWN}. {cause}.")
        return
    profiles = panel.profiles[panel.profiles["treatment"] == product]
    samples = samples[samples.index.isin(profiles.index)]
    keys = dict(zip(profiles.index, zip(*(profiles[c] for c in PROFILE), strict=True), strict=True))
    counted = set(zip(panel.values["subject"], panel.values["period"], strict=True))
    times = {repr(time): f"{time:g}" for time in sorted(set(samples["scheduled"]))}
    sequences, printer = _sequences(panel), as_measured(samples["concentration"])
    rows = {at: _profile(sequences, *key) | dict.fromkeys(times, NONE) for at, key in keys.items()}
    for each in samples.itertuples():
        row, time = rows[each.Index], repr(each.scheduled)
        entry = (
            "BLQ" if each.below_limit and not each.concentration else printer(each.concentration)
        )
        row[time] = entry if row[time] == NONE else f"{row[time]}\n{entry}"
    for at, key in keys.items():
        rows[at]["subject"] += "*" * (key not in counted)
    used = samples[[keys[at] in counted for at in samples.index]]
    used = used.assign(value=used["concentration"], log_value=np.nan, treatment=product)
    by_time = statistics_by(used.reset_index(), "scheduled").to_dict("records")
    below = _below({repr(each["scheduled"]): each for each in by_time})
    listed = [*rows.values(), *(dict.fromkeys(times, NONE) | row for row in below)]
    time_unit, unit = (panel.nca.units[key] or UNKNOWN for key in ("time", "concentration"))
    notes = [
        f"Concentrations in {unit}, as they were analysed, by scheduled time in {time_unit}. BLQ "
        f"is below the limit of quantification, and counts as 0; {NONE} is no value.",
        _LEFT_OUT,
    ]
    for part in np.array_split(list(times), math.ceil(len(times) / MOST_TIMES)):
        headings = {key: times[key] for key in part}
        yield layouts.HC_CONCENTRATIONS.table(about, listed, notes, headings, "cases")


def _parameters(panel: Panel, product: str) -> PrintedTable:
    names, sequences = panel.parameters(layouts.HC_PARAMETERS), _sequences(panel)
    values = panel.values[panel.values["treatment"] == product]
    counted = set(zip(values["subject"], values["period"], values["parameter"], strict=True))
    if panel.nca:
        table = panel.profiles[panel.profiles["treatment"] == product].set_index(PROFILE)
    else:
        table = values.pivot(index=PROFILE, columns="parameter", values="value")
        table = table.loc[sorted(table.index, key=lambda key: list(sequences).index(key[0]))]
    rows = []
    for key, profile in table.to_dict("index").items():
        row = _profile(sequences, *key)
        for name in filter(profile.__contains__, names):
            is_left_out = (*key, name) not in counted and not math.isnan(profile[name])
            entry = cells.figure(profile[name], show.percent if name == COVERED else amount)
            row[f"of {name}"] = entry + "*" * is_left_out
        rows.append(row)
    known = {n: panel.statistics[n, product] for n in names if (n, product) in panel.statistics}
    below = list(_below({f"of {name}": each for name, each in known.items()}))
    for row, key in zip(below[1:3], ("mean", "sd"), strict=True) if COVERED in known else ():
        row[f"of {COVERED}"] = cells.figure(known[COVERED][key], show.percent)
    notes = [_LEFT_OUT if panel.nca else "The delivered values that the statistics count."]
    if not panel.is_steady_state:
        notes.append("TLIN is when the terminal fit starts, and LQCT the last quantifiable time.")
    about = f"{panel.about}, {cells.product_of(panel, product)[0]}"
    headings = {f"of {name}": panel.heading(name) for name in names}
    return layouts.HC_PARAMETERS.table(about, [*rows, *below], notes, headings, "cases")


def _analyses(panel: Panel) -> Iterator[Block]:
    stages = panel.study.stages
    for name, each in panel.estimates.items():
        about, result = f"{panel.about}, {panel.label(name)}", each.result
        if panel.first.design.kind != "parallel":
            yield _ratios(panel, name)
        if fit := each.fit:
            yield from model_tables(fit, about, result.level)
        if not isinstance(result, Verdict):
            assert stages is not None
            if fit is None and isinstance(stages, Final):
                for stage, tested in enumerate((stages.interim[name], result), 1):
                    yield from model_tables(tested.fit, f"{about}, stage {stage}", result.level)
            yield Text(" ".join([f"{about}.", *stage_workings(stages, result)]))
        elif fit:
            yield Text(
                f"{about}. ln Test - ln Reference is {fit.estimate:.6f}, with a standard error of "
                f"{fit.se:.6f} on {show.degrees(fit.df)} degrees of freedom. That gives a "
                f"geometric mean ratio of {show.percent(each.ratio, each.decimals)}, and a "
                f"{show.level_name(result.level)} of {show.span(each.interval, each.decimals)}."
                + " This unscaled analysis does not decide."
                * result.evaluation.by_contrast
            )


def _ratios(panel: Panel, name: str) -> PrintedTable:
    values = panel.values[panel.values["parameter"] == name].reset_index(drop=True)
    means = statistics_by(values, "subject").pivot(
        index="subject", columns="treatment", values="geometric_mean"
    )
    rows = [
        {"subject": subject, "T": cells.figure(test), "R": cells.figure(reference)}
        | {"ratio": cells.figure(test / reference, show.percent)}
        | {
            key: cells.figure(math.log(value), _LOGS)
            for key, value in {
                "ln T": test,
                "ln R": reference,
                "difference": test / reference,
            }.items()
        }
        for subject, test, reference in means.loc[
            pd.unique(values["subject"]), ["T", "R"]
        ].itertuples()
    ]
    is_replicate = panel.first.design.kind == "replicate"
    notes = ["Each is the geometric mean of the subject's administrations."] * is_replicate
    return layouts.HC_RATIOS.table(
        f"{panel.about}, {panel.heading(name)}", rows, notes, style="cases"
    )
