"""The list of commands. Each imports what it needs when it runs, so that --help is quick."""

from typing import Annotated

import typer

from replicatebe._version import __version__
from replicatebe.cli import analysis, planning, study, two_stage, validation

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"replicatebe {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bioequivalence of replicate crossover studies. Start with: replicatebe demo"""


for command in (
    study.demo,
    study.init,
    study.protocol,
    study.run,
    study.verify,
    study.dossier,
    analysis.fit,
    analysis.assess,
    analysis.compare,
    analysis.nca,
    planning.power,
    planning.sample_size,
    planning.simulate,
    planning.type1_error,
    planning.adjusted_alpha,
    planning.generate,
    planning.randomise,
    validation.validate,
):
    app.command()(command)
app.add_typer(two_stage.app, name="two-stage")
