"""EMA's tables 3.1 to 3.3, and the pharmacokinetic part of WHO's form."""

from collections.abc import Iterator, Sequence

from replicatebe import _format as show
from replicatebe._document import PrintedTable, Section
from replicatebe._version import __version__
from replicatebe.analysis.describe import TREATMENTS
from replicatebe.analysis.verdict import Verdict
from replicatebe.filing.dossier import cells, layouts
from replicatebe.filing.dossier.layouts import UNKNOWN
from replicatebe.filing.dossier.panel import Panel
from replicatebe.noncompartmental.result import method_sentences

_RESIDUAL = (
    "The CV is from the model's residual mean square, which is within subjects in a crossover and "
    "total with parallel groups; a model with a variance for each product has none."
)


def ema_sections(runs: Sequence[Sequence[Panel]]) -> list[Section]:
    """Lay out the three tables for each analyte and pair."""
    return [Section(p.about, list(_ema_tables(p)), new_page=True) for run in runs for p in run]


def _ema_tables(panel: Panel) -> Iterator[PrintedTable]:
    rows = []
    for name in panel.parameters(layouts.EMA_3_1):
        pattern = "{median} ({minimum}, {maximum})" if name == "Tmax" else "{mean} (±{sd})"
        row = {p: cells.described(panel, name, p, pattern + ", n = {n}") for p in TREATMENTS}
        rows.append(row | {"parameter": panel.heading(name)})
    notes = ["tmax is the median (minimum, maximum).", cells.COUNTS, cells.products_note(panel)]
    yield layouts.EMA_3_1.table(panel.about, rows, notes)

    if not panel.without:  # the records are given once
        checks = layouts.EMA_3_2_ROWS.items()
        rows = [{"item": item, "entry": _records(panel, check)} for check, item in checks]
        yield layouts.EMA_3_2.table(panel.about, rows)

    estimated, level = cells.estimate_rows(panel, layouts.EMA_3_3)
    is_replicate = panel.first.design.kind == "replicate"
    for name, row in estimated.items():
        row["parameter"] = panel.label(name)
        if is_replicate and (each := panel.estimates.get(name)):
            cv_wr = each.result.cv_wr if isinstance(each.result, Verdict) else None
            row["cv"] = cells.figure(cv_wr, show.percent)
    notes = [
        "The CV is that of Reference within subjects (CVwR)." if is_replicate else _RESIDUAL,
        *cells.estimate_notes(panel, layouts.EMA_3_3),
    ]
    yield layouts.EMA_3_3.table(panel.about, list(estimated.values()), notes, level)


def _records(panel: Panel, check: str) -> str:
    """Name the pair's profiles that a check flagged, also those that were then left out."""
    if not panel.nca:
        return UNKNOWN
    if check not in panel.nca.checks_made:
        return "Not applicable"
    flags, profiles = panel.nca.checks, panel.profiles
    counted = set(zip(panel.values["subject"], panel.values["period"], strict=True))
    records = [
        f"Subject {row.subject}, period {row.period}, {TREATMENTS[row.treatment]}"
        + " (not in the statistics)" * ((row.subject, row.period) not in counted)
        for row in profiles[profiles.index.isin(flags.index[flags["check"] == check])].itertuples()
    ]
    return "\n".join(records) or "None"


def who_sections(runs: Sequence[Sequence[Panel]]) -> list[Section]:
    """Lay out the form's tables for each analyte and pair."""
    return [
        Section(p.about, list(_who_tables(p)), new_page=True, landscape=True)
        for run in runs
        for p in run
    ]


def _who_tables(panel: Panel) -> Iterator[PrintedTable]:
    rows = [
        {"parameter": panel.heading(name)}
        | {
            f"{key} {product}": cells.described(panel, name, product, f"{{{key}}}")
            for key in ("n", "mean", "sd", "cv")
            for product in TREATMENTS
        }
        for name in panel.parameters(layouts.WHO_PARAMETERS)
    ]
    medians = [
        f"{title} {cells.described(panel, 'Tmax', product, '{median} ({minimum}-{maximum})')}"
        for product, title in TREATMENTS.items()
    ]
    notes = [f"Median (range) of tmax: {', '.join(medians)}.", cells.COUNTS]
    notes.append(cells.products_note(panel))
    yield layouts.WHO_PARAMETERS.table(panel.about, rows, notes, style="dense")

    estimated, level = cells.estimate_rows(panel, layouts.WHO_STATISTICS)
    notes = ["Test and Reference are least-squares geometric means.", _RESIDUAL]
    notes += cells.estimate_notes(panel, layouts.WHO_STATISTICS)
    yield layouts.WHO_STATISTICS.table(panel.about, list(estimated.values()), notes, level, "dense")

    if not panel.without:
        entries = dict.fromkeys(layouts.WHO_LOCATIONS, UNKNOWN)
        entries["Parameters"] = " ".join(method_sentences(panel.nca)) if panel.nca else UNKNOWN
        computed = "parameters and statistics" if panel.nca else "statistics"
        entries["Software"] = f"replicatebe {__version__}, for the {computed}"
        rows = [{"item": item, "entry": entry} for item, entry in entries.items()]
        yield layouts.WHO_METHODS.table(panel.about, rows, style="dense")
