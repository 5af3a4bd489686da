"""The commands for a whole study, from its plan to its verified folder."""

import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

import replicatebe as rbe
from replicatebe._files import REPORT_ENDINGS, output_path, shipped, write_whole
from replicatebe.cli.output import FAILED, Json, Template, Verbose, answer, check_report

Plan = Annotated[
    Path, typer.Argument(metavar="PLAN", help="The plan, such as plan.toml.", show_default=False)
]
Output = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="A new folder for the reports and data sets.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the folder of an earlier run.")
]


def demo(output: Output = None, overwrite: Overwrite = False, verbose: Verbose = False) -> None:
    """Run a simulated study as it is delivered, and say where its report is."""
    plan = shipped("datasets") / "delivered" / "plan.toml"
    folder = output or Path(tempfile.mkdtemp(prefix="replicatebe-demo-"))
    print("A simulated four-period study of 30 subjects, with a parent and a metabolite.\n")
    print(rbe.run(plan, folder, overwrite=overwrite).summary(verbose=verbose))
    print(f"\nIts report is {folder / 'report.html'}, and for Word {folder / 'report.docx'}")
    print(f"Its plan and its four files are in {folder / 'inputs'}")


def init(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="What was delivered. Without any, a template."),
    ] = None,
    regulator: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="Whose rules to start from: m13a, fda, ema, hc, who or gcc."
        ),
    ] = "m13a",
) -> None:
    """Print a commented plan, with guesses for you to confirm. Keep it with > plan.toml."""
    from replicatebe.study.draft import draft_plan

    print(draft_plan(files or [], regulator), end="")


def protocol(
    plan: Plan,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write it as methods.docx or methods.html."),
    ] = None,
    template: Template = None,
) -> None:
    """Print a plan's statistical methods and fingerprint, for the protocol. It needs no data."""
    from replicatebe._document import as_text
    from replicatebe.report._rendering import rendered
    from replicatebe.report._run import protocol_page
    from replicatebe.study.plan import read_plan

    page = protocol_page(read_plan(plan))
    check_report(report, template)
    if report is not None:
        ending = output_path(report, REPORT_ENDINGS).suffix.lower()
        write_whole(report, rendered(page, [ending], template)[ending])
        print(f"Wrote {report}", file=sys.stderr)
    print(as_text(page.opening))


def run(
    plan: Plan,
    output: Output = None,
    overwrite: Overwrite = False,
    template: Template = None,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Analyse a whole study from its plan. The exit status is 0 whatever the verdict."""
    study = rbe.run(plan, output, template=template, overwrite=overwrite)
    answer(study, json, verbose=verbose)
    if output is not None:
        print(f"Wrote {output}; the report is {output / 'report.docx'}", file=sys.stderr)


def verify(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="What run wrote.", show_default=False)
    ],
    json: Json = False,
) -> None:
    """Check a run's hashes, run it again and compare the figures. Exit 1: something differs."""
    result = rbe.verify(folder)
    answer(result, json)
    if not result.passed:
        raise typer.Exit(FAILED)


def dossier(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="FOLDER...", help="What run wrote, for each study.", show_default=False
        ),
    ],
    regulator: Annotated[
        str,
        typer.Option(metavar="NAME", help="Whose tables: fda, ema, hc or who.", show_default=False),
    ],
    output: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="Such as tables.docx or tables.html.", show_default=False
        ),
    ],
    template: Template = None,
) -> None:
    """Verify some runs, and write their summary tables, laid out after a regulator's template."""
    rbe.write_dossier(folders, regulator, output, template=template)
    print(f"Wrote {output}; compare its tables with the current template.", file=sys.stderr)
