"""The study report, with its sections on the design, the subjects and their values."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._document import (
    NONE,
    Block,
    Bullets,
    ColumnFormat,
    Document,
    Picture,
    PrintedTable,
    Row,
    Section,
    Text,
    amount,
    printed,
)
from replicatebe._findings import notes_in
from replicatebe._format import capitalised
from replicatebe.analysis import describe
from replicatebe.analysis.assessment import (
    UNCORRECTED_NOTE,
    Assessment,
    headline,
    outcomes,
    owners_named,
    result_cells,
    said_once,
    tmax_table,
)
from replicatebe.analysis.comparison import Comparison
from replicatebe.analysis.evaluation import ESTIMATES
from replicatebe.analysis.explanations import printed_criteria
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.reservations import deciding, is_shown
from replicatebe.analysis.verdict import Verdict, judgement
from replicatebe.data.profile_checks import CHECKS
from replicatebe.report import _endpoint_section, _provenance
from replicatebe.report._concentration_sections import concentration_sections
from replicatebe.report._digits import as_measured
from replicatebe.report._study_figures import study_figures
from replicatebe.report._study_tables import (
    Analysis,
    EndpointView,
    Tables,
    analysed_in_any,
    endpoint_tables,
    endpoints,
    results_of,
)

StudyTables = dict[EndpointView, Tables]


def study_page(result: Analysis) -> Document:
    """Lay out the report of a comparison, an assessment, a verdict or a fit."""
    each = endpoints(result)
    tables, study = {endpoint: endpoint_tables(endpoint) for endpoint in each}, each[0].study
    finding, explanation, tone = _finding(result)
    provenance = _provenance.of_study(result, each[0].concentrations or study.reading)
    assessments = {"": result} if isinstance(result, Assessment) else {}
    if isinstance(result, Comparison):
        assessments = {str(pair): assessment for pair, assessment in result.items()}
    return Document(
        title="Bioequivalence report",
        subtitle=" · ".join(filter(None, [study.reading.file, *extent_of(each)])),
        finding=finding,
        explanation=explanation,
        tone=tone,
        opening=list(summary_blocks(tables, assessments)),
        sections=study_sections(tables, Section("Provenance", list(provenance))),
    )


def extent_of(each: list[EndpointView]) -> tuple[str, str]:
    """Name the design, and count the subjects."""
    subjects = {subject for endpoint in each for subject in endpoint.study.subjects}
    return each[0].study.design.title, f"{len(subjects)} subjects"


def summary_blocks(tables: StudyTables, assessments: Mapping[str, Assessment]) -> Iterator[Block]:
    """Give the first page: what needs attention, the results and their forest plot."""
    each = list(tables)
    yield from _cautions(each)
    yield _results(tables)
    yield tmax_table(assessments)
    yield Picture("forest", _forest_caption(each), study_figures(each)["forest"])


def study_sections(tables: StudyTables, *between: Section) -> list[Section]:
    """Give the design, the concentrations, each endpoint, `between`, and then the listings."""
    pictures, kinetics = study_figures(list(tables)), []
    for analyte in dict.fromkeys(endpoint.analyte for endpoint in tables):
        each = [endpoint for endpoint in tables if endpoint.analyte == analyte]
        if (source := each[0].concentrations) is not None:
            guidelines = each[0].study.observations.dataset.guidelines
            sections = concentration_sections(
                source, analysed_in_any(each), guidelines, not each[0].is_planned
            )
            kinetics.append([named_for(analyte, section) for section in sections])
    return [
        Section("Design and subjects", list(design_blocks(tables))),
        *(overview for overview, *_ in kinetics),
        *(
            Section(_title(e), list(_endpoint_section.blocks(e, tables[e], pictures)))
            for e in tables
        ),
        *between,
        Section("Exclusions and individual values", list(listings(tables))),
        *(section for _, *details in kinetics for section in details),
    ]


def named_for(part: str, section: Section) -> Section:
    """Name a stage or an analyte in every caption, since a table may be copied out on its own."""
    if not part:
        return section
    blocks = [
        replace(block, caption=f"{part}: {block.caption}")
        if isinstance(block, PrintedTable | Picture)
        else block
        for block in section.blocks
    ]
    return replace(section, title=f"{part}: {section.title}", blocks=blocks)


def _title(endpoint: EndpointView) -> str:
    verdict = endpoint.verdict
    return endpoint.name + (
        f": {judgement(verdict, verdict.rule.name)}" if verdict is not None else ""
    )


def _finding(result: Analysis) -> tuple[str, str, str]:
    if isinstance(result, Fit):
        if not result.converged:
            return "The fit did not converge", "Its figures cannot be relied on.", "bad"
        interval = f"{show.level_name(0.90)} {show.span(result.ci())}"
        return (
            f"{result.response}: ratio {show.percent(result.ratio)}, {interval}",
            f"By {result.method.title}. No rule was applied, so this report gives no verdict.",
            "plain",
        )
    if isinstance(result, Comparison):
        family, by_pair = result.family, result.verdicts
        return (
            family.headline(by_pair),
            family.explanation(by_pair),
            tone_of(result.shown, result.passed),
        )
    verdicts = list(result.values()) if isinstance(result, Assessment) else [result]
    tone = tone_of(is_shown(verdicts), bool(result.passed)) if deciding(verdicts) else "plain"
    return headline(verdicts), outcomes({v.response: v for v in verdicts}), tone


def tone_of(is_shown: bool, has_passed: bool) -> str:
    """Colour a report's finding."""
    return "good" if is_shown else "open" if has_passed else "bad"


def _parts(each: Iterable[EndpointView]) -> dict[str, list[str]]:
    """Give the endpoints of each analyte, and then of each pair, which one word can stand for."""
    parts: dict[str, list[str]] = {}
    for attribute in "analyte", "pair":
        for endpoint in each:
            if part := getattr(endpoint, attribute):
                parts.setdefault(part, []).append(endpoint.name)
    return parts


def _said_once(
    each: Collection[EndpointView], sentences: Callable[[EndpointView], Sequence[str]]
) -> list[str]:
    return said_once({endpoint.name: sentences(endpoint) for endpoint in each}, _parts(each))


def _cautions(each: list[EndpointView]) -> list[Block]:
    reserved = _said_once(each, lambda e: () if e.verdict is None else e.verdict.reservations)
    warned = _said_once(
        each,
        lambda e: [
            text
            for text in e.result.warnings
            if e.verdict is None or text not in e.verdict.reservations
        ],
    )
    return [
        Bullets(reserved, "Reservations"),
        Bullets(warned, "Warnings"),
    ]


def _results(tables: dict[EndpointView, Tables]) -> PrintedTable:
    """Give the one table that a dossier's summary needs."""
    levels = {show.level_name(endpoint.level) for endpoint in tables}
    rows, notes = [], []
    for name, endpoint in _with_uncorrected(tables):
        result, decimals, figures = endpoint.result, endpoint.decimals, results_of(endpoint).iloc[0]
        cells = {
            "Endpoint": name,
            "n": str(figures["subjects"]),
            "Test mean": amount(figures["lsmean_test"]) if endpoint.fit else NONE,
            "Reference mean": amount(figures["lsmean_reference"]) if endpoint.fit else NONE,
            "GMR": show.percent(result.ratio, decimals),
        }
        interval, level = show.span(result.ci(), decimals), show.level_name(endpoint.level)
        cells |= {level: interval} if len(levels) == 1 else {"Interval": f"{interval}\n({level})"}
        if isinstance(result, Verdict):
            judged = result_cells(result)
            cells |= {
                "sWR": NONE if result.swr is None else f"{result.swr:.4f}",
                "Rule": judged["Rule"],
                "Deciding criterion": judged["Criterion"],
                "Verdict": judged["Verdict"],
            }
            notes += _remarks(endpoint, result) if endpoint in tables else [UNCORRECTED_NOTE]
        fails = isinstance(result, Verdict) and result.passed is False
        rows.append(Row(list(cells.values()), "alert" * fails if endpoint in tables else "detail"))
    note = "\n".join(
        [
            "n counts the subjects analysed. Means are geometric least-squares means, GMR is the "
            "geometric mean ratio of Test to Reference, and sWR is the within-subject standard "
            "deviation of Reference.",
            *dict.fromkeys(notes),
        ]
    )
    align = ("lrrrr" + ("r" if len(levels) == 1 else "v") + "rnlr")[: len(cells)]
    return PrintedTable("results", "Summary of results", list(cells), align, rows, note, "dense")


def _with_uncorrected(each: Iterable[EndpointView]) -> Iterator[tuple[str, EndpointView]]:
    for view in each:
        yield view.name, view
        if view.verdict is not None and (uncorrected := view.verdict.uncorrected) is not None:
            yield f"{view.name}, uncorrected", endpoints(uncorrected)[0]


def _remarks(endpoint: EndpointView, verdict: Verdict) -> list[str]:
    """Say what the columns cannot show: the other criteria, and figures from another analysis."""
    others = [
        f"{each.name} {each.value}, required {each.condition}, {each.outcome}"
        for each in printed_criteria(verdict.evaluation)
        if not (each.met and each.quantity.is_ratio)
    ]
    modelled = endpoint.fit.design.subjects if endpoint.fit else 0
    if endpoint.by_contrast:
        others.insert(0, "the bound and the point estimate decide, not the interval")
        others += [
            "n and the ratio are those of the complete subjects, while the means are those of the "
            f"supporting model of {modelled} subjects, so their quotient may differ from the ratio"
        ] * bool(modelled)
    elif endpoint.interval_is_no_criterion and verdict.passed is not None:
        others.insert(0, "the point estimate decides, not the interval")
    if not endpoint.by_contrast and (lacking := modelled - len(endpoint.analysed)) > 0:
        others.append(
            f"the model behind the means and the ratio also had {lacking} without Test or "
            f"Reference, so its tables count {modelled} subjects"
        )
    return [f"{endpoint.name}: {'; '.join(others)}."] * bool(others)


def _forest_caption(each: list[EndpointView]) -> str:
    limits = ", against the limits that decide" if each[0].verdict is not None else ""
    return f"The ratio (diamond) and its confidence interval{limits}. The scale is logarithmic."


def design_blocks(study: StudyTables) -> Iterator[Block]:
    """Account for the subjects and values, and say how the table was read."""
    yield from map(Text, _said_once(study, lambda e: [_design_sentence(e)]))
    yield from _tabulated_once(study, _sequences)
    yield from map(Text, _said_once(study, _entered_sentences))
    yield from _tabulated_once(study, _left_out)
    yield Text("How the table was read:")
    yield Bullets(_said_once(study, _reading_sentences))


def listings(study: StudyTables) -> Iterator[Block]:
    """List the values that entered no analysis, and then all those that did."""
    yield from _tabulated_once(study, _exclusions)
    yield from (_individual(endpoint, tables) for endpoint, tables in study.items())


def _tabulated_once(
    study: StudyTables, make: Callable[[EndpointView, Tables], PrintedTable]
) -> Iterator[PrintedTable]:
    made = {endpoint.name: make(endpoint, tables) for endpoint, tables in study.items()}
    for name, table in made.items():
        owners = [other for other in made if made[other] == table]
        if name == owners[0]:
            whose = "" if len(owners) == len(made) else f"{owners_named(owners, _parts(study))}: "
            yield replace(
                table, caption=whose + table.caption if whose else capitalised(table.caption)
            )


def _design_sentence(endpoint: EndpointView) -> str:
    return f"{describe.design_line(endpoint.study.design)}."


def _entered_sentences(endpoint: EndpointView) -> list[str]:
    if endpoint.verdict is None:
        return []
    table = endpoint.verdict.subjects
    counts = (f"{table[c].sum()} entered {words}" for c, words in ESTIMATES.items() if c in table)
    return [f"Of {len(table)} subjects, {', '.join(counts)}."]


def _reading_sentences(endpoint: EndpointView) -> list[str]:
    reading, concentrations = endpoint.study.reading, endpoint.concentrations
    in_their_section = concentrations.notes if concentrations else ()
    if endpoint.is_planned:
        notes = notes_in(each for each in reading.findings if each.code not in CHECKS)
        return [text for text in notes if text not in in_their_section]
    sentences = [s for s in describe.reading_sentences(reading) if s not in in_their_section]
    return sentences + ["No row was left out."] * (not reading.excluded)


def _sequences(endpoint: EndpointView, tables: Tables) -> PrintedTable:
    return printed(
        "design",
        "subjects with at least one value, and their values",
        tables["design"],
        [
            ("sequence", "Arm" if endpoint.study.design.kind == "parallel" else "Sequence", None),
            ("subjects", "Subjects", str),
            ("complete", "Complete subjects", str),
            ("test_values", "Test values", str),
            ("reference_values", "Reference values", str),
            ("missing", "Missing values", str),
        ],
    )


def _left_out(endpoint: EndpointView, tables: Tables) -> PrintedTable:
    rows = []
    if (table := tables.get("subjects")) is not None:
        reasons = table[table["reason"] != ""].groupby("reason", sort=False)["subject"]
        rows = [Row((reason, str(len(ids)), ", ".join(ids))) for reason, ids in reasons]
    header = ("Left out of (reason)", "Number", "Subjects")
    return PrintedTable("subjects", "subjects left out of an estimate", header, "lrl", rows)


def _exclusions(endpoint: EndpointView, tables: Tables) -> PrintedTable:
    keys = ("row", "subject", "period", "treatment", "value", "reason")
    columns: list[ColumnFormat] = [(key, key.title(), None) for key in keys]
    caption = "rows of the input that entered no analysis"
    return replace(printed("exclusions", caption, tables["exclusions"], columns), style="dense")


def _individual(endpoint: EndpointView, tables: Tables) -> PrintedTable:
    study, design = endpoint.study, endpoint.study.design
    values = study.measured if study.reading.logged else np.exp(study.measured)
    sequences, parallel = list(design.sequences), design.kind == "parallel"
    ratios = [] if parallel else tables["subject_ratios"]["ratio"].tolist()
    rows, as_given = [], as_measured(pd.Series(values.ravel()))
    for index, subject in enumerate(study.subjects):
        cells = [subject, design.spelled(sequences[study.sequence[index]])]
        cells += [design.groups[study.group[index]]] if design.groups else []
        for value, test in zip(values[index], study.test[index], strict=True):
            letter = "" if parallel else f" {design.spelled('T' if test else 'R')}"
            cells.append(NONE if np.isnan(value) else as_given(value) + letter)
        if not parallel:
            cells.append(NONE if np.isnan(ratios[index]) else show.percent(ratios[index]))
        rows.append(Row([*cells, "yes" if subject in endpoint.analysed else "no"]))
    labels = ["Subject", "Treatment" if parallel else "Sequence", *["Group"] * bool(design.groups)]
    figures = ["Value"] if parallel else [*(f"Period {p}" for p in design.periods), "Ratio T/R"]
    return PrintedTable(
        "values",
        f"{endpoint.name}: individual values"
        + ", as natural logarithms" * study.reading.logged
        + ", as measured" * bool(study.reading.potency),
        [*labels, *figures, "Analysed"],
        "l" * len(labels) + "r" * (len(figures) + 1),
        rows,
        f"{design.spelled('T')} is Test and {design.spelled('R')} is Reference; {NONE} marks a "
        "value that is missing or was left out."
        + " A subject's ratio is that of the geometric means, as analysed."
        * (not parallel),
        "dense",
    )
