"""The report of an interim or a final analysis."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from replicatebe import _format as show
from replicatebe._document import (
    Block,
    Bullets,
    Code,
    Document,
    Drawing,
    Picture,
    Section,
    Text,
)
from replicatebe.report import _drawing as draw
from replicatebe.report import _endpoint_section, _provenance, _study
from replicatebe.report._concentration_sections import concentration_sections
from replicatebe.report._study_figures import Bar, bar_style, endpoint_figures, forest_of
from replicatebe.report._study_tables import (
    EndpointView,
    analysed_in_any,
    endpoint_tables,
    study_tables,
)
from replicatebe.two_stage.protocol import (
    TITLES,
    Protocol,
    arguments_of_plan,
    plan_table,
)
from replicatebe.two_stage.results import (
    Final,
    Interim,
    Tested,
    decisions_table,
    explanation_of,
    files_of,
    headline_of,
    stage_workings,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plan_line(plan: Protocol) -> str:
    """Write the call that makes the plan."""
    return _provenance.call("plan = rbe.TwoStage", [repr(plan.method)], arguments_of_plan(plan))


Staged = Interim | Final


class _Part(NamedTuple):
    """A model that was fitted to each endpoint."""

    key: str
    title: str
    endpoints: list[EndpointView]


def _analyses(result: Staged) -> list[Staged]:
    return [result.interim, result] if isinstance(result, Final) else [result]


def _parts(result: Staged) -> list[_Part]:
    names = [
        ("1", "Stage 1"),
        ("both", "Both stages") if result.plan.is_potvin else ("2", "Stage 2"),
    ]

    def fitted(analysis: Tested) -> EndpointView:
        return EndpointView(
            analysis.fit.matrices.study, analysis.fit, None, analysis.fit, analysis.level
        )

    return [
        _Part(key, title, list(map(fitted, list(analysis.endpoints.values()))))
        for (key, title), analysis in zip(names, _analyses(result), strict=False)
    ]


def stages_read(result: Staged) -> list[list[EndpointView]]:
    """Give each stage's endpoints as they were read, with no model."""
    firsts = list(_analyses(result)[0].endpoints.values())
    return [
        [
            EndpointView(study, tested.fit, None, None)
            for study, tested in zip(stage, firsts, strict=True)
        ]
        for stage in zip(
            *(tested.analysis_sets for tested in list(result.endpoints.values())), strict=True
        )
    ]


def staged_page(result: Staged, with_provenance: bool = True) -> Document:
    """Lay out the report."""
    reserved, is_final = result.reservations, isinstance(result, Final)
    stages = stages_read(result)
    read = [{endpoint: endpoint_tables(endpoint) for endpoint in each} for each in stages]
    files = dict.fromkeys(files_of(result))
    kinetics = list(_kinetics(stages))
    return Document(
        title=f"Two-stage study: {'final' if is_final else 'interim'} analysis",
        subtitle=" · ".join(
            filter(None, [*files, stages[0][0].study.design.name, TITLES[result.plan.method]])
        ),
        finding=headline_of(result),
        explanation=" ".join(explanation_of(result)),
        tone="good" if result.shown else "bad" if result.decision == "fail" else "open",
        opening=[
            Bullets(reserved, "Reservations"),
            Bullets([text for text in result.warnings if text not in reserved], "Warnings"),
            decisions_table(result, "results", "Summary of results"),
            Picture("forest", "The ratio (diamond) and its repeated interval.", _forest(result)),
        ],
        sections=[
            Section("Protocol and decisions", list(_course(result))),
            *(
                Section(
                    f"Stage {number}: design and subjects",
                    list(_study.design_blocks(tables)),
                )
                for number, tables in enumerate(read, 1)
            ),
            *(overview for overview, *_ in kinetics),
            *(section for part in _parts(result) for section in _models(part)),
            *[Section("Provenance", list(_provenance_of(result, stages)))] * with_provenance,
            *(
                Section(
                    f"Stage {number}: exclusions and individual values",
                    list(_study.listings(tables)),
                )
                for number, tables in enumerate(read, 1)
            ),
            *(section for _, *listings in kinetics for section in listings),
        ],
    )


def _course(result: Staged) -> Iterator[Block]:
    yield plan_table(result.plan)
    for analysis in _analyses(result):
        if analysis is not result:
            yield Text(f"Stage 1 under this plan: {headline_of(analysis)}. {analysis.reason}")
            yield decisions_table(analysis, "interim", "The interim analysis")
        when = "final" if isinstance(analysis, Final) else "interim"
        for name, tested in analysis.endpoints.items():
            workings = " ".join(stage_workings(analysis, tested))
            yield Text(f"To check the {when} analysis of {name} by hand: {workings}")


def _models(part: _Part) -> Iterator[Section]:
    pictures = endpoint_figures(part.endpoints)
    for view in part.endpoints:
        blocks = list(_endpoint_section.blocks(view, endpoint_tables(view), pictures))
        if part.key == "2":
            blocks.insert(0, Text("This stage's own interval describes it, and decides nothing."))
        yield _study.named_for(part.title, Section(view.name, blocks))


def _kinetics(stages: list[list[EndpointView]]) -> Iterator[list[Section]]:
    """Give the sections on each stage's concentrations, or once on a table that holds both."""
    subjects = [analysed_in_any(each) for each in stages]
    sources = [each[0].concentrations for each in stages]
    # Two sheets of one workbook have the same hash.
    tables = {source and (source.sha256, *_provenance.reading_lines(source)) for source in sources}
    if sources[0] and len(tables) == 1:
        yield concentration_sections(sources[0], frozenset().union(*subjects))
        return
    for number, (source, analysed) in enumerate(zip(sources, subjects, strict=True), 1):
        if source:
            yield [
                _study.named_for(f"Stage {number}", section)
                for section in concentration_sections(source, analysed)
            ]


def _provenance_of(result: Staged, stages: list[list[EndpointView]]) -> Iterator[Block]:
    sources = [each[0].concentrations or each[0].study.reading for each in stages]
    names = ["stage1", "stage2"][: len(sources)]
    inputs, lines = {}, []
    for number, (source, file) in enumerate(zip(sources, files_of(result), strict=True), 1):
        for name, fact in _provenance.input_facts(source, file).items():
            inputs[f"Stage {number}: {name}"] = fact
        lines += _provenance.reading_lines(source, f"stage{number}", file)
    yield _provenance.software(inputs)
    absent = [name for name, source in zip(names, sources, strict=True) if source.file is None]
    where = "In a folder that holds the input as it is named here"
    if absent:
        where = f"With the data as {' and '.join(absent)}"
    yield Text(f"{where}, this gives the result again:")
    method = "final" if isinstance(result, Final) else "interim"
    responses = _provenance.literal(list(result.endpoints))
    last = _provenance.call(f"result = plan.{method}", [*names, responses], result.options)
    yield Code(_provenance.IMPORT + "\n".join([*lines, plan_line(result.plan), last]))


def _forest(result: Staged) -> "Figure":
    def bar(each: Tested, analysis: Staged) -> Bar:
        lower, upper = each.ci()
        interval = show.span(each.ci()) if lower < upper else "no interval"
        return Bar(
            f"{each.response}, {'final' if isinstance(analysis, Final) else 'interim'}",
            each.ratio,
            each.ci(),
            bar_style("Repeated interval", decides=True),
            f"{each.decision.upper()}\n{show.percent(each.ratio)} ({interval})",
            each.limits,
        )

    with draw.house_style():
        return forest_of(
            [bar(each[name], each) for name in result.endpoints for each in _analyses(result)]
        )


def staged_figures(result: Staged) -> dict[str, Drawing]:
    """Draw the forest plot, and each model's figures, whose keys end in the stage."""
    return {"forest": _forest(result)} | {
        f"{key}_{part.key}": figure
        for part in _parts(result)
        for key, figure in endpoint_figures(part.endpoints).items()
    }


def staged_tables(result: Staged) -> dict[str, pd.DataFrame]:
    """Give the decisions, and each model's tables with the stage as their first column."""
    stacked: dict[str, dict[str, pd.DataFrame]] = {}
    for part in _parts(result):
        for key, table in study_tables(part.endpoints).items():
            stacked.setdefault(key, {})[part.key] = table
    tables = {
        key: pd.concat(each, names=["stage"]).reset_index("stage").reset_index(drop=True)
        for key, each in stacked.items()
    }
    rows: list[tuple[Any, ...]] = [
        (when, each.response, each.ratio, *each.ci(), each.level, *each.limits, each.decision)
        for when, analysis in zip(("interim", "final"), _analyses(result), strict=False)
        for each in list(analysis.endpoints.values())
    ]
    columns = ["analysis", "response", "ratio", "lower", "upper", "level"]
    columns += ["limit_lower", "limit_upper", "decision"]
    return {"decisions": pd.DataFrame(rows, columns=columns), **tables}
