"""The command that validates this installation."""

from pathlib import Path
from typing import Annotated

import typer

import replicatebe as rbe
from replicatebe.cli.output import FAILED, INCOMPLETE, Json, Report, Template, answer, warn


def validate(
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of published data sets.")
    ] = None,
    download: Annotated[
        bool, typer.Option("--download", help="Fetch the published data sets into your cache.")
    ] = False,
    bundled: Annotated[
        bool, typer.Option("--bundled", help="Run only the cases whose data come with the package.")
    ] = False,
    json: Json = False,
    report: Report = None,
    template: Template = None,
) -> None:
    """Check this installation against published answers. Exit 1: failed; 3: incomplete."""
    result = rbe.validate(data, download=download, bundled=bundled)
    answer(result, json, report, template=template)
    if json:
        warn(result.remedies)
    raise typer.Exit({"PASSED": 0, "FAILED": FAILED, "INCOMPLETE": INCOMPLETE}[result.verdict])
