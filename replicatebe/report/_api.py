"""Choose the report that suits a result, and write it."""

import json
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from replicatebe._document import Document, Drawing
from replicatebe._errors import InputError
from replicatebe._files import REPORT_ENDINGS, output_path, write_whole
from replicatebe.noncompartmental.result import NCA, as_computed, origin_of
from replicatebe.report._concentration_figures import concentration_figures
from replicatebe.report._concentration_sections import concentration_page
from replicatebe.report._concentration_tables import concentration_tables
from replicatebe.report._drawing import displayable, drawn
from replicatebe.report._planning import planning_page, simulated_page
from replicatebe.report._planning_curves import (
    Plan,
    plan_figures,
    plan_tables,
    simulated_figures,
    simulated_tables,
)
from replicatebe.report._rendering import check_template, rendered
from replicatebe.report._run import run_page, views_of
from replicatebe.report._study import study_page
from replicatebe.report._study_figures import study_figures
from replicatebe.report._study_tables import Analysis, analysed_in_any, endpoints, study_tables
from replicatebe.report._two_stage import (
    Staged,
    staged_figures,
    staged_page,
    staged_tables,
    stages_read,
)
from replicatebe.report._validation import validation_figures, validation_page, validation_tables
from replicatebe.study.result import Study
from replicatebe.two_stage.simulation import Simulated
from replicatebe.validation.harness import Validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = Study | Analysis | NCA | Plan | Staged | Simulated | Validation


def write_report(
    result: Result, path: str | os.PathLike[str], *, template: str | os.PathLike[str] | None = None
) -> None:
    """Write a result as a Word document, or as one HTML page that needs no network or other file.

    Args:
        result: A comparison, an assessment, one verdict of it, a fit, or the result of `run`, of
            `nca`, of a planning function, of a `TwoStage` plan or of `validate`.
        path: Ends in .docx or .html. For a validation, .json gives the same report as JSON.
        template: A Word document whose styles, page size, margins, headers and footers the report
            takes, as in `write_report(result, "study.docx", template="house.docx")`.

    Raises:
        InputError: The file cannot be written, or is the study's input or the template; or the
            template cannot be used. An earlier file is kept.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> rbe.write_report(rbe.assess(data, {"AUC": "m13a"}), "study.docx")
    """
    report, is_validation = _report_of(result), isinstance(result, Validation)
    endings = [*REPORT_ENDINGS, *[".json"] * is_validation]
    target = output_path(path, endings, report.inputs(result))
    check_template(template, target)
    if (ending := target.suffix.lower()) == ".json":
        write_whole(path, json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n")
    else:
        lay_out = report.word_page if ending == ".docx" and report.word_page else report.page
        write_whole(path, rendered(lay_out(result), [ending], template)[ending])


def figures(result: Result) -> dict[str, "Figure"]:
    """Draw the figures of a result's report, without pyplot.

    A study has "forest" and, as far as they apply to an endpoint such as Cmax, "values_Cmax",
    "residuals_Cmax", "quantiles_Cmax", "limits_Cmax" and "outliers_Cmax". Concentrations have
    "mean_curves", "curves_1" and so on. A plan has "power" and "type1_error", and a validation
    has "agreement".

    Args:
        result: Any result that `write_report` takes.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> figures(rbe.assess(data, {"AUC": "m13a"}))["forest"].savefig("forest.png")
    """
    drawings = _report_of(result).figures(result)
    return {key: displayable(drawn(each)) for key, each in drawings.items()}


def tables(result: Result) -> dict[str, pd.DataFrame]:
    """Give the tables of a result's report, unrounded, with ratios and CVs as fractions.

    A study's tables hold all its endpoints, and name each in the column "response". Those of
    concentrations have no such column.

    Args:
        result: Any result that `write_report` takes.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> tables(rbe.assess(data, {"AUC": "m13a"}))["results"]["subjects"].item()
        24
    """
    return _report_of(result).tables(result)


class _Report(NamedTuple):
    """The functions that report on one kind of result."""

    kind: Any
    page: Callable[[Any], Document]
    figures: Callable[[Any], Mapping[str, Drawing]]
    tables: Callable[[Any], dict[str, pd.DataFrame]]
    inputs: Callable[[Any], list[str | None]] = lambda _: []  # the hashes of files to spare
    word_page: Callable[[Any], Document] | None = None  # if it differs


def _with_concentrations(of_study: Callable[..., Any], of_nca: Callable[..., Any]) -> Any:
    def both(result: Analysis) -> Any:
        each = endpoints(result)
        source = each[0].concentrations
        return of_study(each) | (of_nca(source, analysed_in_any(each)) if source else {})

    return both


_REPORTS = (
    _Report(
        Study,
        run_page,
        lambda study: (
            study_figures(views_of(study)) if study.stages is None else staged_figures(study.stages)
        ),
        lambda study: (
            study_tables(views_of(study)) if study.stages is None else staged_tables(study.stages)
        ),
    ),
    _Report(
        Analysis,
        study_page,
        _with_concentrations(study_figures, concentration_figures),
        _with_concentrations(study_tables, concentration_tables),
        lambda result: [endpoints(result)[0].study.origin.file_sha256],
    ),
    _Report(
        NCA,
        lambda result: concentration_page(as_computed(result)),
        lambda result: concentration_figures(as_computed(result)),
        lambda result: concentration_tables(as_computed(result)),
        lambda result: [origin_of(result).file_sha256],
    ),
    _Report(Plan, planning_page, plan_figures, plan_tables),
    _Report(
        Staged,
        staged_page,
        staged_figures,
        staged_tables,
        lambda result: [stage[0].study.origin.file_sha256 for stage in stages_read(result)],
    ),
    _Report(Simulated, simulated_page, simulated_figures, simulated_tables),
    _Report(
        Validation,
        validation_page,
        validation_figures,
        validation_tables,
        word_page=lambda result: validation_page(result, passing_cases=False),
    ),
)


def _report_of(result: object) -> _Report:
    for report in _REPORTS:
        if isinstance(result, report.kind):
            return report
    raise InputError(
        f"There is no report of a {type(result).__name__}; give the result of run, compare, "
        "assess, fit, nca, validate, simulate, power, type1_error, sample_size or adjusted_alpha, "
        "or of a two-stage plan's interim, final or simulate."
    )
