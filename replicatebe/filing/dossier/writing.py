"""From runs to one document: each study's outcome, and then the regulator's tables."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._document import NONE, Block, Bullets, Document, PrintedTable, Row, Section, Text
from replicatebe._errors import InputError
from replicatebe._files import REPORT_ENDINGS, output_path, write_whole
from replicatebe.analysis.assessment import said_once, still_unassessed
from replicatebe.analysis.explanations import printed_criteria
from replicatebe.analysis.verdict import Verdict, outcome
from replicatebe.filing.dossier.canada import canada_sections
from replicatebe.filing.dossier.ema_who import ema_sections, who_sections
from replicatebe.filing.dossier.fda import fda_sections
from replicatebe.filing.dossier.layouts import TEMPLATES, UNKNOWN
from replicatebe.filing.dossier.panel import Panel, panels_of
from replicatebe.filing.folder import read_manifest
from replicatebe.filing.verification import rerun
from replicatebe.report._rendering import check_template, rendered
from replicatebe.rules.rule import regulation
from replicatebe.study.result import Study, departure_sentence
from replicatebe.two_stage.results import Tested

FilePath = str | os.PathLike[str]
_SECTIONS = {"fda": fda_sections, "ema": ema_sections, "hc": canada_sections, "who": who_sections}


def write_dossier(
    runs: Study | FilePath | Sequence[Study | FilePath],
    regulator: str,
    path: FilePath,
    *,
    template: FilePath | None = None,
) -> None:
    """Write the summary tables of one or more studies, laid out after a regulator's template.

    Args:
        runs: A result of `run` or the folder that it wrote, or a list of those. A folder is
            verified first.
        regulator: "fda", "ema", "hc" (Health Canada) or "who".
        path: Ends in .docx or .html.
        template: A Word document whose look the tables take, as in `write_report`.

    Raises:
        InputError: A folder does not verify, a study in two stages has not ended, or the file
            cannot be written.

    Examples:
        >>> rbe.write_dossier(rbe.run("plan.toml"), "fda", "tables.docx")
    """
    regulator = _checks.one_of("regulator", regulator, TEMPLATES)
    given = list(runs) if isinstance(runs, list | tuple) else [runs]
    if not given or not all(isinstance(each, Study | str | os.PathLike) for each in given):
        raise InputError(
            "A dossier is made from results of run, or from the folders that it wrote; give one, "
            "or a list of them."
        )
    folders = [Path(each) for each in given if isinstance(each, str | os.PathLike)]
    hashes = [each for folder in folders for each in read_manifest(folder).files.values()]
    target = output_path(path, REPORT_ENDINGS, hashes)
    check_template(template, target)
    page, ending = dossier_page(list(map(_opened, given)), regulator), target.suffix.lower()
    write_whole(path, rendered(page, [ending], template)[ending])


def _opened(run: object) -> Study:
    if isinstance(run, Study):
        return run
    assert isinstance(run, str | os.PathLike)
    verification, study = rerun(run)
    if study is None or not verification.passed:
        raise InputError(
            f"No table is made from {os.fspath(run)}, which does not verify. Restore the folder, "
            f"or run its plan again.\n{verification}"
        )
    return study


def dossier_page(studies: Sequence[Study], regulator: str) -> Document:
    """Lay out the document."""
    template, runs = TEMPLATES[regulator], []
    names = [
        ", ".join(filter(None, [f"Study {about['id'] or UNKNOWN}", about["condition"]]))
        for about in (study.plan.about for study in studies)
    ]
    for place, (name, study) in enumerate(zip(names, studies, strict=True), 1):
        if study.stages is not None and study.stages.decision == "continue":
            raise InputError(
                f"{study.plan.path} is at its interim analysis and goes on to stage 2, so it has "
                "no result to tabulate. Run the plan again with the data of both stages."
            )
        distinct = name + f" (run {place})" * (names.count(name) > 1)
        runs.append(list(panels_of(study, distinct, template)))
    advice = (
        f"These tables are laid out after {template.title}. Their headings have not been "
        f"confirmed against the current edition, so compare them with it before filing. "
        f"{UNKNOWN} marks what the run cannot know, and is for the applicant to fill in; {NONE} "
        "marks a figure that does not exist."
    )
    outcomes = [Section(f"Outcome. {run[0].name}", list(_outcome(run))) for run in runs]
    return Document(
        title=f"Bioequivalence summary tables for {template.regulator}",
        opening=[Text(advice)],
        sections=[*outcomes, *_SECTIONS[regulator](runs)],
        plain_look=True,
    )


def _outcome(run: Sequence[Panel]) -> Iterator[Block]:
    """Say what the template's own tables have no place for."""
    study, template = run[0].study, run[0].template
    has_pairs = len(study.plan.family.pairs) > 1
    estimates = {
        " ".join([panel.analyte, *[str(panel.pair)] * has_pairs, panel.label(name)]): each
        for panel in run
        if not panel.without
        for name, each in panel.estimates.items()
    }
    results = {name: each.result for name, each in estimates.items()}
    deciding = {name: each for name, each in results.items() if each.passed is not None}
    headline, explanation = study.finding
    more = [explanation] if has_pairs else still_unassessed(list(results.values()))
    yield Text(" ".join([f"{headline}.", *more]))
    reserved = {name: each.reservations for name, each in deciding.items()}
    yield Bullets(said_once(reserved), "Reservations")
    foreign = [name for name, each in deciding.items() if each.rule.name not in template.rules]
    if foreign:
        sentence = (
            f"The rule for {show.joined(foreign)} is not {template.regulator}'s. The figures and "
            "outcomes are those of the rule named below, and nothing was judged again."
        )
        yield Bullets([sentence], "Judged under another rule")
    rows = [
        Row(
            [name, "\n".join(_criteria(each)), outcome(each.passed)],
            "alert" * (not each.passed),
        )
        for name, each in deciding.items()
    ]
    header = ["Endpoint", "Rule and criteria", "Outcome"]
    yield PrintedTable("outcome", "The deciding endpoints", header, "nll", rows, style="dense")
    excluded = {
        name: [
            f"Subject {e.subject}{f', period {e.period}' * bool(e.period)}: {e.reason}."
            for stage in each.sets
            for e in stage.reading.excluded
            if e.treatment not in stage.other_treatments
        ]
        for name, each in estimates.items()
    }
    for title, sentences in {
        "Values that were left out:": said_once(excluded),
        "Of these, no rule of the plan foresaw:": list(
            map(departure_sentence, study.delivery.departures)
        ),
    }.items():
        if sentences:
            yield Text(title)
            yield Bullets(sentences)
    yield Text(
        "The study's report has the methods, any warnings and the sensitivity analyses. The "
        f"fingerprint of its plan is {study.fingerprint}."
    )


def _criteria(result: Verdict | Tested) -> Iterator[str]:
    yield f"{regulation(result.rule).title} ({100 * result.level:.4g}% CI)"
    if isinstance(result, Tested):
        yield f"{result.reason} The limits are {show.span(result.limits)}."
        return
    if regulation(result.rule).upper_cap is not None:
        yield f"CVwR {show.percent(result.cv_wr)}"
    for each in printed_criteria(result.evaluation):
        yield f"{show.capitalised(each.name)} {each.value} ({each.condition}): {each.outcome}"
