"""The commands that analyse a study."""

from pathlib import Path
from typing import Annotated, Any

import typer

import replicatebe as rbe
from replicatebe._errors import InputError
from replicatebe._files import output_path
from replicatebe.cli import rule_options as flags
from replicatebe.cli.builders import built_from
from replicatebe.cli.output import FAILED, Json, Report, Template, Verbose, WriteData, answer
from replicatebe.cli.study_options import File, Nca, endpoints_of, with_study_options


def _rules(
    endpoints: Annotated[
        list[str],
        typer.Argument(
            metavar="ENDPOINT=RULE...",
            help=f"As in AUC=fda. Rules: {flags.RULES}; supportive gives no verdict. Where a name "
            "does not say what the endpoint is, add :AUC, :pAUC or :Cmax to the rule.",
        ),
    ],
    alpha: flags.Alpha = 0.05,
    limits: flags.Limits = None,
    model: flags.Model = None,
    df: flags.Df = None,
    covariance: flags.Covariance = None,
    within: flags.Within = None,
    require_both: flags.RequireBoth = False,
) -> dict[str, "rbe.Rule"]:
    changes = {
        "model": model,
        "df": df,
        "covariance": covariance,
        "within": within,
        "alpha": alpha,
        "require_both": require_both,
    }
    return {
        endpoint: flags.named_rule(name, limits=None if name == "supportive" else limits, **changes)
        for endpoint, name in flags.endpoint_rules(endpoints).items()
    }


@with_study_options
def fit(
    file: File,
    read: Any,
    options: Any,
    nca_options: Any,
    response: Annotated[str, typer.Option(metavar="COLUMN", help="What to analyse, such as Cmax.")],
    level: Annotated[float, typer.Option(help="The confidence level.")] = 0.90,
    json: Json = False,
    verbose: Verbose = False,
    nca: Nca = False,
    model: flags.Model = None,
    df: flags.Df = None,
    covariance: flags.Covariance = None,
    within: flags.Within = None,
    fixed: flags.Fixed = None,
    optimizer: Annotated[
        str, typer.Option(metavar="NAME", help="newton or bfgs.", rich_help_panel=flags.PANEL)
    ] = "newton",
) -> None:
    """Estimate the geometric mean ratio of Test to Reference, by default with FDA's mixed model."""
    (data,), options = endpoints_of([read(file)], options, nca, nca_options)
    options |= {"model": model, "df": df, "covariance": covariance, "within": within}
    result = rbe.fit(data, response, fixed=fixed, optimizer=optimizer, **options)
    answer(result, json, verbose=verbose, level=level)
    if not result.converged:
        raise typer.Exit(FAILED)


@with_study_options
@built_from(rules=_rules)
def assess(
    file: File,
    read: Any,
    options: Any,
    nca_options: Any,
    rules: Any,
    json: Json = False,
    verbose: Verbose = False,
    nca: Nca = False,
    report: Report = None,
    template: Template = None,
    write_data: WriteData = None,
    fixed: flags.Fixed = None,
) -> None:
    """Give a regulator's verdict on each endpoint. The exit status is 0 whatever the verdict."""
    (data,), options = endpoints_of([read(file)], options, nca, nca_options)
    result = rbe.assess(data, rules, fixed=fixed, **options)
    values = write_data, lambda path: rbe.write_data(result, path)
    answer(result, json, report, values, template=template, verbose=verbose)


@with_study_options
@built_from(rules=_rules)
def compare(
    file: File,
    read: Any,
    options: Any,
    nca_options: Any,
    rules: Any,
    pair: Annotated[
        list[str],
        typer.Option(metavar="TEST/REFERENCE", help="A pair of labels, such as B/A. Repeatable."),
    ],
    multiplicity: Annotated[
        str | None,
        typer.Option(
            metavar="AIM",
            help="all pairs must pass; each is separate; a fixed order; or any may pass, by "
            "bonferroni or holm.",
        ),
    ] = None,
    json: Json = False,
    verbose: Verbose = False,
    nca: Nca = False,
    report: Report = None,
    template: Template = None,
    fixed: flags.Fixed = None,
) -> None:
    """Give the verdicts on several Tests or References, each pair without the other arms."""
    if named := options.keys() & {"test", "reference"}:
        raise InputError(f"--pair names the products; leave out --{min(named)}.")
    (data,), options = endpoints_of([read(file)], options, nca, nca_options)
    result = rbe.compare(data, rules, list(map(_pair, pair)), multiplicity, fixed=fixed, **options)
    answer(result, json, report, template=template, verbose=verbose)


def _pair(written: str) -> tuple[str, str]:
    for mark in ":,/":  # a slash last, since a label such as 5 mg/mL may hold one
        if written.count(mark) == 1:
            test, _, reference = written.partition(mark)
            return test, reference
    raise InputError(f"--pair is {written!r}; write Test and Reference as B/A, or as B:A.")


@with_study_options
def nca(
    file: File,
    read: Any,
    options: Any,
    nca_options: Any,
    json: Json = False,
    verbose: Verbose = False,
    report: Report = None,
    template: Template = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the table of parameters, such as pk.csv."),
    ] = None,
) -> None:
    """Compute Cmax, the areas and the half-life from concentrations over time."""
    from replicatebe.io.writing import write_csv
    from replicatebe.noncompartmental.handover import table_for_file

    result = rbe.nca(read(file), **nca_options, **options)
    if output is not None:
        output_path(output, [".csv"], [result.sha256])
    parameters = output, lambda path: write_csv(table_for_file(result), path)
    answer(result, json, report, parameters, template=template, verbose=verbose)
