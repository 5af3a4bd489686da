"""The commands that simulate and plan."""

import dataclasses
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import replicatebe as rbe
from replicatebe._files import require_writable
from replicatebe.cli.output import Json, Report, answer, check_report, warn
from replicatebe.cli.planning_options import (
    Correlation,
    Draw,
    JointEndpoints,
    Pilots,
    Runs,
    Scheduler,
    Seed,
    Uncertain,
    executor_for,
    for_endpoints,
    pilots_from,
    with_scenario_options,
)

Studies = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write each study's result as CSV.")
]


def plan(function: Callable[..., Any], given: dict[str, Any]) -> None:
    """Call a planning function with a command's arguments, and answer."""
    from replicatebe.io.writing import write_csv

    json, report, studies = (given.pop(name, None) for name in ("json", "report", "studies"))
    check_report(report)  # now, and not after an hour's work
    if studies:
        require_writable(studies)
    if endpoints := given.pop("endpoints", None):
        given |= for_endpoints(endpoints, given["scenario"], given["rule"])
    if pilots := given.pop("pilot", None):
        given["pilot"] = pilots_from(pilots)
    given = {name: value for name, value in given.items() if value is not None}
    with executor_for(given.pop("scheduler", None)) as executor:
        result = function(**given, executor=executor, **({"studies": True} if studies else {}))
    table = studies, lambda path: write_csv(result.studies.reset_index(), path)
    answer(dataclasses.replace(result, studies=None) if studies else result, json, report, table)


@with_scenario_options
def simulate(
    scenario: Any, rule: Any, runs: Runs = 100_000, seed: Seed = 1, draw: Draw = None,
    scheduler: Scheduler = None, studies: Studies = None, json: Json = False, report: Report = None,
) -> None:  # fmt: skip
    """Simulate studies, analyse each in full, and count how many pass."""
    plan(rbe.simulate, dict(locals()))


@with_scenario_options
def type1_error(
    scenario: Any, rule: Any, runs: Runs = 1_000_000, seed: Seed = 1, draw: Draw = None,
    scheduler: Scheduler = None, studies: Studies = None, json: Json = False, report: Report = None,
) -> None:  # fmt: skip
    """Simulate with the true ratio on the rule's upper limit, in place of --ratio."""
    plan(rbe.type1_error, dict(locals()))


@with_scenario_options
def power(
    scenario: Any, rule: Any, endpoints: JointEndpoints = None, runs: Runs = 100_000,
    seed: Seed = 1, draw: Draw = None, scheduler: Scheduler = None, json: Json = False,
    report: Report = None, correlation: Correlation = None, pilot: Pilots = None,
    uncertain: Uncertain = None,
) -> None:  # fmt: skip
    """Give the chance of passing: exact where a formula exists, else simulated."""
    plan(rbe.power, dict(locals()))


@with_scenario_options
def sample_size(
    scenario: Any, rule: Any, endpoints: JointEndpoints = None,
    power: Annotated[float, typer.Option(help="The target.")] = 0.80, runs: Runs = 100_000,
    seed: Seed = 1, draw: Draw = None, scheduler: Scheduler = None, json: Json = False,
    report: Report = None, correlation: Correlation = None, pilot: Pilots = None,
    uncertain: Uncertain = None,
) -> None:  # fmt: skip
    """Find the fewest subjects to dose for a target power, in place of --n."""
    plan(rbe.sample_size, dict(locals()))


@with_scenario_options
def adjusted_alpha(
    scenario: Any, rule: Any, runs: Runs = 1_000_000, seed: Seed = 1, draw: Draw = None,
    scheduler: Scheduler = None, json: Json = False, report: Report = None,
) -> None:  # fmt: skip
    """Lower alpha until a scaled rule keeps its type I error, also at the worst CVwR."""
    plan(rbe.adjusted_alpha, dict(locals()))


@with_scenario_options
def generate(
    scenario: Any,
    seed: Seed = 1,
    run: Annotated[int, typer.Option(help="Which of the seed's studies, counting from 0.")] = 0,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write here, not to the screen."),
    ] = None,
    json: Json = False,
) -> None:
    """Draw one study as CSV. Its response is PK."""
    from json import dumps

    from replicatebe._files import write_whole
    from replicatebe._plain import plain
    from replicatebe.io.writing import write_csv
    from replicatebe.simulation.scenario import assumptions

    warn(assumptions(scenario))
    table = rbe.generate(scenario, seed, run=run)
    text = dumps(plain(table), indent=2) + "\n" if json else write_csv(table)
    if output is None:
        sys.stdout.write(text)
    else:
        write_whole(output, text)
