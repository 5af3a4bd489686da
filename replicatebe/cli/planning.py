"""The commands that simulate and plan, and the flags that they share.

The flags describe a scenario and its rule, say how much to simulate and where, and give several
endpoints and pilots as lists of NAME=VALUE.
"""

import contextlib
import dataclasses
import re
import sys
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Annotated, Any

import typer

import replicatebe as rbe
from replicatebe._errors import InputError
from replicatebe._files import require_writable
from replicatebe.cli import rule_options as flags
from replicatebe.cli.builders import built_from
from replicatebe.cli.output import Json, Report, Template, answer, check_report, warn


def _truth(explanation: str, *names: str, metavar: str | None = None) -> Any:
    panel = "Scenario (ratios, CVs and chances are fractions)"
    return typer.Option(*names, help=explanation, metavar=metavar, rich_help_panel=panel)


def _scenario(
    design: Annotated[
        str, _truth("Sequences in quotes, with X for other arms, or parallel.")
    ] = "TRTR|RTRT",
    n: Annotated[str, _truth("Subjects: a total, or per sequence as 14,10.", "--n", "-n")] = "24",
    ratio: Annotated[float | None, _truth("The true ratio T/R; by default 0.95.")] = None,
    cv: Annotated[
        float | None, _truth("The within-subject CV of both treatments; by default 0.3.")
    ] = None,
    cv_wt: Annotated[float | None, _truth("That of Test, if it differs.")] = None,
    cv_wr: Annotated[float | None, _truth("That of Reference, if it differs.")] = None,
    cv_bt: Annotated[
        float | None, _truth("Between-subject CV of Test: 0.5, or 0 in parallel.")
    ] = None,
    cv_br: Annotated[float | None, _truth("That of Reference.")] = None,
    rho: Annotated[float, _truth("The correlation of a subject's T and R effects.")] = 1.0,
    period_effects: Annotated[str | None, _truth("On the log scale, as 0,0.1,0,0.")] = None,
    dropout: Annotated[float, _truth("The chance of leaving before each later period.")] = 0.0,
    missing: Annotated[float, _truth("The chance of losing a single value.")] = 0.0,
) -> "rbe.Scenario":
    given = {name: value for name, value in locals().items() if value is not None}
    counts = numbers("--n", n, int)
    given["n"] = counts[0] if len(counts) == 1 else counts
    given["period_effects"] = (
        numbers("--period-effects", period_effects, float) if period_effects else None
    )
    if cv_wt is not None and cv_wr is not None:
        given.pop("cv", None)
    return rbe.Scenario(**given)


def rule_of(
    rule: Annotated[
        str, typer.Option(metavar="NAME", help=f"{flags.RULES}.", rich_help_panel=flags.PANEL)
    ] = "fda",
    alpha: flags.Alpha = 0.05,
    limits: flags.Limits = None,
    model: flags.Model = None,
    df: flags.Df = None,
    require_both: flags.RequireBoth = False,
    covariance: flags.Covariance = None,
    within: flags.Within = None,
) -> "rbe.Rule":
    """Make the rule."""
    changes = dict(locals())
    return flags.named_rule(changes.pop("rule"), **changes)


def numbers(flag: str, text: str, convert: Callable[[str], Any]) -> list[Any]:
    """Read a list of numbers."""
    try:
        return [convert(part) for part in re.split("[,|/]", text)]
    except ValueError:
        raise InputError(f"{flag} is {text!r}; give numbers with commas between them.") from None


with_scenario_options = built_from(scenario=_scenario, rule=rule_of)


Runs = Annotated[int, typer.Option(help="How many studies to simulate.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Precision = Annotated[
    float | None,
    typer.Option(
        metavar="SE",
        help="Integrate to this standard error, such as 1e-4. --runs and --draw are then not used.",
    ),
]
Draw = Annotated[
    str | None,
    typer.Option(
        metavar="WHAT",
        help="subjects, or statistics: as exact and much faster, for studies without losses.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Simulate on this Dask scheduler, not on this machine."),
]


@contextlib.contextmanager
def executor_for(address: str | None) -> Iterator[Executor | None]:
    """Connect to a Dask scheduler, or give None for this machine."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install replicatebe again with its extra, as in "
            "pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Give the address that it printed, "
            "such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client.get_executor(pure=False)


PANEL = "Several endpoints, and pilots"
_ENDPOINT_KEYS = ("ratio", "cv", "cv_wt", "cv_wr", "cv_bt", "cv_br", "rho")
_PILOT_KEYS = ("ratio", "cv", "n", "design", "df", "se", "interval", "level", "file", "response")

JointEndpoints = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[ENDPOINT=RULE]...",
        help="Endpoints that must all pass, each with any true values of its own, as in "
        "AUC=ema,cv=0.25 Cmax=ema-hvd,cv=0.45,ratio=0.9.",
        show_default=False,
    ),
]
Correlation = Annotated[
    float | None, typer.Option(help="Of the endpoints, within subjects.", rich_help_panel=PANEL)
]
Pilots = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FACTS",
        help="Average over what a pilot leaves uncertain: 'ratio=0.95,cv=0.25,n=12,design=TR|RT', "
        "'interval=0.91/1.15,n=21' or 'file=pilot.csv,response=Cmax'. Repeat to pool. With "
        "several endpoints, add endpoint=NAME.",
        rich_help_panel=PANEL,
    ),
]
Uncertain = Annotated[
    str | None,
    typer.Option(metavar="WHAT", help="both (the default), cv or ratio.", rich_help_panel=PANEL),
]


def for_endpoints(endpoints: list[str], scenario: Any, rule: Any) -> dict[str, Any]:
    """Give each endpoint the flags' scenario and rule, with the changes that it names."""
    if rule.name != "fda":
        raise InputError("Each endpoint names its rule, so leave out --rule.")
    parts = [re.split(r",(?=[\w-]+=)", text, maxsplit=1) for text in endpoints]
    names = flags.endpoint_rules([first for first, *_ in parts])
    changes = {k: v for k, v in dataclasses.asdict(rule).items() if k not in ("name", "endpoint")}
    scenarios = {}
    for name, (_, *rest) in zip(names, parts, strict=True):
        given = _entries(name, rest[0], _ENDPOINT_KEYS) if rest else {}
        truth = {key: _number(f"{key} of {name}", value) for key, value in given.items()}
        if (cv := truth.pop("cv", None)) is not None:
            truth = {"cv_wt": cv, "cv_wr": cv} | truth
        scenarios[name] = dataclasses.replace(scenario, **truth)
    rules = {name: flags.named_rule(text, **changes) for name, text in names.items()}
    return {"scenario": scenarios, "rule": rules}


def pilots_from(texts: list[str]) -> Any:
    """Make the pilot, or each endpoint's."""
    by_endpoint: dict[str, list[rbe.Pilot]] = {}
    for text in texts:
        given = _entries("--pilot", text, (*_PILOT_KEYS, "endpoint"))
        by_endpoint.setdefault(given.pop("endpoint", ""), []).append(_pilot(text, given))
    each = {
        name: rbe.Pilot.pooled(group) if group[1:] else group[0]
        for name, group in by_endpoint.items()
    }
    return each[""] if set(each) == {""} else each


def _pilot(text: str, given: dict[str, str]) -> "rbe.Pilot":
    if set(given) == {"file", "response"}:
        fit = rbe.fit(rbe.read(given["file"]), given["response"])
        warn(fit.warnings)
        return rbe.Pilot.from_fit(fit)
    facts: dict[str, Any] = {}
    for name, value in given.items():
        if name in ("n", "interval"):
            several = numbers(f"{name} of --pilot", value, int if name == "n" else float)
            facts[name] = several if several[1:] else several[0]
        else:
            is_text = name in ("design", "file", "response")
            facts[name] = value if is_text else _number(f"{name} of --pilot", value)
    if {"interval", "n"} <= set(facts) <= {"interval", "n", "design", "level", "ratio"}:
        return rbe.Pilot.from_interval(**facts)
    if {"cv"} <= set(facts) <= {"cv", "ratio", "n", "design", "df", "se"}:
        return rbe.Pilot(**facts)
    raise InputError(
        f"--pilot is {text!r}. Give cv with n or df; or interval with n; or file with response."
    )


def _entries(owner: str, text: str, names: Collection[str]) -> dict[str, str]:
    entries: dict[str, str] = {}
    for entry in re.split(r",\s*(?=[\w-]+=)", text):
        name, _, value = entry.partition("=")
        name = name.replace("-", "_")
        if name not in names or name in entries or not value:
            raise InputError(
                f"{owner} has {entry!r}; write NAME=VALUE, once for any of {', '.join(names)}."
            )
        entries[name] = value
    return entries


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name} is {text!r}; give a number, such as 0.25.") from None


Studies = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write each study's result as CSV.")
]


def plan(function: Callable[..., Any], given: dict[str, Any]) -> None:
    """Call a planning function with a command's arguments, and answer."""
    from replicatebe.io.writing import write_csv

    json, report, studies = (given.pop(name, None) for name in ("json", "report", "studies"))
    template = given.pop("template", None)
    check_report(report, template)  # now, and not after an hour's work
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
    brief = dataclasses.replace(result, studies=None) if studies else result
    answer(brief, json, report, table, template=template)


@with_scenario_options
def simulate(
    scenario: Any, rule: Any, runs: Runs = 100_000, seed: Seed = 1, draw: Draw = None,
    scheduler: Scheduler = None, studies: Studies = None, json: Json = False, report: Report = None,
    template: Template = None,
) -> None:  # fmt: skip
    """Simulate studies, analyse each in full, and count how many pass."""
    plan(rbe.simulate, dict(locals()))


@with_scenario_options
def type1_error(
    scenario: Any, rule: Any, runs: Runs = 1_000_000, seed: Seed = 1, draw: Draw = None,
    scheduler: Scheduler = None, studies: Studies = None, json: Json = False, report: Report = None,
    template: Template = None, precision: Precision = None,
) -> None:  # fmt: skip
    """Simulate with the true ratio on the rule's upper limit, in place of --ratio."""
    plan(rbe.type1_error, dict(locals()))


@with_scenario_options
def power(
    scenario: Any, rule: Any, endpoints: JointEndpoints = None, runs: Runs = 100_000,
    seed: Seed = 1, draw: Draw = None, scheduler: Scheduler = None, json: Json = False,
    report: Report = None, template: Template = None, correlation: Correlation = None,
    pilot: Pilots = None, uncertain: Uncertain = None, precision: Precision = None,
) -> None:  # fmt: skip
    """Give the chance of passing: exact where a formula exists, else simulated."""
    plan(rbe.power, dict(locals()))


@with_scenario_options
def sample_size(
    scenario: Any, rule: Any, endpoints: JointEndpoints = None,
    power: Annotated[float, typer.Option(help="The target.")] = 0.80, runs: Runs = 100_000,
    seed: Seed = 1, draw: Draw = None, scheduler: Scheduler = None, json: Json = False,
    report: Report = None, template: Template = None, correlation: Correlation = None,
    pilot: Pilots = None, uncertain: Uncertain = None, precision: Precision = None,
) -> None:  # fmt: skip
    """Find the fewest subjects to dose for a target power, in place of --n."""
    plan(rbe.sample_size, dict(locals()))


@with_scenario_options
def adjusted_alpha(
    scenario: Any, rule: Any, runs: Runs = 1_000_000, seed: Seed = 1, draw: Draw = None,
    scheduler: Scheduler = None, json: Json = False, report: Report = None,
    template: Template = None, precision: Precision = None,
) -> None:  # fmt: skip
    """Lower alpha until a scaled rule keeps its type I error, also at the worst CVwR."""
    plan(rbe.adjusted_alpha, dict(locals()))


Destination = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write here, not to the screen."),
]


def _give_table(table: Any, output: Path | None, json: bool) -> None:
    from json import dumps

    from replicatebe._files import write_whole
    from replicatebe._plain import plain
    from replicatebe.io.writing import write_csv

    text = dumps(plain(table), indent=2) + "\n" if json else write_csv(table)
    if output is None:
        sys.stdout.write(text)
    else:
        write_whole(output, text)
        print(f"Wrote {output}", file=sys.stderr)


@with_scenario_options
def generate(
    scenario: Any,
    seed: Seed = 1,
    run: Annotated[int, typer.Option(help="Which of the seed's studies, counting from 0.")] = 0,
    output: Destination = None,
    json: Json = False,
) -> None:
    """Draw one study as CSV. Its response is PK."""
    from replicatebe.simulation.scenario import assumptions

    warn(assumptions(scenario))
    _give_table(rbe.generate(scenario, seed, run=run), output, json)


def randomise(
    design: Annotated[str, typer.Option(help="Sequences in any letters, as in 'ABAB|BABA'.")],
    n: Annotated[int, typer.Option("--n", "-n", help="The subjects in all.")],
    seed: Annotated[int, typer.Option(help="The same seed gives the same list.")],
    block: Annotated[
        int | None, typer.Option(help="Subjects in a block; by default two for each sequence.")
    ] = None,
    groups: Annotated[str, typer.Option(help="How many groups, or their sizes as 16,12.")] = "1",
    output: Destination = None,
    json: Json = False,
) -> None:
    """Write a randomisation list as CSV, in permuted blocks and balanced within groups."""
    sizes = numbers("--groups", groups, int)
    table = rbe.randomise(
        design, n, seed=seed, block=block, groups=sizes if sizes[1:] else sizes[0]
    )
    _give_table(table, output, json)
