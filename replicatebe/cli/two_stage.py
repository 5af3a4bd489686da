"""The two-stage command, with one subcommand for each step."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

import replicatebe as rbe
from replicatebe.cli import planning
from replicatebe.cli import rule_options as flags
from replicatebe.cli.builders import built_from
from replicatebe.cli.output import Json, Report, Template, Verbose, WriteData, answer
from replicatebe.cli.planning import (
    Correlation,
    Draw,
    JointEndpoints,
    Runs,
    Scheduler,
    Seed,
    numbers,
    rule_of,
    with_scenario_options,
)
from replicatebe.cli.study_options import File, Nca, endpoints_of, with_study_options

Endpoints = Annotated[
    list[str],
    typer.Argument(metavar="ENDPOINT...", help="As in AUC Cmax, or with a rule as in AUC=ema-nti."),
]
Stage = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The column of stages, if not called so.")
]


def _fixed(explanation: str, metavar: str | None = None) -> Any:
    return typer.Option(help=explanation, metavar=metavar, rich_help_panel="The protocol")


def _protocol(
    method: Annotated[str, _fixed("maximum, standard, potvin-b or potvin-c.", "NAME")] = "maximum",
    planned_ratio: Annotated[float, _fixed("The ratio that stage 2 is sized for.")] = 0.95,
    power: Annotated[float, _fixed("The target.")] = 0.80,
    weights: Annotated[str | None, _fixed("Of stage 1, as 0.5,0.25.", "LIST")] = None,
    levels: Annotated[str | None, _fixed("Of Potvin's methods, as 0.0294.", "LIST")] = None,
    futility: Annotated[
        list[str] | None,
        _fixed("power, interval=0.95, ratio=0.8, n=96 or none. Repeatable.", "RULE"),
    ] = None,
    min_n2: Annotated[int | None, _fixed("The least subjects in stage 2.")] = None,
    max_n: Annotated[int | None, _fixed("The most subjects in all.")] = None,
    reserve: Annotated[float, _fixed("The share added to stage 2 for losses.")] = 0.0,
    retest: Annotated[bool, _fixed("Test again an endpoint that passed at stage 1.")] = True,
    power_method: Annotated[str, _fixed("exact, nct or shifted.", "NAME")] = "exact",
) -> dict[str, Any]:
    given = dict(locals())
    given["ratio"] = given.pop("planned_ratio")
    return given | {
        "weights": weights and numbers("--weights", weights, float),
        "levels": levels and numbers("--levels", levels, float),
        "futility": _futility(futility) if futility else None,
    }


def _futility(entries: list[str]) -> dict[str, Any]:
    rules: dict[str, Any] = {}
    for entry in [] if entries == ["none"] else entries:
        name, _, setting = entry.partition("=")
        values = numbers(f"--futility {name}", setting, float) if setting else [True]
        rules[name] = values if values[1:] else values[0]
    return rules


def _analyse(
    step: str, files: list[Path | None], read: Any, options: Any, nca_options: Any,
    protocol: Any, rule: Any, endpoints: list[str], stage: str | None, nca: bool, json: bool,
    report: Path | None, template: Path | None, write_data: Path | None, verbose: bool,
) -> None:  # fmt: skip
    named = flags.endpoint_rules([e if "=" in e else f"{e}={rule.name}" for e in endpoints])
    if any("=" in endpoint for endpoint in endpoints):
        changes = dataclasses.asdict(rule)
        del changes["name"], changes["endpoint"]
        rule = {name: flags.named_rule(spelling, **changes) for name, spelling in named.items()}
    plan = rbe.TwoStage(rule=rule, **protocol)
    sources, options = endpoints_of(
        [read(file) for file in files if file], options, nca, nca_options
    )
    result = getattr(plan, step)(*sources, response=list(named), stage=stage, **options)
    values = write_data, lambda path: rbe.write_data(result, path)
    answer(result, json, report, values, template=template, verbose=verbose)


@with_study_options
@built_from(protocol=_protocol, rule=rule_of)
def interim(
    file: File, read: Any, options: Any, nca_options: Any, protocol: Any, rule: Any,
    endpoints: Endpoints,
    stage: Stage = None, nca: Nca = False, json: Json = False, report: Report = None,
    template: Template = None,
    write_data: WriteData = None, verbose: Verbose = False,
) -> None:  # fmt: skip
    """Decide after stage 1: pass, fail, or go on with so many subjects."""
    given = dict(locals())
    _analyse("interim", [given.pop("file")], **given)


@with_study_options
@built_from(protocol=_protocol, rule=rule_of)
def final(
    file: File, read: Any, options: Any, nca_options: Any, protocol: Any, rule: Any,
    endpoints: Endpoints,
    stage2: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Stage 2, unless FILE has both stages.")
    ] = None,
    stage: Stage = None, nca: Nca = False, json: Json = False, report: Report = None,
    template: Template = None,
    write_data: WriteData = None, verbose: Verbose = False,
) -> None:  # fmt: skip
    """Decide after stage 2, and give the repeated interval."""
    given = dict(locals())
    _analyse("final", [given.pop("file"), given.pop("stage2")], **given)


@with_scenario_options
@built_from(protocol=_protocol)
def simulate(
    scenario: Any, rule: Any, protocol: Any, endpoints: JointEndpoints = None,
    runs: Runs = 100_000, seed: Seed = 1, draw: Draw = None, scheduler: Scheduler = None,
    studies: planning.Studies = None, json: Json = False, report: Report = None,
    template: Template = None,
    correlation: Correlation = None, precision: planning.Precision = None,
) -> None:  # fmt: skip
    """Simulate the whole procedure. --n is stage 1, and --ratio 1.25 gives the type I error."""
    given = dict(locals())

    def run(rule: Any, protocol: Any, **settings: Any) -> Any:
        return rbe.TwoStage(rule=rule, **protocol).simulate(**settings)

    planning.plan(run, given)
