"""The study report."""

from replicatebe import _format as show
from replicatebe.models.result import Fit
from replicatebe.report import _provenance
from replicatebe.report._concentrations.sections import concentration_sections
from replicatebe.report._document import (
    NONE,
    Block,
    Bullets,
    Document,
    Picture,
    PrintedTable,
    Row,
    Section,
    amount,
)
from replicatebe.report._study import endpoint_section, subject_sections
from replicatebe.report._study.endpoints import Analysis, EndpointView, analysed_in_any, endpoints
from replicatebe.report._study.figures import study_figures
from replicatebe.report._study.tables import Tables, endpoint_tables
from replicatebe.rules import printing
from replicatebe.rules.assessment import Assessment
from replicatebe.rules.verdict import Verdict


def study_page(result: Analysis) -> Document:
    """Lay out the report of an assessment, a verdict or a fit."""
    each = endpoints(result)
    tables = {endpoint: endpoint_tables(endpoint) for endpoint in each}
    pictures, study = study_figures(each), each[0].study
    finding, explanation, tone = _finding(result)
    subjects = len({subject for endpoint in each for subject in endpoint.study.subjects})
    kinetics = []
    if study.concentrations is not None:
        kinetics = concentration_sections(study.concentrations, analysed_in_any(each))
    return Document(
        title="Bioequivalence report",
        subtitle=" · ".join(
            filter(None, [study.reading.file, study.design.name, f"{subjects} subjects"])
        ),
        finding=finding,
        explanation=explanation,
        tone=tone,
        opening=[
            *_cautions(result),
            _results(tables),
            Picture("forest", _forest_caption(each), pictures["forest"]),
        ],
        sections=[
            Section("Design and subjects", list(subject_sections.design_blocks(tables))),
            *kinetics[:1],
            *(
                Section(_title(e), list(endpoint_section.blocks(e, tables[e], pictures)))
                for e in each
            ),
            Section("Provenance", list(_provenance.of_study(result, study))),
            Section("Exclusions and individual values", list(subject_sections.listings(tables))),
            *kinetics[1:],
        ],
    )


def _title(endpoint: EndpointView) -> str:
    verdict = endpoint.verdict
    return endpoint.name + (
        f": {printing.outcome(verdict.passed)} under {verdict.rule.name}"
        if verdict is not None
        else ""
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
    verdicts = _verdicts(result)
    tone = "good" if printing.is_shown(verdicts) else "open" if result.passed else "bad"
    return printing.headline(verdicts), printing.outcomes(verdicts), tone


def _cautions(result: Analysis) -> list[Block]:
    if isinstance(result, Fit):
        return [Bullets(result.warnings, "Warnings")]
    verdicts = _verdicts(result)
    reserved = printing.attributed(verdicts, "reservations")
    warned = [text for text in printing.attributed(verdicts, "warnings") if text not in reserved]
    return [Bullets(reserved, "Reservations"), Bullets(warned, "Warnings")]


def _verdicts(result: Assessment | Verdict) -> list[Verdict]:
    return list(result.values()) if isinstance(result, Assessment) else [result]


def _results(tables: dict[EndpointView, Tables]) -> PrintedTable:
    """Give the one table that a dossier's summary needs."""
    levels = {show.level_name(endpoint.level) for endpoint in tables}
    rows, notes = [], []
    for endpoint, own in tables.items():
        result, decimals, found = endpoint.result, endpoint.decimals, own["results"].iloc[0]
        cells = {
            "Endpoint": endpoint.name,
            "n": str(found["subjects"]),
            "Test mean": amount(found["lsmean_test"]) if endpoint.fit else NONE,
            "Reference mean": amount(found["lsmean_reference"]) if endpoint.fit else NONE,
            "Ratio T/R": show.percent(result.ratio, decimals),
        }
        interval, level = show.span(result.ci(), decimals), show.level_name(endpoint.level)
        cells |= {level: interval} if len(levels) == 1 else {"Interval": f"{interval} ({level})"}
        if isinstance(result, Verdict):
            cells |= {
                "sWR": NONE if result.swr is None else f"{result.swr:.4f}",
                "Rule": result.rule.name,
                "Deciding criterion": found["criterion"],
                "Verdict": printing.outcome(result.passed),
            }
            notes += _remarks(endpoint, result)
        rows.append(Row(list(cells.values()), "alert" * (cells.get("Verdict") == "FAIL")))
    note = "\n".join(
        ["n counts the subjects analysed. Means are geometric least-squares means.", *notes]
    )
    align = ("lrrrr" + ("r" if len(levels) == 1 else "v") + "rnlr")[: len(cells)]
    return PrintedTable("results", "Summary of results", list(cells), align, rows, note, "dense")


def _remarks(endpoint: EndpointView, verdict: Verdict) -> list[str]:
    """Say what the columns cannot show: the other criteria, and whatever made it fail."""
    others = [
        f"{name} {value}, required {endpoint_section.relation(condition)}, {outcome}"
        for name, value, condition, outcome in verdict._printed_criteria
        if outcome != "met" or not name.endswith(("confidence limit", "point estimate"))
    ]
    if endpoint.by_contrast:
        others.insert(0, "the Howe bound and the point estimate decide, not the interval")
        others += ["the means are those of the supporting model"] * bool(endpoint.fit)
    elif endpoint.interval_is_no_criterion:
        others.insert(0, "the point estimate decides, not the interval")
    return [f"{endpoint.name}: {'; '.join(others)}."] * bool(others)


def _forest_caption(each: list[EndpointView]) -> str:
    limits = ", against the limits that decide" if each[0].verdict is not None else ""
    return f"The ratio (diamond) and its confidence interval{limits}. The scale is logarithmic."
